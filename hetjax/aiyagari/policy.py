"""Savings and consumption as functions of cash on hand."""

import equinox as eqx
import jax
import jax.numpy as jnp
from jax import Array
from jax.typing import ArrayLike

from hetjax.numerics.arrays import pointwise
from hetjax.numerics.implicit import frozen
from hetjax.numerics.interpolation import ends_of, hermite, locate, monotone_slopes
from hetjax.numerics.isotonic import isotonic, pool_totals


class Policy(eqx.Module):
    """A household in state [earnings, β] with `cash[earnings, β, i]` saves `wealth[i]`."""

    wealth: Array
    cash: Array

    @classmethod
    def from_euler(cls, wealth: Array, consumption: Array, crra: Array) -> "Policy":
        """The best policy among the points at which the Euler equation holds."""
        # A jump in savings is spread over about one cell of cash, which keeps moments continuous.
        least_slope = min(10 / len(wealth), 0.5)
        level = consumption + (1 - least_slope) * wealth
        given = (level, consumption, jnp.gradient(wealth), crra)
        folds = (jnp.diff(level) < 0).any()
        level = jax.lax.cond(folds, _upper_envelope, lambda level, *_: level, *given)
        return cls(wealth, level + least_slope * wealth)

    def savings(self, cash: ArrayLike) -> Array:
        """Next year's wealth, shaped [earnings, β, *cash.shape]."""
        cash = jnp.asarray(cash, float)
        return self.savings_by_state(cash.ravel()).reshape(*self.cash.shape[:2], *cash.shape)

    def consumption(self, cash: ArrayLike) -> Array:
        """Shaped [earnings, β, *cash.shape]."""
        return jnp.asarray(cash, float) - self.savings(cash)

    def savings_by_state(self, cash: Array) -> Array:
        """Savings at `cash` that broadcasts to [earnings, β, point]."""
        cash = jnp.broadcast_to(cash, (*self.cash.shape[:2], cash.shape[-1]))
        return jax.vmap(jax.vmap(_savings, (0, 0, None)), (0, 0, None))(self.cash, cash, self.wealth)


def _savings(nodes: Array, cash: Array, wealth: Array) -> Array:
    # A long base keeps the extension above the grid from feeding back on itself.
    base = 7 * len(nodes) // 8
    beyond = (wealth[-1] - wealth[base]) / (nodes[-1] - nodes[base])
    return _saved(cash, beyond, *ends_of(locate(cash, nodes), nodes, wealth, monotone_slopes(nodes, wealth)))


@pointwise
def _saved(
    cash: Array, beyond: Array, low: Array, high: Array, least: Array, most: Array, *slopes: Array
) -> Array:
    """Only cash outside the grid lies outside its interval, from `low` to `high`."""
    width = high - low
    t = (cash - low) / width
    inside = hermite(jnp.where(t > 1, 1.0, t), least, most, width * slopes[0], width * slopes[1])
    return jnp.where(t < 0, least, jnp.where(t > 1, most + (cash - high) * beyond, inside))


def _upper_envelope(level: Array, consumption: Array, widths: Array, crra: Array) -> Array:
    """Iron the folds out of the endogenous grid.

    Savings jump from a₁ to a₂ at the cash x where both are worth the same: ∫ u′(x − a) − u′(c(a)) da = 0
    over [a₁, a₂]. That is an isotonic regression weighted by the secant slopes of u′, so it needs no value
    function.
    """

    def weights(ironed: Array, level: Array, consumption: Array, widths: Array, crra: Array) -> Array:
        midpoint = jnp.maximum(consumption + (ironed - level) / 2, consumption / 4)
        return widths * jnp.exp(jnp.minimum(-(crra + 1) * jnp.log(midpoint / consumption[..., -1:]), 500.0))

    given = (level, consumption, widths, crra)
    plain = frozen(given)
    start = (plain[0], jnp.zeros(level.shape, int))
    ironed, pools = jax.lax.fori_loop(
        0, 6, lambda _, last: isotonic(plain[0], weights(last[0], *plain)), start
    )

    # The pools' means are a root of Σ w (level − ironed); one Newton step from it carries the derivative.
    def imbalance(ironed: Array, given: tuple[Array, ...]) -> Array:
        return weights(ironed, *given) * (given[0] - ironed)

    _, slope = jax.jvp(lambda ironed: imbalance(ironed, plain), (ironed,), (jnp.ones_like(ironed),))
    return ironed - pool_totals(imbalance(ironed, given), pools) / pool_totals(slope, pools)
