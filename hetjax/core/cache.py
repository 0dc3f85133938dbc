"""Compiled programs kept on disk. Commands turn this on, and scripts may; importing hetjax does not.

JAX's own cache finds a program only after tracing it, which takes seconds. So the programs of built-in models
are also filed under the shapes of their arguments and a digest of everything else that they depend on.
"""

import contextlib
import functools
import gzip
import hashlib
import importlib.metadata
import io
import os
import pickle
import platform
import re
import secrets
import sys
import tempfile
import types
import zlib
from pathlib import Path
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax.experimental import serialize_executable

_OWN_PACKAGES = ("hetjax", "builtins", "copyreg", "equinox", "jax", "jaxlib")
_SETTINGS = ("jax_enable_x64", "jax_default_matmul_precision", "jax_disable_most_optimizations")
_UNSTORABLE = (pickle.PickleError, AttributeError, TypeError, ValueError)
_programs: Path | None = None


def enable_cache(folder: str | os.PathLike[str] | None = None) -> None:
    """Keep compiled programs in `folder`, so that a later run starts in seconds.

    The default is HETJAX_CACHE_DIR, or the user's cache folder. It holds code that hetjax will run, so let
    nobody else write to it. This does nothing if JAX has a cache already, or the folder cannot be written to.
    """
    global _programs
    if jax.config.values["jax_compilation_cache_dir"]:
        return
    try:
        home = os.environ.get("XDG_CACHE_HOME") or Path.home() / ".cache"
        root = Path(folder or os.environ.get("HETJAX_CACHE_DIR") or Path(home) / "hetjax").expanduser()
        (programs := root / "programs").mkdir(0o700, parents=True, exist_ok=True)
        tempfile.TemporaryFile(dir=programs).close()
    except (OSError, RuntimeError):
        return
    _programs = programs.resolve()
    jax.config.update("jax_compilation_cache_dir", str(root.resolve()))
    jax.config.update("jax_persistent_cache_min_compile_time_secs", 0.1)


def file_for(description: Any) -> Path | None:
    """Where a program belongs; None if the cache is off, or `description` holds a user's own code."""
    if _programs is None or jax.device_count() > 1:
        return None
    settings = [str(jax.config.values.get(name)) for name in _SETTINGS]
    try:
        return _programs / hashlib.sha256(_installation() + _pickled((settings, description))).hexdigest()
    except _UNSTORABLE:
        return None


def load(file: Path) -> Any:
    """The program in `file`, or None if it is missing or damaged."""
    try:
        content = gzip.decompress(file.read_bytes())
        parts = _Reader(io.BytesIO(content)).load()
    except (OSError, EOFError, zlib.error):
        return None
    # JAX registers LAPACK's kernels only when it lowers a call to one.
    jax.jit(jnp.linalg.cholesky).lower(np.eye(2))
    return serialize_executable.deserialize_and_load(*parts)


def store(file: Path, program: Any) -> None:
    """A full disk, or a backend that cannot do this, only makes the next run slower."""
    draft = file.with_suffix(f".{secrets.token_hex(4)}")
    with contextlib.suppress(*_UNSTORABLE, OSError, NotImplementedError, jax.errors.JaxRuntimeError):
        try:
            content = _pickled(parts := serialize_executable.serialize(program))
            if _Reader(io.BytesIO(content)).load() == parts:
                draft.write_bytes(gzip.compress(content, 1))
                draft.replace(file)
        finally:
            draft.unlink(missing_ok=True)


def _pickled(thing: Any) -> bytes:
    writer = _Writer(stream := io.BytesIO())
    writer.fast = True  # equal values then give equal bytes
    writer.dump(thing)
    return stream.getvalue()


class _Writer(pickle.Pickler):
    """Refuses code that the digest does not cover. Equinox compares markers by identity: they go by name."""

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
    """A digest of our source, of the libraries that trace it, and of the machine that it is compiled for."""
    digest, device = hashlib.sha256(), jax.devices()[0]
    for source in sorted(Path(__file__).parents[1].rglob("*.py")):
        digest.update(source.read_bytes())
    versions = [importlib.metadata.version(name) for name in ("jax", "jaxlib", "equinox", "numpy")]
    backend = device.device_kind, device.client.platform_version, os.environ.get("XLA_FLAGS")
    digest.update(repr((versions, platform.python_version(), _processor(), backend)).encode())
    return digest.digest()


def _processor() -> str:
    """Its instruction sets, so that like nodes of a cluster share programs; or else the host's name."""
    with contextlib.suppress(OSError):
        if found := re.search(r"^(flags|Features)\s*:.*", Path("/proc/cpuinfo").read_text(), re.M):
            return found[0]
    return platform.node() + platform.machine()
