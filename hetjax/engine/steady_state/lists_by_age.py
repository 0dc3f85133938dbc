"""The check for a list that `household` indexes by age beyond its end.

JAX repeats the last entry there, and raises nothing. That is harmless under a `jnp.where` that picks the
other side, so such a list is refused only if a life goes differently with another number in place of that
entry.
"""

from typing import Any, NamedTuple

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from jax.extend.core import JaxprEqn, Literal

from hetjax.core.compiling import part, small_part
from hetjax.core.errors import ModelError
from hetjax.engine.language.calls import after_life, household_step
from hetjax.engine.language.step import Step
from hetjax.engine.steady_state.equations import Stationary, StationaryPeriod
from hetjax.numerics import loops
from hetjax.numerics.loops import xp

_NUDGE, _TOLERANCE = 0.01, 1e-7


class Overruns(eqx.Module):
    """The reads of lists by age: each list's name, and the ages at which it was read past its end."""

    names: tuple[str, ...] = eqx.field(static=True)
    found: Array  # by [read, age]


def short_lists(problem: Stationary, sought: Array) -> Overruns:
    """Return the reads beyond a list's end that matter, at the `sought` unknowns."""
    beyond = loops.fetched(_beyond_the_end(problem, sought))
    if not beyond.names:
        return beyond
    # Most models never read beyond an end, and so never compile the comparison.
    matter = loops.cond(
        beyond.found.any(),
        lambda: xp.asarray(_reads_that_matter(problem, sought)),
        xp.zeros(len(beyond.names), bool),
    )
    return Overruns(beyond.names, beyond.found & matter[:, None])


def short_list_error(overruns: Overruns) -> ModelError | None:
    """Return the error that names the first list at fault, if there is one."""
    for name, ages in zip(overruns.names, np.asarray(overruns.found), strict=True):
        if ages.any():
            return ModelError(
                f"is too short: household reads beyond its end at age {ages.argmax()}, of ages 0 to "
                f"{len(ages) - 1}. Give it an entry for each age, or say with jnp.where what holds there.",
                name,
            )
    return None


@small_part
def _beyond_the_end(problem: Stationary, sought: Array) -> Overruns:
    household = _Household.of(_period(problem, sought))
    found = jax.vmap(household.overruns, out_axes=1)(jnp.arange(problem.model.shape[0]))
    return Overruns(tuple(map(household.name_of, household.reads)), found)


@part
def _reads_that_matter(problem: Stationary, sought: Array) -> Array:
    """Return, for each read, whether nudging what it finds beyond the end changes any age's step."""
    household, count = _Household.of(_period(problem, sought)), problem.model.shape[0]

    def life(nudged: Array) -> list[Array]:
        def younger(value: Any, age: Array) -> tuple[Any, Step]:
            step = household.step(value, age, nudged)
            return step.value, step

        steps = jax.lax.scan(younger, household.last_value, jnp.arange(count), reverse=True)[1]
        # Nobody outlives the last age, so it is no matter where they would go, or how they would discount.
        onward = steps.moves, steps.survival, steps.utility and steps.utility.discount
        today = steps.value, steps.outputs, steps.heirs, steps.utility and steps.utility.other
        return jax.tree.leaves((jax.tree.map(lambda by_age: by_age[:-1], onward), today))

    # The first life is not nudged.
    lives = jax.lax.map(life, jnp.eye(len(household.reads) + 1, dtype=bool)[:, 1:])
    same = [
        jnp.isclose(it[1:], it[0], _TOLERANCE, _TOLERANCE, equal_nan=True).reshape(len(it) - 1, -1).all(1)
        for it in lives
    ]
    return ~jnp.stack(same).all(0)


def _period(problem: Stationary, sought: Array) -> StationaryPeriod:
    """Return the period at the `sought` unknowns, with every aggregate of 0 nudged away from it.

    A first guess of 0, such as for a pension, would hide whatever it multiplies.
    """
    period = problem.period(problem.completed(sought))
    return period._replace(known={name: jnp.where(it == 0, _NUDGE, it) for name, it in period.known.items()})


