"""An economy as the arrays that the solver works on, detrended by output.

Type 2i + j has preference state i and labour state j. Every model file with the same grid gives the same
shapes, so the risk-aversion and discount-factor models share one compiled solver.
"""

from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from hetjax.models.portfolio.parameters import Parameters
from hetjax.numerics.quadrature import gauss_hermite

TYPES = 4
LEAST_SAVINGS = 1e-3  # the first policy node: at zero a household has no portfolio to solve for


class Primitives(NamedTuple):
    """The parameters of an economy as arrays by type and by shock, with its grids."""

    risk_aversion: Array  # by type
    beta: Array  # by type
    labor_income: Array  # by type
    switching: Array  # from the type of the row to the type of the column
    population: Array  # by type, in the long run
    inverse_ies: Array
    capital_share: Array
    max_leverage: Array
    trend: Array  # g
    growth: Array  # Y′/Y at each aggregate node: normal years, then disasters
    growth_probability: Array
    luck: Array  # 1 + εᴱ at each node
    luck_probability: Array
    savings_grid: Array
    wealth_grid: Array

    @property
    def calm_node(self) -> int:
        """The aggregate node at which both shocks are zero."""
        return len(self.growth) // 4

    @property
    def disaster_node(self) -> int:
        """The aggregate node of a disaster with no other shock."""
        return len(self.growth) // 2 + self.calm_node

    @property
    def value_grid(self) -> Array:
        """The levels of financial wealth at which the future is valued."""
        return self.savings_grid - LEAST_SAVINGS

    def cash(self, wealth: Array) -> Array:
        """Return labour income plus `wealth`, by type and point."""
        return self.labor_income[:, None] + wealth[None]

    def with_discount_rate_shift(self, shift: Array) -> "Primitives":
        """Return the economy with `shift` added to every type's discount rate, 1/β − 1."""
        return self._replace(beta=self.beta / (1 + shift * self.beta))


@jax.jit
def primitives(economy: Parameters) -> Primitives:
    """Return the arrays that the solver works on, from the tables of `economy`."""
    preferences, output, grid = economy.preferences, economy.output, economy.grid
    preference_chain, preference_shares = _two_state_chain(
        jnp.full(2, 0.5) if preferences.stay is None else preferences.stay
    )
    labor_chain, labor_shares = _two_state_chain(economy.labor.stay)
    earnings = 1 + economy.labor.shock
    cycle, cycle_probability = gauss_hermite(grid.output_nodes)
    luck, luck_probability = gauss_hermite(grid.equity_nodes)
    disaster = output.disaster_probability
    return Primitives(
        risk_aversion=jnp.repeat(jnp.broadcast_to(preferences.risk_aversion, 2), 2),
        beta=jnp.repeat(jnp.broadcast_to(preferences.beta, 2), 2),
        # Scaled so that labour and dividends add up to output, whatever the chain.
        labor_income=jnp.tile((1 - output.capital_share) * earnings / (labor_shares @ earnings), 2),
        switching=jnp.kron(preference_chain, labor_chain),
        population=jnp.kron(preference_shares, labor_shares),
        inverse_ies=preferences.inverse_ies,
        capital_share=output.capital_share,
        max_leverage=economy.assets.max_leverage,
        trend=output.growth,
        growth=jnp.kron(jnp.array([1, 1 - output.disaster_size]), jnp.exp(output.growth + output.sd * cycle)),
        growth_probability=jnp.kron(jnp.array([1 - disaster, disaster]), cycle_probability),
        luck=1 + economy.assets.equity_sd * luck,
        luck_probability=jnp.asarray(luck_probability),
        savings_grid=LEAST_SAVINGS + _stretched(grid.policy_points, 0.05, 1e5, 0.35),
        wealth_grid=_stretched(grid.distribution_points, 0.5, grid.top, 0.55),
    )


def power_mean(exponent: Array, logs: Array, weights: Array, axis: int | tuple[int, ...]) -> Array:
    """Return log (Σ w xᵖ)^(1/p) from log x, keeping the summed axes.

    The result and its derivatives are smooth at p = 0.
    """
    centre = jnp.sum(weights * logs, axis, keepdims=True)
    return centre + box_cox_inverse(
        exponent, jnp.sum(weights * box_cox(exponent, logs - centre), axis, keepdims=True)
    )


def box_cox(exponent: Array, log: Array) -> Array:
    """Return (xᵖ − 1)/p from log x, where p is the `exponent`."""
    small, power = jnp.abs(exponent) < 1e-5, exponent * log
    series = log * (1 + power * (1 / 2 + power / 6))
    return jnp.where(small, series, jnp.expm1(power) / jnp.where(small, 1.0, exponent))


def box_cox_inverse(exponent: Array, value: Array) -> Array:
    """Return log x from (xᵖ − 1)/p, where p is the `exponent`."""
    small, power = jnp.abs(exponent) < 1e-5, exponent * value
    series = value * (1 - power * (1 / 2 - power / 3))
    return jnp.where(small, series, jnp.log1p(power) / jnp.where(small, 1.0, exponent))


def effective_discount(model: Primitives, risk_aversion: Array, beta: Array) -> Array:
    """Return β times certainty-equivalent growth to the power 1 − θ.

    Consuming output for ever has finite utility if this is below 1.
    """
    growth = power_mean(1 - risk_aversion[..., None], jnp.log(model.growth), model.growth_probability, -1)
    return beta * jnp.exp((1 - model.inverse_ies) * growth[..., 0])


def _two_state_chain(stay: Array) -> tuple[Array, Array]:
    """Return the transition matrix with these chances to `stay` in two states, and its long-run shares."""
    leave = 1 - stay
    return jnp.array([[stay[0], leave[0]], [leave[1], stay[1]]]), leave[::-1] / leave.sum()


def _stretched(points: int, knee: float, top: float, tail: float) -> Array:
    """Return nodes from 0 to `top`: even below `knee`, geometric above it, and sparser in the far tail."""
    even = np.linspace(0, 1, points)
    return jnp.asarray(knee * np.expm1(np.log1p(top / knee) * ((1 - tail) * even + tail * even**5)))
