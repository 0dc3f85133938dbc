"""Sequence-space Jacobians of an equilibrium as users hold them, and linear impulse responses."""

import warnings
from collections.abc import Callable, Iterable, Iterator, Mapping
from typing import Any

import jax.numpy as jnp
import numpy as np
from jax import Array

from hetjax.core.errors import AccuracyWarning, ModelError, SolveError, suggestion
from hetjax.core.parameter_keys import parameters
from hetjax.core.schema import as_parameter, is_traced

_MOST_PERIODS = 2000
# Of its peak. The error that a response gets from the horizon is about a fifth of what is left of it there.
_STILL_RESPONDING = 0.01


class _OnDemand(Mapping[str, Any]):
    """A mapping whose values are computed when asked for."""

    def __init__(self, names: Iterable[str], kind: str, compute: Callable[[str], Any]) -> None:
        self._names, self._kind, self._compute = list(names), kind, compute

    def __getitem__(self, name: str) -> Any:
        if name not in self._names:
            raise ModelError(f"is not {self._kind}. {suggestion(str(name), self._names)}", str(name))
        return self._compute(name)

    def __contains__(self, name: object) -> bool:
        return name in self._names

    def __iter__(self) -> Iterator[str]:
        return iter(self._names)

    def __len__(self) -> int:
        return len(self._names)


class Jacobians(_OnDemand):
    """`J[moment][parameter][t, s]` is the derivative of the moment in year t in the parameter of year s.

    Markets clear, and the whole path is known at the start of year 0, whose assets are already in place.
    """

    def __init__(self, steady: Any, periods: int) -> None:
        if not isinstance(periods, int | np.integer) or not 2 <= periods <= _MOST_PERIODS:
            raise ModelError(f"must be a whole number from 2 to {_MOST_PERIODS}, not {periods!r}", "periods")
        if not self._is_equilibrium(steady):
            raise ModelError("Jacobians need an equilibrium, not households at fixed prices")
        if not is_traced(steady.status) and steady.status != 0:
            raise SolveError(
                f"Jacobians need a steady state, and this solve failed. {steady.explain()}", steady
            )
        self.periods, self._steady, self._values = int(periods), steady, parameters(steady.economy)
        self._known: dict[tuple[str, str], tuple[Array, Array]] = {}

        def row(output: str) -> _OnDemand:
            return _OnDemand(
                self._values, "a parameter of this model", lambda key: self._entry(output, key)[0]
            )

        super().__init__(steady.moments, "a moment of this model", row)

    def impulse(
        self, shocks: Mapping[str, Any], of: Iterable[str] = ("capital", "top_1")
    ) -> dict[str, Array]:
        """The linear response of moments to shocks, by name and year.

        It warns if prices have not come back to the steady state by the last of the periods.

        Args:
            shocks: The change in each parameter from year 0 on, by dotted path. Later years have none.
            of: The names of the moments.
        """
        paths, names = self._padded(shocks), [of] if isinstance(of, str) else list(of)
        responses = {
            name: sum((self[name][key] @ shock for key, shock in paths.items()), jnp.zeros(self.periods))
            for name in names
        }
        if names and paths and not is_traced(responses):
            self._check_horizon(names[0], paths)
        return responses

    def responses(self, shocks: Mapping[str, Any], of: Iterable[str]) -> Array:
        """The responses of the moments `of` to each of `shocks` alone, by [year, moment, shock].

        The shocks are as in `impulse`. A model on the engine makes no whole Jacobian for this.
        """
        return responses_by(self, self._padded(shocks), of)

    def matrices(self, of: Iterable[str], to: Iterable[str]) -> dict[str, dict[str, Array]]:
        """`J[moment][parameter]` for the moments `of` and the parameters `to`."""
        names, keys = ([given] if isinstance(given, str) else list(given) for given in (of, to))
        return {name: {key: self[name][key] for key in keys} for name in names}

    def _padded(self, shocks: Mapping[str, Any]) -> dict[str, Array]:
        paths = {key: as_parameter(shock, key, (1,)) for key, shock in shocks.items()}
        for key, shock in paths.items():
            self._require(key)
            if len(shock) > self.periods:
                raise ModelError(f"has {len(shock)} years, more than the {self.periods} periods", key)
        return {key: jnp.pad(shock, (0, self.periods - len(shock))) for key, shock in paths.items()}

    def _require(self, key: str) -> None:
        _OnDemand(self._values, "a parameter of this model", str)[key]

    def _entry(self, output: str, key: str) -> tuple[Array, Array]:
        if (output, key) in self._known:
            return self._known[output, key]
        found, prices = self._computed(output, key)
        # What a jit around one use traces must not outlive it.
        if is_traced(self._steady) or not is_traced(found):
            self._known |= {(name, key): (matrix, prices) for name, matrix in found.items()}
        return found[output], prices

    def _is_equilibrium(self, steady: Any) -> bool:
        raise NotImplementedError

    def _computed(self, output: str, key: str) -> tuple[Mapping[str, Array], Array]:
        """The Jacobians of `output` and any moments that come with it, and of prices by [t, price, s]."""
        raise NotImplementedError

    def _check_horizon(self, output: str, paths: dict[str, Array]) -> None:
        """Households expect steady prices after the last period, whatever is left of the shock."""
        moved = sum(self._entry(output, key)[1] @ path for key, path in paths.items())
        sizes, rounding = (
            np.abs(moved).max(1, initial=0.0),
            1e-9 * max(np.abs(path).max() for path in paths.values()),
        )
        # Over several years, as a response may pass through zero in the last one.
        left = sizes[-max(2, self.periods // 10) :].max()
        if left > _STILL_RESPONDING * sizes.max() + rounding:
            warnings.warn(
                f"{self.periods} periods are too short a horizon for this shock: near their end, capital or "
                f"prices still show {left / sizes.max():.0%} of their largest response, so the later years "
                "are wrong. Raise periods in hj.jacobians, or use hj.transition for a lasting change.",
                AccuracyWarning,
                stacklevel=3,
            )


def responses_by(matrices: Any, paths: Mapping[str, Array], names: Iterable[str]) -> Array:
    """By [year, moment, shock], from any `matrices[moment][parameter]`."""
    found = jnp.array([[matrices[name][key] @ path for key, path in paths.items()] for name in names])
    return jnp.moveaxis(found, 2, 0)
