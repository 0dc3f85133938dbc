"""Ironing the folds out of an endogenous grid.

Savings jump from a₁ to a₂ at the cash x where both are worth the same: ∫ u′(x − a) − u′(c(a)) da = 0 over
[a₁, a₂]. That is an isotonic regression weighted by the secant slopes of u′, so it needs no value function.
"""

from typing import NamedTuple

import jax
import jax.numpy as jnp
from equinox.internal import unvmap_any
from jax import Array

from hetjax.numerics.implicit import stop_gradient
from hetjax.numerics.isotonic import isotonic, pool_totals
from hetjax.numerics.kernels.control import if_needed


class EulerPoints(NamedTuple):
    """The points at which the Euler equation holds, by [..., savings].

    `level` is the part of cash that must not fall as savings rise.
    """

    level: Array
    consumption: Array
    widths: Array  # of the cells of savings
    crra: Array
    # Where `crra` varies with consumption, the logs of |u″|, up to a constant in each row.
    curvature: Array | None = None

    @property
    def folds(self) -> Array:
        """Whether the level falls anywhere."""
        return (jnp.diff(self.level) < 0).any()

    def weights(self, ironed: Array) -> Array:
        """Return the weights of the isotonic regression: the secant slopes of u′ times the widths.

        Each secant runs from `consumption` to what the `ironed` level leaves.
        """
        logs = self.curvature
        if logs is None:
            logs = -(self.crra + 1) * jnp.log(self.consumption / stop_gradient(self.consumption[..., -1:]))
        rise = jnp.log(jnp.maximum(1 + (ironed - self.level) / self.consumption, 1e-3))
        secant = _mean_exp(-self.crra * rise) / _mean_exp(rise)
        return self.widths * secant * jnp.exp(jnp.clip(logs, -400, 400))

    def imbalance(self, ironed: Array) -> Array:
        """Return each point's weighted gap to its `ironed` level. The gaps sum to zero over each pool."""
        return self.weights(ironed) * (self.level - ironed)

    def stiffness(self, ironed: Array, pools: Array) -> Array:
        """Return the rate at which each pool's imbalance falls as its `ironed` level rises."""
        return -pool_totals(jax.jvp(self.imbalance, (ironed,), (jnp.ones_like(ironed),))[1], pools)


class Ironing(NamedTuple):
    """The derivative of the ironed levels in consumption: a weighted mean over each pool."""

    folds: Array  # if not, it is the identity
    pools: Array
    weights: Array

    def apply(self, change: Array) -> Array:
        """Return the change in the ironed levels that a `change` in consumption causes."""
        return if_needed(self.folds, lambda change: pool_totals(self.weights * change, self.pools), change)

    def pull(self, cotangent: Array) -> Array:
        """Return the transpose of `apply`, applied to a `cotangent`."""
        return if_needed(
            self.folds, lambda cotangent: self.weights * pool_totals(cotangent, self.pools), cotangent
        )


def iron(points: EulerPoints) -> tuple[Array, Ironing]:
    """Return the level at which each saving is best, or is jumped over; and its derivative in consumption.

    These levels never fall along the last axis. They are those of `points` wherever the grid does not fold.
    """
    plain, shape, folds = stop_gradient(points), points.level.shape, points.folds
    alone = jnp.arange(points.level.size, dtype=jnp.int32).reshape(shape)
    # Under vmap a cond on `folds` itself would iron every time.
    ironed, pools, weights = jax.lax.cond(
        unvmap_any(folds), lambda: _pooled(plain), lambda: (plain.level, alone, jnp.ones(shape))
    )
    return _with_derivatives(ironed, pools, folds, points), Ironing(folds, pools, weights)


def _mean_exp(end: Array) -> Array:
    """Return the mean of exp between 0 and `end`."""
    small = jnp.abs(end) < 1e-4
    return jnp.where(small, 1 + end / 2 * (1 + end / 3), jnp.expm1(end) / jnp.where(small, 1.0, end))


def _pooled(points: EulerPoints) -> tuple[Array, Array, Array]:
    start = (points.level, jnp.zeros(points.level.shape, jnp.int32))
    ironed, pools = jax.lax.fori_loop(
        0, 6, lambda _, last: isotonic(points.level, points.weights(last[0])), start
    )
    ironed += pool_totals(points.imbalance(ironed), pools) / points.stiffness(ironed, pools)
    _, moved = jax.jvp(
        lambda level, consumption: points._replace(level=level, consumption=consumption).imbalance(ironed),
        (points.level, points.consumption),
        (jnp.ones_like(ironed),) * 2,
    )
    return ironed, pools, moved / points.stiffness(ironed, pools)


@jax.custom_jvp
def _with_derivatives(ironed: Array, pools: Array, folds: Array, points: EulerPoints) -> Array:
    return ironed


@_with_derivatives.defjvp
def _with_derivatives_jvp(
    primals: tuple[Array, Array, Array, EulerPoints], tangents: tuple[Array, Array, Array, EulerPoints]
) -> tuple[Array, Array]:
    (_, pools, folds, points), changes, ironed = primals, tangents[3], _with_derivatives(*primals)

    def pooled(level: Array) -> Array:
        _, shift = jax.jvp(lambda at: at.imbalance(ironed), (points,), (changes._replace(level=level),))
        return pool_totals(shift, pools) / points.stiffness(ironed, pools)

    return ironed, if_needed(folds, pooled, changes.level)
