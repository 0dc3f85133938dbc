"""Series and frames are read by their labels, whatever their order."""

import jax.numpy as jnp
import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st

import hetjax as hj
from hetjax.estimation.gmm.weights import weight_matrix
from hetjax.estimation.targets import Targets
from tests.estimation.toys import Formula, Linear, Solow

NAMES = ["a", "b", "c"]
MATRIX = pd.DataFrame([[4.0, 1.0, 0.5], [1.0, 3.0, 0.2], [0.5, 0.2, 2.0]], NAMES, NAMES)
TWICE = Linear(jnp.zeros(1), jnp.ones((2, 1)))


def sums(a, b):
    return {"first": a, "sum": a + b}


def weights_of(given):
    return weight_matrix(given, Targets(NAMES, np.zeros(3)))


def test_a_series_of_weights_gives_the_weighted_mean():
    weights = pd.Series({"m1": 1, "m0": 99})
    with pytest.warns(hj.AccuracyWarning, match="The best fit misses m1"):
        fit = hj.estimate(TWICE, {"x.0": (-1, 2)}, {"m0": 0, "m1": 1}, weights=weights)
    assert fit.parameters["x.0"] == pytest.approx(0.01)


@given(st.permutations(NAMES), st.permutations(NAMES))
def test_a_matrix_of_weights_is_the_same_in_any_order(rows, columns):
    mixed, square = MATRIX.loc[rows, columns], MATRIX.loc[rows, rows]
    by_row = [MATRIX.loc[name, columns] for name in NAMES]
    for weights in (mixed, mixed.to_dict(), dict(mixed.items()), by_row, square.reset_index(drop=True)):
        np.testing.assert_array_equal(weights_of(weights), MATRIX)


def test_weights_without_labels_go_by_position_and_one_left_out_keeps_its_scale():
    np.testing.assert_array_equal(weights_of(pd.DataFrame(MATRIX.to_numpy())), MATRIX)
    np.testing.assert_array_equal(np.diag(weights_of(pd.Series([3, 1, 2]))), [3, 1, 2])
    np.testing.assert_allclose(np.diag(weights_of(pd.Series({"c": 1, "a": 2}))), [2, 1e4, 1])


@pytest.mark.parametrize(
    ("weights", "message"),
    [
        (pd.Series({"a": 1, "b": 2, "d": 3}), "d is not among the targets"),
        (pd.Series([1, 2, 3], ["a", "b", "a"]), "label 'a' twice"),
        (MATRIX.rename(columns={"c": "C"}), "unknown label 'C'. Did you mean c"),
        (MATRIX.iloc[:2, :2], "no entry for c"),
        (pd.DataFrame({"weight": [1, 2, 3]}), "names for both"),
    ],
)
def test_weights_with_the_wrong_labels_are_refused(weights, message):
    with pytest.raises(hj.ModelError, match=message):
        weights_of(weights)


def test_bounds_targets_starts_and_draws_are_read_by_label():
    free = pd.DataFrame({"high": [5.0, 2.0], "low": [3.0, 0.0]}, ["b", "a"])
    targets = pd.DataFrame({"standard_error": [0.2, 0.1], "value": [5.0, 1.0]}, ["sum", "first"])
    starts = pd.DataFrame({"a": [0.5, 1.5], "b": [3.5, 4.5]})
    with pytest.warns(hj.AccuracyWarning, match="limit of steps"):
        fit = hj.estimate(Formula(sums), free, targets, starts=starts, steps=0)
    assert [end["parameters"] for end in fit.starts] == starts.to_dict("records")
    assert fit.bounds.as_dict() == {"a": (0, 2), "b": (3, 5)}

    bounds = {path: free.loc[path] for path in "ab"}
    for start in (starts.iloc[0, ::-1], [starts.iloc[0]]):
        fit = hj.estimate(Formula(sums), bounds, targets, starts=start)
        assert fit.history[0]["parameters"] == {"a": 0.5, "b": 3.5}
    assert fit.parameters == pytest.approx({"a": 1, "b": 4}) and fit.standard_errors["a"] == pytest.approx(
        0.1
    )

    draws = pd.DataFrame({"first": [0.9, 1.2], "sum": [4.8, 5.3]})
    assert fit.bootstrap(draws).parameters["b"] == pytest.approx([3.9, 4.1])
    with pytest.raises(hj.ModelError, match="draws has no entry for sum"):
        fit.bootstrap(draws[["first"]])


def test_paired_series_are_paired_by_label():
    over = {"a": pd.Series({"us": 1.0, "uk": 2.0}), "b": pd.Series({"uk": 20.0, "us": 10.0})}
    for given_as in (dict, pd.DataFrame):
        assert sorted(hj.sweep(Formula(sums), given_as(over), paired=True).moments["sum"]) == [11, 22]
    with pytest.raises(hj.ModelError, match="^b .*label"):
        hj.sweep(Formula(sums), over | {"b": pd.Series({"uk": 2.0, "fr": 1.0})}, paired=True)
    with pytest.raises(hj.ModelError, match="paired=True"):
        hj.sweep(Formula(sums), pd.DataFrame(over))


def test_the_columns_of_a_path_are_matched_by_label():
    path = pd.DataFrame({"year": [2000, 2005], "saving": [0.2, 0.3]})
    paths = (path.to_dict("list"), path, {"year": path["year"], "saving": path["saving"][::-1]})
    found = [hj.sensitivity(Solow(), "capital@2010", "share", path=given) for given in paths]
    assert found[0] == found[1] == found[2]
