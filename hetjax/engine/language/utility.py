"""The utility of consumption as solvers need it: in closed form under CRRA, and by search otherwise.

Both classes take the *surplus*, which is consumption above any subsistence level.
"""

from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from hetjax.core.errors import ModelError
from hetjax.core.schema import Requirement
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
_TRIED = np.geomspace(1e-6, 1e9, 31)


class PowerUtility(NamedTuple):
    """Utility with a constant relative risk aversion, and no subsistence level."""

    crra: Array

    def surplus(self, consumption: Array) -> Array:
        """Return `consumption` as it is, since there is no subsistence level."""
        return consumption

    def consumption(self, surplus: Array) -> Array:
        """Return `surplus` as it is, since there is no subsistence level."""
        return surplus

    @property
    def crra_of_the_rich(self) -> Array:
        """The limit of relative risk aversion as consumption grows."""
        return self.crra

    def marginal(self, surplus: Array) -> Array:
        """Return the marginal utility at `surplus`."""
        return _power(surplus, self.crra)

    def log_marginal(self, surplus: Array) -> Array:
        """Return the log of marginal utility at `surplus`."""
        return -self.crra * jnp.log(surplus)

    def multiple(self, surplus: Array, typical: Array) -> Array:
        """Return the marginal utility at `surplus`, as a multiple of that at a `typical` surplus."""
        return _multiple(surplus, typical, self.crra)

    def surplus_at(self, marginal: Array) -> Array:
        """Return the surplus at which marginal utility is `marginal`."""
        return _power(marginal, 1 / self.crra)

    def surplus_at_log(self, log_marginal: Array) -> Array:
        """Return the surplus at which the log of marginal utility is `log_marginal`."""
        return jnp.exp(-log_marginal / self.crra)

    def aversion(self, surplus: Array) -> Array:
        """Return the relative risk aversion, which is minus the elasticity of marginal utility."""
        return self.crra

    def curvature(self, surplus: Array) -> None:
        """Return None, as log |u″| is needed only where risk aversion varies."""
        return None

    def level(self, surplus: Array) -> Array:
        """Return the utility of `surplus`, up to a constant.

        The constant must never swamp the utility of the rich, and so changes near log utility.
        """
        return _level(surplus, self.crra)


class OwnUtility(NamedTuple):
    """Utility that is given only by its marginal, which is inverted and integrated numerically.

    Attributes:
        preferences: A Module with the method `marginal_utility(consumption)`, and perhaps a `subsistence`.
        typical: A surplus of ordinary size.
    """

    preferences: Any
    typical: Array

    def surplus(self, consumption: Array) -> Array:
        """Return `consumption` less any subsistence level."""
        return consumption - getattr(self.preferences, "subsistence", 0.0)

    def consumption(self, surplus: Array) -> Array:
        """Return `surplus` plus any subsistence level."""
        return surplus + getattr(self.preferences, "subsistence", 0.0)

    @property
    def crra(self) -> Array:
        """The relative risk aversion at the typical surplus, which only scales steps and tolerances."""
        return stop_gradient(self.aversion(self.typical))

    @property
    def crra_of_the_rich(self) -> Array:
        """The limit of relative risk aversion as consumption grows."""
        return self.aversion(_RICH * stop_gradient(self.typical))

    def marginal(self, surplus: Array) -> Array:
        """Return the marginal utility at `surplus`."""
        return self.preferences.marginal_utility(self.consumption(surplus))

    def log_marginal(self, surplus: Array) -> Array:
        """Return the log of marginal utility at `surplus`."""
        return jnp.log(self.marginal(surplus))

    def multiple(self, surplus: Array, typical: Array) -> Array:
        """Return the marginal utility at `surplus`, as a multiple of that at a `typical` surplus."""
        return self.marginal(jnp.maximum(surplus, LEAST_MULTIPLE * typical)) / self.marginal(typical)

    def surplus_at(self, marginal: Array) -> Array:
        """Return the surplus at which marginal utility is `marginal`."""
        return self.surplus_at_log(jnp.log(marginal))

    def surplus_at_log(self, log_marginal: Array) -> Array:
        """Return the surplus at which the log of marginal utility is `log_marginal`."""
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
        """Return the relative risk aversion, which is minus the elasticity of marginal utility."""
        return -jax.jvp(self.log_marginal, (surplus,), (surplus,))[1]

    def curvature(self, surplus: Array) -> Array:
        """Return log |u″|, up to a constant in each row."""
        logs = self.log_marginal(surplus) + jnp.log(self.aversion(surplus) / surplus)
        return logs - stop_gradient(logs[..., -1:])

    def level(self, surplus: Array) -> Array:
        """Return the integral of marginal utility, from where utility is flattest in log surplus.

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
        """Return the integral of marginal utility between two logs of the surplus, `low` and `high`."""
        points = jnp.exp(low[..., None] + (high - low)[..., None] * (_NODES + 1) / 2)
        return (points * self.marginal(points)) @ _WEIGHTS * (high - low) / 2


def marginal_utility_requirement(preferences: Any, key: str) -> Requirement:
    """Return what `preferences` must meet to be those of an `OwnUtility`. Errors call their method `key`."""
    marginal = preferences.marginal_utility(jnp.asarray(_TRIED) + getattr(preferences, "subsistence", 0.0))
    if jnp.shape(marginal) != _TRIED.shape:
        raise ModelError("must return one value for each consumption", key)
    return Requirement(
        jnp.isfinite(marginal).all() & (marginal > 0).all() & (jnp.diff(marginal) < 0).all(),
        key,
        "must be finite, positive and falling for consumption from 1e-6 to 1e9. If it is so only above some "
        "level, name that in a field called subsistence",
    )


@pointwise
def _level(surplus: Array, crra: Array) -> Array:
    log = jnp.log(surplus)
    exponent, is_log = (1 - crra) * log, jnp.abs(1 - crra) < 5e-3
    series = log * (1 + exponent / 2 * (1 + exponent / 3 * (1 + exponent / 4 * (1 + exponent / 5))))
    return jnp.where(is_log, series, jnp.exp(exponent) / jnp.where(is_log, 1.0, 1 - crra))


@pointwise
def _power(base: Array, exponent: Array) -> Array:
    return power(base, -exponent)


@pointwise
def _multiple(spent: Array, typical: Array, crra: Array) -> Array:
    return power(jnp.maximum(spent / typical, LEAST_MULTIPLE), -crra)
