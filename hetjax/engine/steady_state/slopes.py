"""The derivatives of a stationary period in next period's value, which linear solves apply often."""

from collections.abc import Callable
from typing import Any

import equinox as eqx
import jax
import jax.numpy as jnp
from jax import Array
from jax.flatten_util import ravel_pytree

from hetjax.engine.language.step import Step
from hetjax.engine.language.tuning import Slope
from hetjax.engine.steady_state.equations import StationaryPeriod
from hetjax.engine.steady_state.value import AutodiffSlope
from hetjax.numerics.relative import relative_unit


class PeriodSlopes(eqx.Module):
    """The slopes of this period's value, and of next period's mass. Changes in values are relative."""

    value: Slope
    mass: Slope | None
    shape: tuple[int, ...] = eqx.field(static=True)  # of a change in the value

    @classmethod
    def at(
        cls, period: StationaryPeriod, step: Step, value: Any, mass: Array, *, with_mass: bool = True
    ) -> "PeriodSlopes":
        """Return the slopes where `period` takes this `step` from `value`, and moves this `mass`."""
        flat, whole = ravel_pytree(value)
        unit, shape = relative_unit(value), value.shape if isinstance(value, Array) else flat.shape
        zero = jnp.zeros(shape)

        def relative_step(change: Array) -> tuple[Array, Array | None]:
            step = period.step(whole(flat + unit * change.ravel()))
            value = (ravel_pytree(step.value)[0] * (1 / unit)).reshape(shape)
            return value, step.moves.spread(mass) if with_mass else None

        in_value = in_mass = None
        if (own := period.model.backward_step(period.now)) is not None:
            in_value = own.linearized(jnp.log(value)).slope
            in_mass = own.mass_slope(jnp.log(value), in_value, step, mass) if with_mass else None
        if in_value is None or (with_mass and in_mass is None):
            push = jax.linearize(relative_step, zero)[1]
            in_value = in_value or AutodiffSlope(push, zero, 0)
            in_mass = AutodiffSlope(push, zero, 1) if with_mass else None
        return cls(in_value, in_mass, shape)

    def together(self) -> Callable[[Array], tuple[Array, Array]]:
        """Return both slopes as one function, which is a pytree. Those from autodiff share their work."""
        if isinstance(self.value, AutodiffSlope) and self.value.entry is not None:
            return self.value.push
        return jax.tree_util.Partial(_each_applied, self.value, self.mass)


def _each_applied(value: Slope, mass: Slope, change: Array) -> tuple[Array, Array]:
    return value.apply(change), mass.apply(change)
