"""An aggregate or a parameter to solve for, and the coordinates in which it is searched for."""

import math
from collections.abc import Mapping
from typing import Any

import equinox as eqx
import jax
import jax.numpy as jnp
from jax import Array

from hetjax.core.errors import ModelError
from hetjax.core.schema import is_traced
from hetjax.numerics.loops import xp
from hetjax.numerics.records import Record


class Unknown(eqx.Module):
    """A first guess, with optional bounds on the search for the steady state.

    A bound at the point where savings become infinite also makes the search much quicker.

    Attributes:
        guess: Where the search starts. Without bounds or a unit, its size is also that of the first steps.
        above: A number that the search stays above.
        below: A number that the search stays below.
        meets: The name of a condition or a target, if `guess` is no guess, but the closed form that meets it
            in the steady state. The search then leaves both out. It must not depend on what is searched for.
        unit: The size of a large step, if there are no bounds. With one, `guess` counts as a rule of thumb:
            a warm start first moves as far as the new parameters have moved it.
        slope: For a search by continuation, about how much the unknown's own gap rises with one unit.
        retreat: The units by which to move away from a first guess at which households cannot be solved.
        explodes_below: The level under which wealth explodes. A search in stages nears it slowly.
        at_fixed_prices: Whether it is solved for even at fixed prices, by the condition of its own name.
    """

    guess: Array | float
    above: Array | float | None = None
    below: Array | float | None = None
    meets: str | None = eqx.field(default=None, static=True)
    unit: float | None = eqx.field(default=None, static=True, kw_only=True)
    slope: float = eqx.field(default=1.0, static=True, kw_only=True)
    retreat: float = eqx.field(default=0.0, static=True, kw_only=True)
    explodes_below: Array | float | None = eqx.field(default=None, kw_only=True)
    at_fixed_prices: bool = eqx.field(default=False, static=True, kw_only=True)

    @classmethod
    def of(cls, given: Any, name: str) -> "Unknown":
        """Return the guess that is `given` as a checked `Unknown`. Errors call it `name`."""
        found = given if isinstance(given, Unknown) else cls(given)
        numbers = [found.guess, *(end for end in (found.above, found.below) if end is not None)]
        for number in numbers:
            if not (isinstance(number, float | int) or (eqx.is_array(number) and jnp.ndim(number) == 0)):
                raise ModelError(f"needs one number, or an hj.Unknown, as its guess, not {number!r}", name)
        if found.unit is not None and (len(numbers) > 1 or not found.unit > 0):
            raise ModelError("can have a unit only if that is positive, and it has no bounds", name)
        if not is_traced(numbers):
            low, high = (float(end) for end in found.bounds)
            if not low < float(found.guess) < high:
                raise ModelError("needs a finite guess that lies between its bounds", name)
        return found

    @property
    def bounds(self) -> tuple[Any, Any]:
        """The two ends of the search's range, which are infinite where there is no bound."""
        return -math.inf if self.above is None else self.above, math.inf if self.below is None else self.below

    def scale(self, level: Array | float) -> Array:
        """Return the size against which a change from `level` is measured."""
        if self.unit is not None:
            return jnp.asarray(self.unit, float)
        usual = jnp.where(self.guess == 0, 1.0, jnp.abs(self.guess))
        return jax.lax.stop_gradient(jnp.maximum(jnp.abs(level), usual))


class Coordinates(Record):
    """The map from several unknowns to one unbounded point, whose entries are of order 1.

    Each array has an entry for each unknown.
    """

    names: tuple[str, ...] = eqx.field(static=True)
    guess: Array
    scale: Array
    low: Array
    high: Array
    wall: Array
    slope: Array
    retreat: Array
    has_unit: Array

    @classmethod
    def of(cls, unknowns: Mapping[str, Unknown]) -> "Coordinates":
        """Return the coordinates of these `unknowns`, in their order."""
        rows = [
            (
                it.guess,
                it.scale(it.guess),
                *it.bounds,
                -math.inf if it.explodes_below is None else it.explodes_below,
                it.slope,
                it.retreat,
            )
            for it in unknowns.values()
        ]
        columns = [jnp.array([row[i] for row in rows], float) for i in range(7)]
        has_unit = jnp.array([bool(it.unit) for it in unknowns.values()], bool)
        return cls(tuple(unknowns), *(*columns, has_unit))

    def point(self, levels: Array) -> Array:
        """Return the coordinates of these `levels`. They are NaN outside the bounds."""
        has_low, has_high = xp.isfinite(self.low), xp.isfinite(self.high)
        from_low = xp.where(has_low, xp.log(levels - self.low), 0.0)
        from_high = xp.where(has_high, xp.log(self.high - levels), 0.0)
        return xp.where(has_low | has_high, from_low - from_high, levels / self.scale)

    def levels(self, point: Array) -> Array:
        """Return the unknowns at `point`."""
        has_low, has_high = xp.isfinite(self.low), xp.isfinite(self.high)
        between = self.low + (self.high - self.low) / (1 + xp.exp(-point))
        with_low = xp.where(has_high, between, self.low + xp.exp(point))
        return xp.where(has_low, with_low, xp.where(has_high, self.high - xp.exp(-point), point * self.scale))

    def stretch(self, levels: Array) -> Array:
        """Return how far each of `levels` moves for one unit of its coordinate."""
        nearness = 1 / (levels - self.low) + 1 / (self.high - levels)
        return xp.where(nearness > 0, 1 / nearness, self.scale)

    def short_of_walls(self, point: Array, step: Array) -> Array:
        """Return `step`, cut to four fifths of the way to where wealth explodes."""
        now, then = (self.levels(at) - self.wall for at in (point, point + step))
        shares = xp.where((now > 0) & (then < now / 5), 0.8 * now / (now - then), 1.0)
        return step * xp.min(shares, initial=1.0)
