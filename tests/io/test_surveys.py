"""How a survey is read: its columns, its populations, and the rows that are no households."""

import numpy as np
import pandas
import pytest
from hypothesis import given
from hypothesis import strategies as st

import hetjax as hj
from hetjax.io.surveys import codes

QUICK = {"moments": ["gini"], "replicates": 0}
FOUR = "id,wealth,weight\n1,10,1\n2,20,1\n3,30,1\n4,40,1\n"


def households(rows=300, seed=0):
    random = np.random.default_rng(seed)
    return pandas.DataFrame({"wealth": random.lognormal(8, 1, rows), "weight": random.uniform(1, 9, rows)})


def gini(source, **options):
    return hj.data_moments(source, **QUICK | options).moments["gini"]


@pytest.fixture
def saved(tmp_path):
    def save(text):
        (tmp_path / "survey.csv").write_text(text, encoding="utf-8")
        return tmp_path / "survey.csv"

    return save


def test_a_survey_says_how_it_was_read(cli, saved, tmp_path):
    rows = ["FR,2020,1,5,1", "DE,2017,1,5,1", "DE,2020,1,,1", "DE,2020,1,-9,1", "DE,2020,1,7,0"]
    rows += ["DE,2020,1,1,1", "DE,2020,1,3,1"]
    file = saved("\n".join(["Land,Welle,Nr,Net Assets,HH-Gewicht", *rows, "Total,,,21,6"]))
    options = {"column": "net assets", "weight": "hh-gewicht", "implicate": "nr", "year_column": "welle"}
    options |= {"country_column": "land", "country": "de", "year": 2020, "missing_codes": -9}
    expected = {
        "columns": {
            "wealth": "Net Assets",
            "weight": "HH-Gewicht",
            "implicate": "Nr",
            "year": "Welle",
            "country": "Land",
        },
        "rows": 8,
        "rows_used": 2,
        "rows_dropped": dict.fromkeys(
            ["note_or_total", "other_country", "other_year", "no_answer", "missing_wealth", "zero_weight"], 1
        ),
    }
    with pytest.warns(hj.AccuracyWarning) as caught:
        found = hj.data_moments(file, drop_missing=True, **options, **QUICK)
    assert "wealth is missing in column 'Net Assets'" in str(caught[-1].message)
    assert found.moments == {"gini": 0.25}
    assert {key: getattr(found.reading, key) for key in expected} == expected
    flags = [f"--{name.replace('_', '-')}={value}" for name, value in options.items()]
    command = ["moments", file, *flags, "--drop-missing", "--replicates=0"]
    assert cli(*command, "--json").data["reading"].items() >= expected.items()
    for shown in (cli(*command).stdout, str(found), found._repr_html_()):
        assert all(word in shown for word in ("HH-Gewicht", "Land (DE)", "Welle (2020)", "1 (zero weight)"))
    hj.save(found, tmp_path / "found.npz")
    assert hj.restore(tmp_path / "found.npz").reading == found.reading


@pytest.mark.parametrize(
    ("text", "options", "message"),
    [
        ("Net Worth,WGT\n1,-1\n", {}, "column 'WGT': '-1' is a negative"),
        ("Net Worth\n-1\n", {}, "total of 'Net Worth'"),
        ("Net Worth,HH-Weight\n1,1\n", {}, "weights in HH-Weight"),
        ("Net Worth,Peso\n1,1\n", {}, "weights in Peso"),
        ("Net Worth,X42000\n1,1\n", {}, "weights in X42000"),
        ("Net Worth,WGT\n1,1\n", {"weight": "WTG"}, "no column 'WTG'. Did you mean WGT"),
        ("Cash,Real Estate\n1,1\n", {}, "It has Cash, Real Estate"),
        ("Y1,YY1,NETWORTH\n17,1,5\n", {}, "column 'Y1'.*10 times YY1"),
        ("wealth,SA0100\n1,AT\n2,BE\n", {}, "'SA0100', has 2 values. Choose one with --country: AT, BE"),
        ("wealth,Country\n1,AT\n", {"country": "BE"}, "'Country', has no country 'BE'. It has AT"),
        ("wealth\n1\n", {"country": "BE"}, "--country-column"),
        ("wealth,Wave\n1,W1\n2,W2\n", {}, "Choose one with --year: W1, W2"),
        ("wealth\n1\n", {"implicate": "Copy"}, "no column 'Copy'"),
    ],
)
def test_a_refusal_spells_columns_as_the_file_does(saved, text, options, message):
    with pytest.raises(hj.DataError, match=message):
        hj.data_moments(saved(text), **options)


