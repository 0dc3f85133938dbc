import numpy as np
import pandas
import pytest

import hetjax as hj
from hetjax.estimation.targets import Targets
from hetjax.io.targets import targets_table
from tests.estimation.toys import Formula

VALUES = {"top_10": 0.708, "top_0_1": 0.094, "capital_to_net_output": 4.0}
TYPED = "top_10,0.708\ntop_0_1,0.094\ncapital_to_net_output,4\n"


@pytest.fixture
def read(tmp_path):
    def of(text, name="targets.csv"):
        (tmp_path / name).write_text(text, encoding="utf-8")
        return hj.read_targets(tmp_path / name)

    return of


@pytest.mark.parametrize(
    "text",
    [
        TYPED,
        "moment,value\n" + TYPED,
        "Name,Target\n" + TYPED,
        ",value\n" + TYPED,
        "\ufeffUS targets for 1967\n\n" + TYPED.replace("\n", "\r\n\r\n"),
        "Our targets\nMoment;Value\n" + TYPED.replace(",", ";").replace(".", ","),
        TYPED.replace(",", "   "),
        "Top 10%,70.8%\nTop 0.1% share,9.4%\nCapital to net output,4\n",
        "top10\t0.708\ntop01\t0.094\ncapital_to_net_output\t4\n",
        "source,value,moment\nSZ,0.708,top_10\nSZ,0.094,top_0_1\nNIPA,4,capital_to_net_output\n",
    ],
)
def test_a_table_typed_by_hand(read, text):
    targets = read(text)
    assert targets.as_dict() == VALUES
    assert targets.standard_errors is None


@pytest.mark.parametrize("header", ["", "moment,value,SE\n", "name,estimate,Std. error\n"])
def test_a_third_column_is_the_standard_error(read, header):
    targets = read(header + "top_10,0.708,0.02\ntop_1,0.278,(0.03)\ncapital,4\n")
    assert targets.standard_errors.tolist() == [0.02, 0.03, 0]
    assert targets.scales.tolist() == [0.02, 0.03, 0.01]


def test_frames_model_files_and_json(read):
    assert hj.read_targets(pandas.DataFrame(VALUES.items(), columns=["moment", "value"])).as_dict() == VALUES
    assert read("[estimate.targets]\n" + TYPED.replace(",", " = "), "model.toml").as_dict() == VALUES
    assert read('{"gini": {"value": 0.8, "scale": 0.1}}', "targets.json").scales.tolist() == [0.1]
    with pytest.raises(hj.DataError, match="is neither JSON"):
        read('{"moments": {"gini"', "result.json")


def test_a_written_table_reads_back_and_takes_edits(read):
    covariance = np.array([[4e-4, -1e-4], [-1e-4, 1e-4]])
    text = targets_table(
        Targets(["top_1", "bottom_50"], [0.3, -0.01], [0.5, 0.25], None, covariance)
    ).to_csv()
    np.testing.assert_array_equal(read(text).covariance, covariance)
    assert read(text).scales.tolist() == [0.5, 0.25]
    header, _, last = text.splitlines()
    edited = read(f"{header}\n{last}\ncapital,4,0.5\n")
    assert edited.as_dict() == {"bottom_50": -0.01, "capital": 4}
    np.testing.assert_array_equal(edited.covariance, np.diag([1e-4, 0.25]))
    with pytest.raises(hj.DataError, match="line 2.*is not the root of its variance"):
        read(text.replace("0.02,", "0.04,"))


def test_a_header_in_other_words_is_left_out_with_a_warning(read):
    with pytest.warns(hj.AccuracyWarning, match="line 1 was left out as a title"):
        assert read("Kennzahl,Wert\n" + TYPED).as_dict() == VALUES


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("top_10,70.8\n", "line 1.*looks like per cent, but top_10 is a fraction: write 0.708"),
        ("top_1@2012,36.5\n", "looks like per cent, but top_1@2012"),
        ("top_10,0.708,2\n", "line 1.*looks like per cent"),
        ("top_10,\ntop_1,0.3\n", "line 1.*the value is missing"),
        ("top_10,0.7\ntop_1,high\n", "line 2.*'high' is not a number"),
        ("top_10,0.7\nTop 10%,0.6\n", "line 2.*is repeated"),
        ("top_10,0.7,-0.1\n", "negative standard error"),
        ("moment,value,weight\ntop_10,0.7,100\n", "unknown column 'weight'"),
        ("moment,value,scale\ntop_10,0.7,0\n", "top_10 needs a finite scale above 0"),
        ("top_10,0,708\ntop_1,0,278\n", "decimal comma"),
        ("top_10\ntop_1\n", "needs a name and a value"),
        ("0.1,0.7\n", "is not the name of a moment"),
    ],
)
def test_a_fault_in_targets_is_named(read, text, message):
    with pytest.raises(hj.DataError, match=message):
        read(text)


