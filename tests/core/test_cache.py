"""The cache changes its process, so each run is a process of its own."""

import os
import shutil
import subprocess
import sys
from pathlib import Path

import pytest

import hetjax as hj
from hetjax.core import cache

SCRIPT = """
import os, sys
import equinox as eqx, jax, jax.numpy as jnp, hetjax as hj
from hetjax.core.compiling import compiled

class Own(eqx.Module):
    crra: jnp.ndarray

@compiled
def program(tastes, label):
    print("traced", label)
    return tastes, label, jnp.linalg.solve(jnp.eye(2) * tastes.crra, jnp.ones(2)).sum()

os.umask(0o002)
hj.enable_cache(sys.argv[1])
jax.config.update("jax_persistent_cache_min_compile_time_secs", 0)
tastes = hj.aiyagari.Preferences(float(sys.argv[2]), 0.96)
for given, label in ((tastes, "ours"), (Own(tastes.crra), "own")):
    found = program(given, label)
    assert eqx.tree_equal(found[:2], (given, label))
print(found[2], program(tastes, "ours")[2])
"""


def run(folder, crra, **variables):
    command = [sys.executable, "-W", "error", "-c", SCRIPT, str(folder), str(crra)]
    return subprocess.check_output(command, text=True, env=os.environ | variables).splitlines()


def test_programs_are_kept_once_and_in_private_and_a_damaged_one_is_compiled_again(tmp_path):
    folder = tmp_path / "cache"
    assert run(folder, 2) == ["traced ours", "traced own", "1.0 1.0"]
    (ours,), (own,) = (folder / "programs").iterdir(), (folder / "jax").glob("*program*")
    assert [path for path in [folder, *folder.iterdir(), ours] if path.stat().st_mode & 0o077] == []

    ours.write_bytes(ours.read_bytes()[:-50])
    own.write_bytes(own.read_bytes()[:-50])
    assert run(folder, 4) == ["traced ours", "traced own", "0.5 0.5"]
    assert run(folder, 8) == ["traced own", "0.25 0.25"] and not any(folder.rglob(f"*{cache.FILED}*"))

    assert run(folder, 8, JAX_ENABLE_COMPILATION_CACHE="false")[0] == "traced ours"


def test_a_disabled_cache_makes_no_folder(tmp_path):
    assert run(tmp_path / "cache", 2, JAX_ENABLE_COMPILATION_CACHE="false")[-1] == "1.0 1.0"
    assert not any(tmp_path.iterdir())


def test_an_entry_that_is_no_program_or_has_another_name_is_not_loaded(tmp_path):
    cache._write(tmp_path / "entry", b"whole, and yet no program")
    assert cache._read(tmp_path / "entry") == b"whole, and yet no program"
    assert cache.load(tmp_path / "entry") is None
    assert cache._read((tmp_path / "entry").rename(tmp_path / "other")) is None


def test_a_folder_is_made_private_and_someone_elses_is_not_used(tmp_path, monkeypatch):
    tmp_path.chmod(0o775)
    assert cache._private(tmp_path).stat().st_mode & 0o777 == 0o700
    monkeypatch.setattr(os, "geteuid", lambda: tmp_path.stat().st_uid + 1)
    with pytest.raises(PermissionError):
        cache._private(tmp_path)


EDITING = """
import importlib, pathlib, sys
import jax.numpy as jnp, hetjax as hj, hetjax.scaled as scaled

def edit(old, new):
    source = pathlib.Path(scaled.__file__)
    source.write_text(source.read_text().replace(old, new))

def show():
    print(scaled.scaled(jnp.ones(())))

hj.enable_cache("cache")
exec(sys.argv[1])
"""


def test_an_edit_after_import_leaves_no_stale_program(tmp_path):
    shutil.copytree(Path(hj.__file__).parent, tmp_path / "hetjax")
    module = "from hetjax.core.compiling import compiled\n@compiled\ndef scaled(x):\n    return 2 * x\n"
    (tmp_path / "hetjax" / "scaled.py").write_text(module)

    def process(steps):
        command = [sys.executable, "-B", "-c", EDITING, steps]
        return subprocess.check_output(command, cwd=tmp_path, text=True).split()

    assert process("edit('2', '3'); importlib.reload(hj); show()") == ["2.0"]
    assert process("show(); edit('3', '4'); importlib.reload(scaled); show()") == ["3.0", "4.0"]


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