@pytest.mark.parametrize(
    ("wealth", "weight"), [("networth", "X42001"), ("DN3001", "HW0010"), ("dnw", "hwgt")]
)
def test_a_surveys_own_names_are_known(wealth, weight):
    frame = households()
    assert gini(frame.set_axis([wealth, weight], axis=1).assign(age=40)) == gini(frame)


def test_weights_that_are_not_used_are_named():
    frame = households().assign(X42000=1.0, **{f"WR{n:04}": 1.0 for n in range(1, 21)})
    with pytest.warns(hj.AccuracyWarning) as caught:
        assert gini(frame) == gini(households())
    assert "may also have weights in X42000" in str(caught[0].message)
    assert "--replicate-weights WR" in str(caught[1].message)
    found = hj.data_moments(households().assign(X42000=1.0), weight="none", **QUICK)
    assert found.reading.unused_weights == ("weight", "X42000")


def stacked(column, start=1):
    frame = households().assign(id=range(300))
    return pandas.concat(
        frame.assign(wealth=frame.wealth + 50 * copy, **{column: copy}) for copy in range(start, 6)
    )


@pytest.mark.parametrize(
    ("column", "options"),
    [("IM0100", {}), ("_mi_m", {}), (".imp", {}), ("Imp No", {}), ("Copy", {"implicate": "copy"})],
)
def test_imputations_by_any_name_are_not_more_households(column, options):
    plain = hj.data_moments(stacked("implicate"), moments=["gini"], replicates=20)
    found = hj.data_moments(stacked(column), moments=["gini"], replicates=20, **options)
    assert (found.moments, found.standard_errors) == (plain.moments, plain.standard_errors)
    assert (found.reading.columns["implicate"], found.reading.implicates) == (column, 5)


@pytest.mark.parametrize("without", [[], ["id"], ["id", "weight"]])
def test_copies_in_an_unknown_column_raise_a_warning(without):
    frame = stacked("copy").drop(columns=without)
    frame = frame.assign(wealth=np.tile(households().wealth, 5)) if "weight" in without else frame
    with pytest.warns(hj.AccuracyWarning, match="come in sets of 5.*--implicate"):
        pooled = gini(frame)
    assert gini(frame, implicate="none") == pooled


@pytest.mark.parametrize("style", ["flong", "mlong"])
def test_statas_original_rows_complete_the_copies_and_are_no_copy(style):
    original = households().assign(id=range(300), _mi_m=0)
    copies = [
        original.assign(wealth=original.wealth + 900 * m * (original.id < 40), _mi_m=m) for m in (1, 2, 3)
    ]
    original.loc[:39, "wealth"] = np.nan
    frame = pandas.concat([original, *(copy[: 40 if style == "mlong" else 300] for copy in copies)])
    found = hj.data_moments(frame, **QUICK)
    assert found.moments["gini"] == pytest.approx(np.mean([gini(c[["wealth", "weight"]]) for c in copies]))
    assert found.reading.rows_dropped == {"before_imputation": 40 if style == "mlong" else 300}


def test_countries_are_pooled_only_on_request():
    frame = pandas.DataFrame({"wealth": [1] * 200 + [100] * 200, "country": ["A"] * 200 + ["B"] * 200})
    with pytest.raises(hj.DataError, match="Choose one with --country: A, B"):
        gini(frame)
    assert [gini(frame, country=name) for name in "Ab"] == pytest.approx([0, 0], abs=1e-12)
    assert gini(frame, country_column="none") == pytest.approx(99 / 202)
    assert gini(frame.set_index("country"), country="A") == pytest.approx(0, abs=1e-12)


@pytest.mark.parametrize("code", [999999999, 9999998, 99999, 8888888, 9999999.99, -9, -1, -999])
def test_a_code_for_no_answer_is_refused_until_it_is_dropped_or_kept(code):
    survey = {"wealth": [*range(100, 200_001, 100), *[code] * 20]}
    options = {"moments": ["top_1"], "replicates": 0}
    with pytest.raises(hj.DataError, match=f"{code} in 20 rows.*--missing-codes={code}.*--keep-codes={code}"):
        hj.data_moments(survey, **options)
    ranked, kept = sorted(survey["wealth"]), hj.data_moments(survey, keep_codes=code, **options)
    assert kept.moments["top_1"] == pytest.approx((sum(ranked[-20:]) + 0.2 * ranked[-21]) / sum(ranked))
    found = hj.data_moments(survey, missing_codes=[code], **options)
    assert found.moments["top_1"] == pytest.approx(sum(range(1981, 2001)) / sum(range(2001)))
    assert found.reading.rows_dropped == {"no_answer": 20}


