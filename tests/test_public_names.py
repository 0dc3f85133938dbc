import ast
import subprocess
import sys
from pathlib import Path

import hetjax as hj

STUB = ast.parse(Path(hj.__file__).with_suffix(".pyi").read_text(encoding="utf-8"))


def test_every_name_that_type_checkers_see_is_there_at_run_time():
    aliases = [alias for node in STUB.body if isinstance(node, ast.ImportFrom) for alias in node.names]
    # Without `as`, a stub keeps a name to itself.
    assert [alias.name for alias in aliases if alias.asname != alias.name] == []
    assert sorted(alias.name for alias in aliases) == sorted(hj.__all__)
    assert [name for name in hj.__all__ if not hasattr(hj, name)] == []


def test_importing_the_package_imports_none_of_its_parts():
    code = "import sys, hetjax; print(*(name for name in sys.modules if name.startswith('hetjax.')))"
    loaded = subprocess.run([sys.executable, "-c", code], capture_output=True, text=True, check=True).stdout
    assert [name for name in loaded.split() if not name.startswith("hetjax._")] == []
