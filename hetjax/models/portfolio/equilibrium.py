"""One year's equilibrium by Taylor projection, at any distribution or at the stationary one.

The aggregate state is the share of total wealth, human wealth (1 − α) p included, that each of types 1 to 3
holds, measured from its value in the year being solved. As it moves, each type's distribution is scaled.
"""

from typing import NamedTuple

import jax
import jax.numpy as jnp
from jax import Array

from hetjax.core.compiling import compiled_lean
from hetjax.models.portfolio.distribution import (
    Holdings,
    forward_step,
    long_run_mass,
    non_negative,
    wealth_lottery,
)
from hetjax.models.portfolio.household import Choice, Policy, Prices, backward_step, expected_values
from hetjax.models.portfolio.primitives import TYPES, Primitives, effective_discount
from hetjax.numerics.projection import FunctionalEquation, LinearRule, Projection

_PRICE = 0  # the place of log p among the unknowns; log q is next


class Setting(NamedTuple):
    """The inputs that a year's equilibrium takes as given. Any two can be blended, field by field."""

    model: Primitives
    holdings: Holdings
    growth: Array  # realised, from last year to this
    settled: Array  # 0: the distribution comes from `holdings`; 1: it is the stationary one
    pegged: Array  # 1: log p is `peg`, and the discount rate moves to make it so
    peg: Array

    @classmethod
    def of(cls, model: Primitives, holdings: Holdings, growth: Array, settled: float = 0.0) -> "Setting":
        """Return the setting of a year in which the price of equity is not pegged."""
        return cls(model, holdings, growth, jnp.float64(settled), jnp.float64(0.0), jnp.float64(0.0))


class EquilibriumYear(NamedTuple):
    """A year's parameters and distribution, and the rule that gives every unknown near its state."""

    model: Primitives
    rule: LinearRule
    prices: Prices
    policy: Policy
    choice: Choice  # by type and node of the distribution
    mass: Array

    @property
    def reported_mass(self) -> Array:
        """The mass by type and node, without the negative entries that the cubic lottery leaves."""
        return non_negative(self.model.wealth_grid, self.mass)

    @property
    def holdings(self) -> Holdings:
        """The shares and bonds that households carry into next year."""
        return Holdings.chosen(self.model, self.mass, self.choice, self.prices)

    @property
    def next_states(self) -> Array:
        """Next year's aggregate state X′ at each node of the aggregate shock."""
        return _next_states(self.model, self.rule.level)

    @property
    def state_dynamics(self) -> Array:
        """The transpose of ∂X′/∂X, the derivative of next year's state, in a year without shocks."""
        return _next_states(self.model, self.rule.slopes)[:, self.model.calm_node]


def prices_and_policy(model: Primitives, rule: LinearRule, state: Array) -> tuple[Prices, Policy, Array]:
    """Return the prices and the policy at an aggregate `state`, and the error in the policy's portfolio."""
    now = rule(state)
    then = jax.vmap(rule)(_next_states(model, now))
    prices = Prices(jnp.exp(now[_PRICE]), jnp.exp(now[_PRICE + 1]), jnp.exp(then[:, _PRICE]))
    policy, gap = backward_step(
        model,
        prices,
        _household_unknowns(model, now)[2] * _equity_unit(model),
        _household_unknowns(model, then)[:, :2],
    )
    return prices, policy, gap / _equity_unit(model)


def _next_states(model: Primitives, unknowns: Array) -> Array:
    """Return the part of the `unknowns` that is next year's aggregate state, by aggregate node."""
    nodes = len(model.growth)
    return unknowns[..., 2 : 2 + nodes * (TYPES - 1)].reshape(*unknowns.shape[:-1], nodes, TYPES - 1)


def _household_unknowns(model: Primitives, unknowns: Array) -> Array:
    """Return the part of the `unknowns` that is the two `expected_values` and desired equity."""
    return unknowns[..., -3 * TYPES * len(model.savings_grid) :].reshape(*unknowns.shape[:-1], 3, TYPES, -1)


def _equity_unit(model: Primitives) -> Array:
    """Return the unit in which equity is measured: savings plus a rough figure for human wealth."""
    return model.savings_grid[None] + 10.0


def _residual(rule: LinearRule, state: Array, given: tuple[Primitives, Array]) -> Array:
    """Return the gaps at an aggregate `state`: in markets, the law of motion, values and portfolios."""
    model, mass = given
    now, labor_share = rule(state), 1 - model.capital_share
    prices, policy, portfolio_gap = prices_and_policy(model, rule, state)

    price = jnp.exp(rule.level[_PRICE])
    relative = (model.cash(model.wealth_grid) + labor_share * price) / (1 + price)
    type_shares = jnp.sum(mass * relative, 1)
    relative = relative * (1 + jnp.append(-state.sum(), state) / type_shares)[:, None]
    cash = relative * (1 + prices.equity) - labor_share * prices.equity
    both = policy.choose(jnp.hstack([cash, model.cash(model.value_grid)]))
    points = len(model.wealth_grid)
    choice, on_grid = Choice(*(v[:, :points] for v in both)), Choice(*(v[:, points:] for v in both))
    savings = jnp.sum(mass * choice.savings, 1)
    equity = jnp.sum(mass * choice.savings * choice.equity_share, 1)
    markets = [
        jnp.log(savings.sum() / (model.capital_share * prices.equity)),
        equity.sum() / savings.sum() - 1,
    ]

    next_price = prices.next_equity[:, None]
    financial = equity * (1 + next_price) / prices.equity + (savings - equity) / (
        prices.bond * model.growth[:, None]
    )
    human = (mass.sum(1) @ model.switching) * (model.labor_income + labor_share * next_price)
    next_shares = (financial @ model.switching + human) / (1 + next_price)
    motion = _next_states(model, now) - (next_shares - type_shares)[:, 1:]
    values = _household_unknowns(model, now)[:2] - expected_values(model, on_grid)
    return jnp.concatenate([jnp.array(markets), motion.ravel(), values.ravel(), portfolio_gap.ravel()])


