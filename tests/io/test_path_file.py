import equinox as eqx
import jax
import jax.numpy as jnp
import pandas
import pytest

import hetjax as hj
from hetjax.core.parameter_path import ParameterPath
from hetjax.io.path_file import read_path

CLEAN = "year,taxes.gains,taxes.marginal.4\n2000,0.149,0.6989\n2010,0.3,0.5\n"
COLUMNS = {"year": [2000, 2010], "taxes.gains": [0.149, 0.3], "taxes.marginal.4": [0.6989, 0.5]}


@pytest.fixture
def read(tmp_path):
    def of(text, model=None):
        (tmp_path / "path.csv").write_text(text, encoding="utf-8")
        path = read_path(tmp_path / "path.csv", model or hj.load("hks-1967"))
        return {name: values.tolist() for name, values in path.items()}

    return of


@pytest.mark.parametrize(
    "text",
    [
        CLEAN,
        "A reform; first draft\n\nyear;taxes.gains;taxes.marginal.4\n;;\n2000;0,149;0,6989\n\n2010;0,3;0,5\n",
        "\ufeff" + CLEAN.upper().replace("\n", "\r\n"),
        CLEAN.replace("0.149", "14.9%").replace("0.3", "30%"),
        ",year,taxes.gains,taxes.marginal.4\n0,2000,0.149,0.6989\n1,2010,0.3,0.5\n",
    ],
)
def test_a_path_as_people_save_it_reads_as_the_clean_one(read, text):
    assert read(text) == COLUMNS


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ("gains", "gain", "column 2: taxes.gain is not a key of this model. Did you mean taxes.gains"),
        ("marginal.4", "marginal.9", "column 3: .* entries 0 to 4"),
        ("marginal.4", "marginal", "column 3: taxes.marginal is a list"),
        ("marginal.4", "gains", "more than one column called 'taxes.gains'"),
        ("taxes.gains", "grid.beta_nodes", "column 2: grid.beta_nodes is a setting"),
        ("year", "yaer", "no column 'year'"),
        ("2010", "2000", "line 3, column 'year': '2000' is repeated"),
        ("2010", "1990", "line 3, column 'year': '1990' is out of order"),
        ("2010", "2010.5", "line 3, column 'year': '2010.5' is not a whole number"),
        ("2010", "1e9", "limit of 5000 years"),
        ("0.3", "higher", "line 3, column 'taxes.gains': 'higher' is not a number"),
        ("0.3", "", "line 3, column 'taxes.gains': the value is missing"),
        ("0.3", "30", "line 3: taxes.gains must be in .*not 30. If it is in per cent"),
    ],
)
def test_a_fault_in_a_path_is_named_with_its_place(read, old, new, message):
    with pytest.raises(hj.DataError, match=message):
        read(CLEAN.replace(old, new))


def test_an_unknown_name_suggests_the_built_in_path():
    with pytest.raises(hj.DataError, match="Did you mean us-1967-2012"):
        read_path("us-1967", hj.load("hks-1967"))


def test_a_users_field_keeps_its_capitals(read):
    class Own(eqx.Module):
        Z: jax.Array

    assert read("year,Z\n0,1\n1,2\n", Own(jnp.array(1.0))) == {"year": [0, 1], "Z": [1, 2]}


@pytest.mark.parametrize("notes", [("as today", "up 15 points in 10 years"), ("", ""), ("1967", "reform")])
def test_a_column_of_notes_is_left_out_but_a_misspelt_key_is_not(read, notes):
    def with_column(heading):
        return "\n".join(map(",".join, zip(CLEAN.splitlines(), (heading, *notes), strict=True)))

    with pytest.warns(hj.AccuracyWarning, match="column 'Remarks', was left out as notes"):
        assert read(with_column("Remarks")) == COLUMNS
    for heading in ("Preferences.Cra", "crra"):
        with pytest.raises(hj.DataError, match=f"{heading} is not a key"):
            read(with_column(heading))


def test_series_are_matched_by_label_or_by_year():
    model, frame = hj.load("hks-1967"), pandas.DataFrame(COLUMNS)
    gains, dated = frame["taxes.gains"], frame.set_index("year")
    for columns in (
        {"year": frame.year, "taxes.gains": gains[::-1]},
        {"year": [2000, 2010], "taxes.gains": dated["taxes.gains"][::-1]},
        {"year": [2000, 2010], "taxes.gains": pandas.Series({2010: 0.3, 2000: 0.149})},
        {"year": [2000, 2010], "taxes.gains": gains},
        read_path(dated, model),
    ):
        assert ParameterPath.from_columns(columns, model).values["taxes.gains"][::10].tolist() == [0.149, 0.3]
    with pytest.raises(hj.ModelError, match="no entry labelled 2020"):
        ParameterPath.from_columns({"year": [2000, 2020], "taxes.gains": dated["taxes.gains"]}, model)
