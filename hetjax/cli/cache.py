"""The persistent compilation cache, which the command line turns on and the library leaves alone."""

import os
import tempfile
from pathlib import Path

import jax


def enable_cache() -> None:
    """Keep compiled programs in HETJAX_CACHE_DIR, or the user's cache folder, if it can be written to."""
    if jax.config.values["jax_compilation_cache_dir"]:
        return
    try:
        home = os.environ.get("XDG_CACHE_HOME") or Path.home() / ".cache"
        folder = Path(os.environ.get("HETJAX_CACHE_DIR") or Path(home) / "hetjax")
        folder.mkdir(parents=True, exist_ok=True)
        tempfile.TemporaryFile(dir=folder).close()
    except (OSError, RuntimeError):
        return
    jax.config.update("jax_compilation_cache_dir", str(folder))
    jax.config.update("jax_persistent_cache_min_compile_time_secs", 0.1)
