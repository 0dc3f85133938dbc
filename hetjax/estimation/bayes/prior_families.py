"""The families of priors: their names, and the member that has a given mean and standard deviation."""

from typing import Any

import jax.numpy as jnp
import numpy as np
from jax import Array

OUR_NAMES = {
    name: name for name in ("normal", "lognormal", "gamma", "beta", "weibull", "uniform", "inverse_gamma_1")
} | dict.fromkeys(("inverse_gamma", "inverse_gamma_2"), "inverse_gamma_2")
DYNARE_NAMES = (
    {f"{name}_pdf": name for name in ("normal", "gamma", "beta", "weibull", "uniform")}
    | dict.fromkeys(("inv_gamma", "inv_gamma_pdf", "inv_gamma1", "inv_gamma1_pdf"), "inverse_gamma_1")
    | dict.fromkeys(("inv_gamma2", "inv_gamma2_pdf"), "inverse_gamma_2")
)
FAMILIES = OUR_NAMES | DYNARE_NAMES
# These are gamma distributions of this power of the parameter.
_POWERS = {"gamma": 1.0, "inverse_gamma_1": -2.0, "inverse_gamma_2": -1.0}


def usual_range(family: str) -> tuple[float, float]:
    """Return the ends of the range that `family` has unless it is moved."""
    return (-np.inf if family in ("normal", "uniform") else 0.0), (1.0 if family == "beta" else np.inf)


def member(family: str, mean: float, sd: float, low: float, high: float) -> Any:
    """Return SciPy's distribution with this `mean` and `sd`, on the range from `low` to `high`."""
    from scipy import special, stats

    if family == "normal":
        return stats.norm(loc=mean, scale=sd)
    if family == "uniform":
        return stats.uniform(loc=low, scale=high - low)
    above = mean - low
    ratio = (sd / above) ** 2
    if family == "lognormal":
        return stats.lognorm(np.sqrt(np.log1p(ratio)), loc=low, scale=above / np.sqrt(1 + ratio))
    if family == "beta":
        size, share = above * (high - mean) / sd**2 - 1, above / (high - low)
        return stats.beta(share * size, (1 - share) * size, loc=low, scale=high - low)
    shape, power = _shape_and_power(family, ratio)
    return stats.gengamma(shape, power, loc=low, scale=above / special.poch(shape, 1 / power))


def log_density(distribution: Any, value: Array) -> Array:
    """Return the log density of a `member` at `value`, in a form that JAX can differentiate."""
    from jax.scipy import special, stats

    scale = distribution.kwds["scale"]
    standard = (jnp.asarray(value, float) - distribution.kwds["loc"]) / scale
    match distribution.dist.name, distribution.args:
        case "norm", _:
            found = stats.norm.logpdf(standard)
        case "lognorm", (sigma,):
            found = stats.norm.logpdf(jnp.log(standard), 0.0, sigma) - jnp.log(standard)
        case "beta", (alpha, beta):
            found = stats.beta.logpdf(standard, alpha, beta)
        case "gengamma", (shape, power):
            constant = np.log(abs(power)) - special.gammaln(shape)
            found = constant + (shape * power - 1) * jnp.log(standard) - standard**power
        case _:
            found = jnp.zeros_like(standard)
    return found - np.log(scale)


def poles(distribution: Any) -> list[float]:
    """Return the ends of a `member`'s range at which its density is infinite."""
    match distribution.dist.name, distribution.args:
        case "beta", shapes:
            exponents = shapes
        case "gengamma", (shape, power) if power > 0:
            exponents = shape * power, 1.0
        case _:
            return []
    return [float(end) for end, it in zip(distribution.support(), exponents, strict=True) if it < 1 - 1e-9]


def _shape_and_power(family: str, ratio: float) -> tuple[float, float]:
    """Return the generalised gamma distribution in `family` whose variance is `ratio` times its mean²."""
    from scipy.optimize import brentq
    from scipy.special import gammaln, poch

    def root(log_square_to_mean: Any, least: float, most: float) -> float:
        return float(np.exp(brentq(lambda at: log_square_to_mean(np.exp(at)) - np.log1p(ratio), least, most)))

    if family == "weibull":
        return 1.0, 1 / root(lambda inverse: gammaln(1 + 2 * inverse) - 2 * gammaln(1 + inverse), -20, 5)
    if family == "inverse_gamma_1":
        # The variance is infinite at a shape of 1, which is 2 degrees of freedom.
        is_wide = ratio > 1e15
        shape = 1 + (0 if is_wide else root(lambda it: -np.log(it * poch(1 + it, -0.5) ** 2), -40, 40))
    else:
        shape = 1 / ratio + (0 if family == "gamma" else 2)
    return shape, _POWERS[family]
