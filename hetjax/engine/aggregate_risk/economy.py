"""A model under aggregate risk: its economy without the cycle, and its equations in any one period."""

from collections import OrderedDict
from collections.abc import Callable, Mapping
from typing import Any

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from hetjax.core.compiling import small_part
from hetjax.core.errors import ModelError, suggestion
from hetjax.core.parameter_keys import replace
from hetjax.engine.aggregate_risk.rules import ForecastRules, Scales
from hetjax.engine.language.aggregate_states import AggregateStates, cycle_of
from hetjax.engine.language.axes import Chain
from hetjax.engine.language.calls import joined, stepped
from hetjax.engine.language.extensions import EngineModel
from hetjax.engine.language.methods import called
from hetjax.engine.language.moves import along
from hetjax.engine.language.now import Now, parameter_of
from hetjax.engine.language.solver import Solver
from hetjax.engine.language.step import Step
from hetjax.engine.language.wiring import numbers, unknowns_of
from hetjax.engine.steady_state.equations import Equilibrium, Numbers, as_vector
from hetjax.numerics.markov import long_run
from hetjax.numerics.records import Record, altered

# The size of an aggregate that is zero in the steady state, and what counts as zero.
_USUAL_SIZE, _ZERO = 0.1, 1e-8


class RiskyEconomy(Record):
    """A `model` with aggregate risk, and its steady state without the cycle, where simulations start."""

    model: EngineModel  # with any calibrated parameters in place
    solver: Solver
    steady: Numbers  # the unknowns, the prices and the aggregates of households, in that order
    mass: Array
    matrices: dict[str, Array]  # of each chain that the cycle moves, by [state, next state, from, to]
    unknowns: tuple[str, ...] = eqx.field(static=True)

    @classmethod
    def of(cls, model: EngineModel, at: Equilibrium) -> "RiskyEconomy":
        """Return the economy of `model`, whose steady state without the cycle is `at`."""
        known = at.aggregates.as_dict()
        calibrated = {key: known.pop(key) for key in at.problem.calibrated}
        model = replace(model, calibrated) if calibrated else model
        unknowns = tuple(unknowns_of(at.problem.model))
        return cls(model, at.problem.solver, Numbers.of(known), at.mass, _chain_matrices(model), unknowns)

    @property
    def cycle(self) -> AggregateStates:
        return getattr(self.model, _cycle_name(self.model))

    def scales(self, at: Equilibrium) -> Scales:
        """Return the scales of the aggregates that have rules, in the steady state `at`."""
        forecast_by, known = self.cycle.forecast_by, self.steady.as_dict()
        for name in set(forecast_by) - known.keys():
            problem = f"has {name!r}, which is no aggregate of this model. {suggestion(name, known)}"
            raise ModelError(problem, f"{_cycle_name(self.model)}.forecast_by")
        names, guesses = tuple(dict.fromkeys([*forecast_by, *self.unknowns])), at.problem.guesses()
        steady = as_vector({name: known[name] for name in names})
        is_bounded = jnp.array([guesses[name].bounds[0] >= 0 if name in guesses else True for name in names])
        unit = jnp.where(jnp.abs(steady) > _ZERO, jnp.abs(steady), _USUAL_SIZE)
        return Scales(names, len(forecast_by), steady, unit, is_bounded & (steady > _ZERO))

    def columns(self, names: tuple[str, ...]) -> np.ndarray:
        """Return the place of each of these `names` among all the aggregates."""
        return np.array([self.steady.names.index(name) for name in names], int)

    def model_in(self, state: Array | None) -> EngineModel:
        """Return the model in a `state`, whose households leave the cycle's chains to the engine.

        With None it has the parameters of the economy without the cycle.
        """
        cycle = self.cycle
        weights = long_run(cycle.matrix)[0] if state is None else jax.nn.one_hot(state, len(cycle))
        model = _with_weights(self.model, weights)
        return _with_matrices(model, {name: jnp.eye(it.shape[-1]) for name, it in self.matrices.items()})

    def expected(self, values: Any) -> Any:
        """Return the mean of next period's `values` over its state and the cycle's chains, by today's state.

        The arrays are by [aggregate state, node, ...].
        """
        shape = self.model.shape

        def by_state(leaf: Array, matrices: dict[str, Array]) -> Array:
            for name, matrix in matrices.items():
                axis = self._axis(name)
                if leaf.ndim == 1 + len(shape) and leaf.shape[1 + axis] == shape[axis]:
                    leaf = along(matrix, leaf, 1 + axis)
            return leaf

        def from_state(chances: Array, matrices: dict[str, Array]) -> Any:
            return jax.tree.map(
                lambda leaf: jnp.tensordot(chances, jax.vmap(by_state)(leaf, matrices), 1), values
            )

        return jax.vmap(from_state)(self.cycle.matrix, self.matrices)

    def drawn(self, mass: Array, today: Array, tomorrow: Array) -> Array:
        """Return `mass` after the cycle's chains have moved it, between the states `today` and `tomorrow`."""
        for name, matrices in self.matrices.items():
            mass = along(matrices[today, tomorrow].T, mass, self._axis(name))
        return mass

    def _axis(self, name: str) -> int:
        return list(self.model.axes).index(name)


