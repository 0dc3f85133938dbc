"""Declaring a model's parameters once, for construction, checking, model files and `hetjax show`.

A model is a tree of `Section`s, one for each table of its file. Conditions on the numbers raise a
`ModelError` when the numbers are known, and feed `is_valid` when they are traced.
"""

import dataclasses
import math
import re
import types
from collections.abc import Iterator, Mapping
from typing import Any, ClassVar, NamedTuple, Self

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from hetjax.core.defaults import follow_class_attributes
from hetjax.core.errors import ModelError
from hetjax.numerics.records import Record

_SHAPE_NAMES = {0: "one number", 1: "a list of numbers", 2: "a list of rows of equal length"}


class Requirement(NamedTuple):
    """A condition on parameters, which the method `requirements` of a model or a table yields.

    Attributes:
        holds: Whether it is met, in every entry. It may be traced.
        key: The dotted path that the error names.
        problem: The rest of the error's sentence, which begins with `key`.
    """

    holds: Any
    key: str
    problem: str


def parameter(
    doc: str, default: Any = dataclasses.MISSING, *, within: str = "(-inf, inf)", ndim: tuple[int, ...] = (0,)
) -> Any:
    """Declare a differentiable field of a model or a table, which is held as a 64-bit array.

    `doc` is its comment in a model file. A `default` of None makes it an option that is off. Its entries must
    lie `within` an interval such as "(0, 1]", and its number of axes must be one of `ndim`.
    """
    return eqx.field(default=default, metadata={"doc": doc, "within": within, "ndim": ndim})


def tuning(doc: str, default: Any = None, *, within: str = "(-inf, inf)", hidden: bool = False) -> Any:
    """Declare a number that steers the solver, and is no parameter. Changing it compiles nothing.

    The arguments are those of `parameter`. A `hidden` one is the solver's own, and no key of a model file.
    """
    metadata = {"doc": doc, "within": within, "ndim": (0,), "tuning": True, "hidden": hidden}
    return eqx.field(default=default, metadata=metadata)


def keys_of(table: Any) -> list[dataclasses.Field[Any]]:
    """Return the fields of a `table`, or of its class, that users see."""
    return [field for field in dataclasses.fields(table) if not field.metadata.get("hidden")]


def setting(doc: str, default: Any, *, within: str = "", choices: tuple[str, ...] = ()) -> Any:
    """Declare a static field of a model or a table, such as a size. Changing it recompiles.

    `doc` is its comment in a model file. It has the type of its `default`, or is an integer if that is None.
    It must lie `within` an interval such as "[2, 100]", or be one of the words in `choices`.
    """
    return eqx.field(
        default=default, static=True, metadata={"doc": doc, "within": within, "choices": choices}
    )


def table(section: type["Section"], *, required: bool = False, own: str = "") -> Any:
    """Declare a field that holds a table of the model file, of the class `section`.

    A `required` table has no default. If `own` shows a method's signature, the field may instead hold any
    Module of the user's that has that method.
    """
    factory = dataclasses.MISSING if required else section
    return eqx.field(default_factory=factory, metadata={"section": section, "own": own})


class Section(Record):
    """A table of a model file, checked on construction."""

    def __new__(cls, *arguments: Any, **keywords: Any) -> Self:
        follow_class_attributes(cls)
        return super().__new__(cls)

    def __post_init__(self) -> None:
        for field in dataclasses.fields(self):
            value = getattr(self, field.name)
            if value is None and field.default is None:
                continue
            if "ndim" in field.metadata:
                object.__setattr__(self, field.name, as_parameter(value, field.name, field.metadata["ndim"]))
            elif "choices" in field.metadata:
                object.__setattr__(self, field.name, _as_setting(value, field))
            elif "section" in field.metadata:
                _require_table(value, field)

    def __check_init__(self) -> None:
        for holds, key, problem in self._all_requirements():
            if not is_traced(holds) and not np.all(holds):
                raise ModelError(problem, key)

    def __setstate__(self, state: dict[str, Any]) -> None:
        """Restore a pickled table, giving its default to any field that was added since."""
        vars(self).update(missing_defaults(type(self), state) | state)

    def requirements(self) -> Iterator[Requirement]:
        """Yield the conditions that join several fields. Each field's own range is checked first."""
        yield from ()

    def updated(self, values: Mapping[str, Any]) -> Self:
        """Return this table with the `values` of a model file in place of its own."""
        return self.with_values(values)

    def with_values(self, values: Mapping[str, Any]) -> Self:
        """Return this table with these `values` of its fields, and no other change."""
        return dataclasses.replace(self, **values)

    def as_stated(self) -> Self:
        """Return this table without any value that the solver filled in, as a model file holds it."""
        return self

    def is_valid(self) -> Array:
        """Return whether every requirement holds in this table and those below it, even when traced."""
        checks = [jnp.all(requirement.holds) for requirement in self._all_requirements()]
        below = [getattr(self, field.name) for field in dataclasses.fields(self)]
        checks += [section.is_valid() for section in below if isinstance(section, Section)]
        return jnp.all(jnp.array(checks, dtype=bool))

    def _all_requirements(self) -> Iterator[Requirement]:
        for field in dataclasses.fields(self):
            value = getattr(self, field.name)
            if "ndim" in field.metadata and value is not None and not field.metadata.get("hidden"):
                yield _in_range(value, field.name, field.metadata["within"])
        yield from self.requirements()