def test_the_command_drops_one_code_and_keeps_another(cli, saved):
    given = [
        "moments",
        saved("wealth\n1000\n3000\n-9\n9999\n"),
        "--moments",
        "gini",
        "--replicates",
        0,
        "--json",
    ]
    assert "--keep-codes=9999." in cli(*given, "--missing-codes=-9").data["error"]
    found = cli(*given, "--missing-codes=-9", "--keep-codes=9999").data
    assert found["moments"]["gini"] == pytest.approx(2 * 8999 / (3 * 13999))


def test_a_survey_of_ages_takes_the_same_codes():
    survey = {"age": [30, 40, 50, -9], "wealth": [1000, 999999999, 3000, 4000]}
    with pytest.raises(hj.DataError, match="999999999 in 1 row"):
        hj.read_survey(survey)
    assert hj.read_survey(survey, missing_codes=[999999999, -9]).wealth.tolist() == [1000, 3000]


def test_ordinary_nines_are_no_codes_and_words_can_be(saved):
    assert gini({"wealth": np.arange(-1000, 100_001)}) == pytest.approx(101 / 297, abs=1e-4)
    assert gini(saved(FOUR + "5,Refused,1\n"), missing_codes="refused") == pytest.approx(0.25)
    single = {"wealth": np.array([10, 20, 30, 40, 999999999], np.float32)}
    assert gini(single, missing_codes=999999999) == pytest.approx(0.25)
    with pytest.warns(hj.AccuracyWarning, match="has no 99 in wealth"):
        gini(saved(FOUR), missing_codes=99)


@pytest.mark.parametrize(
    "text",
    [
        FOUR + ",100,4\n",
        FOUR + ",100,\n",
        FOUR.replace(",1\n", ",2\n") + ",200,8\n",
        FOUR + "Yhteensä,100,4\n",
        FOUR + "5,100,4\n",
        FOUR + ",100,4\n,25,1\n",
        FOUR + ",100,4\nSource: our survey\n",
        FOUR.replace("weight\n", "weight\n,100,4\n"),
        FOUR.replace("3,30", "Subtotal,30,2\n3,30"),
        "wealth,weight\n10,1\n20,1\n30,1\n40,1\n100,4\n",
        "wealth,weight\n10,2\n20,2\n30,2\n40,2\n200,8\n",
        "name,year,wealth\nAl,2020,10\nBo,2020,20\nCy,2020,30\nDi,2020,40\n,,100\n",
    ],
)
def test_a_row_of_sums_is_left_out(saved, text):
    for source in (saved(text), pandas.read_csv(saved(text.partition("Source")[0]))):
        with pytest.warns(hj.AccuracyWarning, match="was left out as a"):
            assert gini(source) == pytest.approx(0.25)


def test_a_row_that_may_be_a_sum_is_kept_with_a_warning(saved):
    assert gini(saved("id,wealth\n1,$10\n2,$-\n3,$30\n4,$40\n")) == pytest.approx(0.4375)
    with pytest.warns(hj.AccuracyWarning, match="'100' is the sum of all the other rows"):
        assert gini({"wealth": [10, 20, 30, 40, 100]}) == pytest.approx(0.4)


def test_dots_that_may_group_thousands(saved):
    file = saved("wealth\n800\n950\n12.500\n250.000\n")
    with pytest.warns(hj.AccuracyWarning, match="line 4.*'12.500'.*may group thousands"):
        assert gini(file) == gini(file, decimal=".") == gini({"wealth": [800, 950, 12.5, 250]})
    assert gini(file, decimal=",") == gini({"wealth": [800, 950, 12_500, 250_000]})
    assert gini(saved("wealth\n0.125\n12.500\n")) == gini({"wealth": [0.125, 12.5]})


@given(st.permutations(range(30)))
def test_series_are_matched_by_label(order):
    frame = households(30)
    assert gini({"wealth": frame.wealth, "weight": frame.weight.iloc[order]}) == gini(frame)


def test_series_that_cannot_be_matched_are_refused():
    wealth, weight = households(4).wealth, households(4).weight
    with pytest.raises(hj.DataError, match="weight has no entry labelled 0"):
        gini({"wealth": wealth, "weight": weight.set_axis(range(1, 5))})
    with pytest.raises(hj.DataError, match="year has no labels"):
        gini({"wealth": wealth, "weight": weight[::-1], "year": [1, 1, 2, 2]})
    assert gini(wealth) == gini({"wealth": wealth.tolist()})


def test_small_debts_are_no_codes_in_a_survey_so_large_that_every_amount_is_common():
    wealth = np.round(1e3 * np.random.default_rng(0).lognormal(0, 1.6, 100_000) - 100)
    assert (wealth == -1).sum() > 20 and codes.suspects(wealth) == {}
    assert list(codes.suspects(np.append(wealth, np.full(1000, -1.0)))) == ["-1"]
