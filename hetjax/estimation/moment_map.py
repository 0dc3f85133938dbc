"""Moments as a function of some parameters, with its exact Jacobian, in as few compilations as can be."""

import dataclasses
import functools
import inspect
from collections.abc import Callable, Iterable, Mapping, Sequence
from typing import Any, NamedTuple

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from hetjax.core import hosts, labels
from hetjax.core.compiling import Program, compiled
from hetjax.core.errors import ModelError, SolveError
from hetjax.core.parameter_path import ParameterPath
from hetjax.core.paths import get, replace, with_array_leaves
from hetjax.core.results import Result, Solution
from hetjax.core.schema import Section, is_traced
from hetjax.core.solving import require_64_bits
from hetjax.core.status import Status
from hetjax.estimation import batches
from hetjax.estimation.measuring import OwnMoments, measure
from hetjax.numerics.arrays import each


class Point(NamedTuple):
    """The model at some values of the parameters."""

    values: np.ndarray
    moments: np.ndarray
    result: Any = None  # the solution or the transition
    status: int = Status.INVALID_PARAMETERS.value
    problem: str = ""  # why the values were refused

    @property
    def ok(self) -> bool:
        return self.status == Status.OK and bool(np.isfinite(self.moments).all())

    def error(self) -> SolveError:
        if self.problem or self.status == Status.OK:
            return SolveError(self.problem or "A moment that was asked for is not finite.")
        cause = self.result.explain() if isinstance(self.result, Result) else Status.of(self.status).advice
        return SolveError(cause, self.result)

    def as_on(self, host: int) -> "Point":
        """The point as one host found it. The others' own results serve only for their structure."""
        if hosts.count() == 1:
            return self
        leaves, structure = jax.tree.flatten(eqx.filter(self.result, eqx.is_array))
        moments, status, leaves = hosts.word_of(host, (self.moments, self.status, leaves))
        result = eqx.combine(jax.tree.unflatten(structure, leaves), self.result)
        return self._replace(moments=moments, status=status, result=result)


def same_moments(found: Any, stored: Any) -> bool:
    """Whether they differ by no more than another guess or another machine could explain."""
    return bool(np.allclose(found, stored, rtol=1e-4, atol=1e-7, equal_nan=True))


class _Opaque(Solution):
    """Stands for a result that JAX cannot look into, and that therefore cannot serve as a guess."""


class MomentMap(eqx.Module):
    """From the values at `paths` to the moments called `names`, in the steady state or along `path`."""

    model: Any
    path: ParameterPath | None
    options: dict[str, Any]  # for the model's `solve` or `transition`
    own: dict[str, Callable[[Any], Any]]
    paths: tuple[str, ...] = eqx.field(static=True)
    names: tuple[str, ...] = eqx.field(static=True)

    @classmethod
    def of(
        cls,
        model: Any,
        paths: Iterable[str],
        names: Iterable[str],
        own: OwnMoments | None = None,
        path: Mapping[str, Any] | None = None,
        options: Mapping[str, Any] | None = None,
    ) -> "MomentMap":
        require_64_bits()
        verb = "solve" if path is None else "transition"
        if not hasattr(model, verb):
            hint = " Use hj.load on a name first." if isinstance(model, str) else ""
            raise ModelError(f"expected a model with a {verb} method, not {type(model).__name__}.{hint}")
        if is_traced(model):
            raise ModelError("this runs outside jit, grad and vmap. Inside them, transform hj.solve itself.")
        model, paths = with_array_leaves(model), tuple(paths)
        path = labels.aligned(path) if hasattr(path, "columns") else path
        for key in paths:
            _require_one_number(model, key)
            if any(f"{key}.".startswith(f"{column}.") for column in path or ()):
                raise ModelError("is set by the path in every year, so it cannot vary", key)
        for name, function in (own or {}).items():
            if not callable(function):
                raise ModelError("must be a function of the solution", name)
        moving = None if path is None else ParameterPath.from_columns(path, model)
        return cls(
            model, moving, with_array_leaves(dict(options or {})), dict(own or {}), paths, tuple(names)
        )

    def measuring(self, names: Iterable[str]) -> "MomentMap":
        return dataclasses.replace(self, names=tuple(names))

    def roughened(self) -> "MomentMap | None":
        """A copy with quicker Jacobians of a digit or two, if the model has `rough_options` for that."""
        rough = with_array_leaves(getattr(self.model, "rough_options", {}))
        # A new option would compile a second program, which costs more than it saves.
        if not rough or not rough.keys() <= self.options.keys():
            return None
        return dataclasses.replace(self, options=self.options | rough)

    def at(self, values: Any) -> Any:
        """The model with these values."""
        return replace(self.model, {path: values[i] for i, path in enumerate(self.paths)})

    def check_names(self, values: np.ndarray) -> None:
        """Refuse an unknown moment before the long wait for compilation."""
        if isinstance(self.model, Section):
            _traced(self, values)

    def solve(self, values: np.ndarray, guess: Any = None) -> Point:
        """A failure, or values out of range, give a point that is not `ok`."""
        try:
            model = self.at(values)
        except ModelError as error:
            return Point(values, np.full(len(self.names), np.nan), problem=str(error))
        if not isinstance(model, Section):
            return _point(values, *_compiled(self, (values, guess)))
        # A built-in model compiles itself, and that one program serves cold starts, warm ones and hj.solve.
        result = self._result(model, guess)
        return _point(values, _measured(self, result), result)

    def solve_all(self, values: Sequence[np.ndarray], guesses: Sequence[Any], batch: int = 1) -> list[Point]:
        """Many points, over this host's devices if there is a guess for each."""
        items = list(zip(values, guesses, strict=True))
        if not _worth_spreading(items, batch) or any(guess is None for guess in guesses):
            return [self.solve(*item) for item in items]
        found = batches.spread(evaluate, self, items, batch)
        return [_point(at, *outcome) for at, outcome in zip(values, found, strict=True)]

    def jacobians(self, points: Sequence[Point], batch: int = 1) -> list[np.ndarray]:
        """d moments / d values at solved points, in whichever mode takes fewer linear solves."""
        items = [(point.values, point.result) for point in points]

        def compute(mode: Callable[..., Array]) -> list[Any]:
            if _worth_spreading(items, batch):
                return batches.spread(mode, self, items, batch)
            return [np.asarray(_tuned(mode, item[1])(self, item)) for item in items]

        first, second = (_forward, _reverse) if len(self.paths) <= len(self.names) else (_reverse, _forward)
        try:
            return compute(first)
        except (TypeError, ValueError):
            # A user's model may have only one mode: a while_loop has no reverse, a custom_vjp no forward.
            return compute(second)

    def gradient(self, point: Point, weights: np.ndarray) -> np.ndarray:
        """The derivative of `weights @ moments`, for one linear solve."""
        if min(len(self.paths), len(self.names)) > 1:
            try:
                reverse = _tuned(_reverse, point.result)
                return np.asarray(reverse(self, (point.values, point.result), weights[None]))[0]
            except ValueError:
                pass
        return weights @ self.jacobians([point])[0]

    def batch_size(self, asked: int | None, count: int, point: Point, *, derivatives: bool) -> int:
        work = _forward if derivatives else evaluate
        needs = functools.partial(batches.bytes_needed, work, self, (point.values, point.result))
        return batches.batch_size(asked, count, needs)

    def _result(self, model: Any, guess: Any) -> Any:
        guess = None if isinstance(guess, _Opaque) else guess
        if self.path is None:
            return model.solve(guess=guess, **self.options)
        warm = {"guess": guess} if "guess" in inspect.signature(model.transition).parameters else {}
        return model.transition(self.path, **warm, **self.options)

    def _moments(self, result: Any) -> Array:
        first_year = None if self.path is None else self.path.first_year
        return jnp.array([measure(result, name, self.own, first_year) for name in self.names], float)


