import jax.numpy as jnp
import numpy as np
import optax
import pytest
import scipy.optimize
from hypothesis import given
from hypothesis import strategies as st

import hetjax as hj
from hetjax.estimation.moment_map import MomentMap
from tests.estimation.expected_warnings import AT_A_BOUND, MISSED_TARGETS
from tests.estimation.toys import FREE, TARGETS, TRUTH, Formula, Linear, Rough, Solow, valley

BOX = {"a": (-2, 2), "b": (-2, 2)}


@pytest.mark.parametrize("optimizer", [None, "gauss-newton"])
def test_the_parameters_behind_the_targets_are_recovered(optimizer):
    fit = hj.estimate(Solow(), FREE, TARGETS, optimizer=optimizer)
    assert fit.status == "ok"
    assert fit.parameters == pytest.approx(TRUTH, rel=1e-4)
    assert float(fit.economy.saving) == fit.parameters["saving"]
    assert fit.moments["top_10"] == pytest.approx(hj.solve(fit.economy).moments["top_10"])
    losses = [row["loss"] for row in fit.history]
    assert losses == sorted(losses, reverse=True) and losses[-1] == fit.loss
    assert fit.solution.diagnostics["steps"] < hj.solve(fit.economy).diagnostics["steps"]


@pytest.mark.parametrize("optimizer", [None, "gauss-newton", "lbfgs", "adam", optax.lbfgs(memory_size=3)])
def test_every_optimiser_finds_scipys_minimum_in_a_curved_valley(optimizer):
    aim = {"across": 0.0, "along": 0.0, "product": 1.03}
    best = scipy.optimize.least_squares(
        lambda x: np.subtract(list(valley(*x).values()), list(aim.values())), [0, 0], xtol=1e-15, ftol=1e-15
    )
    fit = hj.estimate(Formula(valley, -1.2, 1.0), BOX, aim, optimizer=optimizer)
    assert fit.values == pytest.approx(best.x, abs=1e-5)


@given(st.integers(0, 2**31))
@MISSED_TARGETS
@AT_A_BOUND
def test_a_linear_model_gives_bounded_least_squares(seed):
    random = np.random.default_rng(seed)
    matrix, aim = random.normal(size=(5, 3)) * [0.1, 1, 10], 2 * random.normal(size=5)
    fit = hj.estimate(
        Linear(jnp.zeros(3), jnp.asarray(matrix)),
        {f"x.{i}": (-1, 1) for i in range(3)},
        {f"m{i}": value for i, value in enumerate(aim)},
        weights="identity",
    )
    best = scipy.optimize.lsq_linear(matrix, aim, (-1, 1), "bvls")
    assert fit.status == "ok" and np.all(np.abs(fit.values) <= 1)
    assert fit.loss == pytest.approx(2 * best.cost, rel=2e-6)


def test_new_values_and_targets_do_not_trace_again():
    traces = []

    def counted(a, b):
        traces.append(a)
        return {"sum": a + b, "product": a * b}

    hj.estimate(Formula(counted, 0.1, 0.9), BOX, {"sum": 1.5, "product": 0.5})
    assert len(traces) == 3  # cold, warm and the Jacobian
    hj.estimate(Formula(counted, 0.2, 0.7), {"a": (0, 3), "b": (0, 4)}, {"sum": 2.5, "product": 1.0})
    assert len(traces) == 3


def cliff(a, b):
    return {"level": jnp.where(a < 0.7, jnp.exp(10 * a), jnp.nan)}


@pytest.mark.parametrize("optimizer", [None, optax.adam(optax.exponential_decay(0.3, 50, 0.3), b2=0.9)])
def test_it_steps_back_from_points_with_no_solution(optimizer):
    fit = hj.estimate(Formula(cliff), {"a": (0, 1)}, {"level": np.exp(6.9)}, optimizer=optimizer)
    assert fit.counts["failures"] > 0
    assert fit.parameters["a"] == pytest.approx(0.69, abs=1e-6)


def test_a_target_beyond_the_last_solution_stops_at_the_edge():
    with pytest.warns(hj.AccuracyWarning) as caught:
        fit = hj.estimate(Formula(cliff), {"a": (0, 1)}, {"level": 5000})
    assert fit.outcome == "edge" and fit.parameters["a"] == pytest.approx(0.7, abs=1e-4)
    assert fit.evaluations < 40
    assert "no solution" in str(caught[0].message) and "misses level" in str(caught[1].message)


def test_a_start_with_no_solution_or_out_of_bounds_is_replaced():
    for start in (0.9, 7.0):
        fit = hj.estimate(Formula(cliff, a=start), {"a": (0, 1)}, {"level": np.exp(3)})
        assert fit.parameters["a"] == pytest.approx(0.3)
    with pytest.raises(hj.SolveError, match="no solution at the start, nor at 9 other"):
        hj.estimate(Formula(cliff), {"a": (0.8, 1)}, {"level": 1})


def test_a_bound_with_no_slope_does_not_trap_the_search():
    fit = hj.estimate(Formula(lambda a, b: {"variance": a**2}, a=0.0), {"a": (0, 1)}, {"variance": 0.25})
    assert fit.parameters["a"] == pytest.approx(0.5)


def test_an_infinite_slope_on_a_bound_is_survived_and_reported():
    with pytest.warns(hj.AccuracyWarning):
        fit = hj.estimate(Formula(lambda a, b: {"root": jnp.sqrt(a)}), {"a": (0, 1)}, {"root": -1})
    assert fit.parameters == {"a": 0.0} and fit.at_bounds == ["a"]
    assert "finite differences" in fit.warnings[-1]


