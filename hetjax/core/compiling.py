"""Compiled parts of solvers, and the outer loops that join them.

Compiling is most of a first call's wait, so each part is traced once and shared by every verb.
"""

import contextlib
import dataclasses
import functools
import gc
import secrets
import threading
import weakref
from collections.abc import Callable, Hashable, Iterator, Mapping
from pathlib import Path
from typing import Any, Generic, ParamSpec, TypeVar

import jax
import numpy as np
from jax import Array

from hetjax.core import cache, fingerprint, memory, rehearsal
from hetjax.core.devices import cores, within_memory
from hetjax.core.progress import progress
from hetjax.core.schema import is_traced
from hetjax.numerics import loops

Arguments = ParamSpec("Arguments")
Found = TypeVar("Found")
Options = Callable[[], Mapping[str, Any]]
Signature = tuple[Hashable, Hashable, Hashable]
# From so many states on, a model spends more time in its loops than in compiling them.
LARGE = 20_000
_ARRAYS = (np.ndarray, np.generic, Array)
_programs: "weakref.WeakSet[Program[..., Any]]" = weakref.WeakSet()


def lean_options() -> dict[str, Any]:
    """Return the options with which a CPU compiles in less time and far less memory, if XLA has them."""
    return _known_to_xla(xla_cpu_use_fusion_emitters=False)


