import itertools

import numpy as np
import pytest

import hetjax as hj
from hetjax.replication.atkeson_irie import PARAMETERS, calibrate

# From a separate solver. Rows A, D, E and F agree with Table E2.
VALUES = {
    "A": (0.00350, -0.08469, 0.44085, 0.07785),
    "B": (0.02156, -0.07210, 0.3306, 0.07908),
    "C": (0.03442, -0.06392, 0.2204, 0.08020),
    "D": (0.02226, -0.13187, 0.3306, 0.07984),
    "E": (0.03525, -0.12210, 0.2204, 0.08048),
    "F": (0.00676, -0.08278, 0.44407, 0.07780),
}


@pytest.mark.parametrize("name", VALUES)
def test_calibrations_from_30_per_cent_away_in_every_direction(baseline, name):
    for factors in itertools.product([0.7, 1.3], repeat=4):
        start = hj.replace(baseline, dict(zip(PARAMETERS, np.multiply(factors, VALUES[name]), strict=True)))
        found = calibrate(name, start).economy
        np.testing.assert_allclose(
            [hj.get(found, path) for path in PARAMETERS], VALUES[name], rtol=0, atol=1e-5
        )


@pytest.mark.full
def test_replicate(cli, tmp_path):
    data = cli("replicate", "atkeson-irie", "--json", "--out", tmp_path).data
    printed_to = {"Table E1": 0.005, "Table E2": 5.1e-5, "Table E2 targets": 1e-7, "Appendix F": 1e-6}
    printed_to["Persistence in the Forbes 400"] = 0.005
    compared = [row for row in data["rows"] if row["published"] is not None]
    assert {row["table"] for row in compared} == set(printed_to)
    assert [row for row in compared if abs(row["gap"]) > printed_to[row["table"]]] == []

    # The paper's finding: volatile firms make new fortunes and quick change, and a wider growth gap does not.
    ratio = {
        name: path[-1] for name, path in data["series"]["Figures E3 and E4: ratio of top shares"].items()
    }
    assert ratio["F"] > ratio["A"] > ratio["D"] > ratio["E"]
    self_made = {name: path[9] for name, path in data["series"]["Self-made share of the Forbes 400"].items()}
    assert self_made["A"] > self_made["B"] > self_made["C"]
    assert {"figure_e2.csv", "table_e2.csv", "tail_exponent.png"} <= {
        file.name for file in tmp_path.iterdir()
    }