class Outlook:
    """One period in an aggregate `state`, after these `lagged` deviations, as the `rules` make it look."""

    def __init__(self, economy: RiskyEconomy, rules: ForecastRules, state: Array, lagged: Array) -> None:
        self.economy, self.rules, self.state = economy, rules, state
        self.model, scales = economy.model_in(state), rules.scales
        deviations = rules.deviations(state, lagged)
        self.lagged = dict(zip(scales.names, scales.levels(lagged), strict=False))
        self.next_lagged = deviations[: scales.count]
        forecasts = dict(zip(scales.names, scales.levels(deviations), strict=True))
        self.expected_unknowns = as_vector({name: forecasts[name] for name in economy.unknowns})

    def known(self, unknowns: Array) -> dict[str, Array]:
        """Return these `unknowns` by name, and the prices that follow from them."""
        named = OrderedDict(zip(self.economy.unknowns, unknowns, strict=True))
        return joined(named, self.averaged("prices", named))

    def step(self, known: dict[str, Array], value: Any) -> Step:
        """Return the households' step at the `known` prices, where `value` is next period's expected one."""
        return stepped(self.model, value, self.now(known))

    def averaged(self, method: str, known: dict[str, Array]) -> dict[str, Array]:
        """Return what a `method` of the model gives, on average over next period's state."""
        return self._mean(lambda tomorrow: numbers(self.model, method, self.now(known, tomorrow)))

    def now(self, known: Mapping[str, Array], tomorrow: Array | None = None) -> Now:
        """Return the `Now` with these `known` aggregates. A lead is in the state `tomorrow`, or a mean."""
        economy = self.economy

        def read(name: str, shift: int | None) -> Array:
            is_aggregate = name in economy.steady.names
            if shift is None:
                return (
                    economy.steady.as_dict()[name]
                    if is_aggregate
                    else parameter_of(economy.model_in(None), name, known)
                )
            if shift == 1:
                return (
                    self._mean(lambda it: self._lead(name, it))
                    if tomorrow is None
                    else self._lead(name, tomorrow)
                )
            if shift == -1 and name in self.lagged:
                return self.lagged[name]
            if shift and (is_aggregate or name in _set_by_cycle(self.model)):
                raise ModelError(
                    f"Under aggregate risk, people do not know {name} {abs(shift)} period(s) "
                    f"{'ahead' if shift > 0 else 'ago'}. They look one period ahead, and know last period's "
                    f"values of only the aggregates in forecast_by, which are {', '.join(self.lagged)}."
                )
            return known[name] if name in known else parameter_of(self.model, name, known)

        return Now(read)

    def _lead(self, name: str, tomorrow: Array) -> Array:
        later = Outlook(self.economy, self.rules, tomorrow, self.next_lagged)
        if name not in self.economy.steady.names:
            return parameter_of(later.model, name, self.economy.steady.names)
        if name in self.economy.unknowns:
            return later.expected_unknowns[self.economy.unknowns.index(name)]
        if name not in (known := later.known(later.expected_unknowns)):
            raise ModelError(f"Under aggregate risk, people have no forecast of {name}. Make it an unknown.")
        return known[name]

    def _mean(self, of_tomorrow: Callable[[Array], Any]) -> Any:
        chances = self.economy.cycle.matrix[self.state]
        by_state = jax.vmap(of_tomorrow)(jnp.arange(len(chances)))
        return jax.tree.map(lambda rows: jnp.tensordot(chances, rows, 1), by_state)


@small_part
def without_cycle(model: EngineModel) -> EngineModel:
    """Return `model` with each parameter and chain that its cycle moves at its long-run mean."""
    transition = getattr(model, _cycle_name(model)).matrix

    def mean_matrix(matrices: Array) -> Array:
        """Each row is weighted by how many are in it in each state, so that long-run shares stay the same."""
        joint = transition[:, None, :, None] * matrices.swapaxes(1, 2)
        shares = long_run(joint.reshape(2 * (len(transition) * matrices.shape[-1],)))[0]
        flows = (shares.reshape(*joint.shape[:2], 1, 1) * joint).sum((0, 2))
        return flows / flows.sum(1, keepdims=True)

    matrices = {name: mean_matrix(it) for name, it in _chain_matrices(model).items()}
    return _with_matrices(_with_weights(model, long_run(transition)[0]), matrices)


@small_part
def chain_matrices(model: EngineModel) -> dict[str, Array]:
    """Return the matrix of each chain that the cycle of `model` moves, by [state, next state, from, to]."""
    return _chain_matrices(model)


def _chain_matrices(model: EngineModel) -> dict[str, Array]:
    name = _cycle_name(model)
    states = jnp.arange(len(getattr(model, name)))

    def between(today: Array, tomorrow: Array) -> dict[str, Array]:
        found = called(model, "chains", today, tomorrow, block=name)
        return {key: jnp.asarray(matrix, float) for key, matrix in found.items()}

    matrices = jax.vmap(jax.vmap(between, (None, 0)), (0, None))(states, states)
    chains = {key: axis for key, axis in model.axes.items() if isinstance(axis, Chain)}
    for key, found in matrices.items():
        if key not in chains:
            raise ModelError(f"gives {key!r}, which is no chain. {suggestion(key, chains)}", f"{name}.chains")
        if found.shape[2:] != (len(chains[key]),) * 2:
            raise ModelError(
                f"must give {key} a matrix of {len(chains[key])} rows and columns", f"{name}.chains"
            )
    return matrices


def _cycle_name(model: EngineModel) -> str:
    name = cycle_of(model)
    assert name is not None
    return name


def _with_weights(model: EngineModel, weights: Array) -> EngineModel:
    name = _cycle_name(model)
    model = altered(model, **{name: altered(getattr(model, name), weights=weights)})
    changes = called(model, "parameters", block=name)
    return replace(model, changes) if changes else model


def _with_matrices(model: EngineModel, matrices: Mapping[str, Array]) -> EngineModel:
    return altered(
        model, **{name: altered(getattr(model, name), imposed=it) for name, it in matrices.items()}
    )


def _set_by_cycle(model: EngineModel) -> list[str]:
    names = [name for name, field in vars(model).items() if isinstance(field, AggregateStates)]
    return list(called(model, "parameters", block=names[0]))
