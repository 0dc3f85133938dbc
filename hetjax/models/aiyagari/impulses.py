"""A year of `aiyagari` near its steady state, for the engine's driver of Jacobians."""

from collections.abc import Mapping
from typing import Any

import jax
import jax.numpy as jnp
from jax import Array

from hetjax.core.compiling import compiled
from hetjax.core.parameter_keys import replace
from hetjax.core.solving import nan_if
from hetjax.engine.drivers.jacobians import Input, by_source, clearing
from hetjax.engine.jacobians import result as impulses
from hetjax.models.aiyagari.budget import Period, Risks
from hetjax.models.aiyagari.course import cleared, expected, left_by, planned, split, stocks_of
from hetjax.models.aiyagari.derivatives import with_derivatives
from hetjax.models.aiyagari.distribution import ForwardOperator
from hetjax.models.aiyagari.equilibrium import State
from hetjax.models.aiyagari.household import Household
from hetjax.models.aiyagari.markets import Markets
from hetjax.models.aiyagari.moments import all_moments, price_moments
from hetjax.numerics.fake_news import Links, accumulated, fake_news
from hetjax.numerics.implicit import stop_gradient

_LIMIT = "assets.borrowing_limit"


class Jacobians(impulses.Jacobians):
    """Those of `aiyagari`, in which the capital of year 0 is already in place."""

    def _is_equilibrium(self, steady: Any) -> bool:
        return "capital_residual" in steady.diagnostics

    def _computed(self, output: str, key: str) -> tuple[Mapping[str, Array], Array]:
        economy, state = self._steady.economy, stop_gradient(self._steady.state)
        found, prices = _jacobian(economy, state, self._values[key], output, key, self.periods)
        return {output: found}, prices


@compiled
def _jacobian(
    economy: Any, state: State, value: Array, output: str, key: str, periods: int
) -> tuple[Array, Array]:
    """The Jacobians of the output, and of the prices among the unknowns by [t, price, s]."""
    markets = Markets.of(economy)
    steady_value, steady_mass, steady_unknowns = with_derivatives(markets, state, economy.grid.tolerance_or())
    steady, count = markets.year(steady_unknowns), len(steady_unknowns)

    # Prices follow from the unknowns, which saves a second set of expectation vectors.
    from_prices = output in price_moments(steady.prices)

    def setting(inputs: Array) -> Period:
        moved = replace(economy, {key: inputs[count]})
        inherited = inputs[-1] if key == _LIMIT else steady.limit
        return Period(moved, Risks.of(moved), steady.prices, steady.anchor, inherited, steady.tail_mean)

    def step(next_log_value: Array, stocks: Array, inputs: Array) -> tuple[Array, Array, Array]:
        mass, _ = split(steady, stocks)
        year = expected(setting(inputs), inputs[:count])
        log_value, policy = planned(year, next_log_value)
        flow, now = ForwardOperator.under(year, policy), Markets.during(year)
        outputs = now.unknowns(now.supplied(cleared(year, stocks), flow.outcomes, mass))
        return (
            log_value,
            left_by(flow, mass),
            outputs if from_prices else jnp.append(outputs, all_moments(flow, mass)[output]),
        )

    # The limit also acts a year later, as the lowest wealth inherited; that is a second input.
    inputs = jnp.append(steady_unknowns, jnp.full(1 + (key == _LIMIT), value))
    _, policy, in_values = Household.facing(steady).linearized(steady_value)
    flow = ForwardOperator.under(steady, policy)
    shift = flow.in_next_values(steady_mass, policy, in_values.policy)

    def expect(worth: Array) -> Array:
        """At given prices, this year's stocks do not move next year's public debt."""
        of_mass, of_debt = split(steady, worth)
        return stocks_of(flow.expect(of_mass), None if of_debt is None else jnp.zeros(()))

    links = Links(in_values.apply, expect, lambda worth: shift.pull(split(steady, worth)[0]))
    stocks = stocks_of(steady_mass, steady.prices.public_debt)
    sources = [*map(str, range(count)), key]
    read = [*map(Input, sources), Input(key, -1)][: len(inputs)]
    partial = accumulated(fake_news(step, links, steady_value, stocks, inputs, periods)).transpose(3, 1, 0, 2)
    *through, direct = by_source(dict(zip(read, partial, strict=True)), sources).values()
    responses = jnp.stack(through, 2)
    identity = jnp.eye(count * periods).reshape(count, periods, count, periods)
    unknowns = clearing(identity - responses[:count], -direct[:count])
    prices = unknowns[: len(markets.names)].swapaxes(0, 1)
    if not from_prices:
        return nan_if(
            state.status != 0, (direct[count] + jnp.tensordot(responses[count], unknowns, 2), prices)
        )
    slopes = jax.grad(lambda at: price_moments(expected(setting(at), at[:count]).prices)[output])(inputs)
    found = jnp.tensordot(slopes[:count], unknowns, 1) + slopes[count] * jnp.eye(periods)
    return nan_if(state.status != 0, (found, prices))
