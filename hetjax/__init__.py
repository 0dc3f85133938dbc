"""Heterogeneous-agent models of wealth inequality, solved and differentiated in JAX."""

import importlib
import os
import sys
from pathlib import Path

import lazy_loader


def _enable_64_bits() -> None:
    """Importing JAX takes a second or two. Our own command owns its process, and so can put that off."""
    script = os.path.basename(sys.argv[0]).removesuffix(".exe") if sys.argv else ""
    if "jax" not in sys.modules and (script == "hetjax" or sys.orig_argv[1:3] == ["-m", "hetjax"]):
        os.environ["JAX_ENABLE_X64"] = "1"
    else:
        importlib.import_module("jax").config.update("jax_enable_x64", True)


def _source_stamps() -> dict[Path, tuple[int, ...]]:
    """Our source files, each with numbers that change whenever it is written or replaced."""
    stats = {file: file.stat() for file in Path(__file__).parent.rglob("*.py") if file.is_file()}
    return {file: (s.st_ino, s.st_size, s.st_mtime_ns, s.st_ctime_ns) for file, s in stats.items()}


_enable_64_bits()
# For the cache, which must not file this process's programs under later source. A reload keeps the first.
_STAMPS_ON_IMPORT: dict[Path, tuple[int, ...]] = globals().get("_STAMPS_ON_IMPORT") or _source_stamps()

# The names in `__init__.pyi` are imported on first use, so that the command line starts quickly.
_from_stub, __dir__, __all__ = lazy_loader.attach_stub(__name__, __file__)


def __getattr__(name: str) -> object:
    # `hetjax.models` imports none of its models, so `hj.aiyagari` is not yet an attribute of it.
    if name in ("aiyagari", "kolmogorov", "portfolio", "random_growth"):
        return importlib.import_module(f"{__name__}.models.{name}")
    return _from_stub(name)
