import jax
import jax.numpy as jnp
import numpy as np
import pytest

import hetjax as hj
from tests.expected_warnings import AT_THE_CAP, COARSE_GRID, JUST_CONSTRAINED
from tests.grids import UNOPTIMISED

BETA = "preferences.beta_mean"


def assert_follows_differences(steady, keys, moments, gradient, difference):
    exact = {name: gradient(steady, name) for name in moments}
    for key in keys:
        for step, tolerance in ((1e-5, 1e-3), (1e-3, 0.02)):
            slopes = difference(steady, key, step)
            for name in moments:
                # The floor is an elasticity of a thousandth of the tolerance's, for effects near zero.
                floor = 1e-2 * tolerance * abs(steady.moments[name] / (hj.get(steady.economy, key) or 1.0))
                assert exact[name][key] == pytest.approx(slopes[name], rel=tolerance, abs=float(floor)), (
                    key,
                    name,
                )


def test_the_textbook_gradient_follows_differences(textbook, gradient, difference):
    keys = [
        key for key in hj.parameters(textbook) if hj.get(textbook, key) != 0 and "substitution" not in key
    ]
    assert_follows_differences(hj.solve(textbook), keys, ["capital", "top_1"], gradient, difference)


@pytest.mark.full
def test_the_full_models_gradient_follows_differences(small_hks, gradient, difference):
    keys = [BETA, "preferences.beta_innovation_sd", "assets.borrowing_limit", "earnings.pareto"]
    keys += ["returns.mean.11", "returns.ranks.5", "returns.private_scale", "taxes.marginal.4"]
    moments = ["capital", "top_1", "top_0_1", "pareto_exponent"]
    assert_follows_differences(hj.solve(small_hks), keys, moments, gradient, difference)


@pytest.mark.parametrize(
    "changes",
    [
        {"preferences.beta_innovation_sd": 0},
        {"earnings.persistent_sd": 0},
        {"earnings.transitory_sd": 0},
        {"returns.sd": [0] * 13, "returns.private_scale": 0},
        {"preferences.crra": 1},
    ],
    ids=str,
)
@pytest.mark.full
@AT_THE_CAP
@COARSE_GRID
@JUST_CONSTRAINED
def test_degenerate_shocks_have_finite_moments_and_right_derivatives(
    small_hks, gradient, difference, changes
):
    steady = hj.solve(hj.replace(small_hks, changes))
    assert all(np.isfinite(value) for name, value in steady.moments.items() if name != "pareto_exponent")
    assert np.isfinite(list(gradient(steady, "top_1").values())).all()
    for key in (BETA, "preferences.crra", "taxes.marginal.4"):
        slope = difference(steady, key, 1e-5)["top_1"]
        assert gradient(steady, "top_1")[key] == pytest.approx(slope, rel=1e-3, abs=1e-5), key


def test_log_utility_is_no_special_case(textbook, gradient):
    def at(crra):
        steady = hj.solve(hj.replace(textbook, {"preferences.crra": crra}))
        return [float(steady.moments["capital"]), gradient(steady, "capital")["preferences.crra"]]

    for crra, tolerance in ((1.0, 0), (1 + 1e-9, 1e-6), (1 - 1e-9, 1e-6), (1 + 1e-4, 2e-3), (1 - 1e-4, 2e-3)):
        assert at(crra) == pytest.approx(at(1), rel=tolerance, abs=0)


@pytest.mark.parametrize("limit", [-1, 0, 1])
def test_a_limit_moves_the_grid_and_has_a_derivative(textbook, gradient, difference, limit):
    steady = hj.solve(hj.replace(textbook, {"assets.borrowing_limit": limit}))
    assert steady.distribution.wealth[0] == limit and steady.distribution.cdf(limit - 1e-9) == 0
    slope = difference(steady, "assets.borrowing_limit", 1e-4)["interest_rate"]
    assert gradient(steady, "interest_rate")["assets.borrowing_limit"] == pytest.approx(slope, rel=1e-3)


@pytest.mark.full
def test_the_derivative_of_a_top_share_is_not_jagged(textbook, gradient):
    betas = np.linspace(0.955, 0.965, 201)
    solved = [hj.solve(hj.replace(textbook, {BETA: beta})) for beta in betas]
    broad = np.polynomial.Polynomial.fit(betas, [steady.moments["top_1"] for steady in solved], 3).deriv()
    assert [gradient(steady, "top_1")[BETA] for steady in solved] == pytest.approx(broad(betas), rel=0.02)


def test_new_values_of_any_type_compile_nothing(textbook):
    hj.solve(textbook)
    compiled = []

    def listen(event, seconds, **details):
        compiled.extend([event] * ("compile" in event))

    jax.monitoring.register_event_duration_secs_listener(listen)
    try:
        jax.jit(lambda x: x + 1)(1.0)
        assert compiled
        values = [
            kind(beta) for beta in np.linspace(0.94, 0.97, 17) for kind in (float, np.float64, jnp.asarray)
        ]
        compiled.clear()
        for value in values:
            hj.solve(hj.replace(textbook, {BETA: value}))
    finally:
        jax.monitoring.unregister_event_duration_listener(listen)
    assert compiled == []