def test_open_and_very_wide_bounds():
    for bounds in [(None, None), (0, np.inf), (-1e6, 1e6)]:
        fit = hj.estimate(Formula(valley), {"a": bounds}, {"along": -40})
        assert fit.parameters["a"] == pytest.approx(41, rel=1e-7)


def test_several_starts_escape_a_local_minimum():
    model = Formula(lambda a, b: {"well": a**2, "tilt": a / 10}, a=-1.0)
    aim = {"well": 1, "tilt": 0.1}
    with pytest.warns(hj.AccuracyWarning, match="misses tilt"):
        assert hj.estimate(model, {"a": (-2, 2)}, aim).parameters["a"] < 0
    one, batched = (hj.estimate(model, {"a": (-2, 2)}, aim, starts=5, batch=batch) for batch in (1, 3))
    assert one.parameters["a"] == pytest.approx(1)
    assert [end["loss"] for end in batched.starts] == pytest.approx([end["loss"] for end in one.starts])
    assert hj.estimate(model, {"a": (-2, 2)}, aim, starts=[{"a": 0.5}]).parameters["a"] == pytest.approx(1)


def test_a_search_that_is_cut_short_is_not_called_good():
    with pytest.warns(hj.AccuracyWarning, match="limit of steps"):
        fit = hj.estimate(Solow(), FREE, TARGETS, steps=2)
    assert fit.status == "not_converged" and len(fit.history) == 3


def test_a_moment_of_ones_own_and_any_top_share_are_targets():
    own = {"ratio": lambda steady: steady.moments["capital"] / steady.moments["output"]}
    free = {"saving": (0.05, 0.6), "spread": (0.3, 2)}
    fit = hj.estimate(Solow(), free, {"ratio": 3.0, "top_5": 0.5}, moments=own)
    assert fit.parameters == pytest.approx({"saving": 0.3, "spread": 1.644854}, rel=1e-4)


def test_a_path_of_moments_is_a_target():
    path = {"year": [2000, 2005], "saving": [0.2, 0.3]}
    truth = hj.transition(hj.replace(Solow(0.2, 0.4, 1.0, 0.07), {"saving": 0.2}), path).moments["capital"]
    aim = {"capital": truth[0], "capital@2006": truth[6], "capital@2019": truth[19]}
    free = {"share": (0.1, 0.6), "depreciation": (0.02, 0.2)}
    fit = hj.estimate(Solow(), free, aim, path=path)
    assert fit.parameters == pytest.approx({"share": 0.4, "depreciation": 0.07}, rel=1e-6)
    with pytest.raises(hj.ModelError, match="outside the path's years, 2000 to 2009"):
        hj.estimate(Solow(), free, aim, path=path, options={"periods": 10})
    with pytest.raises(hj.ModelError, match="saving is set by the path"):
        hj.estimate(Solow(), FREE, aim, path=path)


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"free": {}}, "at least one"),
        ({"free": {"saving": (0.5, 0.1)}}, "saving needs a lower bound below"),
        ({"free": {"saving": (np.nan, 1)}}, "saving needs a lower bound below"),
        ({"free": {"saving": 0.5}}, "two numbers"),
        ({"free": {"savign": (0, 1)}}, "Did you mean saving"),
        ({"targets": {"top_10": 70.8}}, "top_10 is a fraction.*Did you mean 0.708"),
        ({"targets": {"ginni": 0.5}}, "Did you mean gini"),
        ({"targets": {"gini": "0,5"}}, "Did you mean 0.5"),
        ({"weights": "optimal"}, "only if the targets have standard errors"),
        ({"weights": "optimum"}, "Did you mean optimal"),
        ({"weights": [1, 2]}, "3 numbers"),
        ({"weights": [1, -2, 1]}, "not negative"),
        ({"weights": [[1, 2, 0], [2, 1, 0], [0, 0, 1]]}, "semi-definite"),
        ({"weights": {"captial": 1}}, "Did you mean capital"),
        ({"optimizer": optax.adam}, "such as optax.adam"),
        ({"starts": 0}, "from 1 to"),
        ({"starts": [{"saving": 2.0}]}, "outside its bounds"),
        ({"steps": -1}, "steps must be"),
        ({"moments": {"gini": 3}}, "must be a function"),
        ({"moments": {"gini": lambda steady: steady.distribution.mass}}, "must be one number"),
    ],
)
def test_bad_requests_are_refused_with_their_cause(change, message):
    with pytest.raises(hj.ModelError, match=message):
        hj.estimate(Solow(), **{"free": FREE, "targets": TARGETS} | change)


def test_rough_jacobians_steer_a_search_but_do_not_end_it():
    targets = {"across": 0.0, "along": 0.0, "product": 1.03}
    exact, rough = (hj.estimate(kind(valley, -1.2, 1.0), BOX, targets) for kind in (Formula, Rough))
    assert rough.history[1]["loss"] != pytest.approx(exact.history[1]["loss"])
    assert rough.status == "ok" and rough.loss == pytest.approx(exact.loss, rel=1e-5)
    a, b = rough.values
    assert rough.jacobian == pytest.approx(np.array([[-20 * a, 10], [-1, 0], [b, a]]))


def test_bootstrap_draws_start_from_the_fits_own_jacobian(monkeypatch):
    fit = hj.estimate(Rough(valley), BOX, {"across": 0.0, "along": 0.0, "product": 1.03})
    real, places = MomentMap.jacobians, []

    def jacobians(moment_map, points, batch):
        places.extend(point.values for point in points)
        return real(moment_map, points, batch)

    monkeypatch.setattr(MomentMap, "jacobians", jacobians)
    # Threads would first rehearse one Jacobian, to compile it.
    fit.bootstrap(np.array([[0.0, 0.0, 1.1], [0.0, 0.0, 0.9]]), batch=1)
    assert places and not any(np.array_equal(values, fit.values) for values in places)