class _Household(NamedTuple):
    """The operations of `household`, which can be run with a change in what its `reads` of lists find."""

    model: Any
    last_value: Any
    traced: Any  # a closed jaxpr, of the age, the value and the model's arrays
    structure: Any  # of the step
    reads: list[int]  # the places of the operations whose index depends on the age, and not on the value

    @classmethod
    def of(cls, period: StationaryPeriod) -> "_Household":
        """Return the traced `household` of a `period`, with its reads of lists by age."""
        last_value, (arrays, rest) = after_life(period.model, period.now), _split(period.model)

        def step(age: Array, value: Any, arrays: Any) -> Step:
            return household_step(eqx.combine(arrays, rest), value, period.now, age)

        traced, shapes = jax.make_jaxpr(step, return_shape=True)(jnp.zeros((), int), last_value, arrays)
        inputs, reads = traced.jaxpr.invars, []
        of_age, of_value = {inputs[0]}, set(inputs[1 : 1 + len(jax.tree.leaves(last_value))])
        for place, operation in enumerate(traced.jaxpr.eqns):
            indices = _variables(operation.invars[1:])
            if _is_read(operation) and indices & of_age and not indices & of_value:
                reads.append(place)
            for dependent in (of_age, of_value):
                if _variables(operation.invars) & dependent:
                    dependent.update(operation.outvars)
        return cls(period.model, last_value, traced, jax.tree.structure(shapes), reads)

    def overruns(self, age: Array) -> Array:
        """Return whether each read is beyond its list's end at this `age`."""
        operations = self.traced.jaxpr.eqns[: max(self.reads, default=-1) + 1]
        return self._run(operations, self.last_value, age, jnp.zeros(len(self.reads), bool))[1]

    def step(self, value: Any, age: Array, nudged: Array) -> Step:
        """Return the step in which each read that is `nudged` finds another number beyond the end."""
        known = self._run(self.traced.jaxpr.eqns, value, age, nudged)[0]
        return jax.tree.unflatten(self.structure, _values(self.traced.jaxpr.outvars, known))

    def name_of(self, read: int) -> str:
        """Return the name of the field, class attribute or global that a `read` takes its entry from."""
        jaxpr = self.traced.jaxpr
        length = _lengths(jaxpr.eqns[read])[0]
        sources = _variables(jaxpr.eqns[read].invars[:1])
        for operation in reversed(jaxpr.eqns[:read]):
            if sources.intersection(operation.outvars):
                sources |= _variables(operation.invars)
        fields = jax.tree.leaves_with_path(_split(self.model)[0])
        pairs = zip(fields, jaxpr.invars[len(jaxpr.invars) - len(fields) :], strict=True)
        named = {jax.tree_util.keystr(key)[1:]: array for (key, array), it in pairs if it in sources}
        if not any(length in array.shape for array in named.values()):
            method = type(self.model).household
            outside = method.__globals__ | {
                k: it for c in type(self.model).__mro__ for k, it in vars(c).items()
            }
            named = {name: outside[name] for name in method.__code__.co_names if name in outside}
        names = [name for name, it in named.items() if _has_length(it, length)]
        return " or ".join(names) or f"A list of {length} entries"

    def _run(self, operations: list[JaxprEqn], value: Any, age: Array, nudged: Array) -> tuple[Any, Array]:
        jaxpr, beyond = self.traced.jaxpr, []
        inputs = jax.tree.leaves((age, value, _split(self.model)[0]))
        known = dict(zip([*jaxpr.constvars, *jaxpr.invars], [*self.traced.consts, *inputs], strict=True))
        for place, operation in enumerate(operations):
            primitive, arguments = operation.primitive, _values(operation.invars, known)
            found = primitive.bind(*arguments, **primitive.get_bind_params(operation.params))
            if place in self.reads:
                beyond.append(_is_beyond(operation, arguments[1:]))
                found = jnp.where(beyond[-1] & nudged[len(beyond) - 1], _nudged(found), found)
            known.update(
                zip(operation.outvars, found if primitive.multiple_results else [found], strict=True)
            )
        return known, jnp.array(beyond, bool)


def _split(model: Any) -> tuple[Any, Any]:
    return eqx.partition(model, eqx.is_array)


def _is_read(operation: JaxprEqn) -> bool:
    """Return whether an `operation` reads an array by index, with no rule for an index beyond its end.

    A read that was given a `mode`, as in `pay.at[age].get(mode="clip")`, has such a rule.
    """
    name, mode = operation.primitive.name, operation.params.get("mode")
    return name == "dynamic_slice" or (
        name == "gather" and mode == jax.lax.GatherScatterMode.PROMISE_IN_BOUNDS
    )


def _indexed_axes(operation: JaxprEqn) -> list[tuple[int, int]]:
    """Return, for each index of a read, the length of its axis and of the slice that is taken."""
    shape, sizes = _shape(operation.invars[0]), operation.params["slice_sizes"]
    is_gather = operation.primitive.name == "gather"
    axes = operation.params["dimension_numbers"].start_index_map if is_gather else range(len(shape))
    return [(shape[axis], sizes[axis]) for axis in axes]


def _lengths(operation: JaxprEqn) -> list[int]:
    """Return the lengths of the axes from which a read picks a part, the shortest first."""
    axes = _indexed_axes(operation)
    return sorted([length for length, size in axes if size < length] or [length for length, _ in axes])


def _is_beyond(operation: JaxprEqn, indices: list[Array]) -> Array:
    starts = indices[0] if operation.primitive.name == "gather" else jnp.stack(indices)
    last = np.array([length - size for length, size in _indexed_axes(operation)])
    return ((starts < 0) | (starts > last)).any()


def _nudged(entry: Array) -> Array:
    if entry.dtype == bool:
        return ~entry
    return entry * (1 + _NUDGE) + _NUDGE if eqx.is_inexact_array(entry) else entry + 1


def _has_length(thing: Any, length: int) -> bool:
    return (
        length in getattr(thing, "shape", ())
        if eqx.is_array(thing)
        else (isinstance(thing, list | tuple) and len(thing) == length)
    )


def _shape(atom: Any) -> tuple[int, ...]:
    return atom.aval.shape


def _variables(atoms: Any) -> set[Any]:
    return {atom for atom in atoms if not isinstance(atom, Literal)}


def _values(atoms: Any, known: dict[Any, Any]) -> list[Any]:
    return [atom.val if isinstance(atom, Literal) else known[atom] for atom in atoms]
