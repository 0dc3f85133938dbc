"""Epstein and Zin's preferences, and the choice of a portfolio share."""

from collections.abc import Callable
from typing import NamedTuple

import jax
import jax.numpy as jnp
from jax import Array
from jax.typing import ArrayLike

from hetjax.engine.language.step import Utility
from hetjax.numerics.bracketed import bracketed_root

# An exponent nearer to 0 than this is moved to it. The mean then differs from the geometric by about as much.
_LEAST_EXPONENT = 1e-8
# The exponential of this is still finite.
_LARGEST_LOG = 600.0
# It stands for a weight of 0 on the future, as at the last age, when people consume all that they have.
_LEAST_PATIENCE = 1e-12


class EpsteinZin(NamedTuple):
    """The preferences V^(1−ρ) = (1 − b) c^(1−ρ) + b μ^(1−ρ), where ρ = 1/`eis` and μ^(1−γ) = E V′^(1−γ).

    The value V is in units of consumption. `patience` b is β for an infinite life. Every formula is
    continuous where `eis` or γ is 1, and stays finite at a γ of 50.

    Attributes:
        risk_aversion: γ, the relative aversion to risk in next period's value.
        eis: The elasticity of intertemporal substitution.
    """

    risk_aversion: ArrayLike
    eis: ArrayLike

    def certainty_equivalent(self, values: Array, slopes: Array, chances: Array) -> tuple[Array, Array]:
        """Return the certainty equivalent μ of `values`, and its slope in whatever gives them their `slopes`.

        The outcomes lie on the axis before the last, as in an array by shock, and have these `chances`. For a
        chain, give `values[None]`, `slopes[None]` and its matrix.
        """
        chances, logs = chances[..., None], jnp.log(values)
        log_mean = _log_power_mean(logs, chances, 1 - self.risk_aversion, -2)
        worth = jnp.exp(jnp.minimum(self.risk_aversion * (log_mean[..., None, :] - logs), _LARGEST_LOG))
        return jnp.exp(log_mean), (chances * worth * slopes).sum(-2)

    def euler_consumption(self, later: Array, slope: Array, patience: ArrayLike) -> Array:
        """Return the consumption at which saving is just worth it.

        `later` is the certainty equivalent μ of the savings, `slope` its slope in them, and `patience` is b.
        """
        odds = (1 - patience) / jnp.maximum(patience, _LEAST_PATIENCE)
        return later * (odds / slope) ** self.eis

    def value(self, consumption: Array, later: Array, patience: ArrayLike) -> tuple[Array, Array]:
        """Return V and its slope in cash, from `consumption`, μ as `later`, and b as `patience`."""
        logs = jnp.log(jnp.stack(jnp.broadcast_arrays(consumption, later)))
        weight = jnp.broadcast_to(patience, logs.shape[1:])
        log_value = _log_power_mean(logs, jnp.stack([1 - weight, weight]), 1 - 1 / self.eis, 0)
        return jnp.exp(log_value), (1 - weight) * jnp.exp((log_value - logs[0]) / self.eis)

    def utility(self, value: Array) -> Utility:
        """Return what a step's `utility` is for welfare, given its `value` V by state.

        V already holds the future, and grows in proportion to consumption, so a gain is the rise in V.
        """
        return Utility(value, self.risk_aversion, 0.0)


def portfolio_share(gain: Callable[[Array], Array], guess: ArrayLike = 0.5) -> Array:
    """Return the best share in [0, 1] of a risky asset, for each entry of an array.

    The function `gain` gives the marginal gain from a larger share. It acts entry by entry and falls with the
    share. The share is 0 or 1 where no root lies between them. The search starts from `guess`.
    """
    ones = jnp.ones(jax.eval_shape(gain, jnp.asarray(guess, float)).shape)
    at_none, at_all = jax.lax.stop_gradient(jax.vmap(gain)(jnp.stack([0 * ones, ones])))
    corner, is_inside = jnp.where(at_all >= 0, 1.0, 0.0), (at_none > 0) & (at_all < 0)
    # A corner is the root of a line, which is given a wider bracket so that it lies inside.
    return bracketed_root(
        lambda share: jnp.where(is_inside, gain(jnp.where(is_inside, share, corner)), corner - share),
        jnp.where(is_inside, 0.0, -1.0),
        jnp.where(is_inside, 1.0, 2.0),
        jnp.where(is_inside, guess, corner),
        tolerance=1e-7,
    )


def _log_power_mean(logs: Array, weights: Array, exponent: ArrayLike, axis: int) -> Array:
    """Return the log of (Σ w x^p)^(1/p) along `axis`, from the `logs` of x, for `weights` that sum to 1.

    Each x is first divided by the geometric mean, so that the powers neither vanish nor lose their digits.
    """
    nudge = jnp.where(jnp.abs(exponent) < _LEAST_EXPONENT, _LEAST_EXPONENT - exponent, 0.0)
    exponent = exponent + jax.lax.stop_gradient(nudge)
    centre = jax.lax.stop_gradient((weights * logs).sum(axis, keepdims=True))
    excess = (weights * jnp.expm1(jnp.minimum(exponent * (logs - centre), _LARGEST_LOG))).sum(axis)
    return centre.squeeze(axis) + jnp.log1p(excess) / exponent
