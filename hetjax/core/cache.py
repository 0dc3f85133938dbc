"""Compiled programs kept on disk. Commands turn this on, and scripts may; importing hetjax does not.

JAX's own cache finds a program only after tracing it, which takes seconds. So the programs of built-in models
are also filed under the shapes of their arguments and a digest of everything else that they depend on.
"""

import contextlib
import functools
import gzip
import hashlib
import io
import os
import pickle
import platform
import re
import sys
import tempfile
import types
import warnings
from pathlib import Path
from typing import Any

import equinox as eqx
import jax
import jax.numpy as jnp
import jaxlib
import numpy as np
import scipy
from jax.experimental import serialize_executable

import hetjax
from hetjax.core.files import replacing

# In the name of a program that `store` will keep, and that JAX's cache therefore need not.
FILED = "hetjax_filed"
_OWN_PACKAGES = ("hetjax", "builtins", "collections", "copyreg", "equinox", "jax", "jaxlib")
_SETTINGS = (
    "jax_enable_x64",
    "jax_default_matmul_precision",
    "jax_default_prng_impl",
    "jax_disable_most_optimizations",
    "jax_threefry_partitionable",
)
_UNSTORABLE = (pickle.PickleError, AttributeError, TypeError, ValueError)
_programs: Path | None = None


def enable_cache(folder: str | os.PathLike[str] | None = None) -> None:
    """Keep compiled programs in `folder`, so that a later run starts in seconds.

    The default is HETJAX_CACHE_DIR, or the user's cache folder. Programs are code that hetjax will run, so
    they go in subfolders that only their owner can use. This does nothing if JAX's cache is disabled or has
    a folder already, or if those subfolders cannot be written to or are someone else's.
    """
    global _programs
    if jax.config.values["jax_compilation_cache_dir"] or not _is_allowed():
        return
    try:
        home = os.environ.get("XDG_CACHE_HOME") or Path.home() / ".cache"
        root = Path(folder or os.environ.get("HETJAX_CACHE_DIR") or Path(home) / "hetjax").expanduser()
        root.mkdir(0o700, parents=True, exist_ok=True)
        entries, _programs = _private(root / "jax"), _private(root / "programs")
    except (OSError, RuntimeError):
        return
    jax.config.update("jax_compilation_cache_dir", str(entries))
    jax.config.update("jax_persistent_cache_min_compile_time_secs", 0.1)
    # JAX warns of a damaged entry or a full disk, and goes on. That must hold even where warnings are errors.
    warnings.filterwarnings("default", "Error (reading|writing) persistent compilation cache entry")


def file_for(description: Any) -> Path | None:
    """Return the file for a program, or None if the cache is off or no digest covers its code."""
    if _programs is None or not _is_allowed() or jax.device_count() > 1:
        return None
    settings = [str(jax.config.values.get(name)) for name in _SETTINGS]
    try:
        name = hashlib.sha256(_installation() + _pickled((settings, description))).hexdigest()
        return _programs / name if _source_is_as_imported() else None
    except (*_UNSTORABLE, OSError):
        return None


def can_hold(structure: Any) -> bool:
    """Return whether a program whose results have this `structure` can be stored. Some hold functions."""
    return _pickled_whole(structure) is not None


def load(file: Path) -> Any:
    """Return the program in `file`, or None if it is missing or cannot be loaded."""
    if (content := _read(file)) is None:
        return None
    # JAX registers LAPACK's kernels only when it lowers a call to one.
    jax.jit(jnp.linalg.cholesky).lower(np.eye(2))
    with contextlib.suppress(Exception):  # unpickling can raise anything
        return serialize_executable.deserialize_and_load(
            *_Reader(io.BytesIO(gzip.decompress(content))).load()
        )


