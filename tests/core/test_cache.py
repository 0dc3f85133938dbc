"""The cache changes its process, so each run is a process of its own."""

import os
import subprocess
import sys

SCRIPT = """
import sys
import equinox as eqx, jax.numpy as jnp, hetjax as hj
from hetjax.core.compiling import compiled

class Own(eqx.Module):
    crra: jnp.ndarray

@compiled
def program(tastes, label):
    print("traced", label)
    return tastes, label, jnp.linalg.solve(jnp.eye(2) * tastes.crra, jnp.ones(2)).sum()

hj.enable_cache(sys.argv[1])
tastes = hj.aiyagari.Preferences(float(sys.argv[2]), 0.96)
for given, label in ((tastes, "ours"), (Own(tastes.crra), "own")):
    found = program(given, label)
    assert eqx.tree_equal(found[:2], (given, label))
print(found[2], program(tastes, "ours")[2])
"""


def run(folder, crra):
    command = [sys.executable, "-c", SCRIPT, str(folder), str(crra)]
    return subprocess.run(command, capture_output=True, text=True, check=True).stdout.splitlines()


def test_a_later_run_traces_only_the_users_own_code_and_mends_a_damaged_file(tmp_path):
    assert run(tmp_path, 2) == ["traced ours", "traced own", "1.0 1.0"]
    (file,) = (tmp_path / "programs").iterdir()
    file.write_bytes(file.read_bytes()[:-50])
    assert run(tmp_path, 4) == ["traced ours", "traced own", "0.5 0.5"]
    assert run(tmp_path, 8) == ["traced own", "0.25 0.25"]


def test_a_folder_that_cannot_be_made_is_no_error(tmp_path):
    (tmp_path / "file").touch()
    assert run(tmp_path / "file" / "cache", 2)[-1] == "1.0 1.0"


def test_help_does_not_import_jax_and_a_script_keeps_its_environment():
    timed = [sys.executable, "-X", "importtime", "-c"]
    command = "import sys; sys.argv = ['hetjax', '--help']; from hetjax.cli import main; main()"
    imports = subprocess.run([*timed, command], capture_output=True, text=True, check=True).stderr
    assert "hetjax.cli" in imports and "jaxlib" not in imports
    script = "import os, hetjax, jax; print(jax.numpy.ones(1).dtype, 'JAX_ENABLE_X64' in os.environ)"
    clean = {name: value for name, value in os.environ.items() if name != "JAX_ENABLE_X64"}
    assert subprocess.check_output([sys.executable, "-c", script], env=clean).split() == [
        b"float64",
        b"False",
    ]
