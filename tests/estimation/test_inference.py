import jax.numpy as jnp
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import stats

import hetjax as hj
from hetjax.estimation.targets import Targets
from tests.estimation.toys import FREE, TARGETS, Formula, Linear, Solow

NAMES = [f"m{i}" for i in range(5)]
WIDE = {f"x.{i}": (-1e3, 1e3) for i in range(3)}


def linear_problem(seed):
    random = np.random.default_rng(seed)
    size = 10.0 ** random.uniform(-2, 1, 5)
    slopes, noise = (
        size[:, None] * random.normal(size=(5, 3)),
        size[:, None] * random.normal(size=(5, 12)) / 30,
    )
    aim = slopes @ [1, 2, 3] + noise @ random.uniform(-0.3, 0.3, 12)
    return Linear(jnp.zeros(3), jnp.asarray(slopes)), Targets(NAMES, aim, covariance=noise @ noise.T)


def known(values, error=0.01):
    return {name: {"value": value, "standard_error": error} for name, value in values.items()}


@pytest.mark.filterwarnings("ignore:The best fit misses")
@given(st.integers(0, 2**31), st.sampled_from(["identity", "diagonal", "optimal"]))
def test_a_linear_model_gives_the_textbook_formulas(seed, kind):
    model, targets = linear_problem(seed)
    slopes, variance, aim = np.asarray(model.matrix), targets.covariance, targets.values
    optimal = np.linalg.inv(variance)
    weights = {"identity": np.eye(5), "diagonal": np.diag(1 / np.diag(variance)), "optimal": optimal}[kind]
    sensitivity = np.linalg.solve(slopes.T @ weights @ slopes, slopes.T @ weights)
    misses = aim - slopes @ np.linalg.solve(slopes.T @ optimal @ slopes, slopes.T @ optimal @ aim)

    fit = hj.estimate(model, WIDE, targets, weights=kind)
    assert fit.values == pytest.approx(sensitivity @ aim, abs=1e-4)
    assert fit.covariance == pytest.approx(sensitivity @ variance @ sensitivity.T, rel=1e-6)
    assert list(fit.sensitivity["x.1"].values()) == pytest.approx(sensitivity[1], rel=1e-6)
    statistic = misses @ optimal @ misses
    assert fit.j_test == pytest.approx((statistic, 2, stats.chi2.sf(statistic, 2)), rel=1e-6)
    low, high = fit.confidence_intervals(0.9)["x.0"]
    assert (high - low) / 2 == pytest.approx(1.644854 * fit.standard_errors["x.0"])


def test_shares_that_add_up_do_not_break_the_optimal_weights():
    model = Formula(lambda a, b: {"rich": a, "rest": 1 - a, "square": a**2})
    variance = 1e-4 * np.array([[1, -1, 0], [-1, 1, 0], [0, 0, 1]])
    targets = Targets(["rich", "rest", "square"], [0.6, 0.4, 0.37], covariance=variance)
    whole, lean = (
        hj.estimate(model, {"a": (0, 1)}, aim, weights="optimal")
        for aim in (targets, targets.select(["rich", "square"]))
    )
    assert whole.standard_errors == pytest.approx(lean.standard_errors)
    assert whole.j_test == pytest.approx(lean.j_test) and whole.j_test.degrees_of_freedom == 1


def tangled(a, b):
    return {"product": a * b, "square": (a * b) ** 2}


def test_parameters_that_only_matter_together_are_named():
    with pytest.warns(hj.AccuracyWarning, match="do not identify a, b: .* Fix 1 of"):
        fit = hj.estimate(
            Formula(tangled), {"a": (0, 2), "b": (0, 2)}, known({"product": 0.5, "square": 0.25})
        )
    assert fit.standard_errors == {"a": None, "b": None} and fit.j_test.degrees_of_freedom == 1
    assert "nan" not in str(fit) and "weakly identified" in str(fit)
    with pytest.warns(hj.AccuracyWarning, match="do not identify a, so"):
        bands = fit.bands(lambda economy: {"a": economy.a, "product": economy.a * economy.b})
    assert np.isnan(bands.standard_errors["a"])
    assert bands.standard_errors["product"] == pytest.approx(0.01 / np.sqrt(2), rel=1e-4)


@pytest.mark.parametrize(("slope", "message"), [(0.0, "do not identify b:"), (1e-4, "weakly identify b:")])
def test_a_parameter_with_little_or_no_effect_leaves_the_others_their_errors(slope, message):
    model = Formula(lambda a, b: {"first": 2 * a, "second": slope * b})
    with pytest.warns(hj.AccuracyWarning, match=message):
        fit = hj.estimate(model, {"a": (0, 1), "b": (0, 1)}, known({"first": 0.6, "second": slope / 2}))
    assert fit.weakly_identified == ["b"]
    assert fit.standard_errors == {"a": pytest.approx(0.005), "b": None}


def test_a_parameter_at_its_bound_has_no_standard_error():
    with pytest.warns(hj.AccuracyWarning) as caught:
        fit = hj.estimate(Solow(), {"spread": (0.3, 1.2)}, known({"gini": 0.9}))
    assert fit.standard_errors == {"spread": None} and fit.missed == ["gini"]
    assert "spread is at its upper bound, 1.2, so it has no standard error" in str(caught[1].message)


@pytest.fixture(scope="module")
def fit():
    return hj.estimate(Solow(), FREE, known(TARGETS, 0.002))


def test_bands_of_a_target_and_of_a_counterfactual(fit):
    assert fit.bands(["gini", "top_5"]).standard_errors["gini"] == pytest.approx(0.002)

    def reform(economy):
        thriftier = hj.replace(economy, {"saving": 1.1 * economy.saving})
        return jnp.array([hj.solve(thriftier).moments["capital"] / hj.solve(economy).moments["capital"]])

    bands = fit.bands(reform)
    assert bands.values["value"] == pytest.approx([1.21])
    # The ratio is 1.1^(1 / (1 - share)).
    assert bands.standard_errors["value"] == pytest.approx(
        [4 * 1.21 * np.log(1.1) * fit.standard_errors["share"]]
    )
    assert "value.0" in str(bands)
    with pytest.raises(hj.SolveError, match="not finite"):
        fit.bands(lambda economy: hj.solve(hj.replace(economy, {"saving": 0.7})).moments["capital"])
    with pytest.raises(hj.ModelError, match="as in 0.95"):
        fit.bands("gini", level=95)


def test_the_bootstrap_agrees_with_the_sandwich(fit):
    draws = fit.bootstrap(150, seed=1)
    assert draws.converged.all()
    assert draws.standard_errors == pytest.approx(fit.standard_errors, rel=0.15)
    batched = fit.bootstrap(10, seed=1, batch=4)
    assert batched.parameters["share"] == pytest.approx(draws.parameters["share"][:10], rel=1e-9)


def test_targets_without_errors_give_no_inference():
    fit = hj.estimate(Solow(), FREE, TARGETS)
    assert fit.standard_errors is None and fit.j_test is None
    with pytest.raises(hj.ModelError, match="standard errors"):
        fit.bands("gini")


def test_targets_can_be_imported_as_the_first_releases_manual_shows():
    from hetjax.estimation.targets import Targets as Released

    assert Released is Targets


def test_tables_come_as_text_csv_and_latex(fit):
    table = fit.tables()[0]
    assert table.to_csv().startswith("parameter,estimate,standard error,95% low")
    assert r"95\% high" in table.to_latex()
    assert fit.to_pandas().loc["share", "standard error"] == fit.standard_errors["share"]
