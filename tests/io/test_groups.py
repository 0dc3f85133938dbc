"""A survey's moments within groups."""

import numpy as np
import pytest

import hetjax as hj


def survey(rows, seed=0):
    random = np.random.default_rng(seed)
    age = random.integers(20, 90, rows)
    return {"wealth": age * random.lognormal(0, 0.6, rows), "weight": random.uniform(1, 3, rows), "age": age}


def test_each_group_is_measured_as_its_rows_alone_would_be():
    data = survey(3000)
    found = hj.data_moments(data, by="age", moments=["gini", "top_5", "relative_wealth", "population"])
    with pytest.warns(hj.AccuracyWarning, match="fewer than 10 rows lie behind top_0_1, top_0_01"):
        assert found.moments["gini"] == hj.data_moments(data).moments["gini"]
    for label, low, high in [("to_34", 0, 34), ("45_54", 45, 54), ("from_75", 75, 200)]:
        rows = {name: column[(data["age"] >= low) & (data["age"] <= high)] for name, column in data.items()}
        alone = hj.data_moments(rows, moments=["gini", "top_5"], replicates=0).moments
        mean, overall = (np.average(it["wealth"], weights=it["weight"]) for it in (rows, data))
        alone |= {
            "relative_wealth": mean / overall,
            "population": rows["weight"].sum() / data["weight"].sum(),
        }
        assert {name: found.moments[f"{name}_age_{label}"] for name in alone} == pytest.approx(alone)
    assert list(found.targets.names) == list(found.moments)


@pytest.mark.parametrize("rows", [2000, pytest.param(25_000, marks=pytest.mark.full)])
def test_the_covariance_is_that_of_fresh_samples(rows):
    options = {"by": "age", "cuts": [50], "moments": ["relative_wealth", "gini"]}
    fresh = [hj.data_moments(survey(rows, seed), replicates=0, **options).moments for seed in range(1, 201)]
    spread = np.cov([list(moments.values()) for moments in fresh], rowvar=False)
    found = hj.data_moments(survey(rows), **options).covariance
    sd = np.sqrt(np.diag(spread))
    np.testing.assert_allclose(found / np.outer(sd, sd), spread / np.outer(sd, sd), atol=0.3)


def test_replicate_weights_serve_groups_too():
    data = survey(2000)
    weights = data["weight"][:, None] * np.random.default_rng(1).poisson(1, (2000, 400))
    with pytest.warns(hj.AccuracyWarning, match="fewer than 10 rows lie behind top_0_1, top_0_01"):
        own, drawn = (hj.data_moments(data, by="age", replicate_weights=it) for it in (weights, None))
    for name in ("relative_wealth_age_35_44", "gini_age_from_75"):
        assert own.standard_errors[name] == pytest.approx(drawn.standard_errors[name], rel=0.15)


@pytest.mark.parametrize(
    ("cells", "labels"),
    [
        (["No degree", "College", "college "], ["college", "no_degree"]),
        (["<35", "35-44", "45+"], ["35_44", "from_45", "to_34"]),
        (["10", "2.0", "2"], ["2", "10"]),
    ],
)
def test_words_and_codes_are_groups(cli, tmp_path, cells, labels):
    file = tmp_path / "survey.csv"
    file.write_text("Wealth,Kind\n" + "".join(f"{row + 1},{cells[row % 3]}\n" for row in range(90)))
    found = cli("moments", file, "--by", "Kind", "--moments", "population", "--json").data
    assert list(found["moments"]) == [f"population_kind_{label}" for label in labels]
    assert sum(found["moments"].values()) == pytest.approx(1)


def test_a_group_in_debt_loses_only_its_shares():
    data = survey(3000)
    data["wealth"] = np.where(data["age"] < 35, -1.0, data["wealth"])
    with (
        pytest.warns(hj.AccuracyWarning, match="fewer than 10 rows lie behind top_0_1, top_0_01"),
        pytest.warns(hj.AccuracyWarning, match="no gini_age_to_34"),
    ):
        found = hj.data_moments(data, by="age", keep_codes=-1)
    assert found.moments["relative_wealth_age_to_34"] < 0 < found.standard_errors["gini_age_35_44"]
    assert "gini_age_to_34" not in found.moments and "no gini_age_to_34" in " ".join(found.warnings)


def test_rows_without_a_group_are_refused_or_left_out_of_the_groups():
    data = survey(300)
    data["age"] = np.where(np.arange(300) < 30, np.nan, data["age"])
    with pytest.raises(hj.DataError, match="group is missing, in 30 of 300"):
        hj.data_moments(data, by="age")
    with pytest.warns(hj.AccuracyWarning, match="30 of 300 rows are in no group"):
        found = hj.data_moments(data, by="age", moments=["population"], drop_missing=True)
    assert sum(found.moments.values()) == pytest.approx(data["weight"][30:].sum() / data["weight"].sum())


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"by": "agee"}, "Did you mean age"),
        ({"by": "weight"}, "split them with --cuts"),
        ({"by": "age", "cuts": [50, 40]}, "rising whole numbers"),
        ({"by": "age", "cuts": [40.5]}, "whole numbers"),
        ({"by": "age", "cuts": [200]}, "does not split"),
        ({"by": "age_coded"}, "'999' is not an age"),
        ({"cuts": [40]}, "need --by"),
        ({"moments": ["relative_wealth"]}, "need --by"),
    ],
)
def test_bad_options_are_named(options, message):
    data = survey(300)
    with pytest.raises(hj.DataError, match=message):
        hj.data_moments(data | {"age_coded": np.append(data["age"][1:], 999)}, **options)
