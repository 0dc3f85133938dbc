"""A model's moments as a function of some of its parameters, in as few compilations as can be."""

import contextlib
import dataclasses
import inspect
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from typing import Any

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from hetjax.core import labels
from hetjax.core.compiling import compiled
from hetjax.core.devices import within_memory
from hetjax.core.errors import ModelError
from hetjax.core.parameter_keys import with_array_leaves
from hetjax.core.parameter_path import ParameterPath
from hetjax.core.rehearsal import compiling_ahead
from hetjax.core.results import Solution
from hetjax.core.schema import Section, is_traced
from hetjax.core.solving import require_64_bits, solve
from hetjax.core.status import Status
from hetjax.engine.aggregate_risk.shocks import checked_shocks
from hetjax.engine.grids.settings import covering, filled, is_filled, leaves_keys_out, same_grids
from hetjax.engine.model import HetModel
from hetjax.engine.steady_state.calibration import with_calibration_held
from hetjax.engine.welfare.social import LifetimeUtility, SocialWeights, gain
from hetjax.estimation.differentiation import JacobianMode, compiled_mode, in_either_mode, reverse_jacobian
from hetjax.estimation.moments import OwnMoments, measure
from hetjax.estimation.parallel import batches
from hetjax.estimation.parallel.batches import DeviceResult
from hetjax.estimation.point import Point
from hetjax.estimation.scenario import Scenario
from hetjax.estimation.second_moments import second_moments
from hetjax.numerics.records import altered

WELFARE = "welfare"
# The most sets of grids that a search runs on. It goes on to finer ones only if its answer needs them.
MOST_GRIDS = 3
_FEW_FAILURES = 8


class _Opaque(Solution):
    """A stand-in for a result that JAX cannot look into, and that therefore cannot serve as a guess."""


