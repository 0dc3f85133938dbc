"""The rules by which people forecast, and the nodes on which their values are known.

Aggregates enter both as *deviations* from the steady state without the cycle: in logs if they are positive by
nature, and else in units of their size.
"""

import itertools
import math
from collections.abc import Mapping
from typing import Any

import equinox as eqx
import jax.numpy as jnp
import numpy as np
from jax import Array
from jax.typing import ArrayLike

from hetjax.core.errors import ModelError
from hetjax.core.results import Displayed
from hetjax.core.table import Table
from hetjax.numerics.records import Record

# Chebyshev nodes for each of one, two and three aggregates.
_NODES = {1: 5, 2: 4, 3: 3}
# In radii: a value's polynomial is not followed further from the centre of the nodes.
_FURTHEST = 1.5


class Scales(Record):
    """The aggregates that have rules: first the `count` by which people forecast, then the other unknowns."""

    names: tuple[str, ...] = eqx.field(static=True)
    count: int = eqx.field(static=True)
    steady: Array
    unit: Array
    in_logs: Array

    def deviations(self, levels: Array) -> Array:
        """Return the deviations of `levels`, which are those of the first few names, on the last axis."""
        steady, unit, in_logs = self._first(levels.shape[-1])
        return jnp.where(in_logs, jnp.log(jnp.where(in_logs, levels / unit, 1.0)), (levels - steady) / unit)

    def levels(self, deviations: Array) -> Array:
        """Return the levels at these `deviations`, which are those of the first few names."""
        steady, unit, in_logs = self._first(deviations.shape[-1])
        return jnp.where(
            in_logs, unit * jnp.exp(jnp.where(in_logs, deviations, 0.0)), steady + unit * deviations
        )

    def _first(self, count: int) -> tuple[Array, Array, Array]:
        return self.steady[:count], self.unit[:count], self.in_logs[:count]


class ForecastRules(Displayed, Record):
    """Each unknown, and each aggregate in `forecast_by`, as a polynomial in the lags of the latter.

    Attributes:
        coefficients: By [aggregate state, term, aggregate], on deviations from the steady state.
        scales: The aggregates' names and steady levels, and whether each enters in logs.
        degree: The degree of the polynomials.
        fit: Each rule's R², by [aggregate state, aggregate], once they are solved.
    """

    coefficients: Array
    scales: Scales
    degree: int = eqx.field(static=True)
    fit: Array | None = None

    @property
    def term_degrees(self) -> np.ndarray:
        """The degree of each term."""
        return np.array([0, *map(len, _products(self.scales.count, self.degree))])

    def terms(self, lagged: Array) -> Array:
        """Return the polynomial's terms along the last axis, at the `lagged` deviations."""
        factors: list[Any] = [jnp.ones(lagged.shape[:-1])]
        factors += [
            math.prod(lagged[..., i] for i in chosen) for chosen in _products(self.scales.count, self.degree)
        ]
        return jnp.stack(factors, -1)

    def deviations(self, state: ArrayLike, lagged: Array) -> Array:
        """Return the forecast deviation of each aggregate in this `state`, after the `lagged` deviations."""
        return (self.terms(lagged)[:, None] * self.coefficients[state]).sum(0)

    def forecast(self, state: int, lagged: Mapping[str, ArrayLike]) -> dict[str, Array]:
        """Return the forecast of each aggregate in this `state`, after the `lagged` ones by name."""
        names = self.scales.names[: self.scales.count]
        if set(lagged) != set(names):
            raise ModelError(f"must give last period's {' and '.join(names)}", "lagged")
        deviations = self.scales.deviations(jnp.array([lagged[name] for name in names], float))
        return dict(
            zip(self.scales.names, self.scales.levels(self.deviations(state, deviations)), strict=True)
        )

    @property
    def laws(self) -> dict[str, Array]:
        """Each rule as log y = a + b log m, by [state, a and then each b]; of a higher degree, its tangent.

        An aggregate that may be negative enters without its logarithm.
        """
        scales, count = self.scales, self.scales.count
        origin = jnp.where(scales.in_logs, jnp.log(scales.unit), scales.steady)
        unit = jnp.where(scales.in_logs, 1.0, scales.unit)
        slopes = self.coefficients[:, 1 : 1 + count] * unit / unit[:count, None]
        constant = origin + unit * self.coefficients[:, 0] - (slopes * origin[:count, None]).sum(1)
        stacked = jnp.concatenate([constant[:, None], slopes], 1)
        return dict(zip(scales.names, jnp.moveaxis(stacked, -1, 0), strict=True))

    @property
    def r_squared(self) -> dict[str, Array]:
        """Each rule's R², by aggregate state."""
        return {} if self.fit is None else dict(zip(self.scales.names, self.fit.T, strict=True))

    def of_degree(self, degree: int) -> "ForecastRules":
        """Return the same rules as polynomials of a higher `degree`."""
        further = 1 + len(_products(self.scales.count, degree)) - self.coefficients.shape[1]
        return ForecastRules(jnp.pad(self.coefficients, [(0, 0), (0, further), (0, 0)]), self.scales, degree)

    def tables(self) -> list[Table]:
        names = [
            f"log {it}" if is_log else it
            for it, is_log in zip(self.scales.names, self.scales.in_logs, strict=True)
        ]
        rows = [
            [
                shown,
                state,
                *np.asarray(law).tolist(),
                float(self.r_squared[name][state]) if self.r_squared else None,
            ]
            for (name, laws), shown in zip(self.laws.items(), names, strict=True)
            for state, law in enumerate(laws)
        ]
        lags = [f"last {name}" for name in names[: self.scales.count]]
        return [Table("Forecast rules", ["aggregate", "state", "constant", *lags, "R²"], rows)]


class Nodes(Record):
    """A product of Chebyshev nodes for the lagged deviations, each within its `radius` of its `centre`."""

    centre: Array
    radius: Array

    def __len__(self) -> int:
        return len(self._pattern) ** len(self.centre)

    @property
    def points(self) -> Array:
        """The deviations at each node, by [node, aggregate]."""
        return self.centre + self.radius * np.array(
            list(itertools.product(self._pattern, repeat=len(self.centre)))
        )

    def weights(self, deviations: Array) -> Array:
        """Return the weight of each node in the polynomial through them, at one point's `deviations`."""
        pattern, place = (
            self._pattern,
            jnp.clip((deviations - self.centre) / self.radius, -_FURTHEST, _FURTHEST),
        )
        is_other = ~np.eye(len(pattern), dtype=bool)
        gaps = np.where(is_other, pattern[:, None] - pattern, 1.0)
        lagrange = jnp.where(is_other, (place[:, None, None] - pattern) / gaps, 1.0).prod(-1)
        indices = np.array(list(itertools.product(range(len(pattern)), repeat=len(self.centre))))
        return lagrange[np.arange(len(self.centre)), indices].prod(-1)

    @property
    def _pattern(self) -> np.ndarray:
        count = _NODES[len(self.centre)]
        return -np.cos(np.pi * (np.arange(count) + 0.5) / count)


def _products(count: int, degree: int) -> list[tuple[int, ...]]:
    """Return the factors of each product of up to `degree` of `count` variables, lowest degree first."""
    chosen = (itertools.combinations_with_replacement(range(count), it) for it in range(1, degree + 1))
    return list(itertools.chain(*chosen))
