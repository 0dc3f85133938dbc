"""Sequence-space Jacobians of an equilibrium as users hold them, and linear impulse responses."""

import warnings
from collections import OrderedDict
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from typing import Any

import jax.numpy as jnp
import numpy as np
from jax import Array

from hetjax.core.errors import AccuracyWarning, ModelError, SolveError, suggestion
from hetjax.core.parameter_keys import parameters
from hetjax.core.ranks import RANKS, checked_ranks
from hetjax.core.schema import as_parameter, is_traced
from hetjax.engine.jacobians.channels import Channels
from hetjax.engine.jacobians.determinacy import indeterminacy_message
from hetjax.engine.jacobians.equilibrium import Responses, effects_by_cause, household_responses, responses
from hetjax.engine.jacobians.linearized import Groups
from hetjax.engine.language.wiring import listed
from hetjax.engine.steady_state.equations import Equilibrium, price_names, unknown_names
from hetjax.engine.transition.equations import require_movable, require_small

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
    """The Jacobians of an equilibrium, each of which is computed when it is asked for.

    `J[moment][parameter][t, s]` is the derivative of the moment in year t in the parameter of year s.

    Markets clear, and the whole path is known at the start of year 0, whose assets are already in place.
    """

    def __init__(self, steady: Any, at: Equilibrium, periods: int, households: Array | None = None) -> None:
        if not isinstance(periods, int | np.integer) or not 2 <= periods <= _MOST_PERIODS:
            raise ModelError(f"must be a whole number from 2 to {_MOST_PERIODS}, not {periods!r}", "periods")
        if at.problem.fixed is not None:
            raise ModelError("Jacobians need an equilibrium, not households at fixed prices")
        if not is_traced(steady.status) and steady.status != 0:
            raise SolveError(
                f"Jacobians need a steady state, and this solve failed. {steady.explain()}", steady
            )
        self.periods, self._steady, self._values = int(periods), steady, parameters(steady.economy)
        self._at, self._households = at, households
        self._known: dict[tuple[str, str], Array] = {}

        def row(output: str) -> _OnDemand:
            return _OnDemand(self._values, "a parameter of this model", lambda key: self._entry(output, key))

        super().__init__(steady.moments, "a moment of this model", row)

    def impulse(self, shocks: Mapping[str, Any], of: Iterable[str] | None = None) -> dict[str, Array]:
        """Return the linear response of moments to shocks, by name and year.

        It warns if prices have not come back to the steady state by the last of the periods.

        Args:
            shocks: The change in each parameter from year 0 on, by dotted path. Later years have none.
            of: The names of the moments. By default they are `capital` and `top_1`, or in a model without
                those its unknowns and prices.
        """
        if of is None:
            usual = {"capital", "top_1"} <= self.keys()
            of = (
                ("capital", "top_1")
                if usual
                else [name for name in price_names.shapes(self._at) if name in self]
            )
        paths, names = self._padded(shocks), self._moments([of] if isinstance(of, str) else of)
        if not (names and paths):
            return {name: jnp.zeros(self.periods) for name in names}
        found = self._run(OrderedDict((key, path[:, None]) for key, path in paths.items()), names)
        if not is_traced(found):
            self._check_horizon(found.unknowns[..., 0], paths)
        return {name: jnp.asarray(found.found[name][:, 0]) for name in names}

    def responses(self, shocks: Mapping[str, Any], of: Iterable[str]) -> Array:
        """Return the responses of the moments `of` to each of `shocks` alone, by [year, moment, shock].

        The shocks are as in `impulse`. No whole Jacobian is made for this.
        """
        paths, names = self._padded(shocks), self._moments(of)
        columns = (
            (key, path[:, None] * np.eye(len(paths))[i]) for i, (key, path) in enumerate(paths.items())
        )
        found = self._run(OrderedDict(columns), names).found
        return jnp.stack([found[name] for name in names], 1)

    def matrices(self, of: Iterable[str], to: Iterable[str]) -> dict[str, dict[str, Array]]:
        """Return `J[moment][parameter]` for the moments `of` and the parameters `to`, in one pass."""
        names, keys = (tuple([given] if isinstance(given, str) else given) for given in (of, to))
        keys, periods = tuple(dict.fromkeys(keys)), self.periods
        units = np.eye(len(keys) * periods).reshape(len(keys), periods, -1)
        found = self._run(OrderedDict(zip(keys, units, strict=True)), self._moments(names)).found
        return {
            name: {
                key: jnp.asarray(found[name][:, i * periods : (i + 1) * periods])
                for i, key in enumerate(keys)
            }
            for name in names
        }

    def of_households(self, of: Iterable[str], to: Iterable[str]) -> Array:
        """Return the households' Jacobians behind the responses of the moments `of` to the parameters `to`.

        They are for the solver's own use: a `Jacobians` that is given them serves only those responses.
        """
        names = tuple(name for name in self._moments(sorted(of)) if name not in self._calibrated)
        return jnp.asarray(household_responses(self._at, tuple(sorted(to)), names, self.periods))

    def split(
        self,
        shocks: Mapping[str, Any],
        of: str = "consumption",
        direct: Iterable[str] | None = None,
        ranks: Sequence[float] = RANKS,
    ) -> Channels:
        """Return the response of households to `shocks`, which are as in `impulse`, by cause and by wealth.

        Args:
            of: An output of `household`.
            direct: The prices whose effect counts as direct, beside that of the shocked parameters
                themselves. By default they are the model's `direct_prices`.
            ranks: The ranks in wealth between which the groups lie.
        """
        steady, ranks, prices = self._steady, checked_ranks(ranks), price_names.shapes(self._at)
        steady.people[of]
        direct = listed(steady.economy, "direct_prices") if direct is None else direct
        direct = [direct] if isinstance(direct, str) else list(direct)
        for name in set(direct) - set(prices):
            raise ModelError(f"is no price or unknown. {suggestion(name, prices)}", name)
        paths = OrderedDict((key, path[:, None]) for key, path in self._padded(shocks).items())
        effects = self._checked(effects_by_cause, paths, Groups(of, ranks)).found
        if not effects:
            raise ModelError("These shocks move nothing that households read.")
        whole, groups = (
            OrderedDict((name, jnp.asarray(effect[:, part])) for name, effect in effects.items())
            for part in (0, slice(1, None))
        )
        return Channels(whole, groups, tuple(name for name in effects if name in [*direct, *paths]), ranks)

    def _padded(self, shocks: Mapping[str, Any]) -> dict[str, Array]:
        paths = {key: as_parameter(shock, key, (1,)) for key, shock in shocks.items()}
        for key, shock in paths.items():
            self._require(key)
            if len(shock) > self.periods:
                raise ModelError(f"has {len(shock)} years, more than the {self.periods} periods", key)
        return {key: jnp.pad(shock, (0, self.periods - len(shock))) for key, shock in paths.items()}

    def _require(self, key: str) -> None:
        _OnDemand(self._values, "a parameter of this model", str)[key]

    def _moments(self, names: Iterable[str]) -> tuple[str, ...]:
        names = tuple(dict.fromkeys(names))
        for name in names:
            self[name]
        return names

    def _entry(self, output: str, key: str) -> Array:
        """Return the Jacobian of the moment `output` in the parameter `key`, and remember it.

        The Jacobians of all the prices cost no more than one, so they are computed together.
        """
        if (output, key) in self._known:
            return self._known[output, key]
        prices = [name for name in price_names.shapes(self._at) if name in self]
        found = self.matrices(prices if output in prices else output, key)
        # What a jit around one use traces must not outlive it.
        if is_traced(self._steady) or not is_traced(found):
            self._known |= {(name, key): row[key] for name, row in found.items()}
        return found[output][key]

    def _run(self, shocks: Mapping[str, Any], names: tuple[str, ...]) -> Responses:
        # In one order, however they were asked for, so that one program and one set of Jacobians serve.
        shocks, names = OrderedDict(sorted(shocks.items())), tuple(sorted(names))
        return self._checked(responses, shocks, names, self._calibrated, self._households)

    @property
    def _calibrated(self) -> dict[str, str]:
        """The keys of the calibrated parameters, by their names as moments."""
        return {key.rpartition(".")[2]: key for key in self._at.problem.reported_parameters}

    def _checked(
        self, compute: Callable[..., Responses], shocks: Mapping[str, Any], *arguments: Any
    ) -> Responses:
        steady = self._steady
        require_small(len(unknown_names.shapes(steady.economy)), self.periods)
        for key in shocks:
            self._require(key)
            require_movable(steady.economy, key)
        found = compute(self._at, steady.status, shocks, *arguments)
        if not is_traced(found.winding) and found.winding != 0:
            raise SolveError(indeterminacy_message(float(found.winding)), steady)
        return found

    def _check_horizon(self, moved: Array, paths: dict[str, Array]) -> None:
        """Warn if the unknowns, which `moved` by period, have not come back by the horizon.

        Households expect steady prices after the last period, whatever is left of the shock.
        """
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
    """Return the responses to `paths` by [year, moment, shock], from any `matrices[moment][parameter]`."""
    found = jnp.array([[matrices[name][key] @ path for key, path in paths.items()] for name in names])
    return jnp.moveaxis(found, 2, 0)