class MomentMap(eqx.Module):
    """The function from the parameters at `paths` to the moments called `names`.

    The moments are those of the steady state, or of the response to `path` if there is one.
    """

    model: Any
    path: ParameterPath | None
    options: dict[str, Any]  # for the model's `solve` or `transition`
    own: dict[str, Callable[[Any], Any]]
    paths: tuple[str, ...] = eqx.field(static=True)
    names: tuple[str, ...] = eqx.field(static=True)
    shocks: dict[str, dict[str, Any]] | None = None  # for second moments, over `periods`
    periods: int = eqx.field(default=300, static=True)
    status_quo: LifetimeUtility | None = None  # against which a steady state's welfare is measured
    social_weights: SocialWeights = eqx.field(default=SocialWeights(), static=True)

    @classmethod
    def of(
        cls,
        model: Any,
        paths: Iterable[str],
        names: Iterable[str],
        own: OwnMoments | None = None,
        path: Mapping[str, Any] | None = None,
        options: Mapping[str, Any] | None = None,
        shocks: Mapping[str, Any] | None = None,
        periods: int = 300,
        *,
        choose_grids: bool = True,
    ) -> "MomentMap":
        """Return the map for these arguments, which are checked, and are as in `hj.estimate`.

        Grids that the model leaves out are chosen for its own values. Without `choose_grids`, the caller must
        choose them, by `check_grids`.
        """
        require_64_bits()
        verb = "solve" if path is None else "transition"
        if not hasattr(model, verb):
            hint = " Use hj.load on a name first." if isinstance(model, str) else ""
            raise ModelError(f"expected a model with a {verb} method, not {type(model).__name__}.{hint}")
        if is_traced(model):
            raise ModelError("this runs outside jit, grad and vmap. Inside them, transform hj.solve itself.")
        model, paths = with_array_leaves(model), tuple(paths)
        path = labels.aligned(path) if hasattr(path, "columns") else path
        for name, function in (own or {}).items():
            if not callable(function):
                raise ModelError("must be a function of the solution", name)
        moving = None if path is None else ParameterPath.from_columns(path, model)
        if path is not None and shocks is not None:
            raise ModelError("Shocks move an economy around its steady state, so they cannot have a path.")
        options, own = with_array_leaves(dict(options or {})), dict(own or {})
        found = cls(
            model,
            moving,
            options,
            own,
            paths,
            (),
            None if shocks is None else checked_shocks(shocks),
            periods,
        )
        for key in paths:
            _require_one_number(found.value_of(key), key)
        if choose_grids and not is_filled(model):
            found = found.on_grids_for([None])
        return found.measuring(names)

    def on_grids_for(self, rows: Iterable[np.ndarray | None]) -> "MomentMap":
        """Return the map on one set of grids that suits each of the `rows` of values: itself, if its own do.

        None stands for the model's own values. Rows that have no solution are passed over.
        """
        if not leaves_keys_out(self.model):
            return self
        results = (self._solved_on_chosen_grids(values, None) for values in rows)
        return self._covering([result.economy for result in results if result is not None])

    def check_grids(self, values: np.ndarray, guess: Any = None) -> tuple["MomentMap", Any]:
        """Return the map on grids that suit `values` (itself, if its own do), and the result on those grids.

        The result holds its grid errors, so `warnings_of` need not estimate them again. It is None if the
        engine has no grid to choose, or finds no solution.
        """
        if not leaves_keys_out(self.model):
            return self, None
        result = self._solved_on_chosen_grids(values, batches.to_host(guess))
        return self._covering([] if result is None else [result.economy]), result

    def _solved_on_chosen_grids(self, values: np.ndarray | None, guess: Any) -> Any:
        """Return the result at `values` on grids that the engine chooses, or None if there is none."""
        try:
            scenario = self._given if values is None else self.scenario(values)
        except ModelError:
            return None
        result = self.result(scenario, guess, choosing=True)
        return result if result.status == 0 else None

    def _covering(self, solved: Sequence[Any]) -> "MomentMap":
        """Return the map on grids that cover those of the `solved` models: itself, if nothing changes."""
        model = covering(self.model, solved) if solved else filled(self.model)
        if is_filled(self.model) and same_grids(model, self.model):
            return self
        return dataclasses.replace(self, model=model)

    def warnings_of(self, result: Any) -> list[str]:
        """Return the warnings of a `result` that is shown as an answer, with those about its grids."""
        if hasattr(result, "checked") and self.options.get("check", True):
            result = result.checked()
        return list(getattr(result, "warnings", []))

    def measuring(self, names: Iterable[str], *, as_reform: bool = False) -> "MomentMap":
        """Return the map for the moments called `names`. Welfare is measured against the model as given.

        If welfare is among them and the values are taken `as_reform`, calibrated parameters are held.
        """
        found = dataclasses.replace(self, names=tuple(names))
        if not (found.asks_for_welfare and self.path is None and self.status_quo is None):
            return found
        steady = solve(self.model, **self.options | self._on_fixed_grids)
        if as_reform:
            found = dataclasses.replace(
                found, model=with_array_leaves(with_calibration_held(self.model, steady))
            )
        return found if WELFARE in steady.moments else dataclasses.replace(found, status_quo=steady.worth())

    def value_of(self, key: str) -> Any:
        """Return the value that the parameter `key` has in the model, the path or the shocks as given."""
        return self._given.value_of(key)

    def scenario(self, values: Any) -> Scenario:
        """Return the model, the path and the shocks with these `values`."""
        changes = {path: values[i] for i, path in enumerate(self.paths)}
        return self._given.varied(changes)

    def with_rough_options(self) -> "MomentMap | None":
        """Return a copy with quicker Jacobians of a digit or two, or None if the model offers none."""
        rough = with_array_leaves(getattr(self.model, "rough_options", {}))
        # A new option would compile a second program, which costs more than it saves.
        if not rough or not rough.keys() <= self.options.keys():
            return None
        return dataclasses.replace(self, options=self.options | rough)

    def at(self, values: Any) -> Any:
        """Return the model with these `values`."""
        return self.scenario(values).model

    @contextlib.contextmanager
    def prepared(self, values: np.ndarray, *, jacobians: bool) -> Iterator[None]:
        """Refuse an unknown moment at once, and compile ahead for solves at `values` and any `jacobians`."""

        def first_step() -> None:
            point = self.solve(values)
            self.jacobians([point] if jacobians else [])

        on_engine = isinstance(self.model, HetModel)
        if isinstance(self.model, Section) and not on_engine:
            _check_names(self, values)
        with compiling_ahead(first_step) if on_engine else contextlib.nullcontext():
            yield

    @within_memory()
    def solve(self, values: np.ndarray, guess: Any = None) -> Point:
        """Return the point at `values`. A failure, or values out of range, give one that is not `ok`."""
        guess = batches.to_host(guess)
        try:
            scenario = self.scenario(values)
        except ModelError as error:
            return Point(values, np.full(len(self.names), np.nan), problem=str(error))
        if not isinstance(self.model, Section):
            return Point.of(values, *_compiled_evaluate(self, (values, guess)))
        # A built-in model compiles itself, and that one program serves cold starts, warm ones and hj.solve.
        result = self.result(scenario, guess)
        if guess is None and (start := self._start_from_first_grids(scenario, result)) is not None:
            result = self.result(scenario, start)
        return Point.of(values, _compiled_moments(self, scenario.shocks, result), result)

    def _start_from_first_grids(self, scenario: Scenario, result: Any) -> Any:
        """Return a guess for a `scenario` whose `result` cleared no market on chosen grids, or None.

        Where wealth explodes, excess savings on a very long grid do not show the way to the answer. A plain
        solve gets there by way of shorter grids.
        """
        model = scenario.model
        if self.path is not None or not leaves_keys_out(model) or result.status != Status.MARKETS_NOT_CLEARED:
            return None
        stated = altered(model, **{name: grid.as_stated() for name, grid in model.asset_grids.items()})
        if same_grids(filled(stated), filled(model)):
            return None
        found = self.result(dataclasses.replace(scenario, model=stated), None, choosing=True)
        return found if found.status == Status.OK else None

    @within_memory()
    def point_of(self, values: np.ndarray, result: Any) -> Point:
        """Return the point whose `result` at `values` is known, with this map's moments."""
        if not isinstance(self.model, Section):
            # A user's own result may be opaque, and is then read only inside its solve.
            return self.solve(values, result)
        return Point.of(values, _compiled_moments(self, self.scenario(values).shocks, result), result)

    def solve_all(self, values: Sequence[np.ndarray], guesses: Sequence[Any], batch: int = 1) -> list[Point]:
        """Return the point at each of the `values`, using this host's devices if each has a guess."""
        if not _worth_spreading(values, batch) or any(guess is None for guess in guesses):
            return [self.solve(*item) for item in zip(values, guesses, strict=True)]
        first = self.with_batch_options(batch)
        points = first._solve_in_batches(values, guesses, batch)
        failed = [] if first is self else [index for index, point in enumerate(points) if not point.ok]
        again = self.solve_again([values[i] for i in failed], [guesses[i] for i in failed], batch)
        for index, point in zip(failed, again, strict=True):
            points[index] = point
        return points

    def solve_again(self, values: Sequence[np.ndarray], guesses: Sequence[Any], batch: int) -> list[Point]:
        """Return a batch's failures, solved with every retry, each from its guess or all from none.

        They form a second batch, but not where the plain solve, which is compiled already, ends sooner.
        """
        if batch > 1 and len(values) > _FEW_FAILURES and batches.device_memory() is not None:
            return self._solve_in_batches(values, guesses, batch)
        return [self.solve(*item) for item in zip(values, guesses, strict=True)]

    @within_memory()
    def jacobians(self, points: Sequence[Point], batch: int = 1) -> list[np.ndarray]:
        """Return the derivatives of the moments in the values, by [moment, value], at each solved point."""
        values, results = [point.values for point in points], [point.result for point in points]

        def compute(mode: JacobianMode) -> list[Any]:
            if _worth_spreading(points, batch):
                return batches.spread(mode, self, _batch_items(values, results), batch)
            items = zip(values, map(batches.to_host, results), strict=True)
            return [np.asarray(compiled_mode(mode, item[1])(self, item)) for item in items]

        return in_either_mode(self, compute)

    def gradient(self, point: Point, weights: np.ndarray) -> np.ndarray:
        """Return the derivative of `weights @ moments` at `point`, which takes one linear solve."""
        if min(len(self.paths), len(self.names)) > 1:
            try:
                reverse = compiled_mode(reverse_jacobian, point.result)
                return np.asarray(reverse(self, (point.values, point.result), weights[None]))[0]
            except ValueError:
                pass
        return weights @ self.jacobians([point])[0]

    def with_batch_options(self, batch: int) -> "MomentMap":
        """Return the map with the model's `batch_options`, which leave out work that delays a batch."""
        options = getattr(self.model, "batch_options", {}) if batch > 1 and self.path is None else {}
        if options.keys() <= self.options.keys():
            return self
        return dataclasses.replace(self, options=with_array_leaves(dict(options)) | self.options)

    def _solve_in_batches(
        self, values: Sequence[np.ndarray], guesses: Sequence[Any], batch: int
    ) -> list[Point]:
        """Return the point at each of the `values`, with `batch` at a time on each device."""
        found = batches.spread(MomentMap.evaluate, self, _batch_items(values, guesses), batch, keep=True)
        return [Point.of(at, *outcome) for at, outcome in zip(values, found, strict=True)]

    def evaluate(self, item: tuple[Any, Any]) -> tuple[Array, Any]:
        """Return the moments and the result for an `item` of values and a guess, as a pure function."""
        values, guess = item
        scenario = self.scenario(values)
        result = self.result(scenario, guess)
        moments = self.moments(scenario.shocks, result)
        if jax.tree_util.treedef_is_leaf(jax.tree.structure(result)):
            result = _Opaque(dict(result.moments), status=result.status)
        # Weak types would make the next warm solve compile again.
        return moments, jax.tree.map(
            lambda leaf: leaf.astype(leaf.dtype) if is_traced(leaf) else leaf, result
        )

    def result(self, scenario: Scenario, guess: Any, *, choosing: bool = False) -> Any:
        """Return the solution or the path of a `scenario`. Only if it is `choosing` may its grids change."""
        model, guess = scenario.model, None if isinstance(guess, _Opaque) else guess
        options = self.options if choosing else self.options | self._on_fixed_grids
        if self.path is None:
            return model.solve(guess=guess, **options)
        warm = {"guess": guess} if "guess" in inspect.signature(model.transition).parameters else {}
        return model.transition(scenario.path, **warm, **options)

    @property
    def _given(self) -> Scenario:
        """The model, the path and the shocks as they were given."""
        return Scenario(self.model, self.path, self.shocks)

    @property
    def _on_fixed_grids(self) -> dict[str, Any]:
        """The options with which a solve keeps to the model's grids, and does not check them."""
        if not (isinstance(self.model, HetModel) and self.model.grid_tables):
            return {}
        return self.model.options_on_fixed_grids("solve" if self.path is None else "transition")

    def moments(self, shocks: Mapping[str, Any] | None, result: Any) -> Array:
        """Return the moments called `names` of a `result`. Second moments are under these `shocks`."""
        first_year = None if self.path is None else self.path.first_year
        built_in = [name for name in self.names if name not in self.own]
        known = second_moments(result, built_in, shocks, self.periods) if shocks else {}
        if self.asks_for_welfare and WELFARE not in result.moments:
            known[WELFARE] = gain(*self.worths(result), self.social_weights)
        found = [
            known[name] if name in known else measure(result, name, self.own, first_year)
            for name in self.names
        ]
        return jnp.array(found, float)

    def worths(self, result: Any) -> tuple[Any, Any]:
        """Return lifetime utility in the status quo, and in the `result`."""
        return (self.status_quo, result.worth()) if self.path is None else result.worths()

    @property
    def asks_for_welfare(self) -> bool:
        """Whether the model's welfare is among the moments."""
        return WELFARE in self.names and WELFARE not in self.own and getattr(self.model, "has_welfare", False)


