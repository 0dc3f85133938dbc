"""Priors by name, each with the coordinate in which it has no bounds."""

import dataclasses
import re
from collections.abc import Mapping
from functools import cached_property
from typing import Any

import jax.numpy as jnp
import numpy as np
from jax import Array

from hetjax.core.errors import ModelError, suggestion
from hetjax.engine.language.unknown import Unknown

_SUPPORTS = {
    "normal": (-np.inf, np.inf),
    "lognormal": (0.0, np.inf),
    "gamma": (0.0, np.inf),
    "inverse_gamma": (0.0, np.inf),
    "beta": (0.0, 1.0),
    "uniform": (-np.inf, np.inf),
}
_FORMS = 'as ("gamma", 2, 0.5) or "gamma:2:0.5" with the mean and the sd, or as (low, high) if uniform'


@dataclasses.dataclass(frozen=True)
class Prior:
    """The prior of one parameter. As in Dynare, it is stated by its own mean and standard deviation.

    Attributes:
        family: normal, lognormal, gamma, inverse_gamma, beta or uniform.
        mean: The mean, before any cut. A uniform prior has only `low` and `high`.
        sd: The standard deviation, before any cut.
        low: Where it is cut off below.
        high: Where it is cut off above.
    """

    family: str
    mean: float | None = None
    sd: float | None = None
    low: float = -np.inf
    high: float = np.inf

    def __post_init__(self) -> None:
        if self.family not in _SUPPORTS:
            raise ModelError(
                f"cannot have the prior {self.family!r}. {suggestion(str(self.family), _SUPPORTS)}"
            )
        least, most = _SUPPORTS[self.family]
        if self.family == "uniform":
            if (self.mean, self.sd) != (None, None) or not np.isfinite([self.low, self.high]).all():
                raise ModelError("needs only a finite low and high for its uniform prior")
        elif self.mean is None or self.sd is None or not (least < self.mean < most and 0 < self.sd < np.inf):
            raise ModelError(
                f"needs a mean in ({least:g}, {most:g}) and an sd above 0 for its {self.family} prior"
            )
        elif self.family == "beta" and self.sd**2 >= (widest := self.mean * (1 - self.mean)):
            raise ModelError(f"needs an sd under {widest**0.5:.3g} for a beta prior with that mean")
        if not (self.low < self.high and np.diff(self._ranks)[0] > 1e-9):
            raise ModelError("has a prior with no weight between its low and its high")

    @classmethod
    def of(cls, given: Any, key: str) -> "Prior":
        """Return the prior of the parameter `key`, which is `given` as a tuple, a mapping or text."""
        try:
            if isinstance(given, Prior | Mapping):
                return given if isinstance(given, Prior) else cls(**given)
            parts = re.split(r"\s*[(:,]\s*", given.strip(" )")) if isinstance(given, str) else list(given)
            is_named = isinstance(parts[0], str) and parts[0][:1].isalpha()
            family = parts.pop(0).lower().replace("-", "_") if is_named else "uniform"
            numbers = list(map(float, parts))
            if len(numbers) not in ((2,) if family == "uniform" else (2, 4)):
                raise ValueError
            return cls(family, None, None, *numbers) if family == "uniform" else cls(family, *numbers)
        except ModelError as error:
            raise error.under(key) from None
        except (TypeError, ValueError, IndexError):
            raise ModelError(f"needs a prior {_FORMS}, not {given!r}", key) from None

    def log_density(self, value: Array) -> Array:
        """Return the log density at a `value` inside the prior's range."""
        from jax.scipy import stats

        shape, scale = self._shape
        match self.family:
            case "normal":
                found = stats.norm.logpdf(value, shape, scale)
            case "lognormal":
                found = stats.norm.logpdf(jnp.log(value), np.log(scale), shape) - jnp.log(value)
            case "gamma":
                found = stats.gamma.logpdf(value, shape, scale=scale)
            case "inverse_gamma":
                found = stats.gamma.logpdf(1 / value, shape, scale=1 / scale) - 2 * jnp.log(value)
            case "beta":
                found = stats.beta.logpdf(value, shape, scale)
            case _:
                found = jnp.full_like(value, -np.log(scale))
        return found - np.log(np.diff(self._ranks)[0])

    def quantile(self, rank: Any) -> Any:
        """Return the value below which the prior has the weight `rank`."""
        return self._uncut.ppf(self._ranks[0] + np.multiply(rank, np.diff(self._ranks)[0]))

    def value(self, coordinate: Array) -> Array:
        """Return the parameter at a `coordinate`, which is about standard normal under the prior."""
        return self._bounded.value(self._standard[0] + self._standard[1] * coordinate)

    def coordinate(self, value: float) -> float:
        """Return the coordinate of a `value`. It is not finite outside the prior's range."""
        return (self._raw(value) - self._standard[0]) / self._standard[1]

    @cached_property
    def _bounded(self) -> Unknown:
        least, most = _SUPPORTS[self.family]
        ends = max(least, self.low), min(most, self.high)
        above, below = (end if np.isfinite(end) else None for end in ends)
        return Unknown(1.0, above, below)

    def _raw(self, value: float) -> float:
        import jax

        with jax.ensure_compile_time_eval():
            return float(self._bounded.coordinate(value))

    @cached_property
    def _standard(self) -> tuple[float, float]:
        low, middle, high = map(self._raw, self.quantile([0.16, 0.5, 0.84]))
        return middle, (high - low) / 2

    @property
    def _shape(self) -> tuple[float, float]:
        if self.mean is None or self.sd is None:
            return self.low, self.high - self.low
        mean, ratio = self.mean, (self.sd / self.mean) ** 2 if self.mean else np.nan
        match self.family:
            case "lognormal":
                return np.sqrt(np.log1p(ratio)), mean / np.sqrt(1 + ratio)
            case "gamma":
                return 1 / ratio, mean * ratio
            case "inverse_gamma":
                return 2 + 1 / ratio, mean * (1 + 1 / ratio)
            case "beta":
                size = mean * (1 - mean) / self.sd**2 - 1
                return mean * size, (1 - mean) * size
        return mean, self.sd

    @cached_property
    def _uncut(self) -> Any:
        from scipy import stats

        if scaled := {"lognormal": "lognorm", "gamma": "gamma", "inverse_gamma": "invgamma"}.get(self.family):
            return getattr(stats, scaled)(self._shape[0], scale=self._shape[1])
        return getattr(stats, "norm" if self.family == "normal" else self.family)(*self._shape)

    @cached_property
    def _ranks(self) -> np.ndarray:
        return self._uncut.cdf([self.low, self.high])
