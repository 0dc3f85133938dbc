"""What the solver asks of the utility of consumption: in closed form under CRRA, and by search otherwise.

Both take the *surplus*, which is consumption above any subsistence level.
"""

from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from hetjax.models.aiyagari.preferences import Preferences
from hetjax.numerics.bracketed import bracketed_root
from hetjax.numerics.implicit import stop_gradient
from hetjax.numerics.kernels.elementwise import pointwise, power

# Consumption never counts as less than this multiple of a rule of thumb's.
LEAST_MULTIPLE = 1e-5
# These are multiples of a typical surplus: the range searched, and where risk aversion has reached its limit.
_LEAST, _MOST, _RICH = 1e-13, 1e20, 1e8
# Utility is tabulated at these logs of such multiples.
_STEP = 0.1
_LOGS = np.arange(-21.0, 40.0, _STEP)
_NODES, _WEIGHTS = np.polynomial.legendre.leggauss(4)


class PowerUtility(NamedTuple):
    crra: Array

    @property
    def crra_of_the_rich(self) -> Array:
        return self.crra

    def marginal(self, surplus: Array) -> Array:
        return _power(surplus, self.crra)

    def log_marginal(self, surplus: Array) -> Array:
        return -self.crra * jnp.log(surplus)

    def multiple(self, surplus: Array, typical: Array) -> Array:
        """Marginal utility, as a multiple of that at a `typical` surplus."""
        return _multiple(surplus, typical, self.crra)

    def surplus_at(self, marginal: Array) -> Array:
        return _power(marginal, 1 / self.crra)

    def surplus_at_log(self, log_marginal: Array) -> Array:
        return jnp.exp(-log_marginal / self.crra)

    def aversion(self, surplus: Array) -> Array:
        """Minus the elasticity of marginal utility."""
        return self.crra

    def curvature(self, surplus: Array) -> None:
        return None


class OwnUtility(NamedTuple):
    """`typical` is a surplus of ordinary size."""

    preferences: Any
    typical: Array

    @property
    def crra(self) -> Array:
        """At the typical surplus. It only scales steps and tolerances."""
        return stop_gradient(self.aversion(self.typical))

    @property
    def crra_of_the_rich(self) -> Array:
        return self.aversion(_RICH * stop_gradient(self.typical))

    def marginal(self, surplus: Array) -> Array:
        return self.preferences.marginal_utility(surplus + getattr(self.preferences, "subsistence", 0.0))

    def log_marginal(self, surplus: Array) -> Array:
        return jnp.log(self.marginal(surplus))

    def multiple(self, surplus: Array, typical: Array) -> Array:
        return self.marginal(jnp.maximum(surplus, LEAST_MULTIPLE * typical)) / self.marginal(typical)

    def surplus_at(self, marginal: Array) -> Array:
        return self.surplus_at_log(jnp.log(marginal))

    def surplus_at_log(self, log_marginal: Array) -> Array:
        middle = jnp.log(self.typical)
        root = bracketed_root(
            lambda logs: self.log_marginal(jnp.exp(logs)) - log_marginal,
            middle + np.log(_LEAST),
            middle + np.log(_MOST),
            middle + (self.log_marginal(self.typical) - log_marginal) / self.crra,
            tolerance=1e-8,
        )
        return jnp.exp(root)

    def aversion(self, surplus: Array) -> Array:
        return -jax.jvp(self.log_marginal, (surplus,), (surplus,))[1]

    def curvature(self, surplus: Array) -> tuple[Array, Array]:
        """`surplus`, and log |u″| there, up to a constant in each row."""
        logs = self.log_marginal(surplus) + jnp.log(self.aversion(surplus) / surplus)
        return surplus, logs - stop_gradient(logs[..., -1:])

    def level(self, surplus: Array) -> Array:
        """The integral of marginal utility, from where utility is flattest in log surplus.

        Any other constant would swamp the utility of the very rich, or else that of the poor.
        """
        starts = stop_gradient(jnp.log(self.typical)) + _LOGS
        cells = self._integral(starts, starts + _STEP)
        above = jnp.arange(len(cells)) >= jnp.argmin(cells)
        rising, falling = jnp.where(above, cells, 0.0), jnp.where(above, 0.0, cells)
        table = jnp.append(0.0, jnp.cumsum(rising[:-1])) - jnp.cumsum(falling[::-1])[::-1]
        logs = jnp.log(surplus)
        cell = jnp.clip(((logs - starts[0]) / _STEP).astype(int), 0, len(cells) - 1)
        return table[cell] + self._integral(starts[cell], logs)

    def _integral(self, low: Array, high: Array) -> Array:
        """Between two logs of the surplus."""
        points = jnp.exp(low[..., None] + (high - low)[..., None] * (_NODES + 1) / 2)
        return (points * self.marginal(points)) @ _WEIGHTS * (high - low) / 2


def is_crra(preferences: Any) -> bool:
    return getattr(type(preferences), "marginal_utility", None) is Preferences.marginal_utility


def utility_of(preferences: Any, typical: Array) -> PowerUtility | OwnUtility:
    return PowerUtility(preferences.crra) if is_crra(preferences) else OwnUtility(preferences, typical)


@pointwise
def _power(base: Array, exponent: Array) -> Array:
    return power(base, -exponent)


@pointwise
def _multiple(spent: Array, typical: Array, crra: Array) -> Array:
    return power(jnp.maximum(spent / typical, LEAST_MULTIPLE), -crra)
