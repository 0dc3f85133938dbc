"""Perfect foresight: the unknowns that come true when households expect them, and their derivatives.

A sweep plans backwards under the expected unknowns, and then moves the distribution forwards.
"""

from collections.abc import Callable
from typing import Any, NamedTuple

import equinox as eqx
import jax
import jax.numpy as jnp
from jax import Array
from jax.scipy.linalg import lu_solve
from jax.typing import ArrayLike

from hetjax.numerics.anderson import Root, anderson
from hetjax.numerics.implicit import LinearSolver, gmres_solver, implicit_root


class Periods(eqx.Module):
    """What a model says of the periods of a path. Each `index` counts them from 0."""

    def ends(self, unknowns: Array, guess: Any) -> tuple[Any, Any, Any, int]:
        """What is expected, the value after the last period, the stocks before the first, and their number.

        `guess` is that value as last found, for a model that must search for it.
        """
        raise NotImplementedError

    def planned(self, expected: Any, index: Array, value: Any, /) -> tuple[Any, Any]:
        """This period's value and plan, from next period's `value`."""
        raise NotImplementedError

    def lived(self, expected: Any, index: Array, plan: Any, stocks: Any, /) -> tuple[Any, Any]:
        """Next period's stocks, and what this period leaves on record."""
        raise NotImplementedError

    def recorded(self, expected: Any, plans: Any, records: Any) -> Any:
        """The record of the whole path."""
        return records

    def gaps(self, unknowns: Array, record: Any) -> Array:
        """As many as there are `unknowns`."""
        raise NotImplementedError


class Newton(NamedTuple):
    """The LU factors of an approximate Jacobian of the gaps, flattened, in the unknowns."""

    factors: Array
    pivots: Array

    def step(self, gaps: Array, transposed: bool = False) -> Array:
        return lu_solve((self.factors, self.pivots), gaps.ravel(), int(transposed)).reshape(gaps.shape)


def sweep(periods: Periods, unknowns: Array, guess: Any = None) -> tuple[Any, Any]:
    """The record of the path if `unknowns` are expected, and the value after its last period."""
    expected, last, stocks, count = periods.ends(unknowns, guess)

    @jax.checkpoint
    def earlier(value: Any, index: Array) -> tuple[Any, Any]:
        return periods.planned(expected, index, value)

    @jax.checkpoint
    def later(stocks: Any, at: tuple[Array, Any]) -> tuple[Any, Any]:
        return periods.lived(expected, *at, stocks)

    plans = jax.lax.scan(earlier, last, jnp.arange(count), reverse=True)[1]
    records = jax.lax.scan(later, stocks, (jnp.arange(count), plans))[1]
    return periods.recorded(expected, plans, records), last


def search(
    periods: Periods,
    start: Array,
    newton: Newton,
    *,
    tolerance: float,
    max_sweeps: ArrayLike,
    scale: Array | None = None,
    kept: tuple[Any, Any] | None = None,
) -> Root:
    """Quasi-Newton steps from `start`, until the gaps are within `tolerance`.

    With the unknowns' `scale`, the Newton step is judged instead, which suits gaps of any size. `kept` is a
    first record and last value, for a model that wants those of the root.
    """

    def evaluate(point: Array, kept: Any) -> tuple[Array, Any]:
        unknowns = unscaled(point)
        found = sweep(periods, unknowns, kept and kept[1])
        gaps = periods.gaps(unknowns, found[0])
        return (gaps if scale is None else newton.step(gaps) / scale).ravel(), kept and found

    def unscaled(point: Array) -> Array:
        return point.reshape(start.shape) * (1.0 if scale is None else scale)

    root = anderson(
        evaluate,
        (start if scale is None else start / scale).ravel(),
        kept,
        precondition=newton.step if scale is None else lambda step: step,
        tolerance=tolerance,
        max_evaluations=max_sweeps,
    )
    return root._replace(point=unscaled(root.point))


def with_derivatives(
    periods: Periods,
    unknowns: Array,
    known: Any,
    solving: Callable[[Periods, Any], tuple[Newton, dict[str, Any]]],
    last: Any = None,
) -> Array:
    """The `unknowns` that a search found, with the `last` value, as a function of `periods`.

    `solving` gives the preconditioner and the options of GMRES, from `periods` and whatever is `known`.
    """

    def residual(unknowns: Array, given: tuple[Periods, Any, Any]) -> Array:
        return given[0].gaps(unknowns, sweep(given[0], unknowns, given[2])[0]).ravel()

    def solvers(_: Array, given: tuple[Periods, Any, Any]) -> tuple[LinearSolver, LinearSolver]:
        newton, options = solving(given[0], given[1])
        return gmres_solver(newton.step, **options), gmres_solver(
            lambda gaps: newton.step(gaps, True), **options
        )

    def flat(point: Array, given: Any) -> Array:
        return residual(point.reshape(unknowns.shape), given)

    return implicit_root(flat, unknowns.ravel(), (periods, known, last), solvers).reshape(unknowns.shape)
