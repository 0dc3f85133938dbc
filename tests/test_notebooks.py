"""Each notebook's cells, with smaller sizes in place of those in its cell tagged `parameters`."""

import json
from pathlib import Path

import pytest

from benchmarks.random_economies import SMALL
from tests.expected_warnings import SMALL_CASES, allow
from tests.grids import NOTEBOOK_YEARS, SMALL_PORTFOLIO

NOTEBOOKS = sorted((Path(__file__).parents[1] / "notebooks").glob("*.ipynb"))
SIZES = {
    "GRID": SMALL,
    "PORTFOLIO_GRID": SMALL_PORTFOLIO,
    "YEARS": NOTEBOOK_YEARS,
    "HOUSEHOLDS": 4000,
    "DRAWS": 4,
}
pytestmark = pytest.mark.parametrize("notebook", NOTEBOOKS, ids=lambda notebook: notebook.stem)


def code_cells(notebook):
    return [cell for cell in json.loads(notebook.read_bytes())["cells"] if cell["cell_type"] == "code"]


def test_it_is_stored_with_its_outputs(notebook):
    cells = code_cells(notebook)
    kinds = {output["output_type"] for cell in cells for output in cell["outputs"]}
    assert (
        all(cell["execution_count"] for cell in cells) and "execute_result" in kinds and "error" not in kinds
    )


@SMALL_CASES
# The notebooks show these warnings, and say why they come.
@allow("ignore:.*is at its (lower|upper) bound", "ignore:The best fit misses", "ignore:R-hat is above")
@allow("ignore:There are under .* effective draws", "ignore:.*diverg")
@allow("ignore:0.0.% of wealth sits at the cap", "ignore:shocks.firms.markup.persistence is at an end")
@pytest.mark.full
def test_it_runs_on_small_grids(notebook, request):
    names = {"__name__": "__main__"}
    for cell in code_cells(notebook):
        exec(compile("".join(cell["source"]), notebook.name, "exec"), names)
        if "parameters" in cell["metadata"].get("tags", []):
            names |= SIZES | (
                {"DATA": request.getfixturevalue("shared_data") / "us"} if "DATA" in names else {}
            )
