"""The parts that a model may hand to a tuned `hj.Solver`, in place of those that autodiff would give."""

from typing import Any, NamedTuple

import equinox as eqx
import jax.numpy as jnp
from jax import Array
from jax.typing import ArrayLike

from hetjax.core.status import Status
from hetjax.engine.language.step import Step
from hetjax.numerics.fixed_point import LinearOperator


class Slope(eqx.Module):
    """A derivative of a period's step in next period's value, whose changes are relative to its size."""

    def apply(self, change: Array) -> Array:
        """Return the effect of a `change`."""
        raise NotImplementedError

    def pull(self, cotangent: Array) -> Array:
        """Return the transpose of `apply`, applied to a `cotangent` that has a weight for each effect."""
        raise NotImplementedError

    def low_precision(self, *, transposed: bool = False) -> LinearOperator:
        """Return `apply`, or `pull` if `transposed`, in the precision in which Krylov steps run fastest."""
        return LinearOperator(self.pull if transposed else self.apply)


class Linearization(NamedTuple):
    """A backward step in logs, with its derivative."""

    log_value: Array
    slope: Slope
    rounding: ArrayLike = 0.0  # the change in each entry that rounding alone may cause


class BackwardStep(eqx.Module):
    """A period's step from next period's value to this one's, with what prices alone decide done once."""

    def linearized(self, next_log_value: Array) -> Linearization:
        """Return this period's log value, with its derivative in `next_log_value`."""
        raise NotImplementedError

    def mass_slope(self, next_log_value: Array, slope: Slope, step: Step, mass: Array) -> Slope | None:
        """Return the derivative of next period's mass in `next_log_value`, or None to leave it to autodiff.

        `slope` is that of `linearized`, and `step` moves the `mass`.
        """
        return None

    @property
    def reach(self) -> Array | float:
        """The most that one Newton step may move a log value. Tolerances are multiples of it."""
        return 1.0

    @property
    def status(self) -> Array:
        """The reason why households cannot be solved at these prices, or OK."""
        return jnp.int32(Status.OK.value)

    @property
    def is_stationary(self) -> Array:
        """Whether wealth can have a stationary distribution at these prices."""
        return jnp.array(True)

    @property
    def suits_stages(self) -> Array:
        """Whether a search in stages can help, after another has failed."""
        return jnp.array(True)

    def start(self, log_value: Array) -> tuple[Array, Array | float]:
        """Return where a solve from `log_value` starts, and the residual at which plain steps end."""
        return log_value, jnp.inf

    def is_plausible(self, log_value: Array, step: Step, accuracy: Array) -> Array:
        """Return whether a `log_value`, solved to this `accuracy`, and its `step` are no false solution."""
        return jnp.array(True)

    def for_next_stage(self, log_value: Array) -> Array:
        """Return the log value from which the next stage starts, after one that ended at `log_value`."""
        return log_value


class Renewal(NamedTuple):
    """The term that makes the stationary mass the only fixed point of the law of motion.

    In each period the people of every group are taken out at `entry`, and its known share is put back there.
    """

    shares: Array  # of each group, with a length of 1 on the axes along which its people mix
    entry: Any  # sums to 1 over those axes
    staying: Any = 1.0  # the share of people who take the period's moves; the others start again at `entry`

    @property
    def mixing(self) -> tuple[int, ...]:
        """The axes along which the people of a group mix."""
        return tuple(axis for axis, size in enumerate(self.shares.shape) if size == 1)
