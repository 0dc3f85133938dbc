import json
import os
from pathlib import Path

import jax
import pytest
from hypothesis import settings
from typer.testing import CliRunner

from hetjax.cli import app

settings.register_profile("seeded", derandomize=True, deadline=None, max_examples=25, database=None)
settings.load_profile("seeded")


@pytest.fixture(scope="session", autouse=True)
def private_cache(tmp_path_factory):
    """Commands share one compilation cache for the run, and leave the user's alone."""
    base = tmp_path_factory.getbasetemp()
    shared = base.parent if "PYTEST_XDIST_WORKER" in os.environ else base
    folder = os.environ.setdefault("HETJAX_CACHE_DIR", str(shared / "cache"))
    jax.config.update("jax_compilation_cache_dir", folder)


@pytest.fixture(scope="session")
def shared_data():
    folder = Path(__file__).parents[2] / "shared" / "data"
    if not folder.is_dir():
        pytest.skip("needs the data in ../shared/data, which is not part of the project")
    return folder


@pytest.fixture
def cli():
    """Run a command in this process. With --json, the result's `data` is what it printed."""

    def invoke(*arguments):
        result = CliRunner().invoke(app, [str(argument) for argument in arguments], catch_exceptions=False)
        result.data = json.loads(result.stdout) if "--json" in arguments and result.stdout else None
        return result

    return invoke