def top_1_of(economy):
    return lambda beta: hj.solve(hj.replace(economy, {BETA: beta})).moments["top_1"]


@pytest.mark.full
def test_a_batch_of_gradients_keeps_its_failures_apart(textbook, gradient):
    def top_1(beta):
        steady = hj.solve(hj.replace(textbook, {BETA: beta}))
        return steady.moments["top_1"], (steady.prices, steady.policy, steady.distribution, steady.by_state)

    batch = jax.jit(jax.vmap(jax.value_and_grad(top_1, has_aux=True)), compiler_options=UNOPTIMISED)
    (values, others), slopes = batch(jnp.array([0.96, 1.5]))
    assert all(np.isfinite(good).all() and np.isnan(bad).all() for good, bad in jax.tree.leaves(others))
    steady = hj.solve(textbook)
    assert float(values[0]) == pytest.approx(float(steady.moments["top_1"]), rel=1e-8)
    assert float(slopes[0]) == pytest.approx(gradient(steady, "top_1")[BETA], rel=1e-5)
    assert np.isnan(values[1]) and np.isnan(slopes[1])


def test_a_small_hessian_follows_differences_of_the_gradient(textbook, gradient):
    keys, point = (BETA, "preferences.crra"), np.array([0.96, 3.0])

    def at(values):
        return hj.replace(textbook, dict(zip(keys, values, strict=True)))

    def slopes(values):
        found = gradient(hj.solve(at(values)), "capital")
        return np.array([found[key] for key in keys])

    def capital(values, steady):
        return steady.with_derivatives(at(values)).moments["capital"]

    hessian = jax.jit(jax.hessian(capital), compiler_options=UNOPTIMISED)
    # A shorter step in β would difference the error that the solve leaves in the gradient.
    steps = np.diag([1e-4, 1e-3])
    wanted = [(slopes(point + step) - slopes(point - step)) / (2 * step.sum()) for step in steps]
    np.testing.assert_allclose(hessian(point, hj.solve(textbook)), wanted, rtol=2e-3)


@pytest.mark.full
def test_forward_mode_and_the_hessian_follow_the_gradient(textbook, gradient):
    def slope(beta):
        return gradient(hj.solve(hj.replace(textbook, {BETA: beta})), "top_1")[BETA]

    assert float(jax.jit(jax.jacfwd(top_1_of(textbook)))(0.96)) == pytest.approx(slope(0.96), rel=1e-6)
    curvature = (slope(0.96 + 1e-6) - slope(0.96 - 1e-6)) / 2e-6
    assert float(jax.jit(jax.hessian(top_1_of(textbook)))(0.96)) == pytest.approx(curvature, rel=0.01)


@pytest.mark.full
def test_the_full_size_gradient_follows_differences(gradient, difference):
    keys = [
        BETA,
        "preferences.beta_innovation_sd",
        "assets.borrowing_limit",
        "returns.private_scale",
        "taxes.marginal.4",
    ]
    moments = ["capital", "top_10", "top_1", "top_0_1"]
    assert_follows_differences(hj.solve(hj.load("hks-1967")), keys, moments, gradient, difference)


@pytest.mark.full
@AT_THE_CAP
def test_derivatives_are_right_wherever_the_compiler_rounds_the_least_cash(difference):
    economy, key = hj.replace(hj.load("us-1967"), {"grid.beta_nodes": 5}), "taxes.marginal.4"
    steady = None
    for chance in np.linspace(0.03, 0.06, 8):
        steady = hj.solve(hj.replace(economy, {"earnings.zero_probability": chance}), guess=steady)
        found = hj.sensitivity(steady.economy, of="top_1", to=key, guess=steady)["top_1"][key]
        assert found == pytest.approx(difference(steady, key, 1e-5)["top_1"], rel=1e-3)


@pytest.mark.full
def test_a_grid_with_slow_modes_gives_the_same_gradient_in_fewer_steps(textbook, gradient):
    plain, large = (hj.solve(hj.replace(textbook, {"grid.distribution_points": n})) for n in (200, 450))
    assert plain.found.slow is None and large.found.slow.masses.made and large.found.slow.values.made
    assert large.diagnostics["distribution_steps"] < 0.7 * plain.diagnostics["distribution_steps"]
    assert gradient(large, "top_10") == pytest.approx(gradient(plain, "top_10"), rel=0.01, abs=2e-4)


@pytest.mark.full
def test_a_grid_fine_enough_for_tiles_has_a_gradient_that_follows_differences(gradient, difference):
    grid = {"grid.policy_points": 650, "grid.distribution_points": 700, "grid.beta_nodes": 3}
    steady = hj.solve(hj.replace(hj.load("hks-1967"), grid))
    assert_follows_differences(steady, [BETA, "taxes.gains"], ["capital", "top_1"], gradient, difference)
