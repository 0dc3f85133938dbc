import numpy as np
import pandas
import pytest
from hypothesis import given
from hypothesis import strategies as st

import hetjax as hj
from hetjax.io.surveys import sample

TOPS = {"top_10": 0.1, "top_1": 0.01, "top_0_1": 0.001, "top_0_01": 0.0001}
SHARES = [*TOPS, "bottom_50", "negative_share", "gini"]


def by_definition(wealth, weight):
    """Each moment by another route: shares as a minimum over thresholds, the Gini over all pairs."""
    wealth, weight = np.asarray(wealth, float), np.asarray(weight) / np.sum(weight)
    mean = weight @ wealth
    excess = np.array([weight @ np.maximum(wealth - level, 0) for level in wealth])
    tops = {name: np.min(top * wealth + excess) / mean for name, top in (TOPS | {"bottom_50": 0.5}).items()}
    others = {"negative_share": weight @ (wealth < 0), "gini": weight @ excess / mean}
    return tops | {"bottom_50": 1 - tops["bottom_50"]} | others


def survey(rows, seed=0):
    random = np.random.default_rng(seed)
    return {"wealth": random.lognormal(0, 0.7, rows) - 0.4, "weight": random.uniform(0.5, 2, rows)}


def write(tmp_path, text):
    (tmp_path / "data.csv").write_text(text)
    return tmp_path / "data.csv"


@given(st.lists(st.tuples(st.integers(-3, 50), st.floats(0.01, 100)), min_size=1, max_size=40))
def test_moments_equal_their_definitions_with_ties_and_debt(rows):
    wealth, weight = np.transpose([*rows, (20_000, 1.0)])
    with pytest.warns(hj.AccuracyWarning, match="fewer than 10 rows"):
        found = hj.data_moments(
            {"wealth": wealth, "weight": weight}, moments=SHARES, replicates=0, keep_codes=[-1, -2, -3]
        )
    assert found.moments == pytest.approx(by_definition(wealth, weight), abs=1e-9)


def test_the_scf_equals_an_independent_calculation(shared_data):
    frame = pandas.read_csv(shared_data / "us" / "scf_2022.csv")
    each = [by_definition(rows["networth"], rows["weight"]) for _, rows in frame.groupby("implicate")]
    found = hj.data_moments(shared_data / "us" / "scf_2022.csv", replicates=50)
    for name in SHARES:
        estimates = [moments[name] for moments in each]
        assert found.moments[name] == pytest.approx(np.mean(estimates), abs=1e-11)
        assert found.standard_errors[name] ** 2 > 1.2 * np.var(estimates, ddof=1)


def test_the_scf_extract_reads_as_downloaded(shared_data):
    with pytest.warns(hj.AccuracyWarning, match="fewer than 10 rows lie behind top_0_1, top_0_01"):
        found = hj.data_moments(shared_data / "raw" / "SCFP2022_head.csv", replicates=0)
    with pytest.warns(hj.AccuracyWarning, match="fewer than 10 rows lie behind top_0_1, top_0_01"):
        tidy = hj.data_moments(pandas.read_csv(shared_data / "us" / "scf_2022.csv")[:500], replicates=0)
    assert "5 implicates" in found.source
    assert found.moments == pytest.approx(tidy.moments, abs=1e-6)


def test_data_and_models_mean_the_same_by_each_moment():
    wealth = np.sinh(np.linspace(-1, 9, 4000))
    mass = np.exp(-((np.arcsinh(wealth) - 1) ** 2) / 3)
    model = hj.WealthDistribution(wealth, mass / mass.sum()).inequality()
    found = hj.data_moments({"wealth": wealth, "weight": mass}, moments=SHARES, replicates=0)
    assert found.moments == pytest.approx({name: float(model[name]) for name in SHARES}, abs=4e-4)


def test_a_pareto_sample_gives_its_exponent_and_the_known_standard_error():
    wealth = np.random.default_rng(0).pareto(1.5, 400_000) + 1
    found = hj.data_moments({"wealth": wealth})
    error = 1.5 / np.sqrt(4000)
    assert found.moments["pareto_exponent"] == pytest.approx(1.5, abs=3 * error)
    assert found.standard_errors["pareto_exponent"] == pytest.approx(error, rel=0.15)
    assert "pareto_exponent" not in found.targets.names


@pytest.mark.parametrize("exact_rows", [20_000, 100], ids=["rows", "groups"])
@pytest.mark.full
def test_the_bootstrap_matches_the_spread_over_fresh_samples(monkeypatch, exact_rows):
    names = ["top_10", "top_1", "bottom_50", "negative_share", "gini", "pareto_exponent"]

    def ranked_cells(wealth, weight):
        order = sample.ranked(wealth, weight)
        return sample.Cells.of_sorted(wealth[order], weight[order])

    def bootstrap(cells):
        return sample.covariance(
            cells, [slice(None)], lambda parts: sample.statistics(parts[0], names, 0.05), 50, random
        )

    fresh = [ranked_cells(**survey(10_000, seed)) for seed in range(1, 400)]
    spread = np.cov([sample.statistics(cells, names, 0.05) for cells in fresh], rowvar=False)
    monkeypatch.setattr(sample, "EXACT_ROWS", exact_rows)
    # One sample's standard error for the top 1% is itself noisy, so compare the mean over many.
    random = np.random.default_rng(0)
    covariance = np.mean([bootstrap(cells) for cells in fresh[:20]], axis=0)
    errors, true_errors = np.sqrt(np.diag(covariance)), np.sqrt(np.diag(spread))
    np.testing.assert_allclose(errors, true_errors, rtol=0.15)
    correlation = covariance / np.outer(errors, errors)
    np.testing.assert_allclose(correlation, spread / np.outer(true_errors, true_errors), atol=0.15)