def store(file: Path, program: Any) -> None:
    """Write `program` to `file`. A full disk, or a backend that cannot, only slows the next run."""
    with contextlib.suppress(*_UNSTORABLE, OSError, NotImplementedError, jax.errors.JaxRuntimeError):
        content = _pickled_whole(serialize_executable.serialize(program))
        # Tracing may have imported a module, so the source is checked again.
        if content is not None and _source_is_as_imported():
            _write(file, gzip.compress(content, 1))
        # JAX has kept a copy too, under a name that no run will ask for again.
        for copy in (file.parents[1] / "jax").glob(f"*{FILED}*"):
            copy.unlink(missing_ok=True)


def _is_allowed() -> bool:
    return jax.config.values["jax_enable_compilation_cache"]


def _private(folder: Path) -> Path:
    folder.mkdir(0o700, exist_ok=True)
    if hasattr(os, "geteuid") and folder.lstat().st_uid != os.geteuid():
        raise PermissionError(folder)
    if folder.stat().st_mode & 0o077:
        folder.chmod(0o700)
    tempfile.TemporaryFile(dir=folder).close()
    return folder.resolve()


def _read(file: Path) -> bytes | None:
    try:
        stored = file.read_bytes()
    except OSError:
        return None
    checksum, content = stored[:32], stored[32:]
    return content if checksum == _checksum(file, content) else None


def _write(file: Path, content: bytes) -> None:
    with contextlib.suppress(OSError), replacing(file, 0o600) as draft:
        draft.write_bytes(_checksum(file, content) + content)


def _checksum(file: Path, content: bytes) -> bytes:
    """Return a checksum of `content` and the file's name, as a program under another's name is damage."""
    return hashlib.sha256(file.name.encode() + content).digest()


def _source_is_as_imported() -> bool:
    """Return whether hetjax's files still hold the code that this process runs."""
    return hetjax._source_stamps() == hetjax._STAMPS_ON_IMPORT


def _pickled(thing: Any) -> bytes:
    writer = _Writer(stream := io.BytesIO())
    writer.fast = True  # equal values then give equal bytes
    writer.dump(thing)
    return stream.getvalue()


def _pickled_whole(thing: Any) -> bytes | None:
    """Return `thing` pickled, or None unless it would come back equal."""
    try:
        content = _pickled(thing)
        return content if _Reader(io.BytesIO(content)).load() == thing else None
    except _UNSTORABLE:
        return None


class _Writer(pickle.Pickler):
    """A pickler that refuses code outside the digest, and writes Equinox's markers by name."""

    def persistent_id(self, thing: Any) -> tuple[str, str] | None:
        if isinstance(thing, type) or not (home := type(thing).__module__).startswith("equinox."):
            return None
        return next(((home, name) for name, value in vars(sys.modules[home]).items() if value is thing), None)

    def reducer_override(self, thing: Any) -> Any:
        code = thing if isinstance(thing, type | types.FunctionType) else type(thing)
        if code.__module__.partition(".")[0] not in _OWN_PACKAGES:
            raise pickle.PicklingError(code.__qualname__)
        return NotImplemented


class _Reader(pickle.Unpickler):
    def persistent_load(self, marker: tuple[str, str]) -> Any:
        return getattr(sys.modules[marker[0]], marker[1])


@functools.cache
def _installation() -> bytes:
    """Return a digest of our source, the libraries that trace it, and the machine it is compiled for."""
    digest, device = hashlib.sha256(), jax.devices()[0]
    for source in sorted(hetjax._STAMPS_ON_IMPORT):
        digest.update(source.read_bytes())
    versions = [library.__version__ for library in (jax, jaxlib, eqx, np, scipy)]
    backend = device.device_kind, device.client.platform_version, os.environ.get("XLA_FLAGS")
    digest.update(repr((versions, platform.python_version(), _processor(), backend)).encode())
    return digest.digest()


def _processor() -> str:
    """Return the processor's instruction sets, which like nodes share, or else the host's name."""
    with contextlib.suppress(OSError):
        if found := re.search(r"^(flags|Features)\s*:.*", Path("/proc/cpuinfo").read_text(), re.M):
            return found[0]
    return platform.node() + platform.machine()
