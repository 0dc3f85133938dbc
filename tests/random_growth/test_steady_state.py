import json
import re

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from hypothesis import assume, given
from hypothesis import strategies as st

import hetjax as hj

PATHS = [
    "family.growth",
    "family.sd",
    "family.share",
    "family.exit_rate",
    "diversified.growth",
    "diversified.sd",
]
TWINS = {"family.growth": -0.08469, "family.sd": 0.15}


def masses(steady, nodes):
    spacing = steady.walk.spacing
    return spacing * np.asarray(steady.distribution.density(spacing * np.arange(nodes))).T


def test_row_a_has_the_published_values(baseline):
    moments = hj.solve(baseline).moments
    expected = {
        "pareto_exponent": (1.430, 3),
        "growth_gap": (0.0569, 4),
        "sd_bottom": (0.0813, 4),
        "sd_top": (0.3579, 4),
        "excess_kurtosis": (1.31, 2),
        "family_share_bottom": (0.003, 3),
        "family_share_top": (0.648, 3),
        "persistence_34": (0.066, 3),
    }
    assert {name: round(float(moments[name]), digits) for name, (_, digits) in expected.items()} == {
        name: value for name, (value, _) in expected.items()
    }


@given(
    growth=st.floats(-0.2, 0.1),
    sd=st.floats(0.2, 0.7),
    share=st.floats(0.001, 0.9),
    exit_rate=st.just(0.0) | st.floats(0.001, 3),
)
def test_the_papers_operator_leaves_the_closed_form_alone(coarse, paper_step, growth, sd, share, exit_rate):
    economy = hj.replace(coarse, dict(zip(PATHS, [growth, sd, share, exit_rate], strict=False)))
    steady = economy.solve()
    assume(steady.diagnostics["drift"] < -1e-3)
    assert steady.ok
    mass, shares = masses(steady, 60), np.array([[share], [1 - share]])
    assert (mass >= -1e-16).all()
    np.testing.assert_allclose(steady.distribution.above(0.0), shares[:, 0], rtol=1e-11)
    moved = shares * paper_step(economy)(mass / shares)
    np.testing.assert_allclose(moved[:, :-1], mass[:, :-1], rtol=1e-11, atol=1e-16)


def test_stepping_from_the_floor_ends_at_the_closed_form(coarse):
    steady = hj.solve(coarse)
    start = jnp.zeros((2, 400)).at[:, 0].set(steady.walk.shares)
    np.testing.assert_allclose(steady.walk.stepped(start, 200 * 800), masses(steady, 400), rtol=0, atol=1e-9)


def test_statistics_agree_with_sums_over_the_nodes(baseline):
    steady = hj.solve(baseline)
    exact, nodes = steady.distribution, 8000
    summed = hj.WealthDistribution(
        jnp.exp(steady.walk.spacing * np.arange(nodes)), masses(steady, nodes).sum(0)
    )
    groups = jnp.array([0.5, 0.01, 1e-4])
    np.testing.assert_allclose(exact.mean, summed.mean, rtol=1e-10)
    np.testing.assert_allclose(exact.gini(), summed.gini(), rtol=1e-9)
    np.testing.assert_allclose(exact.top_share(groups), summed.top_share(groups), rtol=1e-4)
    np.testing.assert_allclose(exact.cdf(exact.quantile(1 - groups)), 1 - groups, rtol=1e-12)
    np.testing.assert_allclose(exact.lorenz(jnp.array([0.0, 1.0])), [0, 1], atol=1e-14)


@pytest.mark.parametrize(
    "changes",
    [
        {"family.share": 0},
        TWINS,
        TWINS | {"family.exit_rate": 0},
        TWINS | {"family.exit_rate": 1e-8},
        TWINS | {"family.share": 1, "diversified.growth": 0.1},
    ],
    ids=["no firms", "twins", "permanent twins", "nearly permanent twins", "only firms"],
)
def test_one_type_has_champernownes_exponent(coarse, changes):
    moments = hj.solve(hj.replace(coarse, changes)).moments
    mu, spacing = -0.08469 - 0.15**2 / 2, 0.07
    square = 0.15**2 + mu**2 / 200
    exponent = -np.log((square + mu * spacing) / (square - mu * spacing)) / spacing
    assert moments["pareto_exponent"] == pytest.approx(exponent, rel=1e-7)
    assert moments["top_1"] == pytest.approx(0.01 ** (1 - 1 / exponent), rel=1e-7)
    assert moments["growth_gap"] == pytest.approx(0, abs=1e-12)
    twins = hj.solve(hj.replace(coarse, TWINS)).moments
    assert moments["persistence_34"] == pytest.approx(float(twins["persistence_34"]), abs=1e-9)


def test_continuous_time_is_the_limit(baseline):
    limit = hj.replace(baseline, {"grid.time_step": 0})
    moments, lattice = hj.solve(limit).moments, hj.solve(baseline).moments
    for name in ("pareto_exponent", "top_1", "top_0_01", "persistence_34", "sd_top", "gini"):
        assert moments[name] == pytest.approx(float(lattice[name]), rel=2e-3)
    one_type = hj.solve(hj.replace(limit, {"family.share": 0})).moments
    assert one_type["pareto_exponent"] == pytest.approx(1 + 2 * 0.08469 / 0.07785**2, rel=1e-12)


