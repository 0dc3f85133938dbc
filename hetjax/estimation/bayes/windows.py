"""A quick approximation to the Gaussian likelihood of series, in which the distant past is forgotten.

Each period's density is conditioned on a window of the last few periods, as in Vecchia, "Estimation and Model
Identification for Continuous Spatial Processes". That is the density of the window over that of the window
without its last period. Windows with the same missing values share one small covariance, so the cost does
not grow with the length of the data.
"""

from collections import defaultdict
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from hetjax.engine.aggregate_risk.cycle import covariance_over
from hetjax.numerics import gaussian


class Windows(NamedTuple):
    """Some series cut into windows of one length, which are grouped by the values that they miss.

    Attributes:
        seen: By [group, period and series], whether a value is there.
        values: By [group, period and series, column], columns with the same sum of products as the windows.
        counts: The number of windows in each group.
        signs: Whether a group's log densities are added, or taken off.
    """

    seen: Array
    values: Array
    counts: Array
    signs: Array

    @classmethod
    def of(cls, series: np.ndarray, length: int) -> "Windows":
        """Return the windows of this `length` in `series`, which are by [period, series]."""
        groups = defaultdict(list)
        for start in range(len(series) - length + 1):
            window = series[start : start + length]
            groups[1, np.isnan(window).tobytes()].append(window.ravel())
            if start:
                past = np.vstack([window[:-1], np.nan * window[-1]])
                groups[-1, np.isnan(past).tobytes()].append(past.ravel())
        roots = [np.transpose(np.linalg.qr(np.nan_to_num(windows), "r")) for windows in groups.values()]
        columns = max(root.shape[1] for root in roots)
        return cls(
            jnp.array([~np.isnan(windows[0]) for windows in groups.values()]),
            jnp.array([np.pad(root, [(0, 0), (0, columns - root.shape[1])]) for root in roots]),
            jnp.array([float(len(windows)) for windows in groups.values()]),
            jnp.array([float(sign) for sign, _ in groups]),
        )

    @property
    def work(self) -> int:
        """About how many operations a density takes."""
        return len(self.seen) * self.seen.shape[1] ** 3

    def log_density(self, responses: Array, noise: Array) -> Array:
        """Return the series' log density, given their `responses` and the sds of their errors, `noise`."""
        covariance = covariance_over(self.seen.shape[1] // len(noise), responses, noise)

        def of_group(seen: Array, values: Array, count: Array) -> Array:
            return gaussian.log_density(values, covariance, seen, count)

        return jnp.dot(self.signs, jax.vmap(of_group)(self.seen, self.values, self.counts))
