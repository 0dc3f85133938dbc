"""Epstein-Zin households: their policies, and the conditions that make a policy optimal."""

from typing import NamedTuple

import equinox as eqx
import jax
import jax.numpy as jnp
from jax import Array
from jax.typing import ArrayLike

from hetjax.models.portfolio.primitives import TYPES, Primitives, box_cox, box_cox_inverse, power_mean
from hetjax.numerics.spline import spline

# The projection differentiates the equations in the aggregate state. A kink in a policy would make those
# conditions jump, and a system that jumps may have no root, so corners are rounded over this much of λ.
_CORNER = 0.02


class Choice(NamedTuple):
    """The choices of households at given levels of cash, with the continuation value that they lead to."""

    consumption: Array
    savings: Array
    equity_share: Array
    continuation: Array  # z, the certainty equivalent of next year's utility


class Prices(NamedTuple):
    """One year's asset prices.

    Attributes:
        equity: The price/dividend ratio, p.
        bond: The price of a bond, q.
        next_equity: Next year's p at each node of the aggregate shock.
    """

    equity: Array
    bond: Array
    next_equity: Array

    def equity_returns(self, model: Primitives) -> Array:
        """Return the gross return on equity, by aggregate node and by the household's own luck."""
        return jnp.outer(model.growth * (1 + self.next_equity) / self.equity, model.luck)

    def excess_returns(self, model: Primitives) -> Array:
        """Return the return on equity less that on bonds, by [aggregate node, type, luck, point]."""
        return (self.equity_returns(model) - 1 / self.bond)[:, None, :, None]


class Policy(eqx.Module):
    """The consumption, savings and equity of households, as functions of their type and cash on hand.

    Cash is labour income plus financial wealth. Choices are held at fixed levels of savings, so the nodes of
    cash are endogenous.

    Attributes:
        savings_nodes: Those levels of savings.
        consumption_nodes: Consumption, by type and level.
        continuation_nodes: The certainty equivalent of next year's utility, by type and level.
        desired_equity: The equity held where no bound binds. Where one does, it lies beyond the bound.
        max_leverage: The most equity for each unit of net worth.
    """

    savings_nodes: Array
    consumption_nodes: Array
    continuation_nodes: Array
    desired_equity: Array
    max_leverage: Array

    def consumption(self, cash: ArrayLike) -> Array:
        """Return consumption at `cash` on hand, shaped `[labour, preference, *cash.shape]`."""
        return self._of_every_type(cash).consumption

    def savings(self, cash: ArrayLike) -> Array:
        """Return savings at `cash` on hand, shaped `[labour, preference, *cash.shape]`."""
        return self._of_every_type(cash).savings

    def equity_share(self, cash: ArrayLike) -> Array:
        """Return equity's share of savings at `cash` on hand, shaped `[labour, preference, *cash.shape]`."""
        return self._of_every_type(cash).equity_share

    def choose(self, cash: Array) -> Choice:
        """Return the choices at `cash`, whose first axis is the type."""
        flat = cash.reshape(TYPES, -1)
        found = jax.vmap(self._choose)(
            flat, self.consumption_nodes, self.continuation_nodes, self.desired_equity
        )
        return Choice(*(value.reshape(cash.shape) for value in found))

    def _of_every_type(self, cash: ArrayLike) -> Choice:
        """Return every type's choices at the same `cash`, by [labour, preference, *cash.shape]."""
        cash = jnp.asarray(cash, float)
        found = self.choose(jnp.broadcast_to(cash, (TYPES, *cash.shape)))
        return Choice(*(value.reshape(2, 2, *cash.shape).swapaxes(0, 1) for value in found))

    def _choose(self, cash: Array, consumption: Array, continuation: Array, equity: Array) -> Choice:
        """Return one type's choices at `cash`, by interpolating between its endogenous nodes."""
        grid = self.savings_nodes
        nodes = grid + consumption
        # Below the cut-off a household saves nothing, and faces the same future as one at the cut-off.
        band = grid[0] * (nodes[1] - nodes[0]) / (grid[1] - grid[0])
        cutoff = nodes[0] - band
        at = cutoff + _ramp(cash - cutoff, band)
        savings, continuation, held = spline(at, nodes, jnp.stack([grid, continuation, equity]))
        first = at < nodes[0]
        savings = jnp.where(cash > cutoff - band, savings, 0.0)
        share = jnp.where(first, equity[0], held) / jnp.where(first, grid[0], savings)
        return Choice(cash - savings, savings, _bounded(share, self.max_leverage), continuation)


class Response(NamedTuple):
    """The consumption and the trade in equity that the first-order conditions ask for, by type and point."""

    consumption: Array
    continuation: Array
    purchase: Array  # the further equity that the household would like, in units of output


