"""Heterogeneous-agent models of wealth inequality, solved and differentiated in JAX."""

import importlib
import os
import sys
from pathlib import Path
from typing import Any

from hetjax.version import __version__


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

# Imported on first use, so that the command line starts quickly.
_HOMES = {
    "AccuracyWarning": "core.errors",
    "DataError": "core.errors",
    "HetjaxError": "core.errors",
    "ModelError": "core.errors",
    "SolveError": "core.errors",
    "Solution": "core.results",
    "Status": "core.status",
    "Transition": "core.results",
    "WealthDistribution": "core.distribution",
    "check": "checking",
    "data_moments": "io.data_moments",
    "enable_cache": "core.cache",
    "estimate": "estimating",
    "read_dynamics": "io.dynamics_folder",
    "write_dynamics": "io.dynamics_folder",
    "read_targets": "io.targets",
    "restore": "io.saved",
    "save": "io.saved",
    "sensitivity": "estimation.sensitivity",
    "sweep": "estimating",
    "get": "core.paths",
    "jacobians": "api",
    "load": "io.model_file",
    "parameters": "core.paths",
    "presets": "io.model_file",
    "replace": "core.paths",
    "solve": "core.solving",
    "transition": "api",
}

_PACKAGES = ("aiyagari", "estimation", "kolmogorov", "numerics", "plots", "portfolio", "random_growth")

__all__ = ["__version__", *_HOMES]


def __getattr__(name: str) -> Any:
    if name in _PACKAGES:
        return importlib.import_module(f"hetjax.{name}")
    if name not in _HOMES:
        raise AttributeError(f"module 'hetjax' has no attribute {name!r}")
    return getattr(importlib.import_module(f"hetjax.{_HOMES[name]}"), name)


def __dir__() -> list[str]:
    return __all__