def test_implicates_are_not_counted_as_more_households():
    one = pandas.DataFrame(survey(2000))
    five = pandas.concat([one.assign(implicate=number) for number in range(1, 6)])
    single, copied = (hj.data_moments(frame, moments=["gini"]) for frame in (one, five))
    assert copied.moments == pytest.approx(single.moments)
    assert copied.standard_errors == pytest.approx(single.standard_errors, rel=0.1)


def test_rubins_rule():
    estimates, within = np.array([[1.0], [2.0], [3.0]]), np.array([[[0.1]], [[0.2]], [[0.6]]])
    assert sample.rubin(estimates, within).item() == pytest.approx(0.3 + 4 / 3)


def test_the_bootstrap_depends_on_its_seed_and_not_on_the_order_of_rows():
    frame = pandas.DataFrame(survey(500)).round(1)
    with pytest.warns(hj.AccuracyWarning, match="fewer than 10 rows"):
        errors = [
            hj.data_moments(rows, seed=seed, replicates=50).standard_errors
            for rows, seed in ((frame, 0), (frame[::-1], 0), (frame, 1))
        ]
    assert errors[0] == errors[1] != errors[2]


def test_groups_with_few_rows_are_flagged_and_are_no_targets():
    with pytest.warns(hj.AccuracyWarning, match="fewer than 10 rows lie behind top_0_1, top_0_01"):
        found = hj.data_moments(survey(2000), replicates=20)
    assert found.targets.names == ("top_10", "top_1", "bottom_50", "negative_share", "gini")


@pytest.mark.parametrize(
    ("text", "options", "message"),
    [
        ("wealth,weight\n1,1\n2,-1\n", {}, "line 3, column 'weight': '-1' is a negative weight"),
        ("wealth,weight\n1,1\n2,\n", {}, "line 3, column 'weight': the weight is missing, in 1 of 2"),
        ("wealth,weight\nNA,1\n2,1\n", {}, "line 2, column 'wealth': the wealth is missing.*--drop-missing"),
        ("wealth,weight\n1,0\n2,0\n", {}, "no row with both"),
        ("wealth\n1\n-2\n", {}, "total of 'wealth' is not positive"),
        ("a,b\n1,2\n", {}, "say with --column"),
        ("wealth,hh_weight\n1,2\n", {}, "may have its weights in hh_weight"),
        ("wealth,wgt\n1,2\n", {"weight": "wtg"}, "no column 'wtg'. Did you mean wgt?"),
        ("wealth\n1\n", {"year": 2000}, "no 'year' column"),
        ("wealth,year\n1,2001\n", {"year": 2000}, "nothing for 2000.*nearest is 2001"),
        ("wealth\n1\n", {"moments": ["top_200"]}, "not a moment of wealth data"),
        ("wealth\n1\n", {"tail": 5}, "tail must be a fraction"),
        ("wealth\n1\n", {"replicates": 10**9}, "from 20 to 100,000"),
        ("y1,yy1,networth\n17,1,5\n", {}, "is not 10 times yy1"),
    ],
)
def test_a_fault_in_microdata_is_named(tmp_path, text, options, message):
    with pytest.raises(hj.DataError, match=message):
        hj.data_moments(write(tmp_path, text), **options)


@pytest.mark.filterwarnings("ignore:fewer than 10 rows lie behind top_50:hetjax.AccuracyWarning")
def test_choosing_a_year_a_column_and_the_rows_that_are_complete(tmp_path):
    file = write(tmp_path, "Year,Assets,Age,W\n1,1,9,1\n1,3,9,1\n1,,9,1\n1,9,9,0\n2,5,9,1\n")
    options = {"column": "assets", "weight": "w", "moments": ["Top 50%"], "replicates": 0}
    with pytest.warns(hj.AccuracyWarning, match="1 of 4 rows were left out"):
        assert hj.data_moments(file, year=1, drop_missing=True, **options).moments == {"top_50": 0.75}
    with pytest.warns(hj.AccuracyWarning, match="runs from 1 to 2; this is 2"):
        assert hj.data_moments(file, **options).moments == {"top_50": 0.5}


def test_the_command_writes_targets_that_read_back(cli, tmp_path):
    pandas.DataFrame(survey(2000)).to_csv(tmp_path / "survey.csv")
    result = cli("moments", tmp_path / "survey.csv", "--json", "--out", tmp_path / "out")
    with pytest.warns(hj.AccuracyWarning, match="fewer than 10 rows lie behind top_0_1, top_0_01"):
        expected = hj.data_moments(survey(2000))
    assert result.data["moments"] == expected.moments
    assert result.data["standard_errors"] == expected.standard_errors
    for source in ("", "targets.csv", "result.json"):
        targets = hj.read_targets(tmp_path / "out" / source)
        assert targets.as_dict() == expected.targets.as_dict()
        np.testing.assert_array_equal(targets.covariance, expected.targets.covariance)
    assert hj.read_targets(tmp_path / "out" / "moments.csv").as_dict() == expected.moments
    assert "weighted by weight" in cli("moments", tmp_path / "survey.csv").stdout
    assert cli("moments", tmp_path / "absent.csv").exit_code == 2
