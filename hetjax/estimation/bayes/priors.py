"""Priors by name, each with the coordinate in which it has no bounds."""

import dataclasses
import re
from collections.abc import Mapping
from functools import cached_property
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from hetjax.core.errors import ModelError, suggestion
from hetjax.estimation.bayes import prior_families
from hetjax.estimation.bayes.prior_families import DYNARE_NAMES, FAMILIES

_FORMS = 'as ("gamma", 2, 0.5) or "gamma:2:0.5" with the mean and the sd, or as (low, high) if uniform'


@dataclasses.dataclass(frozen=True)
class Prior:
    """The prior of one parameter, stated by its own mean and standard deviation.

    An end inside the family's usual range cuts the prior off there. One outside it moves the range, so that a
    beta prior can lie on (−1, 1). With Dynare's name for a family, the ends always move it, as they do there.

    Attributes:
        family: normal, lognormal, gamma, beta, weibull, uniform, inverse_gamma_1 or inverse_gamma_2; or
            Dynare's name, such as beta_pdf. Type 1 is for a standard deviation whose square is inverse gamma,
            and is Dynare's inv_gamma_pdf. Type 2, also called inverse_gamma, is itself inverse gamma.
        mean: The mean, before any cut. A uniform prior has only `low` and `high`.
        sd: The standard deviation, before any cut. That of an inverse gamma may be infinite.
        low: The lower end.
        high: The upper end.
    """

    family: str
    mean: float | None = None
    sd: float | None = None
    low: float = -np.inf
    high: float = np.inf

    def __post_init__(self) -> None:
        if self.family not in FAMILIES:
            raise ModelError(
                f"cannot have the prior {self.family!r}. {suggestion(str(self.family), FAMILIES)}"
            )
        if self.family == "uniform" or (self._kind == "uniform" and (self.mean, self.sd) == (None, None)):
            if (self.mean, self.sd) != (None, None) or not np.isfinite([self.low, self.high]).all():
                raise ModelError("needs only a finite low and high for its uniform prior")
        elif self.low < self.high:
            self._check_moments()
        if not (self.low < self.high and np.diff(self._ranks)[0] > 1e-9):
            raise ModelError("has a prior with no weight between its low and its high")
        if not np.isfinite(self._standard).all():
            raise ModelError("has a prior whose weight is too near an end for 64-bit floats. Lower its sd")

    def _check_moments(self) -> None:
        """Raise unless the family has a member with this mean and standard deviation."""
        mean, sd = (np.nan if it is None else it for it in (self.mean, self.sd))
        least, most = (-np.inf, np.inf) if self._kind == "uniform" else self._uncut_range
        if not (least < mean < most and sd > 0):
            raise ModelError(
                f"needs a mean in ({least:g}, {most:g}) and an sd above 0 for its {self.family} prior"
            )
        if sd == np.inf and not self._kind.startswith("inverse_gamma"):
            raise ModelError(f"needs a finite sd for its {self.family} prior. An inverse gamma does not")
        if self._kind == "beta" and sd**2 >= (widest := (mean - least) * (most - mean)):
            raise ModelError(f"needs an sd under {widest**0.5:.3g} for a beta prior with that mean")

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
            if len(numbers) not in ((2,) if family == "uniform" else (2, 3, 4)):
                raise ValueError
            return cls(family, None, None, *numbers) if family == "uniform" else cls(family, *numbers)
        except ModelError as error:
            raise error.under(key) from None
        except (TypeError, ValueError, IndexError):
            raise ModelError(f"needs a prior {_FORMS}, not {given!r}", key) from None

    def log_density(self, value: Array) -> Array:
        """Return the log density at a `value` inside the prior's range."""
        return prior_families.log_density(self._uncut, value) - np.log(np.diff(self._ranks)[0])

    def quantile(self, rank: Any) -> Any:
        """Return the value below which the prior has the weight `rank`."""
        return self._uncut.ppf(self._ranks[0] + np.multiply(rank, np.diff(self._ranks)[0]))

    def value(self, coordinate: Array) -> Array:
        """Return the parameter at a `coordinate`, which is about standard normal under the prior."""
        (low, high), raw = self.ends, self._standard[0] + self._standard[1] * coordinate
        if np.isfinite([low, high]).all():
            return low + (high - low) * jax.nn.sigmoid(raw)
        if np.isfinite(low):
            return low + jnp.exp(raw)
        return high - jnp.exp(-raw) if np.isfinite(high) else raw

    def coordinate(self, value: float) -> float:
        """Return the coordinate of a `value`. It is not finite outside the prior's range."""
        return (self._raw(value) - self._standard[0]) / self._standard[1]

    def slope(self, value: Any) -> Any:
        """Return the derivative of the parameter in its coordinate, where it has this `value`."""
        gaps = self._gaps(value)
        return self._standard[1] * (np.prod(gaps, 0) / (np.sum(gaps, 0) if len(gaps) == 2 else 1.0))

    @cached_property
    def ends(self) -> tuple[float, float]:
        """The lowest and the highest value that the parameter can have."""
        return max(self._uncut_range[0], self.low), min(self._uncut_range[1], self.high)

    @cached_property
    def poles(self) -> list[float]:
        """The ends at which the density is infinite."""
        return [
            pole for pole in prior_families.poles(self._uncut) if np.isclose(pole, self.ends, atol=0).any()
        ]

    @cached_property
    def spread(self) -> float:
        """Half the width of the central 68%, which is finite even where the sd is not."""
        return float(np.diff(self.quantile([0.16, 0.84]))[0] / 2)

    def _gaps(self, value: Any) -> list[Any]:
        """Return how far inside each finite end a `value` lies."""
        return [
            sign * (value - end) for sign, end in zip((1, -1), self.ends, strict=True) if np.isfinite(end)
        ]

    def _raw(self, value: float) -> float:
        """Return the `value` with its bounds taken away, by a log or a logit."""
        signs = [sign for sign, end in zip((1, -1), self.ends, strict=True) if np.isfinite(end)]
        with np.errstate(all="ignore"):
            return float(np.dot(signs, np.log(self._gaps(value))) if signs else value)

    @cached_property
    def _standard(self) -> tuple[float, float]:
        """The median of the unbounded value, and half the width of its central 68%."""
        low, middle, high = map(self._raw, self.quantile([0.16, 0.5, 0.84]))
        return middle, (high - low) / 2

    @property
    def _kind(self) -> str:
        """The family, under our own name for it."""
        return FAMILIES[self.family]

    @property
    def _uncut_range(self) -> tuple[float, float]:
        """The range of the family's member, after any move and before any cut."""
        if self._kind == "uniform":
            if self.mean is None or self.sd is None or np.isfinite([self.low, self.high]).all():
                return self.low, self.high
            return self.mean - 3**0.5 * self.sd, self.mean + 3**0.5 * self.sd
        least, most = prior_families.usual_range(self._kind)
        # Only a finite end of the range can move, and only to a finite place.
        low, high = (
            given if np.isfinite([given, usual]).all() else usual
            for given, usual in ((self.low, least), (self.high, most))
        )
        return (low, high) if self.family in DYNARE_NAMES or low < least or high > most else (least, most)

    @cached_property
    def _uncut(self) -> Any:
        """SciPy's distribution for this prior, before any cut."""
        return prior_families.member(self._kind, self.mean or 0.0, self.sd or 0.0, *self._uncut_range)

    @cached_property
    def _ranks(self) -> np.ndarray:
        """The weight of the uncut distribution below `low`, and below `high`."""
        with np.errstate(divide="ignore"):
            return self._uncut.cdf([self.low, self.high])