def moments_at(economy, values):
    moments = hj.solve(hj.replace(economy, dict(zip(PATHS, values, strict=True)))).moments
    return jnp.stack(list(moments.values()))


def test_derivatives_agree_with_finite_differences(baseline):
    values = np.array([hj.get(baseline, path) for path in PATHS])
    jacobian = jax.jit(jax.jacrev(moments_at, 1))
    twins, infinite_mean = np.array([-0.08, 0.1, 0.05, 0.1, -0.08, 0.1]), np.array([0.1, *values[1:]])
    compiled = jax.jit(moments_at)
    # Shares of an infinite mean are NaN, and so are their differences and derivatives.
    for point in (values, twins, infinite_mean):
        slopes = [
            (compiled(baseline, point + h) - compiled(baseline, point - h)) / 2e-6 for h in 1e-6 * np.eye(6)
        ]
        np.testing.assert_allclose(jacobian(baseline, point), np.transpose(slopes), rtol=1e-4, atol=1e-5)
    assert np.isfinite(slopes[0][0]) and np.isnan(slopes[0][1])

    for share in (0.0, 1.0):
        one_type = np.array([-0.08, 0.2, share, 0.1, -0.08, 0.1])
        sd = one_type[1 if share else 5]
        exponent = jacobian(baseline, one_type)[0]
        assert np.isnan(exponent[2]) and exponent[1 if share else 5] == pytest.approx(
            -4 * 0.08 / sd**3, rel=0.01
        )
    permanent_twins = twins * (np.arange(6) != 3)
    assert np.isnan(jacobian(baseline, permanent_twins)[0, 1])
    unbounded = np.array([*values[:4], 0.05, values[5]])
    assert np.isnan(jacobian(baseline, unbounded)).all()


def test_second_derivatives_and_batches(baseline):
    def exponent(sd):
        return hj.solve(hj.replace(baseline, {"family.sd": sd})).moments["pareto_exponent"]

    points = jnp.array([0.44, 0.8])
    curvature = jax.jit(jax.vmap(jax.hessian(exponent)))(points)
    assert curvature[0] == pytest.approx(
        float(exponent(0.4401) - 2 * exponent(0.44) + exponent(0.4399)) / 1e-8, rel=1e-5
    )
    assert np.isnan(jax.jit(exponent)(points[1]))  # above max_sd


def test_solve_and_gradient_export_for_cuda_with_no_callback(baseline):
    def total(economy):
        path = hj.transition(economy, {"year": [0, 2]}, periods=4)
        return sum(hj.solve(economy).moments.values()) + path.moments["top_1"][-1]

    leaves, structure = jax.tree.flatten(baseline)
    function = jax.jit(jax.value_and_grad(lambda leaves: total(jax.tree.unflatten(structure, leaves))))
    exported = jax.export.export(function, platforms=["cuda"])(leaves)
    assert exported.platforms == ("cuda",)
    calls = set(re.findall(r"custom_call @([\w.]+)", exported.mlir_module()))
    assert not [name for name in calls if "callback" in name or "lapack" in name]


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"family.sd": 0.71}, "family.sd is above grid.max_sd = 0.7"),
        ({"diversified.sd": 0.02}, r"diversified.sd give moving up a probability of -0\.0001"),
        ({"diversified.sd": 0.02, "diversified.growth": 0.1}, "moving down a probability of -"),
        ({"grid.time_step": 1, "family.growth": -1.2}, "staying put a probability of -"),
        ({"family.exit_rate": 20000}, "probabilities of exit and of entry"),
        ({"family.share": 1.5}, r"family.share must be in \[0, 1\]"),
        ({"diversified.sd": 0}, "diversified.sd must be in"),
        ({"grid.time_step": 1e-300}, "grid.time_step must be at least"),
    ],
)
def test_bad_parameters_are_refused_with_the_reason(baseline, changes, message):
    with pytest.raises(hj.ModelError, match=message):
        hj.replace(baseline, changes)


@pytest.mark.parametrize(
    "changes", [{"diversified.growth": 0.02}, {"family.growth": 0.1, "family.exit_rate": 0}]
)
def test_no_stationary_distribution_is_refused(baseline, changes):
    with pytest.raises(hj.SolveError, match=r"drifts by \+0.0.* no stationary distribution"):
        hj.solve(hj.replace(baseline, changes))


def test_an_exponent_below_one_is_reported_without_shares(cli):
    result = cli("solve", "atkeson-irie", "--set", "family.growth=0.1", "--json")
    assert result.exit_code == 0
    moments = result.data["moments"]
    assert 0 < moments["pareto_exponent"] < 1
    assert moments["top_1"] is moments["gini"] is None
    assert 0 < moments["persistence_34"] < 1
    assert "do not exist" in json.dumps(result.data["warnings"])
