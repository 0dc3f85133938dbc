"""The Jacobians of a model on the engine, with its markets clearing."""

from collections import OrderedDict
from collections.abc import Iterable, Mapping, Sequence
from typing import Any, NamedTuple

import jax.numpy as jnp
from jax import Array

from hetjax.core.compiling import Program, compiled
from hetjax.core.errors import ModelError, SolveError, suggestion
from hetjax.core.ranks import RANKS, checked_ranks
from hetjax.core.schema import is_traced
from hetjax.core.solving import nan_if
from hetjax.engine.drivers.jacobians import clearing
from hetjax.engine.jacobians.channels import Channels
from hetjax.engine.jacobians.determinacy import ENOUGH_PERIODS, bounded_paths, indeterminacy
from hetjax.engine.jacobians.linearized import SHOCK, Households, Linearized, chained, or_zeros
from hetjax.engine.jacobians.result import Jacobians
from hetjax.engine.language.people import People
from hetjax.engine.steady_state.derivatives import with_derivatives
from hetjax.engine.steady_state.equations import State, Stationary
from hetjax.engine.transition.equations import require_movable, require_small
from hetjax.numerics.implicit import stop_gradient


class EngineJacobians(Jacobians):
    """Those of an `hj.HetModel`. One program serves the unknowns and prices, and one the other moments."""

    def responses(self, shocks: Mapping[str, Any], of: Iterable[str]) -> Array:
        """The responses of the moments `of` to each of `shocks` alone, by [period, moment, shock]."""
        paths, names = self._padded(shocks), tuple(of)
        columns = {
            key: jnp.outer(path, jnp.eye(len(paths))[i]) for i, (key, path) in enumerate(paths.items())
        }
        found = self._run(_responses, OrderedDict(columns), self._moments(names))[0]
        return jnp.stack([found[name] for name in names], 1)

    def matrices(self, of: Iterable[str], to: Iterable[str]) -> dict[str, dict[str, Array]]:
        """Return `J[moment][parameter]` for the moments `of` and the parameters `to`, in one pass."""
        names, keys = (tuple([given] if isinstance(given, str) else given) for given in (of, to))
        return self._run(_jacobians, dict.fromkeys(keys), self._moments(names), self.periods)[0]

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
        steady, ranks = self._steady, checked_ranks(ranks)
        steady.people[of]
        direct = steady.economy.direct_prices if direct is None else direct
        direct = [direct] if isinstance(direct, str) else list(direct)
        for name in set(direct) - set(steady.prices):
            raise ModelError(f"is no price or unknown. {suggestion(name, steady.prices)}", name)
        paths = OrderedDict((key, path[:, None]) for key, path in self._padded(shocks).items())
        effects = self._run(_split, paths, of, ranks)[0]
        if not effects:
            raise ModelError("These shocks move nothing that households read.")
        whole, groups = (
            OrderedDict((k, it[:, part]) for k, it in effects.items()) for part in (0, slice(1, None))
        )
        return Channels(whole, groups, tuple(name for name in effects if name in [*direct, *paths]), ranks)

    def _is_equilibrium(self, steady: Any) -> bool:
        return steady.problem.fixed is None

    def _computed(self, output: str, key: str) -> tuple[Mapping[str, Array], Array]:
        names = self._steady.prices if output in self._steady.prices else tuple(self)
        found, unknowns = self._run(_jacobians, {key: None}, names, self.periods)
        return {name: matrices[key] for name, matrices in found.items()}, unknowns

    def _moments(self, names: tuple[str, ...]) -> tuple[str, ...]:
        for name in names:
            self[name]
        return names

    def _run(self, program: Program[..., Any], shocks: Mapping[str, Any], *arguments: Any) -> Any:
        steady = self._steady
        require_small(steady.economy, self.periods)
        for key in shocks:
            self._require(key)
            require_movable(steady.economy, key)
        at = _At(steady.problem, stop_gradient(steady.found.state), steady.status)
        *found, winding = program(at, shocks, *arguments)
        if not is_traced(winding) and winding != 0:
            raise SolveError(indeterminacy(float(winding)), steady)
        return found


class _At(NamedTuple):
    problem: Stationary
    state: State
    status: Array