def expected_values(model: Primitives, choice: Choice) -> Array:
    """Return the value of financial wealth before the year's type is drawn, from each type's `choice`.

    The result stacks log F and log C, by last year's type and point. F is the certainty equivalent of
    utility over the draw, and (1 − β) C^−θ F^(θ−γ) is the mean of (1 − β′) c^−θ u^(θ−γ). Both are nearly
    linear in wealth, and taking this expectation once leaves a quarter of the work for the one over returns.
    """
    theta, risk_aversion = model.inverse_ies, model.risk_aversion[:, None, None]
    consumption = jnp.log(choice.consumption)
    utility = log_utility(theta, model.beta[:, None], consumption, jnp.log(choice.continuation))[None]
    value = power_mean(1 - risk_aversion, utility, model.switching[..., None], 1)
    weight = model.switching * jnp.outer(1 / (1 - model.beta), 1 - model.beta)
    exponent = theta * (value - consumption[None]) + (theta - risk_aversion) * (utility - value)
    marginal = jnp.sum(weight[..., None] * jnp.exp(exponent), 1)
    return jnp.stack([value[:, 0], value[:, 0] - jnp.log(marginal) / theta])


def next_wealth(model: Primitives, prices: Prices, savings: Array, share: Array) -> Array:
    """Return next year's detrended financial wealth, by [aggregate node, type, luck, point]."""
    returns = 1 / prices.bond + share[None, :, None] * prices.excess_returns(model)
    return savings[None, :, None] * returns / model.growth[:, None, None, None]


def best_response(
    model: Primitives, prices: Prices, value: Array, marginal: Array, pressure: Array
) -> Response:
    """Return what the first-order conditions ask of households: the paper's equations 20, 21, 28 and 29.

    `value` and `marginal` are the `expected_values` at `next_wealth`. `pressure` is the equity share times
    the purchase that the bound on leverage blocks.
    """
    theta, beta = model.inverse_ies, model.beta[:, None]
    risk_aversion, growth = (
        model.risk_aversion[None, :, None, None],
        jnp.log(model.growth)[:, None, None, None],
    )
    probability = jnp.outer(model.growth_probability, model.luck_probability)[:, None, :, None]
    continuation = power_mean(1 - risk_aversion, value + growth, probability, (0, 2))
    exponent = theta * (value - marginal) - risk_aversion * (value + growth - continuation)
    excess = prices.excess_returns(model)
    powers = jnp.stack([probability * excess**power for power in range(3)])
    mean, premium, variance = jnp.einsum("kme,mien->kin", powers[:, :, 0, :, 0], jnp.exp(exponent))
    continuation = continuation[0, :, 0]

    # Merton's rule turns the mispricing of equity into an amount to buy. Any rough measure of wealth will do.
    safe = beta * mean / prices.bond
    wealth = jnp.exp(continuation) / (safe * (1 - beta))
    curvature = model.risk_aversion[:, None] * variance / wealth
    consumption = continuation - jnp.log(safe + beta * pressure * curvature) / theta
    return Response(jnp.exp(consumption), jnp.exp(continuation), premium / curvature)


def backward_step(
    model: Primitives, prices: Prices, desired_equity: Array, future: Array
) -> tuple[Policy, Array]:
    """Return this year's policy and the gap in its portfolio condition.

    `future` holds next year's `expected_values` on the grid, at each aggregate node. The gap is zero if
    equity is fairly priced, or if the wish to trade it pushes against a bound.
    """
    savings = jnp.broadcast_to(model.savings_grid, desired_equity.shape)
    share = _bounded(desired_equity / savings, model.max_leverage)
    wealth = next_wealth(model, prices, savings, share)
    on_grid = jax.vmap(jax.vmap(spline, (0, None, 1)), (0, None, 0))
    levels = on_grid(wealth.reshape(*wealth.shape[:2], -1), model.value_grid, jnp.exp(future))
    value, marginal = (jnp.log(level).reshape(wealth.shape) for level in levels)
    blocked = desired_equity - savings * share
    best = best_response(model, prices, value, marginal, share * blocked)
    policy = Policy(
        model.savings_grid, best.consumption, best.continuation, desired_equity, model.max_leverage
    )
    return policy, blocked - best.purchase


def log_utility(theta: Array, beta: Array, log_consumption: Array, log_continuation: Array) -> Array:
    """Return log u, where u^(1−θ) = (1 − β) c^(1−θ) + β z^(1−θ)."""
    relative = box_cox(1 - theta, log_consumption - log_continuation)
    return log_continuation + box_cox_inverse(1 - theta, (1 - beta) * relative)


def _ramp(value: Array, band: Array | float) -> Array:
    """Return max(value, 0), with the corner replaced by a parabola within `band` of it."""
    inside = jnp.where(value > -band, value + band, 0.0)
    return jnp.where(value >= band, value, inside**2 * (0.25 / band))


def _bounded(share: Array, max_leverage: Array) -> Array:
    """Return the equity `share` held between 0 and `max_leverage`, with both corners rounded."""
    return max_leverage - _ramp(max_leverage - _ramp(share, _CORNER), _CORNER)