@pytest.mark.parametrize("debt", [-4, -11, -13.5])
@pytest.mark.parametrize("options", [[], ["--moments=top_1", "--replicates=0"], ["--moments=bottom_50"]])
def test_our_own_shares_above_1_read_back(cli, tmp_path, debt, options):
    pandas.DataFrame({"wealth": [debt] * 400 + [1] * 500 + [50] * 100}).to_csv(tmp_path / "survey.csv")
    data = cli("moments", tmp_path / "survey.csv", *options, "--json", "--out", tmp_path / "out").data
    assert hj.read_targets(tmp_path / "out").as_dict() == {n: data["moments"][n] for n in data["targets"]}


def squares(a, b):
    return {"gini": a**2, "top_10": b**2}


@pytest.mark.parametrize("debt", [-11, -13])
def test_our_own_shares_above_1_can_be_estimated(cli, tmp_path, debt):
    survey, names = tmp_path / "survey.csv", ["gini", "top_10"]
    pandas.DataFrame({"wealth": [debt] * 400 + [1] * 500 + [50] * 100}).to_csv(survey)
    options = "--moments=gini,top_10", "--replicates=0", "--json", "--out", tmp_path / "out"
    (tmp_path / "printed.json").write_text(cli("moments", survey, *options).stdout)
    measured = hj.data_moments(survey, moments=names, replicates=0).targets
    assert measured.values.min() > 4
    typed = [measured.as_dict()] if measured.values.max() < 10 else []
    for targets in (tmp_path / "out", tmp_path / "printed.json", measured, *typed):
        fit = hj.estimate(Formula(squares), {"a": (0.1, 20), "b": (0.1, 20)}, targets)
        assert fit.moments == pytest.approx(measured.as_dict(), rel=1e-5)


@pytest.mark.parametrize(
    ("name", "text"), [("typed.toml", "[targets]\ntop_10 = 70.8"), ("typed.json", '{"top_10": 70.8}')]
)
def test_per_cent_in_a_typed_document_is_refused(tmp_path, name, text):
    (tmp_path / name).write_text(text)
    with pytest.raises(hj.DataError, match="top_10 is a fraction.*Did you mean 0.708"):
        hj.read_targets(tmp_path / name)


def test_debt_explains_a_share_above_1_but_not_any_share(read):
    assert read("gini,1.44\ntop_10,1.28\n").values.tolist() == [1.44, 1.28]
    assert read("gini,4.1\ntop_0_1,1.2\nbottom_50,-2\n").values.tolist() == [4.1, 1.2, -2]
    for row in ("gini,1.44\ntop_10,70.8", "top_0_01,1.2", "bottom_50,1.2", "gini,1.44\nnegative_share,1.2"):
        with pytest.raises(hj.DataError, match="looks like per cent"):
            read(row)


def test_series_are_matched_to_the_names_by_label():
    values, errors = pandas.Series({"b": 2.0, "a": 1.0}), pandas.Series({"b": 0.2, "a": 0.1})
    matrix = pandas.DataFrame({"a": {"b": 0.5, "a": 1.0}, "b": {"b": 4.0, "a": 0.5}})
    targets = Targets(["a", "b"], values, errors * 3, errors)
    assert (targets.values.tolist(), targets.standard_errors.tolist()) == ([1, 2], [0.1, 0.2])
    assert targets.scales == pytest.approx([0.3, 0.6])
    assert Targets(["a", "b"], values, covariance=matrix).covariance.tolist() == [[1, 0.5], [0.5, 4]]
    assert Targets(pandas.Series(["a", "b"]), pandas.Series([1, 2])[::-1]).as_dict() == {"a": 1, "b": 2}
    for found in (Targets.of(values), hj.read_targets(values)):
        assert found.as_dict() == {"a": 1, "b": 2}
    assert hj.read_targets({"value": values, "se": errors[::-1]}).standard_errors.tolist() == [0.2, 0.1]
    with pytest.raises(hj.ModelError, match="values has no entry labelled 'c'"):
        Targets(["a", "c"], values)
