"""Every float of a result, differentiated both ways and set against central differences."""

import dataclasses
import functools
import inspect
from collections import defaultdict
from collections.abc import Callable
from fnmatch import fnmatchcase

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jax.custom_derivatives import SymbolicZero

from tests.grids import UNOPTIMISED

# Public attributes that hold no floats, or whose own tests differentiate them.
OTHER_ATTRIBUTES = {
    "compiler_options",
    "explain",
    "ok",
    "longer_horizon",
    "request",
    "tables",
    "simulate",
    "checked",
    "errors",
    "chances_of_moving",
    "to_latex",
    "to_pandas",
    "warnings",
    "with_derivatives",
}
# The units of a path's search, on which no answer depends. They are cut off from derivatives on purpose.
SEARCH_UNITS = "course.scales"


@dataclasses.dataclass
class Case:
    """`result(x)` is checked at x = 0. Fields are named as in `policy.cash`, and may be listed with a `*`.

    `calls` maps each method of the result to a function that calls it. A field must have the derivative
    that differences give, unless it is listed as `refusing`. It must move with x, unless it is `constant`.
    One that is `held_at_zero` by a condition has differences that are all rounding, and must have no slope.
    If there is a `near(solved, x)`, it is differentiated in place of `result`, and compiles no search.
    """

    result: Callable
    calls: dict[str, Callable] = dataclasses.field(default_factory=dict)
    refusing: tuple[str, ...] = ()
    constant: tuple[str, ...] = ()
    near: Callable | None = None
    held_at_zero: tuple[str, ...] = ()
    step: float = 1e-5
    tolerance: float = 1e-3


def moved(tree, x, still=()):
    """Every parameter of `tree` moves with x, in proportion to its distance from the nearer of 0 and 1."""
    random = np.random.default_rng(0)

    def move(path, leaf):
        if not eqx.is_inexact_array(leaf) or listed(name_of(path), still):
            return leaf
        room = jnp.minimum(jnp.abs(leaf), jnp.abs(1 - leaf))
        return leaf + x * room * random.uniform(0.5, 1.5, leaf.shape) * random.choice([-1, 1], leaf.shape)

    return jax.tree.map_with_path(move, tree)


def name_of(path):
    return jax.tree_util.keystr(path, simple=True, separator=".")


def listed(name, patterns):
    return any(fnmatchcase(name, pattern) for pattern in patterns)


def floats_of(result, calls):
    """Those in the result's fields and properties, and those that its methods return."""
    parts = {field.name: getattr(result, field.name) for field in dataclasses.fields(result)}
    for name, member in inspect.getmembers(type(result)):
        if name.startswith("_") or name in OTHER_ATTRIBUTES:
            continue
        if isinstance(member, property):
            parts[name] = getattr(result, name)
        elif callable(member):
            assert name in calls, f"the method {name} is not covered: add it to the case's calls"
    parts |= {f"{name}()": call(result) for name, call in calls.items()}
    leaves = {name_of(path): leaf for path, leaf in jax.tree.leaves_with_path(parts)}
    leaves.pop(SEARCH_UNITS, None)
    return {name: leaf for name, leaf in leaves.items() if eqx.is_inexact_array(leaf) and leaf.size}


def faults(case):
    """What is wrong with each field that is wrong."""

    def fields(x, solved):
        return floats_of(case.near(solved, x) if case.near else case.result(x), case.calls)

    @functools.partial(jax.jit, compiler_options=UNOPTIMISED)
    def both_ways(x, solved, weights, chosen):
        values, push = jax.linearize(lambda x: fields(x, solved), x)
        pull = jax.linear_transpose(push, x)

        def reverse(row):
            cotangents = {name: jnp.where(row[name], weights[name], 0) for name in weights}
            return jax.lax.cond(jnp.array(list(row.values())).any(), lambda: pull(cotangents)[0], lambda: 0.0)

        return values, push(jnp.ones(())), jax.lax.map(reverse, chosen)

    points = [(x, case.near and case.result(x)) for x in (0.0, case.step, -case.step)]
    shapes = jax.eval_shape(fields, *points[0])
    refusing = {name for name in shapes if listed(name, case.refusing)}
    # A reverse pass for each refusing field, and one for each attribute's other fields together.
    groups = defaultdict(list)
    for name in shapes:
        groups[name if name in refusing else name.partition(".")[0] + ".*"].append(name)
    chosen = {name: np.array([name in group for group in groups.values()]) for name in shapes}
    ones = {name: np.ones(shape.shape, shape.dtype) for name, shape in shapes.items()}

    none = jax.tree.map(np.zeros_like, chosen)
    up, down = (jax.device_get(both_ways(*point, ones, none)[0]) for point in points[1:])
    slopes = {name: _difference(up[name], down[name]) / (2 * case.step) for name in shapes}
    # Differences cannot tell a slope under this from none.
    noise = {
        name: 1e-10 / case.step * np.abs(np.nan_to_num(up[name], posinf=0)).max(initial=1e-3)
        for name in shapes
    }
    noise |= {name: 1e-10 / case.step for name in shapes if listed(name, case.held_at_zero)}
    slopes |= {name: 0 * slopes[name] for name in shapes if listed(name, case.held_at_zero)}
    sizes = {name: max(np.abs(slopes[name]).max(), noise[name]) for name in shapes}
    # Each field adds about 1 to the reverse derivative of its group, so that none hides behind another.
    weights = ones | {name: _weights(slopes[name], sizes[name]) for name in shapes.keys() - refusing}
    _, forward, reverse = jax.device_get(both_ways(*points[0], weights, chosen))

    found = {}
    for name in shapes.keys() - refusing:
        error = np.abs(forward[name] - slopes[name]).max()
        if not error <= case.tolerance * sizes[name] + noise[name]:
            found[name] = f"is off by {error:.3g} in forward mode, of {sizes[name]:.3g}"
        elif not np.abs(slopes[name]).max() > noise[name] and not listed(
            name, case.constant + case.held_at_zero
        ):
            found[name] = "is not covered, as it does not move"
    for (label, names), slope in zip(groups.items(), reverse, strict=True):
        if label in refusing:
            if not (np.isnan(forward[label]).all() and np.isnan(slope)):
                found[label] = f"should refuse, but gives {forward[label].ravel()[0]} and {slope}"
        elif (
            not abs(slope - (wanted := sum(np.vdot(weights[n], forward[n]) for n in names))) < case.tolerance
        ):
            found[label] = f"gives {slope} in reverse mode, for {wanted}"
    stale = [pattern for pattern in case.refusing if not any(fnmatchcase(name, pattern) for name in shapes)]
    return dict(sorted(found.items())) | dict.fromkeys(stale, "names no field")


def cut_off(case):
    """The fields that no derivative reaches, apart from those listed as constant. It compiles nothing."""
    found = []

    @jax.custom_jvp
    def probe(fields):
        return fields

    def note(primals, tangents):
        found.extend(name for name, tangent in tangents[0].items() if isinstance(tangent, SymbolicZero))
        return primals[0], primals[0]

    probe.defjvp(note, symbolic_zeros=True)
    jax.eval_shape(lambda: jax.jvp(lambda x: probe(floats_of(case.result(x), case.calls)), (0.0,), (1.0,)))
    return [name for name in found if not listed(name, case.constant)]


def _difference(up, down):
    """Zero between two infinities."""
    return np.where(up == down, 0.0, up) - np.where(up == down, 0.0, down)


def _weights(slopes, size):
    relative = slopes / size
    return np.asarray(relative / max(np.vdot(relative, relative), 1.0) / size)
