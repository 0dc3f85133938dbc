import numpy as np
import pandas
import pytest

import hetjax as hj

ROWS, COUNT = 120, 30
RANDOM = np.random.default_rng(0)
WEALTH = RANDOM.lognormal(9, 1, ROWS) * RANDOM.uniform(0.9, 1.1, (5, ROWS)) - 3000
WEIGHT = RANDOM.uniform(1, 9, ROWS)
DRAWS = RANDOM.multinomial(ROWS, np.full(ROWS, 1 / ROWS), COUNT)
REPLICATES = DRAWS * WEIGHT
NAMES = ["gini", "negative_share"]


def by_pairs(wealth, weight):
    weight = weight / weight.sum()
    return [weight @ np.abs(wealth[:, None] - wealth) @ weight / (2 * weight @ wealth), weight @ (wealth < 0)]


def expected(implicates):
    """Rubin's rule, with the sampling covariance taken over the first few implicates."""
    within = [np.cov(np.transpose([by_pairs(w, r) for r in REPLICATES])) for w in WEALTH[:implicates]]
    return np.mean(within, 0) + 1.2 * np.cov(np.transpose([by_pairs(w, WEIGHT) for w in WEALTH]))


def covariance(source, replicate_weights, **options):
    return hj.data_moments(source, replicate_weights=replicate_weights, moments=NAMES, **options).covariance


def numbered(pattern, values):
    return pandas.DataFrame({pattern.format(number): column for number, column in enumerate(values, 1)})


@pytest.fixture
def hfcs():
    """Two countries whose households have the same numbers, and their weights in another order."""
    ids = {"SA0010": np.arange(ROWS), "SA0100": "AT"}
    survey = pandas.concat(
        pandas.DataFrame(ids | {"IM0100": m, "DN3001": wealth, "HW0010": WEIGHT})
        for m, wealth in enumerate(WEALTH, 1)
    )
    weights = numbered("wr{:04}", REPLICATES).assign(sa0010=ids["SA0010"], sa0100="AT")
    other = weights.assign(sa0100="BE", sa0010=ids["SA0010"][::-1])
    return (
        pandas.concat([survey.assign(SA0100="BE", DN3001=1.0), survey]),
        pandas.concat([weights, other]).sample(frac=1, random_state=0),
    )


def test_the_hfcs_with_its_file_of_weights_or_merged(hfcs, cli, tmp_path):
    survey, weights = hfcs
    merged = survey.merge(weights.rename(columns={"sa0010": "SA0010", "sa0100": "SA0100"}))
    columns = [name for name in merged if name.startswith("wr")]
    ways = [(survey, weights), (merged, "wr"), (merged, "WR*"), (merged, columns)]
    ways += [(merged.drop(columns=columns), merged[columns].to_numpy())]
    ways += [(merged.drop(columns=columns), merged[columns][::-1])]
    for source, given in ways:
        np.testing.assert_allclose(covariance(source, given, country="AT"), expected(5), rtol=1e-9)
    survey.to_csv(tmp_path / "D.csv", index=False)
    weights.to_csv(tmp_path / "W.csv", index=False)
    command = ["moments", tmp_path / "D.csv", "--country=AT", "--replicate-weights", tmp_path / "W.csv"]
    data = cli(*command, "--moments=gini", "--json").data
    assert data["standard_errors"]["gini"] == pytest.approx(expected(5)[0, 0] ** 0.5)
    assert data["reading"]["replicate_weights"].startswith("wr0001 to wr0030 in ")
    assert data["warnings"] == []


@pytest.mark.parametrize("ids", [["y1", "yy1"], ["y1"]])
def test_the_scf_multiplies_by_its_draws_and_uses_the_first_implicate(tmp_path, ids):
    family = np.arange(1, ROWS + 1)
    survey = pandas.concat(
        pandas.DataFrame({"YY1": family, "Y1": 10 * family + m, "WGT": WEIGHT / 5, "NETWORTH": wealth})
        for m, wealth in enumerate(WEALTH, 1)
    )
    drawn = np.where(DRAWS > 0, 1, np.nan)
    weights = numbered("wt1b{}", drawn * WEIGHT).join(numbered("mm{}", drawn * DRAWS))
    keys = {"y1": 10 * family + 1, "yy1": family}
    weights.assign(**{name: keys[name] for name in ids})[::-1].to_stata(
        tmp_path / "rw1.dta", write_index=False
    )
    np.testing.assert_allclose(covariance(survey, tmp_path / "rw1.dta"), expected(1), rtol=1e-9)
    np.testing.assert_allclose(covariance(survey.join(weights), "wt1b"), expected(1), rtol=1e-9)


def test_a_jackknife_needs_its_scale_and_gives_a_proportions_known_error():
    survey, left_out = {"wealth": WEALTH[0]}, 1 - np.eye(ROWS)
    with pytest.warns(hj.AccuracyWarning, match=f"--replicate-scale: {119 / 120:.6g} for a jackknife"):
        covariance(survey, left_out)
    share = np.mean(WEALTH[0] < 0)
    found = covariance(survey, left_out, replicate_scale=119 / 120)
    assert found[1, 1] == pytest.approx(share * (1 - share) / (ROWS - 1))


@pytest.mark.parametrize(
    ("change", "message"),
    [
        (lambda w: w[w.sa0010 != 7], "no row with this sa0010 and sa0100, as for 5 of 600"),
        (lambda w: w.drop(columns="sa0100"), "a second row with the same sa0010"),
        (lambda w: w.drop(columns="sa0010"), "cannot be matched.*--id-column"),
        (lambda w: w.assign(wr0002=-1), "column 'wr0002': '-1' is a negative weight"),
        (lambda w: w.assign(wr0002=0), "column 'wr0002', has no weight above zero"),
        (lambda w: w[["sa0010", "sa0100", "wr0001"]], "one set of numbered columns"),
        (lambda w: "rw", "neither a file nor the start of numbered columns"),
        (lambda w: np.ones(3), "a column a replicate"),
    ],
)
def test_a_fault_in_replicate_weights_is_named(hfcs, change, message):
    with pytest.raises(hj.DataError, match=message):
        covariance(hfcs[0], change(hfcs[1]), country="AT")
