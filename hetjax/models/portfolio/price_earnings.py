"""Section 7 of the paper: the surprises in the discount rate that reproduce a price/earnings series."""

from typing import Any

import jax.numpy as jnp
import numpy as np
from jax import Array
from jax.typing import ArrayLike

from hetjax.core.errors import DataError, ModelError
from hetjax.core.parameter_keys import with_array_leaves
from hetjax.core.parameter_path import MAX_YEARS
from hetjax.core.schema import is_traced
from hetjax.core.solving import raise_or_nan, require_64_bits
from hetjax.models.portfolio.economy import Economy
from hetjax.models.portfolio.equilibrium import EquilibriumYear
from hetjax.models.portfolio.simulation import News, Simulation, simulate, starting_point
from hetjax.models.portfolio.steady_state import SteadyState


def composite_price_earnings(
    *,
    stocks: ArrayLike,
    housing: ArrayLike,
    bonds: ArrayLike,
    earnings_yield: ArrayLike,
    rent_yield: ArrayLike,
    real_rate: ArrayLike,
) -> Array:
    """Return the paper's composite price/earnings ratio.

    It is (Stocks + Housing + Bonds) / (Profits + Rent + Bonds · (i − π)). The holdings may be market values
    or shares of wealth. All three rates are fractions.

    Args:
        stocks: The holdings of stocks.
        housing: The holdings of housing.
        bonds: The holdings of bonds.
        earnings_yield: Profits over the price of stocks.
        rent_yield: Rent over the price of housing.
        real_rate: The rate i − π. The paper's i is a ten-year moving average of the ten-year Treasury yield.
    """
    stocks, housing, bonds = (jnp.asarray(held, float) for held in (stocks, housing, bonds))
    profits, rent, interest = (jnp.asarray(rate, float) for rate in (earnings_yield, rent_yield, real_rate))
    return (stocks + housing + bonds) / (stocks * profits + housing * rent + bonds * interest)


def match_price_earnings(
    economy: Economy, years: Any, ratio: Any, *, start: SteadyState | Simulation | None = None
) -> Simulation:
    """Return the path on which the model's price/dividend ratio moves in proportion to a series.

    In each year after the first, every type's discount rate shifts by the same amount, unforeseen and
    seemingly for ever; the moment `discount_rate` holds the result.

    Args:
        economy: A `portfolio` model.
        years: The years of the series. The first is the steady state.
        ratio: The price/earnings ratio in each.
        start: A steady state or an earlier path to go on from, in place of the economy's own steady state.
    """
    require_64_bits()
    if not isinstance(economy, Economy):
        raise ModelError("must be portfolio: only that model has a price/dividend ratio", "model")
    years, ratio = _checked_series(years, ratio)
    first = starting_point(with_array_leaves(economy), start)
    log_prices = jnp.log(first.year.prices.equity * ratio / ratio[0])

    def news(before: EquilibriumYear, period: Any) -> News:
        return News(before.model, jnp.float64(0), jnp.bool_(True), log_prices[period])

    return raise_or_nan(simulate(first, news, int(years[0]), len(years)), (economy, ratio, start))


def _checked_series(years: Any, ratio: Any) -> tuple[np.ndarray, Array]:
    """Return `years` and `ratio` as arrays, or raise unless they are a yearly price/earnings series."""
    try:
        years, ratio = (
            np.asarray(years, float),
            jnp.asarray(ratio if is_traced(ratio) else np.asarray(ratio, float)),
        )
    except (TypeError, ValueError):
        raise DataError("the years and the price/earnings ratios must be lists of numbers") from None
    if years.ndim != 1 or years.shape != ratio.shape or not 2 <= len(years) <= MAX_YEARS:
        raise DataError(
            f"give one price/earnings ratio for each of 2 to {MAX_YEARS} years, "
            f"not {ratio.size} for {years.size}"
        )
    if not years[0].is_integer():
        raise DataError(f"years must be whole numbers, not {years[0]:g}")
    for earlier, later in zip(years[:-1], years[1:], strict=True):
        if later != earlier + 1:
            raise DataError(
                f"the series needs every year once and in order, but {later:g} follows {earlier:g}"
            )
    if not is_traced(ratio):
        for year, value in zip(years, np.asarray(ratio), strict=True):
            if not 0 < value < np.inf:
                raise DataError(
                    f"the price/earnings ratio must be a positive number, but is {value:g} in {year:g}"
                )
    return years, ratio
