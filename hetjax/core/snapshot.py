"""A snapshot of the user's code, and of every variable that it reads.

Two snapshots are equal only if nothing in them has changed. Libraries are taken never to change.
"""

import collections
import dataclasses
import functools
import hashlib
import sys
import sysconfig
import types
from collections.abc import Hashable, Iterator, Mapping
from typing import Any, NamedTuple

import jax
import numpy as np

from hetjax.core.bytecode import Read, reads_in

_LIBRARIES = frozenset(
    {"hetjax", "jax", "jaxlib", "equinox", "optax", "blackjax", "numpy", "scipy", "pandas"}
)
_SCALARS = frozenset({type(None), bool, int, float, complex, str, bytes, range, slice})
_LISTS = (list, set, collections.deque)
_STANDARD_LIBRARY = sysconfig.get_path("stdlib")
# Where each kind of wrapper holds what it calls.
_WRAPPED: dict[type, tuple[str, ...]] = {
    property: ("fget",),
    staticmethod: ("__func__",),
    classmethod: ("__func__",),
    types.MethodType: ("__func__", "__self__"),
    types.BuiltinMethodType: ("__self__",),
    functools.partial: ("func", "args", "keywords"),
}


class Identity:
    """A key that equals only another key for the same object.

    It keeps the object alive, so that no other can take its address.
    """

    def __init__(self, thing: Any) -> None:
        self.thing = thing

    def __hash__(self) -> int:
        return id(self.thing)

    def __eq__(self, other: object) -> bool:
        return isinstance(other, Identity) and self.thing is other.thing


class Variable(NamedTuple):
    """A name in a module, a class, a closure or a dict, which is its `owner`."""

    owner: Identity
    name: Hashable


class Snapshot:
    """The state of all the user's code and variables that can be reached from `root`.

    Attributes:
        variables: The state of each variable, in which a function or a class stands only for itself.
        has_own_code: Whether any of the user's functions or classes was met.
        has_open_data: Whether anything was met that can be changed in place.
    """

    def __init__(self, root: Any) -> None:
        self.variables: dict[Variable, Hashable] = {}
        self.has_own_code = self.has_open_data = False
        self._code: list[Any] = []
        self._met: set[int] = set()
        self._within: set[int] = set()
        # The packages that a model comes from are the user's, even if they are installed.
        sources = root.__mro__ if isinstance(root, type) else (root, type(root))
        self._packages = {_package_of(source) for source in sources} - _LIBRARIES - sys.stdlib_module_names
        self._note(root, "", root)
        for code in self._code:  # which grows meanwhile
            if isinstance(code, type):
                self._read_class(code)
            elif isinstance(code, types.ModuleType):
                self._read_module(code)
            else:
                self._read_function(code)

    def _note(self, owner: Any, name: Hashable, value: Any) -> None:
        if (variable := Variable(Identity(owner), name)) not in self.variables:
            self.variables[variable] = self._state(value)

    def _state(self, thing: Any) -> Hashable:
        """Return a hashable value that changes whenever `thing` does."""
        if type(thing) in _SCALARS or isinstance(thing, np.generic):
            return repr(thing)
        if isinstance(thing, type | types.FunctionType | types.ModuleType):
            self._queue(thing)
            return Identity(thing)
        if isinstance(thing, jax.Array | jax.core.Tracer) or id(thing) in self._within:
            return Identity(thing)
        self._within.add(id(thing))
        state = self._state(type(thing)), self._contents(thing), self._attributes(thing)
        self._within.remove(id(thing))
        return state

    def _contents(self, thing: Any) -> Hashable:
        if isinstance(thing, tuple | frozenset):
            return tuple(map(self._state, thing))
        for kind, names in _WRAPPED.items():
            if isinstance(thing, kind):
                parts = (self._state(getattr(thing, name)) for name in names)
                return getattr(thing, "__name__", ""), *parts
        if isinstance(thing, np.ndarray):
            self.has_open_data = True
            if thing.dtype.hasobject:
                return self._state(thing.tolist())
            return thing.shape, thing.dtype, hashlib.sha256(thing.tobytes()).digest()
        if isinstance(thing, Mapping):
            self.has_open_data = True
            return tuple((self._state(key), self._state(item)) for key, item in list(thing.items()))
        if isinstance(thing, _LISTS):
            self.has_open_data = True
            return tuple(map(self._state, list(thing)))
        if _is_table(thing):
            columns = [column for _, column in thing.items()] if thing.ndim == 2 else [thing]
            return tuple(self._state(np.asarray(part)) for part in (*thing.axes, *columns))
        is_record = dataclasses.is_dataclass(thing) or isinstance(thing, types.SimpleNamespace)
        return None if is_record else Identity(thing)

    def _attributes(self, thing: Any) -> Hashable:
        attributes = dict(getattr(thing, "__dict__", ()))
        if self._is_own(type(thing)):
            slots = (it for kind in type(thing).__mro__ for it in vars(kind).values())
            names = [slot.__name__ for slot in slots if isinstance(slot, types.MemberDescriptorType)]
            attributes |= {name: getattr(thing, name, None) for name in names}
        elif _is_table(thing):
            return None
        elif type(thing).__name__.endswith("Namespace"):
            self.has_open_data = True
        elif not dataclasses.is_dataclass(thing):
            # A library's object, such as a jitted function or a spline, also holds caches that change.
            attributes = {k: it for k, it in attributes.items() if callable(it) or isinstance(it, np.ndarray)}
        return tuple((name, self._state(value)) for name, value in attributes.items())

    def _queue(self, code: Any) -> None:
        if id(code) in self._met:
            return
        self._met.add(id(code))
        is_own = self._is_own(code)
        self.has_own_code |= is_own
        # A library's closure, such as that of `jax.vmap`, may hold one of the user's functions.
        if is_own or (isinstance(code, types.FunctionType) and code.__closure__):
            self._code.append(code)

    def _read_class(self, kind: type) -> None:
        self._note(kind, "__bases__", kind.__bases__)
        for name, value in list(vars(kind).items()):
            if not _is_special(name) or (isinstance(value, types.FunctionType) and not _is_generated(value)):
                self._note(kind, name, value)

    def _read_module(self, module: types.ModuleType) -> None:
        for name, value in list(vars(module).items()):
            if not _is_special(name):
                self._note(vars(module), name, value)

    def _read_function(self, function: types.FunctionType) -> None:
        cells = dict(zip(function.__code__.co_freevars, function.__closure__ or (), strict=True))
        if not self._is_own(function):
            held = [value for cell in cells.values() for value in _held_by(cell) if callable(value)]
            self._note(function, "__closure__", tuple(held))
            return
        self.variables[Variable(Identity(function), "__code__")] = Identity(function.__code__)
        if function.__defaults__ or function.__kwdefaults__:
            self._note(function, "__defaults__", (function.__defaults__, function.__kwdefaults__))
        for name, value in list(vars(function).items()):
            self._note(function, name, value)
        scope = function.__globals__
        for read in reads_in(function.__code__):
            if read.scope == "closure":
                for value in _held_by(cells[read.name]):
                    self._follow(cells[read.name], value, read)
            elif read.scope == "import":
                self._note(sys.modules, read.name, sys.modules.get(read.name))
            elif read.name in scope:
                self._follow(scope, scope[read.name], read)
            elif read.name in ("globals", "eval"):
                # Any of the module's data may then be read, by a name that is worked out.
                for name, value in list(scope.items()):
                    if name[0] != "_" and isinstance(value, int | float | np.ndarray | jax.Array):
                        self._note(scope, name, value)

    def _follow(self, owner: Any, value: Any, read: Read) -> None:
        """Note only the part of `value` that is read, so that a change in the rest compiles nothing."""
        name: Hashable = read.name
        for step, key in read.steps:
            is_module = isinstance(value, types.ModuleType)
            if is_module and not self._is_own(value):
                break
            holder = getattr(value, "__dict__", {}) if step == "." else value if type(value) is dict else {}
            # A method or a property may read any other part.
            if not isinstance(key, str) or key not in holder or (not is_module and _binds(holder[key])):
                break
            owner, name, value = holder if is_module else value, key, holder[key]
        if not (read.only_adds and isinstance(value, _LISTS)):
            self._note(owner, name, value)

    def _is_own(self, code: Any) -> bool:
        if isinstance(code, type) and _has_no_home(code):
            return True
        return (package := _package_of(code)) in self._packages or not _is_library(package)