class _Equilibrium:
    """The unknowns when parameters move by `shocks`, each of which is by [period, experiment]."""

    def __init__(self, at: _At, shocks: Mapping[str, Array]) -> None:
        self.at, self.state = at, with_derivatives(at.problem, at.state)
        self.periods = len(next(iter(shocks.values())))
        self.linear = Linearized(at.problem, self.state, max(self.periods, ENOUGH_PERIODS), tuple(shocks))
        self.series = {SHOCK + key: self._padded(path) for key, path in shocks.items()}
        self.like = next(iter(self.series.values()))

    def clear(self, households: Households) -> Array:
        """Add the unknowns to `series`, and return the winding number."""
        linear, periods = self.linear, self.periods
        if not linear.unknowns:
            return jnp.zeros(())
        gaps, moved = linear.gaps(households), households.under(self.series, linear.read_by())
        pushed = jnp.array(
            [or_zeros(chained(slopes, moved), self.like) for slopes in linear.conditions.values()]
        )
        unknowns = clearing(gaps[:, :periods, :, :periods], pushed[:, :periods])
        self.series |= dict(zip(linear.unknowns, map(self._padded, unknowns), strict=True))
        return bounded_paths(stop_gradient(gaps))

    def reported(self, found: Any, winding: Array) -> tuple[Any, Array, Array]:
        """With the unknowns relative to their size, by [period, unknown, experiment]."""
        unknowns = jnp.array([self.series[name] for name in self.linear.unknowns]).reshape(
            -1, *self.like.shape
        )
        relative = unknowns.swapaxes(0, 1)[: self.periods] / self.at.problem.levels(self.state)[1][:, None]
        found, relative = nan_if((self.at.status != 0) | (winding != 0), (found, relative))
        return found, relative, winding

    def _padded(self, path: Array) -> Array:
        return jnp.pad(path, [(0, self.linear.periods - self.periods), (0, 0)])


@compiled
def _responses(at: _At, shocks: Mapping[str, Array], names: tuple[str, ...]) -> tuple[Any, Array, Array]:
    economy = _Equilibrium(at, shocks)
    linear, calibrated = economy.linear, {key.rpartition(".")[2]: key for key in at.problem.calibrated}
    simple = {name: slopes for name, slopes in linear.moments().items() if name in names}
    wanted = [name for name in names if name not in simple and name not in calibrated]
    read = linear.read_by(*simple.values())
    households = linear.households(list(dict.fromkeys([*read, *wanted])))
    winding = economy.clear(households)
    series = households.under(economy.series, list(households.responses))
    found = {name: series.get(SHOCK + calibrated[name] if name in calibrated else name) for name in names}
    found |= {name: chained(slopes, series) for name, slopes in simple.items()}
    found = {name: or_zeros(response, economy.like)[: economy.periods] for name, response in found.items()}
    return economy.reported(found, winding)


@compiled
def _jacobians(at: _At, keys: Mapping[str, None], names: tuple[str, ...], periods: int) -> Any:
    units = jnp.split(jnp.eye(len(keys) * periods), len(keys))
    found, *rest = _responses(at, OrderedDict(zip(keys, units, strict=True)), names)
    return {
        name: dict(zip(keys, jnp.split(it, len(keys), 1), strict=True)) for name, it in found.items()
    }, *rest


@compiled
def _split(at: _At, shocks: Mapping[str, Array], output: str, ranks: tuple[float, ...]) -> Any:
    """By cause, and [period, everyone and then each group]."""
    economy, groups = _Equilibrium(at, shocks), [f"{SHOCK}{index}" for index in range(len(ranks))]

    def means(people: People) -> dict[str, Array]:
        return dict(
            zip(groups, jnp.append(people.mean(output), people.by_wealth(output, ranks)), strict=True)
        )

    households = economy.linear.households([*economy.linear.read_by(), *groups], means)
    winding, found = economy.clear(households), OrderedDict[str, Any]()
    effects = [households.effects(name, economy.series) for name in groups]
    for cause in effects[0]:
        name, effect = cause.name.removeprefix(SHOCK), jnp.hstack([group[cause] for group in effects])
        found[name] = found.get(name, 0.0) + effect[: economy.periods]
    return economy.reported(found, winding)
