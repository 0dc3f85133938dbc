"""A start for the search, found by letting the economy run: slow, but it needs no slopes.

Each year markets clear, households take one backward step at that year's prices, and the distribution moves.
Where a stationary distribution is very sensitive to prices, one year's is not.
"""

import jax
import jax.numpy as jnp
from jax import Array

from hetjax.models.aiyagari.coarse import regridded_log_value
from hetjax.models.aiyagari.course import believed, cleared, planned, stocks_of
from hetjax.models.aiyagari.distribution import ForwardOperator
from hetjax.models.aiyagari.markets import Markets
from hetjax.models.aiyagari.plan import Start, start_mass

# The grid scales with capital, so it is laid anew this often.
_YEARS_ON_ONE_GRID = 50


def warmed_up(
    markets: Markets, unknowns: Array, log_value: Array, mass: Array, wanted: Array
) -> tuple[Array, Array, Array]:
    """The unknowns, log marginal values and masses after `grid.warm_up_years`, if `wanted`."""

    def era(_: Array, state: tuple[Array, Array, Array]) -> tuple[Array, Array, Array]:
        setting = markets.year(state[0])
        wealth = setting.distribution_nodes(setting.limit)

        def advance(_: Array, state: tuple[Array, Array, Array]) -> tuple[Array, Array, Array]:
            last, log_value, mass = state
            if markets.fixed is None:
                owed = (
                    None if setting.prices.public_debt is None else markets.bonds_issued(markets.prices(last))
                )
                year = cleared(believed(setting, last), stocks_of(mass, owed))
            else:
                knots = markets.knots(wealth, mass.sum((0, 1)), setting.prices.capital)
                year = setting.priced(setting.prices._replace(knots=knots))
            log_value, policy = planned(year, log_value)
            unknowns, flow = markets.unknowns(year.prices), ForwardOperator.under(year, policy)
            if year.has_hours:
                # Half way, as elastic hours would overshoot from year to year.
                unknowns = (unknowns + markets.unknowns(markets.supplied(year, flow.outcomes, mass))) / 2
            return unknowns, log_value, flow.step(mass)

        unknowns, log_value, mass = jax.lax.fori_loop(0, _YEARS_ON_ONE_GRID, advance, state)
        year = markets.year(unknowns)
        return unknowns, regridded_log_value(setting, year, log_value), start_mass(Start(wealth, mass), year)

    eras = -(-markets.economy.grid.warm_up_years // _YEARS_ON_ONE_GRID)
    return jax.lax.fori_loop(0, jnp.where(wanted, eras, 0), era, (unknowns, log_value, mass))
