import ast
import graphlib
from pathlib import Path

import hetjax

ROOT = Path(hetjax.__file__).parent
# A package imports only from rows below its own.
LAYERS = [
    {"__main__"},
    {"cli"},
    {"replication"},
    {"plots"},
    {"api"},
    {"io"},
    {"policy"},
    {"estimation"},
    {"models"},
    {"blocks"},
    {"engine"},
    {"core"},
    {"numerics"},
    {"__init__"},
    {"version"},
]
DEPTH = {name: row for row, names in enumerate(LAYERS) for name in names}


def imported(file):
    for node in ast.walk(ast.parse(file.read_text(encoding="utf-8"))):
        if isinstance(node, ast.ImportFrom):
            yield from (f"{node.module}.{alias.name}" for alias in node.names)
        elif isinstance(node, ast.Import):
            yield from (alias.name for alias in node.names)


def test_imports_point_down_the_layers():
    upward = []
    for file in ROOT.rglob("*.py"):
        home = file.relative_to(ROOT).parts[0].removesuffix(".py")
        used = {name.split(".")[1] for name in imported(file) if name.startswith("hetjax.")}
        upward += [(file.name, other) for other in used - {home} if DEPTH[other] <= DEPTH[home]]
    assert upward == []


def test_the_models_know_nothing_of_each_other():
    others = []
    for file in (ROOT / "models").rglob("*.py"):
        home = file.relative_to(ROOT).parts[1].removesuffix(".py")
        used = {name.split(".")[2] for name in imported(file) if name.startswith("hetjax.models.")}
        others += [(home, other) for other in used - {home}]
    assert others == []


def test_estimation_knows_no_model_by_name():
    models = "hetjax.models"
    files = [*(ROOT / "estimation").rglob("*.py"), ROOT / "api" / "estimate.py"]
    assert [name for file in files for name in imported(file) if name.startswith(models)] == []


def test_no_modules_import_one_another_in_a_circle():
    """Imports inside functions and under TYPE_CHECKING count too."""
    files = {
        ".".join(file.relative_to(ROOT.parent).with_suffix("").parts).removesuffix(".__init__"): file
        for file in ROOT.rglob("*.py")
    }
    needs = {
        module: {name if name in files else name.rpartition(".")[0] for name in imported(file)} - {module}
        for module, file in files.items()
    }
    order = list(graphlib.TopologicalSorter(needs).static_order())  # its error names a circle
    assert order.index("hetjax.core.schema") < order.index("hetjax.core.solving")