class Model(Section):
    """The root of a built-in model; `name` is the `model` key of its file."""

    name: ClassVar[str]

    def __getattribute__(self, name: str) -> Any:
        found = object.__getattribute__(self, name)
        # Users hand a model's methods to transformations, where they must carry its arrays. Equinox sees to
        # that, but would slow the reading of every field.
        return eqx.Module.__getattribute__(self, name) if type(found) is types.MethodType else found


def missing_defaults(kind: Any, given: Mapping[str, Any]) -> dict[str, Any]:
    """Return the default of each field of the dataclass `kind` that has one and is not in `given`."""
    found = {}
    for field in dataclasses.fields(kind):
        if field.name in given:
            continue
        if field.default is not dataclasses.MISSING:
            found[field.name] = field.default
        elif "section" in field.metadata and field.default_factory is not dataclasses.MISSING:
            found[field.name] = field.default_factory()
    return found


def is_traced(tree: Any) -> bool:
    """Return whether any leaf of `tree` is a JAX tracer."""
    return any(isinstance(leaf, jax.core.Tracer) for leaf in jax.tree.leaves(tree))


def as_parameter(value: Any, key: str, ndim: tuple[int, ...]) -> Array:
    """Return `value` as a strongly typed 64-bit array, whose number of axes is one of `ndim`.

    Floats, NumPy scalars and arrays then share one compilation. `key` names the value in errors.
    """
    numbers = _checked_numbers(value, key, ndim)
    if is_traced(numbers):
        return numbers
    with jax.ensure_compile_time_eval():
        return jax.device_put(numbers)


def _checked_numbers(value: Any, key: str, ndim: tuple[int, ...]) -> Any:
    """Return `value` in 64-bit floats. Known ones stay in NumPy, so that checking them does not start JAX."""
    wanted = " or ".join(_SHAPE_NAMES.get(n, "an array") for n in ndim)
    array: Any
    if is_traced(value):
        array = jnp.asarray(value, dtype=jnp.float64)
    else:
        try:
            numbers = np.asarray(value)
        except ValueError:
            raise ModelError(f"must be {wanted}", key) from None
        if numbers.dtype.kind not in "iuf" or numbers.size == 0:
            raise ModelError(f"must be {wanted}, not {value!r}.{_number_hint(value)}", key)
        array = numbers.astype(np.float64)
    if array.ndim not in ndim:
        raise ModelError(f"must be {wanted}", key)
    return array


def _require_table(value: Any, field: dataclasses.Field[Any]) -> None:
    section, method = field.metadata["section"], field.metadata["own"]
    if method and not hasattr(value, method.partition("(")[0]):
        raise ModelError(f"must be a Module with the method {method}", field.name)
    if not method and not isinstance(value, section):
        problem = f"must be this model's own {section.__name__} table, not {type(value).__name__}"
        raise ModelError(f"{problem}. Change its keys instead.", field.name)


def _number_hint(value: Any) -> str:
    text = value.strip().replace(",", ".") if isinstance(value, str) else ""
    if not re.fullmatch(r"[-+]?\d*\.?\d+([eE][-+]?\d+)?%?", text):
        return ""
    number = float(text[:-1]) / 100 if text.endswith("%") else float(text)
    return f" Did you mean {number:g}, without quotes?"


def _as_setting(value: Any, field: dataclasses.Field[Any]) -> Any:
    choices = field.metadata["choices"]
    if choices:
        if not isinstance(value, str) or value not in choices:
            raise ModelError(f"must be one of {', '.join(choices)}, not {value!r}", field.name)
        return value
    if field.type == str | None:
        if not isinstance(value, str):
            raise ModelError(f"must be a name, not {value!r}", field.name)
        return value
    if isinstance(field.default, bool):
        if not isinstance(value, bool | np.bool_):
            raise ModelError(f"must be true or false, not {value!r}", field.name)
        return bool(value)
    if is_traced(value):
        raise ModelError("sets the size of arrays, so it cannot be traced or differentiated", field.name)
    # A default is checked on import, and a cluster can be joined only before JAX starts.
    number = float(_checked_numbers(value, field.name, (0,)))
    holds, key, problem = _in_range(number, field.name, field.metadata["within"] or "(-inf, inf)")
    if not holds:
        raise ModelError(problem, key)
    if isinstance(field.default, float):
        return number
    if not number.is_integer():
        raise ModelError(f"must be a whole number, not {number:g}", field.name)
    return int(number)


def _in_range(value: Any, key: str, interval: str) -> Requirement:
    low, high = (float(end) for end in interval[1:-1].split(","))
    known = not is_traced(value)
    if known:
        value = np.asarray(value)
    above = value >= low if interval[0] == "[" else value > low
    below = value <= high if interval[-1] == "]" else value < high
    holds = above & below
    problem = "must be finite" if math.isinf(low) and math.isinf(high) else f"must be in {interval}"
    if known and not holds.all():
        problem += f", not {value[~holds].flat[0]:g}"
    return Requirement(holds, key, problem)