_compiled_evaluate = compiled(MomentMap.evaluate)
_compiled_moments = compiled(MomentMap.moments)


@compiled
def _check_names(moment_map: MomentMap, values: np.ndarray) -> None:
    """Trace the map, so that an unknown moment raises at once.

    The program is empty. Once it is in the cache, the names are known to be good, and nothing is traced.
    """
    eqx.filter_eval_shape(MomentMap.evaluate, moment_map, (values, None))


def _batch_items(
    values: Sequence[np.ndarray], results: Sequence[Any]
) -> list[tuple[np.ndarray, DeviceResult | None]]:
    """Return the (values, result) pairs of a batch. A result that many start from goes to a device once."""
    distinct = {id(result): result for result in results if result is not None}
    kept = {key: DeviceResult.of(result) for key, result in distinct.items()}
    return [(at, kept.get(id(result))) for at, result in zip(values, results, strict=True)]


def _worth_spreading(items: Sequence[Any], batch: int) -> bool:
    """Return whether these `items` would gain from a batch, or from several devices."""
    return len(items) > 1 and batch * jax.local_device_count() > 1


def _require_one_number(value: Any, path: str) -> None:
    """Raise unless the `value` at `path` is a single number that can vary, or an option that is off."""
    if value is None:
        return
    if not eqx.is_inexact_array(value):
        raise ModelError("is a setting or a table, not a number that can vary", path)
    if value.ndim:
        raise ModelError(f"is a list: name one entry, as in {path}{'.0' * value.ndim}", path)