def _package_of(code: Any) -> str:
    if isinstance(code, types.FunctionType):
        # A wrapper takes the `__module__` of what it wraps.
        module = code.__globals__.get("__name__")
    else:
        module = code.__name__ if isinstance(code, types.ModuleType) else getattr(code, "__module__", None)
    return str(module).partition(".")[0]


def _has_no_home(kind: type) -> bool:
    """Return whether a call of `type` or the like made the class `kind`.

    Such a class names the module of its metaclass, and not that of its author.
    """
    module = str(kind.__module__)
    return module.startswith(("abc", "equinox.")) and not hasattr(sys.modules.get(module), kind.__name__)


@functools.cache
def _is_library(package: str) -> bool:
    if package in _LIBRARIES or package.startswith("namedtuple_"):
        return True
    file = getattr(sys.modules.get(package), "__file__", None)
    if file is None or package == "__main__":
        return package in sys.stdlib_module_names
    return file.startswith(_STANDARD_LIBRARY) or "site-packages" in file or "dist-packages" in file


def _held_by(cell: types.CellType) -> Iterator[Any]:
    try:
        yield cell.cell_contents
    except ValueError:  # the variable has no value yet
        return


def _is_table(thing: Any) -> bool:
    pandas = sys.modules.get("pandas")
    return isinstance(thing, (getattr(pandas, "DataFrame", ()), getattr(pandas, "Series", ())))


def _is_special(name: str) -> bool:
    """Return whether Python keeps its own records under this `name`."""
    return name.startswith(("__", "_abc_"))


def _is_generated(function: types.FunctionType) -> bool:
    """Return whether `dataclasses` wrote this `function`."""
    return function.__code__.co_qualname.startswith("__create_fn__")


def _binds(attribute: Any) -> bool:
    """Return whether `attribute` is a descriptor, such as a method or a property."""
    return hasattr(type(attribute), "__get__")