def _side_by_side() -> dict[str, Any]:
    """Return the option that gives a part's compiler few threads, as parts compile side by side."""
    return _known_to_xla(xla_cpu_parallel_codegen_split_count=1 + cores() // 4)


def _part_options(level: int = 1) -> dict[str, Any]:
    return lean_options() | _side_by_side() | _known_to_xla(xla_backend_optimization_level=level)


@functools.cache
def _known_to_xla(**options: Any) -> dict[str, Any]:
    """Return these compiler `options` if this CPU's XLA accepts them, and otherwise none."""
    if jax.default_backend() != "cpu":
        return {}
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
    """A pytree split into its arrays, and a `frame` that holds everything else.

    JAX sees a new structure, and so traces again, whenever anything that the user's code in the frame reads
    has changed.
    """

    def __init__(self, frame: Any, arrays: list[Any], code: fingerprint.Fingerprint | None = None) -> None:
        self.frame, self.arrays, self._code = frame, arrays, code

    @property
    def code(self) -> fingerprint.Fingerprint:
        """The fingerprint of the user's code in the frame, as it was when it was first asked for."""
        if self._code is None:
            self._code = fingerprint.fingerprint(*self.frame)
        return self._code

    def traced(self) -> contextlib.AbstractContextManager[None]:
        """Return the context in which to trace the user's code in the frame."""
        structure, slots = self.frame
        return fingerprint.tracing(structure, slots, self.code)

    @classmethod
    def of(cls, tree: Any, *, merging: bool = False) -> "Packed":
        """Return `tree`, packed. If `merging`, an array that it holds twice is kept once."""
        leaves, structure = jax.tree.flatten(tree)
        arrays: list[Any] = []
        places: dict[int, int] = {}
        slots: list[Any] = []
        for leaf in leaves:
            if not isinstance(leaf, _ARRAYS):
                slots.append((type(leaf), leaf))
                continue
            slots.append(places.setdefault(id(leaf), len(arrays)) if merging else len(arrays))
            if slots[-1] == len(arrays):
                arrays.append(leaf)
        return cls((structure, tuple(slots)), arrays)

    def whole(self) -> Any:
        """Return the pytree that was packed."""
        (structure, slots), arrays = self.frame, self.arrays
        return structure.unflatten([arrays[slot] if type(slot) is int else slot[1] for slot in slots])

    def signature(self) -> Signature:
        """Return what selects a compiled program: the frame, the arrays' shapes and types, and the code."""
        kinds = tuple([(leaf.shape, leaf.dtype, getattr(leaf, "weak_type", False)) for leaf in self.arrays])
        return self.frame, kinds, self.code

    def tree_flatten(self) -> tuple[list[Array], Any]:
        return self.arrays, (self.frame, self.code)

    @classmethod
    def tree_unflatten(cls, static: Any, arrays: Any) -> "Packed":
        return cls(static[0], list(arrays), static[1])


@dataclasses.dataclass
class _Job:
    """A program for arguments of one form, whose results have these `shapes`. Any thread may compile it."""

    shapes: Packed
    compile: Callable[[], Any]
    program: Any = None
    lock: threading.Lock = dataclasses.field(default_factory=threading.Lock)

    def finish(self) -> Any:
        """Return the program, which is compiled first if no thread has done so."""
        with self.lock:
            if self.program is None:
                self.program = self.compile()
                del self.compile  # which holds the whole text of the program
            return self.program


class Program(Generic[Arguments, Found]):
    """A `function` under `jit`, with every argument that is not an array held static.

    Only an outermost `jit` can have compiler `options` or come from the cache, so a traced call goes without.
    Any options `if_large` stand in for those when an argument is a large array.
    """

    def __init__(
        self, function: Callable[Arguments, Found], options: Options = dict, if_large: Options | None = None
    ) -> None:
        functools.update_wrapper(self, function)

        def packed(given: Packed) -> Packed:
            arguments, keywords = given.whole()
            with loops.running_in_python(False), given.traced():
                # XLA would copy an array that it had to return twice.
                found = Packed.of(function(*arguments, **keywords), merging=True)
            # A weak type would make the part that takes the array compile a second time.
            return Packed(found.frame, [_strongly_typed(array) for array in found.arrays], code=())

        packed.__name__ = function.__name__
        self._name = f"{function.__module__}.{function.__qualname__}"
        self._usual, self._if_large = options, if_large or options
        self._nested = jax.jit(packed)
        self._outermost = functools.cache(lambda options: jax.jit(packed, compiler_options=dict(options())))
        self._jobs: dict[Hashable, _Job] = {}
        self._tracing = threading.Lock()
        _programs.add(self)

    def __call__(self, *arguments: Arguments.args, **keywords: Arguments.kwargs) -> Found:
        given = Packed.of((arguments, keywords))
        if not loops.in_python() and is_staged(given):
            return self._nested(given).whole()
        job = self._jobs.get(signature := given.signature()) or self._started(given, signature)
        if loops.runs_once():
            rehearsal.queue(job.finish)
            return jax.tree.map(lambda like: np.zeros(like.shape, like.dtype), job.shapes).whole()
        program = job.program or self._awaited(job)
        with within_memory():
            return program(given).whole()

    def shapes(self, *arguments: Any) -> Any:
        """Return the result for these `arguments`, with shapes for its arrays. Nothing is compiled."""
        return self._nested.eval_shape(Packed.of((arguments, {}))).whole()

    def lower(self, *arguments: Any) -> Any:
        """Return the program for these `arguments`, lowered but not compiled."""
        given = Packed.of((arguments, {}))
        return self._outermost(self._options(given)).lower(given)

    def _options(self, given: Packed) -> Options:
        return self._if_large if any(array.size >= LARGE for array in given.arrays) else self._usual

    def _started(self, given: Packed, signature: Signature) -> _Job:
        """Return the job for `given`: loaded from the cache, or traced. Other threads wait for it."""
        with self._showing_progress():
            _make_room()
            frame, kinds, _ = signature
            file = cache.file_for((self._name, dict(self._options(given)()), frame, repr(kinds)))
            if file is not None and (found := cache.load(file)):
                return self._jobs.setdefault(signature, _Job(found.out_info, lambda: found, found))
            rehearsal.rehearse()
            with self._tracing, rehearsal.tracing():
                return self._jobs.get(signature) or self._jobs.setdefault(
                    signature, self._lowered(given, file)
                )

    def _lowered(self, given: Packed, file: Path | None) -> _Job:
        options = self._options(given)
        with memory.collector_paused():
            if file is not None and not cache.can_hold(jax.tree.structure(self._nested.eval_shape(given))):
                file = None
            lowered = (self._outermost(options) if file is None else self._afresh(options)).lower(given)

        def compile_and_store() -> Any:
            with memory.freed_memory_released():
                program = lowered.compile()
            if file is None:
                # JAX then holds the program, and `jax.clear_caches` can release it.
                return self._outermost(options)
            cache.store(file, program)
            return program

        return _Job(lowered.out_info, compile_and_store)

    def _awaited(self, job: _Job) -> Any:
        with self._showing_progress():
            return job.finish()

    @contextlib.contextmanager
    def _showing_progress(self) -> Iterator[None]:
        with progress("Compiling") as show:
            show(self._name.rpartition(".")[2].strip("_").replace("_", " "))
            yield

    def _afresh(self, options: Options) -> Any:
        """Return the function under a new name, as a program from JAX's cache cannot be stored again."""

        def renamed(given: Packed) -> Packed:
            return self._nested(given)

        renamed.__name__ = f"{cache.FILED}_{self._name}_{secrets.token_hex(8)}"
        return jax.jit(renamed, compiler_options=dict(options()))


def compiled(function: Callable[Arguments, Found]) -> Program[Arguments, Found]:
    """Return `function` as a `Program` with the compiler's default options."""
    return Program(function)


def compiled_lean(function: Callable[Arguments, Found]) -> Program[Arguments, Found]:
    """Return `function` as a `Program` that compiles in less time and memory, and may run slower."""
    return Program(function, lean_options)


def part(function: Callable[Arguments, Found]) -> Program[Arguments, Found]:
    """Return `function` as a compiled part of a solver, which any verb may call."""
    return Program(function, _part_options)


def hot_part(function: Callable[Arguments, Found]) -> Program[Arguments, Found]:
    """Return `function` as a part that loops. For large arrays it compiles longer, and runs faster."""
    return Program(function, _part_options, _side_by_side)


def small_part(function: Callable[Arguments, Found]) -> Program[Arguments, Found]:
    """Return `function` as a part that does too little arithmetic to repay an optimising compiler."""
    return Program(function, lambda: _part_options(0))


def stepwise(function: Callable[Arguments, Found]) -> Callable[Arguments, Found]:
    """Return `function`, an outer loop over parts that is written with `numerics.loops`, ready to call.

    On a CPU, with known arguments, it runs in Python, and its result may hold NumPy arrays. Under a
    transformation or on an accelerator it is one fused program.
    """
    fused = Program(function)

    @rehearsal.rehearsed
    def in_python(*arguments: Arguments.args, **keywords: Arguments.kwargs) -> Found:
        with loops.running_in_python():
            return function(*arguments, **keywords)

    @functools.wraps(function)
    def run(*arguments: Arguments.args, **keywords: Arguments.kwargs) -> Found:
        if loops.in_python():
            return function(*arguments, **keywords)
        if jax.default_backend() != "cpu" or is_staged((arguments, keywords)):
            return fused(*arguments, **keywords)
        return in_python(*arguments, **keywords)

    return run


def _strongly_typed(array: Any) -> Any:
    """Return `array` without a weak type."""
    return array.astype(array.dtype) if getattr(array, "weak_type", False) else array


def _make_room() -> None:
    """Drop every compiled program, if the next might end the process. Those needed again are made again."""
    if memory.maps_run_short():
        for program in list(_programs):
            program._jobs.clear()
        fingerprint.forget()
        jax.clear_caches()
        gc.collect()


def is_staged(given: Any) -> bool:
    """Return whether work on `given` is traced. Inside `jit`, even work on known values is."""
    return is_traced(given) or is_traced(jax.lax.iota(int, 1))
