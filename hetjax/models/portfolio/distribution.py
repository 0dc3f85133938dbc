"""The distribution of households over types and a grid of financial wealth.

Households that land between nodes are split by the cubic lottery. A two-node one would add a variance as
large as that of a cautious household's returns, and thicken the tail.
"""

from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from hetjax.models.portfolio.household import Choice, Prices
from hetjax.models.portfolio.primitives import TYPES, Primitives
from hetjax.numerics.implicit import stop_gradient
from hetjax.numerics.lottery import Lottery, without_negative_mass


class Holdings(NamedTuple):
    """The assets that households carry into a year, by last year's type and node: the economy's state."""

    mass: Array
    shares: Array  # of the stock market, for each household, so that the mean is 1
    bonds: Array  # face value, in units of last year's output

    @classmethod
    def equal(cls, model: Primitives) -> "Holdings":
        """Return the holdings in which everyone owns the same slice of the stock market, and no bonds."""
        nothing = jnp.zeros((TYPES, len(model.wealth_grid)))
        return cls(nothing.at[:, 0].set(model.population), nothing + 1, nothing)

    @classmethod
    def chosen(cls, model: Primitives, mass: Array, choice: Choice, prices: Prices) -> "Holdings":
        """Return the holdings that a `mass` of households buys with this `choice`, at these `prices`."""
        equity = choice.savings * choice.equity_share
        return cls(
            mass, equity / (model.capital_share * prices.equity), (choice.savings - equity) / prices.bond
        )

    def wealth(self, model: Primitives, price: Array, growth: Array) -> Array:
        """Return financial wealth with dividends at this `price` of equity, by type, node and luck."""
        equity = model.capital_share * (1 + price) * self.shares
        return equity[..., None] * model.luck[None, None] + (self.bonds / growth)[..., None]


def wealth_lottery(model: Primitives, wealth: Array) -> Lottery:
    """Return the lottery that takes households of each type to `wealth`, laid out by node and luck."""
    wealth = jnp.where(wealth < 0, 0.0, jnp.minimum(wealth, model.wealth_grid[-1]))
    return Lottery.onto(model.wealth_grid, wealth.reshape(TYPES, -1))


def forward_step(model: Primitives, moves: Lottery, mass: Array) -> Array:
    """Return the distribution after a year's returns and changes of type."""
    return model.switching.T @ moves.spread(jnp.outer(mass, model.luck_probability).reshape(TYPES, -1))


def non_negative(grid: Array, mass: Array) -> Array:
    """Return `mass` without the lottery's negative entries, but with each type's numbers and wealth.

    Those entries lie where holders of bonds alone bunch. Cancelling them changes total wealth by an amount
    that ripples as the bunch crosses nodes, and so would every share. The most crowded nodes make it good.
    """
    cleaned = without_negative_mass(mass)
    lost = ((mass - cleaned) @ grid)[:, None]
    movers = jnp.where(lost > 0, cleaned[:, :-1], cleaned[:, 1:]) ** 2
    upward = movers * jnp.clip(lost / (movers @ jnp.diff(grid) + 1e-30)[:, None], -1.0, 1.0)
    return cleaned + jnp.pad(upward, ((0, 0), (1, 0))) - jnp.pad(upward, ((0, 0), (0, 1)))


def long_run_mass(model: Primitives, moves: Lottery, newcomers: Array, renewal: Array) -> Array:
    """Return the fixed point of `moves` when, each year, a fraction `renewal` is replaced by `newcomers`.

    At 0 it is the stationary distribution, and at 1 it is `newcomers`; the way between is the solver's.
    """
    size = newcomers.size
    # Solving for wealth held, not heads, keeps the digits of the thin, rich tail.
    scale = jnp.broadcast_to(1 + model.wealth_grid, newcomers.shape)
    # The first equation also says that the masses sum to 1, which the others leave open at renewal 0.
    first = np.eye(1, size).reshape(newcomers.shape)

    def balance(held: Array) -> Array:
        mass = held / scale
        return held + (1 - renewal) * (first * mass.sum() - scale * forward_step(model, moves, mass))

    def factor(model: Primitives, moves: Lottery, renewal: Array, scale: Array) -> tuple[Array, Array]:
        points = len(model.wealth_grid)
        origin = np.repeat(np.arange(points), len(model.luck))[None, :, None]
        weights = moves.weights * jnp.tile(model.luck_probability, points)[None, :, None]
        target = moves.first[..., None] + np.arange(4)[None, None]
        within = jnp.zeros((points, size)).at[origin, target].add(weights).reshape(points, TYPES, 1, points)
        flows = within.swapaxes(0, 1) * model.switching[:, None, :, None] * scale[None, None]
        columns = (first[None, None] - flows) / scale[:, :, None, None]
        return jax.scipy.linalg.lu_factor(jnp.eye(size) + (1 - renewal) * columns.reshape(size, size).T)

    def unused(*_: object) -> tuple[Array, Array]:
        return jnp.zeros((size, size)), jnp.zeros(size, jnp.int32)

    mixes = stop_gradient(renewal) < 1
    factors = jax.lax.cond(mixes, factor, unused, *stop_gradient((model, moves, renewal, scale)))

    def solve(rhs: Array, transposed: int) -> Array:
        return jax.lax.cond(
            mixes,
            lambda: jax.scipy.linalg.lu_solve(factors, rhs.ravel(), transposed).reshape(rhs.shape),
            lambda: rhs,
        )

    rhs = renewal * scale * newcomers + (1 - renewal) * first
    return (
        jax.lax.custom_linear_solve(balance, rhs, lambda _, b: solve(b, 0), lambda _, b: solve(b, 1)) / scale
    )
