import numpy as np
import pytest

import hetjax as hj
from hetjax.io.observed import read_observed


def pictures(folder):
    return {file.name for file in folder.glob("*.png") if file.read_bytes().startswith(b"\x89PNG")}


def test_solve_draws_what_exists(cli, tmp_path):
    assert cli("solve", "atkeson-irie", "--out", tmp_path / "a").exit_code == 0
    assert pictures(tmp_path / "a") == {"lorenz.png", "tail.png"}
    assert cli("solve", "atkeson-irie", "--set", "family.growth=0.1", "--out", tmp_path / "b").exit_code == 0
    assert pictures(tmp_path / "b") == {"tail.png"}


@pytest.mark.full
def test_transition_draws_the_path_beside_the_data(cli, tmp_path):
    (tmp_path / "path.csv").write_text("year,family.sd\n1980,0.3\n1981,0.44\n")
    (tmp_path / "data.csv").write_text("year,Top 1%\n1980,0.06\n2000,0.08\n")
    (tmp_path / "other.csv").write_text("year,gdp\n1980,6\n")
    command = "transition", "atkeson-irie", "--path", tmp_path / "path.csv", "--data"
    assert cli(*command, tmp_path / "data.csv", "--out", tmp_path / "a").exit_code == 0
    assert pictures(tmp_path / "a") == {"paths.png", "lorenz.png", "tail.png"}

    unused = cli(*command, tmp_path / "data.csv")
    assert unused.exit_code == 2 and "needs --out" in unused.stderr
    unknown = cli(*command, tmp_path / "other.csv", "--out", tmp_path / "b", "--json")
    assert unknown.exit_code == 0 and "no column named as a moment" in unknown.data["warnings"][0]
    assert "paths.png" in pictures(tmp_path / "b")


def test_observed_moments_are_read_as_people_write_them(tmp_path):
    (tmp_path / "data.csv").write_text("Year;Top 0.1%;capital;source\n1980;8,5%;;SZ\n1990;11,5%;4,2;SZ\n")
    np.testing.assert_equal(
        read_observed(tmp_path / "data.csv"),
        {"year": [1980, 1990], "top_0_1": [0.085, 0.115], "capital": [np.nan, 4.2]},
    )


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("year,top_1\n1980,24.3\n", "line 2.*is not a fraction"),
        ("year,top_1,Top 1%\n1980,0.2,0.3\n", "two columns for top_1"),
        ("year,source\n1980,SZ\n", "no column of numbers"),
        ("date,top_1\n1980,0.2\n", "no column 'year'"),
    ],
)
def test_unusable_data_are_refused(tmp_path, text, message):
    (tmp_path / "data.csv").write_text(text)
    with pytest.raises(hj.DataError, match=message):
        read_observed(tmp_path / "data.csv")