def _year(rule: LinearRule, setting: Setting) -> EquilibriumYear:
    """Return the year that a `rule` implies in this `setting`, with its distribution."""
    # Where the price is pegged, its place among the unknowns holds the shift in the discount rate.
    free = rule.level[_PRICE]
    model = setting.model.with_discount_rate_shift(setting.pegged * free)
    rule = rule.with_level(rule.level.at[_PRICE].set(jnp.where(setting.pegged > 0, setting.peg, free)))
    prices, policy, _ = prices_and_policy(model, rule, rule.point)
    choice = policy.choose(model.cash(model.wealth_grid))
    arriving, staying = (
        wealth_lottery(model, holdings.wealth(model, prices.equity, setting.growth))
        for holdings in (setting.holdings, Holdings.chosen(model, setting.holdings.mass, choice, prices))
    )
    # Even steps in `settled` lengthen the distribution's memory in proportion, up to 3,000 years.
    renewal = jnp.where(setting.settled > 0, jnp.expm1(8 * (1 - setting.settled)) / jnp.expm1(8.0), 1.0)
    mass = long_run_mass(model, staying, forward_step(model, arriving, setting.holdings.mass), renewal)
    return EquilibriumYear(model, rule, prices, policy, choice, mass)


def _prepare(rule: LinearRule, setting: Setting) -> tuple[LinearRule, tuple[Primitives, Array]]:
    """Return the rule with any pegged price in place, and the model and mass that `_residual` is given."""
    year = _year(rule, setting)
    return year.rule, (year.model, year.mass)


EQUATION = FunctionalEquation(_residual, _prepare, reach=0.01)


@compiled_lean
def year_of(found: Projection, setting: Setting) -> EquilibriumYear:
    """Return the equilibrium that `solve_by_continuation` found, with its derivatives in `setting`."""
    return _year(EQUATION.differentiable(found, setting), setting)


def for_pegged_price(rule: LinearRule) -> LinearRule:
    """Return `rule` as a guess for a year whose price is pegged, with no shift in the discount rate."""
    return rule.with_level(rule.level.at[_PRICE].set(0.0))


def recentred(year: EquilibriumYear, node: int | Array) -> LinearRule:
    """Return the rule that `year` foresees for next year at an aggregate `node`, centred on that state."""
    state = year.next_states[node]
    shift = jnp.tile(state, len(year.model.growth))
    return year.rule.with_level(year.rule(state).at[2 : 2 + shift.size].add(-shift))


def prices_move(rule: LinearRule) -> Array:
    """Return whether p responds to the state, as it does in every rule but a first guess."""
    return jnp.any(rule.slopes[:, _PRICE] != 0)


@compiled_lean
def first_guess(model: Primitives) -> LinearRule:
    """Return a first rule: the policies at the constant prices of an average representative agent."""
    risk_aversion = 1 / (model.population @ (1 / model.risk_aversion))
    discount = jnp.minimum(effective_discount(model, risk_aversion, model.population @ model.beta), 0.995)
    price = discount / (1 - discount)
    tilted = model.growth_probability * model.growth**-risk_aversion
    bond = discount * tilted.sum() / (tilted @ model.growth)
    nodes = len(model.growth)
    prices = Prices(price, bond, jnp.full(nodes, price))

    def improve(_: int, unknowns: Array) -> Array:
        future = jnp.broadcast_to(unknowns[:2], (nodes, *unknowns[:2].shape))
        policy, gap = backward_step(model, prices, unknowns[2] * _equity_unit(model), future)
        values = expected_values(model, policy.choose(model.cash(model.value_grid)))
        return jnp.concatenate([values, (unknowns[2] - 0.5 * gap / _equity_unit(model))[None]])

    consumption = jnp.log(model.cash(model.value_grid / (1 + price)))
    equity = jnp.broadcast_to(model.savings_grid[None] / _equity_unit(model), consumption.shape)
    households = jax.lax.fori_loop(0, 100, improve, jnp.stack([consumption, consumption, equity]))
    aggregates = jnp.zeros(2 + nodes * (TYPES - 1)).at[:2].set(jnp.log(jnp.array([price, bond])))
    level = jnp.concatenate([aggregates, households.ravel()])
    # Wealth shares are persistent: a guess that forgot them at once would send Newton's method far off.
    persistence = jnp.tile(0.96 * jnp.eye(TYPES - 1), (1, nodes))
    slopes = jnp.pad(persistence, ((0, 0), (2, households.size)))
    return LinearRule(jnp.zeros(TYPES - 1), jnp.vstack([level, slopes]))