def evaluate(moment_map: MomentMap, item: tuple[Any, Any]) -> tuple[Array, Any]:
    """The moments and the result for some values and a guess, as a pure function."""
    values, guess = item
    result = moment_map._result(moment_map.at(values), guess)
    moments = moment_map._moments(result)
    if jax.tree_util.treedef_is_leaf(jax.tree.structure(result)):
        result = _Opaque(dict(result.moments), status=result.status)
    # Weak types would make the next warm solve compile again.
    return moments, jax.tree.map(lambda leaf: leaf.astype(leaf.dtype) if is_traced(leaf) else leaf, result)


_compiled = compiled(evaluate)
_measured = compiled(MomentMap._moments)


@compiled
def _traced(moment_map: MomentMap, values: np.ndarray) -> None:
    """An empty program: the cache then knows that these names were found, and traces nothing."""
    eqx.filter_eval_shape(evaluate, moment_map, (values, None))


def _forward(moment_map: MomentMap, item: tuple[Any, Any]) -> Array:
    values, solved = item
    _, push = jax.linearize(functools.partial(_near, moment_map, solved), values)
    return each(push, jnp.eye(len(values))).T


def _reverse(moment_map: MomentMap, item: tuple[Any, Any], weights: Any = None) -> Array:
    values, solved = item
    moments, pull = jax.vjp(functools.partial(_near, moment_map, solved), values)
    return each(lambda row: pull(row)[0], jnp.eye(len(moments)) if weights is None else weights)


def _tuned(mode: Callable[..., Array], solved: Any) -> Callable[..., Array]:
    """`mode`, compiled with the `compiler_options` that a result asks for, if any."""
    wanted = mode is _reverse or getattr(solved, "lean_forward", True)
    return _program(mode, tuple(getattr(solved, "compiler_options", {}).items()) if wanted else ())


@functools.cache
def _program(mode: Callable[..., Array], options: tuple[tuple[str, Any], ...]) -> Callable[..., Array]:
    return Program(mode, lambda: dict(options))


def _near(moment_map: MomentMap, solved: Any, values: Array) -> Array:
    """The moments at the values of a known result. `with_derivatives` saves compiling a search again."""
    if not hasattr(solved, "with_derivatives"):
        return evaluate(moment_map, (values, solved))[0]
    path = () if moment_map.path is None else (moment_map.path,)
    return moment_map._moments(solved.with_derivatives(moment_map.at(values), *path, **moment_map.options))


def _point(values: np.ndarray, moments: Any, result: Any) -> Point:
    status = int(result.status)
    return Point(values, np.where(status == Status.OK, np.asarray(moments), np.nan), result, status)


def _worth_spreading(items: Sequence[Any], batch: int) -> bool:
    return len(items) > 1 and batch * jax.local_device_count() > 1


def _require_one_number(model: Any, path: str) -> None:
    if not isinstance(path, str):
        raise ModelError(f"a parameter is named by its dotted path, not by {path!r}")
    value = get(model, path)
    if value is None:
        return
    if not eqx.is_inexact_array(value):
        raise ModelError("is a setting or a table, not a number that can vary", path)
    if value.ndim:
        raise ModelError(f"is a list: name one entry, as in {path}{'.0' * value.ndim}", path)
