"""Durable goods, with three continuous states.

The model is that of Druedahl, "A Guide on Solving Non-convex Consumption-Saving Models".
The states are those at the end of the period before: permanent income p, the durable stock d and assets a.
The grids then serve again for p, the stock n and the cash m, once income is known.
"""

import functools
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from jax.scipy.ndimage import map_coordinates

import hetjax as hj

# The paper's moments over all ages.
PUBLISHED = {
    "adjusting": 0.172,
    "goods": 0.979,
    "goods_variance": 0.256,
    "stock": 0.562,
    "stock_variance": 0.112,
}


class Drawn(hj.AssetGrid):
    """A grid on which the newborn are lognormal."""

    median: Any = hj.parameter("of the newborn", 1.0, within="(0, inf)")
    log_sd: Any = hj.parameter("of the newborn", 0.2, within="[0, inf)")

    @property
    def at_birth(self) -> Array:
        draws = hj.IidShocks.normal(jnp.log(self.median), self.log_sd, len(self))
        return self.lottery(jnp.clip(jnp.exp(draws.values), self.low, self.high), 0).spread(draws.chances)


class Durables(hj.HetModel):
    beta: float = 0.965
    shocks: hj.IidShocks = hj.IidShocks(sd=0.1, points=5)  # both the permanent ψ and the transitory ξ
    life: hj.Ages = hj.Ages(survival=[1.0] * 49 + [0.0])
    income: Drawn = Drawn(low=0.02, high=3.0, points=20, crowding=2.0, weights="cubic")
    durable: Drawn = Drawn(high=3.0, points=40, crowding=2.5, weights="cubic", median=0.8)
    cash: Drawn = Drawn(high=20.0, points=50, crowding=4.0, weights="cubic", median=0.2, log_sd=0.1)

    def first_value(self, now: hj.Now) -> Array:
        return jnp.zeros(self.shape[1:])

    def household(self, value: Array, now: hj.Now, age: Array) -> hj.Step:
        p, n, m = self.income.by_state, self.durable.by_state, self.cash.nodes

        def utility(goods: Array) -> Array:
            return -1 / (goods**0.9 * (n + 0.01) ** 0.1)

        # Those who keep their stock only save. Values are interpolated as −1/V, which is nearly linear.
        later = self.beta * value
        euler_goods = (0.9 * (n + 0.01) ** -0.1 / self.cash.slope(later)) ** (1 / 1.9)
        savings, keeping = hj.upper_envelope(self.cash, m, m + euler_goods, utility, later)
        keeping = -1 / keeping

        # Those who adjust sell it, buy the best one that their cash then allows, and act as its keepers.
        left = jnp.maximum(m - n, 0.0)
        bought, adjusting, saved = _best_stock(
            self.durable, self.cash.read(keeping, left), self.cash.read(savings, left)
        )
        bought, adjusting, saved = (self.cash.read(it, m + 0.9 * n) for it in (bought, adjusting, saved))
        adjusts = jax.nn.sigmoid((adjusting - keeping) / self.cash.blur(adjusting - keeping))
        choice = hj.Branches(
            (1 - adjusts, self.cash.lottery(savings)),
            (adjusts, [self.durable.lottery(bought), self.cash.lottery(jnp.maximum(saved, 0.0))]),
        )

        # Before that, the stock wears out and income arrives.
        permanent = jnp.clip(p * self.shocks.values[:, None, None, None], self.income.low, self.income.high)
        with_income = 1.03 * m + p * self.shocks.values[:, None, None, None]
        arrivals = [
            hj.Branches(*zip(self.shocks.chances, map(self.income.lottery, permanent), strict=True)),
            self.durable.lottery(0.85 * n),
            hj.Branches(*zip(self.shocks.chances, map(self.cash.lottery, with_income), strict=True)),
        ]
        best = self.durable.read(jnp.maximum(keeping, adjusting), 0.85 * n)
        best = 1 / jnp.tensordot(self.shocks.chances, 1 / self.cash.read(best, with_income), 1)
        value = jnp.tensordot(self.shocks.chances, -1 / self.income.read(best, permanent), 1)

        def expected(if_keeping: Array, if_adjusting: Array) -> Array:
            mean = (1 - adjusts) * if_keeping + adjusts * if_adjusting
            return functools.reduce(lambda mean, move: move.expect(mean), arrivals[::-1], mean)

        goods = m - savings, m + 0.9 * n - bought - saved
        outputs = {
            "adjusting": expected(jnp.zeros(()), jnp.ones(())),
            "goods": expected(*goods),
            "goods_squared": expected(goods[0] ** 2, goods[1] ** 2),
            "stock": expected(n, bought),
            "stock_squared": expected(n**2, bought**2),
        }
        return hj.Step(value, [*arrivals, choice], outputs)

    def moments(self, now: hj.Now) -> dict[str, Array]:
        return {
            "goods_variance": now.goods_squared - now.goods**2,
            "stock_variance": now.stock_squared - now.stock**2,
        }


def _best_stock(grid: hj.AssetGrid, values: Array, savings: Array) -> tuple[Array, Array, Array]:
    """Return the stock with the highest of `values`, that value, and its `savings`, all by [p, 1, cash].

    The peak is that of a parabola through the best node and its neighbours.
    """
    middle = jnp.clip(values.argmax(1, keepdims=True), 1, len(grid) - 2)
    below, at, above = (jnp.take_along_axis(values, middle + step, 1) for step in (-1, 0, 1))
    slope, bend = (above - below) / 2, 2 * at - above - below
    offset = jnp.clip(jnp.where(bend > 0, slope / jnp.where(bend > 0, bend, 1.0), jnp.sign(slope)), -1, 1)
    income, _, cash = jnp.indices(middle.shape, float)
    stock = hj.interp(middle + offset, np.arange(len(grid)), grid.nodes)
    saved = map_coordinates(savings, [income, middle + offset, cash], 1, "nearest")
    return jnp.clip(stock, grid.low, grid.high), at + offset * (slope - bend * offset / 2), saved
