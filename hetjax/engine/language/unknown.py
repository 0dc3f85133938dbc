"""An aggregate or a parameter to solve for, and the coordinate in which it is searched for."""

from typing import Any

import equinox as eqx
import jax
import jax.numpy as jnp
from jax import Array
from jax.typing import ArrayLike

from hetjax.core.errors import ModelError
from hetjax.core.schema import is_traced


class Unknown(eqx.Module):
    """A first guess, with optional bounds on the search for the steady state.

    A bound at the point where savings become infinite also makes the search much quicker.

    Attributes:
        guess: Where the search starts. Without bounds, its size is also the scale of the first steps.
        above: A number that the search stays above.
        below: A number that the search stays below.
        meets: The name of a condition or a target, if `guess` is no guess, but the closed form that meets it
            in the steady state. The search then leaves both out. It must not depend on what is searched for.
    """

    guess: Array | float
    above: Array | float | None = None
    below: Array | float | None = None
    meets: str | None = eqx.field(default=None, static=True)

    @classmethod
    def of(cls, given: Any, name: str) -> "Unknown":
        found = given if isinstance(given, Unknown) else cls(given)
        for number in (found.guess, *(end for end in (found.above, found.below) if end is not None)):
            if not (isinstance(number, float | int) or (eqx.is_array(number) and jnp.ndim(number) == 0)):
                raise ModelError(f"needs one number, or an hj.Unknown, as its guess, not {number!r}", name)
        found = jax.tree.map(lambda number: number * 1.0, found)
        if not is_traced(found):
            with jax.ensure_compile_time_eval():
                if not jnp.isfinite(found.coordinate(found.guess)):
                    raise ModelError("needs a finite guess that lies between its bounds", name)
        return found

    @property
    def scale(self) -> Array:
        return jnp.where(self.guess == 0, 1.0, jnp.abs(self.guess))

    def coordinate(self, value: ArrayLike) -> Array:
        value = jnp.asarray(value, float)
        if self.above is None and self.below is None:
            return value / self.scale
        from_below = 0.0 if self.above is None else jnp.log(value - self.above)
        return jnp.asarray(from_below - (0.0 if self.below is None else jnp.log(self.below - value)))

    def value(self, coordinate: Array) -> Array:
        if self.above is None:
            return coordinate * self.scale if self.below is None else self.below - jnp.exp(-coordinate)
        if self.below is None:
            return self.above + jnp.exp(coordinate)
        return self.above + (self.below - jnp.asarray(self.above)) * jax.nn.sigmoid(coordinate)
