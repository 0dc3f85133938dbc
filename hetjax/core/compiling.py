"""`jit` for large programs, such as a solve or its derivatives, where compiling is most of the wait."""

import functools
import gc
import secrets
import weakref
from collections.abc import Callable, Hashable, Mapping
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path
from typing import Any, Generic, ParamSpec, TypeVar

import equinox as eqx
import jax
from jax import Array

from hetjax.core import cache, memory
from hetjax.core.devices import within_memory
from hetjax.core.schema import is_traced

Arguments = ParamSpec("Arguments")
Found = TypeVar("Found")
_programs: "weakref.WeakSet[Program[..., Any]]" = weakref.WeakSet()


@functools.cache
def lean_options() -> dict[str, Any]:
    """Options with which a CPU compiles in less time and far less memory, if XLA has them.

    The program then takes up to twice as long to run.
    """
    options: dict[str, Any] = {"xla_cpu_use_fusion_emitters": False}
    try:
        jax.jit(lambda: 0).lower().compile(options)
    except jax.errors.JaxRuntimeError:
        return {}
    return options


class LargeDerivatives:
    """The base of a result whose derivatives take a gigabyte or more to compile."""

    @property
    def compiler_options(self) -> dict[str, Any]:
        """Options that save memory in a `jax.jit` of derivatives; `sensitivity` and `estimate` use them."""
        return lean_options()


@jax.tree_util.register_pytree_node_class
class Packed:
    """Any pytree as its arrays, and a `frame` that holds the rest."""

    def __init__(self, frame: Any, arrays: list[Any]) -> None:
        self.frame, self.arrays = frame, arrays

    @classmethod
    def of(cls, tree: Any) -> "Packed":
        leaves, structure = jax.tree.flatten(tree)
        others = tuple(None if eqx.is_array(leaf) else (type(leaf), leaf) for leaf in leaves)
        return cls((structure, others), [leaf for leaf in leaves if eqx.is_array(leaf)])

    def whole(self) -> Any:
        (structure, others), arrays = self.frame, iter(self.arrays)
        return structure.unflatten([next(arrays) if other is None else other[1] for other in others])

    def signature(self) -> Hashable:
        kinds = tuple(
            (leaf.shape, leaf.dtype.name, getattr(leaf, "weak_type", False)) for leaf in self.arrays
        )
        return self.frame, kinds

    def tree_flatten(self) -> tuple[list[Array], Any]:
        return self.arrays, self.frame

    @classmethod
    def tree_unflatten(cls, frame: Any, arrays: Any) -> "Packed":
        return cls(frame, list(arrays))


class Program(Generic[Arguments, Found]):
    """`function` under `jit`, with every argument that is not an array held static.

    Only an outermost `jit` can have compiler `options` or come from the cache, so a traced call goes without.
    """

    def __init__(
        self, function: Callable[Arguments, Found], options: Callable[[], Mapping[str, Any]] = dict
    ) -> None:
        functools.update_wrapper(self, function)

        def packed(given: Packed) -> Packed:
            arguments, keywords = given.whole()
            return Packed.of(function(*arguments, **keywords))

        packed.__name__ = function.__name__
        self._name, self._options = f"{function.__module__}.{function.__qualname__}", options
        self._nested = jax.jit(packed)
        self._outermost = functools.cache(lambda: jax.jit(packed, compiler_options=dict(options())))
        self._ready: dict[Hashable, Callable[[Packed], Packed]] = {}
        _programs.add(self)

    def __call__(self, *arguments: Arguments.args, **keywords: Arguments.kwargs) -> Found:
        given = Packed.of((arguments, keywords))
        if is_staged(given):
            return self._nested(given).whole()
        if (signature := given.signature()) not in self._ready:
            _make_room()
            self._prepare(given)()
        with within_memory():
            return self._ready[signature](given).whole()

    def lower(self, *arguments: Any) -> Any:
        return self._outermost().lower(Packed.of((arguments, {})))

    def _prepare(self, given: Packed) -> Callable[[], None]:
        """Trace now, unless the cache has the program. What is returned compiles it, on any thread."""
        signature = given.signature()
        file: Path | None = cache.file_for((self._name, dict(self._options()), signature))
        found = None if file is None else cache.load(file)
        with memory.collector_paused():
            lowered = None if found else (self._outermost() if file is None else self._afresh()).lower(given)

        def finish() -> None:
            program: Any = found if lowered is None else lowered.compile()
            if file is not None and found is None:
                cache.store(file, program)
            memory.release_freed_memory()
            # Without a file JAX holds the program, and `jax.clear_caches` can release it.
            self._ready[signature] = self._outermost() if file is None else program

        return finish

    def _afresh(self) -> Any:
        """Under a new name: a program that comes from JAX's cache loses its kernels if it is stored again."""

        def renamed(given: Packed) -> Packed:
            return self._nested(given)

        renamed.__name__ = f"{cache.FILED}_{self._name}_{secrets.token_hex(8)}"
        return jax.jit(renamed, compiler_options=dict(self._options()))


def compiled(function: Callable[Arguments, Found]) -> Program[Arguments, Found]:
    return Program(function)


def compiled_lean(function: Callable[Arguments, Found]) -> Program[Arguments, Found]:
    return Program(function, lean_options)


def compile_together(*calls: tuple[Any, ...]) -> None:
    """Compile for each (program, *arguments) while the next is traced. Only the arguments' shapes matter."""
    pending = [(program, Packed.of((tuple(arguments), {}))) for program, *arguments in calls]
    pending = [(program, given) for program, given in pending if given.signature() not in program._ready]
    if pending and not any(is_staged(given) for _, given in pending):
        _make_room()
        with ThreadPoolExecutor(2) as pool:
            for job in [pool.submit(program._prepare(given)) for program, given in pending]:
                job.result()


def _make_room() -> None:
    """Drop every compiled program, if the next might end the process. Those needed again are made again."""
    if memory.maps_run_short():
        for program in list(_programs):
            program._ready.clear()
        jax.clear_caches()
        gc.collect()


def is_staged(given: Any) -> bool:
    """Whether work on `given` is traced. Inside `jit`, even that on known values is."""
    return is_traced(given) or is_traced(jax.lax.iota(int, 1))
