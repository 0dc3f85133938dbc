"""Laffer curves of a wealth tax, and the top rate that raises the most revenue."""

import dataclasses
from typing import Any, NamedTuple

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from jax.typing import ArrayLike

from hetjax.core.errors import ModelError, SolveError
from hetjax.core.schema import is_traced
from hetjax.models.kolmogorov.long_run import TaxedEconomy, revenue
from hetjax.models.kolmogorov.taxes import Responses, WealthTax
from hetjax.numerics.implicit import implicit_root, stop_gradient
from hetjax.numerics.no_derivative import nan_derivatives
from hetjax.numerics.roots import bisect

HIGHEST_RATE = 0.99
MAX_POINTS = 100_000
# Dense at low rates, where strong responses put the peak.
_SEARCH = np.append(0.0, np.geomspace(1e-4, HIGHEST_RATE, 47))


class Peak(NamedTuple):
    """The peak of a Laffer curve. Both fields are NaN where revenue is highest at a rate of 0 or 99%.

    Attributes:
        rate: The marginal rate of the top bracket.
        revenue: Long-run revenue at that rate, as a fraction of national income.
    """

    rate: Array
    revenue: Array


def laffer_curve(economy: TaxedEconomy, rates: ArrayLike) -> Array:
    """Return the long-run revenue of `economy`, over national income, at each of the top `rates`."""
    _check_brackets(economy)
    points = jnp.atleast_1d(jnp.asarray(rates, float))
    if points.ndim != 1 or not 0 < points.size <= MAX_POINTS:
        raise ModelError(f"must be a list of 1 to {MAX_POINTS:,} rates", "rates")
    if not is_traced(points) and not np.all((np.asarray(points) >= 0) & (np.asarray(points) < 1)):
        raise ModelError("must be in [0, 1): 2% is 0.02", "rates")
    curve = _curve(economy, points)
    if not is_traced(curve) and not np.isfinite(curve).all():
        raise SolveError(f"There is no long run at a rate of {points[np.isfinite(curve).argmin()]:g}.")
    return curve


def peak(economy: TaxedEconomy) -> Peak:
    """Return the top rate at which the long-run revenue of `economy` is highest, and that revenue.

    The rate is the zero of revenue's slope next to the best point of a coarse curve.
    """
    _check_brackets(economy)
    return _peak(economy)


def peak_grid(economy: TaxedEconomy, avoidance: ArrayLike, saving: ArrayLike) -> Peak:
    """Return the `peak` of `economy` with a row for each `avoidance` and a column for each `saving`."""
    rows, columns = np.atleast_1d(np.asarray(avoidance, float)), np.atleast_1d(np.asarray(saving, float))
    if not 0 < rows.size * columns.size <= MAX_POINTS:
        raise ModelError(f"must have 1 to {MAX_POINTS:,} points", "the grid of elasticities")
    found = [peak(dataclasses.replace(economy, responses=Responses(e, h))) for e in rows for h in columns]
    return Peak(*jax.device_put(tuple(np.array(found).T.reshape(2, len(rows), len(columns)))))


def _check_brackets(economy: TaxedEconomy) -> None:
    if not isinstance(economy.tax, WealthTax):
        raise ModelError(
            "must be a WealthTax, whose top rate can be varied. Use hj.sweep on your own.", "tax"
        )


def _revenue_at(economy: Any, rate: Array) -> Array:
    """Return the long-run revenue of `economy` with this `rate` in its top bracket."""
    return revenue(eqx.tree_at(lambda e: e.tax.rates, economy, economy.tax.rates.at[-1].set(rate)))


@eqx.filter_jit
def _curve(economy: TaxedEconomy, rates: Array) -> Array:
    return jax.lax.map(lambda rate: _revenue_at(economy, rate), rates)


def _revenue_and_slope(rate: Array, economy: TaxedEconomy) -> tuple[Array, Array]:
    """Return the long-run revenue at this top `rate`, and its derivative in that rate."""
    return jax.jvp(lambda rate: _revenue_at(economy, rate), (rate,), (jnp.ones(()),))


@eqx.filter_jit
def _peak(economy: TaxedEconomy) -> Peak:
    rates, fixed = jnp.asarray(_SEARCH), stop_gradient(economy)
    values, slopes = jax.lax.map(lambda rate: _revenue_and_slope(rate, fixed), rates)
    best = jnp.argmax(values)
    below = jnp.where(slopes[best] > 0, best, best - 1)
    inside = (below >= 0) & (below < len(rates) - 1) & jnp.isfinite(values).all() & (values[best] > 0)
    rate = bisect(lambda rate: _revenue_and_slope(rate, fixed)[1], rates[below], rates[below + 1], 30)
    rate = implicit_root(lambda rate, given: _revenue_and_slope(rate, given)[1], rate, economy)
    found = Peak(*(jnp.where(inside, value, jnp.nan) for value in (rate, _revenue_at(economy, rate))))
    return nan_derivatives(found, economy, ~inside)
