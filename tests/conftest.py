import json
import os
import subprocess
import sys
from pathlib import Path

import jax
import pytest
from hypothesis import settings
from typer.testing import CliRunner

from hetjax.cli import app

QUICK_COMPILER = (
    "--xla_cpu_use_fusion_emitters=false",
    "--xla_backend_optimization_level=1",
    "--xla_cpu_parallel_codegen_split_count=1",
    "--xla_backend_extra_options=xla_cpu_disable_loop_unrolling,xla_cpu_disable_slp_vectorizer",
)

# Several processes share a card, and each would otherwise take three quarters of it.
os.environ.setdefault("XLA_PYTHON_CLIENT_PREALLOCATE", "false")

settings.register_profile("seeded", derandomize=True, deadline=None, max_examples=25, database=None)
settings.load_profile("seeded")


def is_known_to_xla(flag):
    """XLA aborts on a flag that it does not know, so a child process tries it."""
    probe = [sys.executable, "-c", "import jax; jax.numpy.zeros(1)"]
    return subprocess.run(probe, env=os.environ | {"XLA_FLAGS": flag}, capture_output=True).returncode == 0


def pytest_configure(config):
    """Small problems take far longer to compile than to run, and run best on a core of their own."""
    if config.option.markexpr == "not full" and "XLA_FLAGS" not in os.environ:
        os.environ["XLA_FLAGS"] = " ".join(filter(is_known_to_xla, QUICK_COMPILER))
    if (worker := os.environ.get("PYTEST_XDIST_WORKER")) and hasattr(os, "sched_setaffinity"):
        cores = sorted(os.sched_getaffinity(0))
        os.sched_setaffinity(0, {cores[int(worker.removeprefix("gw")) % len(cores)]})


def pytest_runtest_setup(item):
    if item.get_closest_marker("gpu") and jax.default_backend() != "gpu":
        pytest.skip("JAX has no GPU")


@pytest.fixture(scope="module", autouse=True)
def release_programs():
    """Compiled programs would otherwise fill the memory. Those needed again come from the disk."""
    yield
    jax.clear_caches()


@pytest.fixture(scope="session", autouse=True)
def private_cache(tmp_path_factory):
    """Commands share one compilation cache for the run, and leave the user's alone."""
    base = tmp_path_factory.getbasetemp()
    shared = base.parent if "PYTEST_XDIST_WORKER" in os.environ else base
    folder = os.environ.setdefault("HETJAX_CACHE_DIR", str(shared / "cache"))
    jax.config.update("jax_compilation_cache_dir", folder)
    jax.config.update("jax_persistent_cache_min_compile_time_secs", 0.1)


@pytest.fixture(scope="session")
def shared_data():
    folder = Path(__file__).parents[2] / "shared" / "data"
    if not folder.is_dir():
        pytest.skip("needs the data in ../shared/data, which is not part of the project")
    return folder


@pytest.fixture
def compiles():
    """The names of the programs that are compiled, as they come."""
    names = []

    def note(event, seconds, **details):
        if event.endswith("backend_compile_duration"):
            names.append(details["fun_name"])

    jax.monitoring.register_event_duration_secs_listener(note)
    yield names
    jax.monitoring.unregister_event_duration_listener(note)


@pytest.fixture
def cli():
    """Run a command in this process. With --json, the result's `data` is what it printed."""

    def invoke(*arguments):
        result = CliRunner().invoke(app, [str(argument) for argument in arguments], catch_exceptions=False)
        result.data = json.loads(result.stdout) if "--json" in arguments and result.stdout else None
        return result

    return invoke
