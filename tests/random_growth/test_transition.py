import jax
import jax.numpy as jnp
import numpy as np
import pytest
import scipy.integrate
import scipy.stats
from hypothesis import given
from hypothesis import strategies as st

import hetjax as hj
from hetjax.models.random_growth import ParetoMixture, brownian_above, mass_above

NODES, PERIODS = 900, 6


def from_top(mass):
    return np.cumsum(np.asarray(mass)[::-1], axis=0)[::-1]


def pareto(economy, exponent):
    walk = economy.walk()
    return ParetoMixture.single(exponent, walk.shares, walk.spacing)


def on_nodes(mixture):
    return mixture.spacing * np.asarray(mixture.density(mixture.spacing * np.arange(NODES))).T


def follow(economy, **options):
    return hj.transition(economy, {"year": [0]}, periods=PERIODS, **options)


@given(
    exponent=st.floats(1.5, 40),
    growth=st.floats(-0.2, 0.3),
    sd=st.floats(0.2, 0.7),
    exit_rate=st.floats(0.01, 2),
)
def test_both_closed_forms_agree_with_stepping(coarse, exponent, growth, sd, exit_rate):
    economy = hj.replace(coarse, {"family.growth": growth, "family.sd": sd, "family.exit_rate": exit_rate})
    walk, start = economy.walk(), pareto(economy, exponent)
    stepped = from_top(jax.jit(type(walk).stepped)(walk, on_nodes(start), 200 * (PERIODS - 1)).T)[:200]
    analytic = mass_above(walk, start, walk.spacing * np.arange(200), PERIODS - 1)
    np.testing.assert_allclose(analytic, stepped, rtol=0, atol=1e-9)
    np.testing.assert_allclose(
        from_top(follow(economy, start=start).mass[-1])[:200], stepped, rtol=0, atol=1e-9
    )


@pytest.mark.parametrize("steps", [1, 12, 40])
@pytest.mark.full
def test_long_time_steps(baseline, paper_step, steps):
    economy = hj.replace(baseline, {"grid.time_step": 1 / steps, "diversified.sd": 0.4})
    walk, start = economy.walk(), pareto(economy, 2.0)
    shares, step = np.asarray(walk.shares)[:, None], paper_step(economy)
    density = on_nodes(start) / shares
    for _ in range(steps):
        density = step(density)
    expected = from_top((shares * density).T)[:20]
    path = hj.transition(economy, {"year": [0]}, periods=2, start=start)
    np.testing.assert_allclose(from_top(path.mass[1])[:20], expected, rtol=0, atol=1e-9)


def test_the_main_proposition_term_by_term(coarse, paper_step):
    """Equations C7 to C11 as printed, with a start that differs by type."""
    walk, step, steps = coarse.walk(), paper_step(coarse), 300
    exponents, weights = np.array([1.9, 3.0]), np.array([[0.8, 0.2], [0.3, 0.7]])
    decay, shares = np.exp(-exponents * walk.spacing), np.asarray(walk.shares)[:, None]
    start = ParetoMixture(jnp.array(exponents), jnp.array(shares * weights), walk.spacing)
    up, down = (np.asarray(chance)[:, None] for chance in walk.probabilities())
    swell = 1 + up * (1 - decay) / decay - down * (1 - decay)
    leave = np.asarray(walk.leaving) / 200
    switch = np.array([[1 - leave[0], leave[0]], [leave[1], 1 - leave[1]]])
    from_floor = np.zeros((2, NODES))
    for _ in range(steps):
        before, weights = switch @ weights.sum(axis=1), switch @ (swell * weights)
        from_floor = step(from_floor)
        from_floor[:, 0] += before - weights.sum(axis=1)
    density = weights @ ((1 - decay[:, None]) * decay[:, None] ** np.arange(NODES)) + from_floor
    ours = mass_above(walk, start, walk.spacing * np.arange(200), steps / 200)
    np.testing.assert_allclose(ours, from_top((shares * density).T)[:200], rtol=1e-8, atol=0)


def test_any_start_under_moving_parameters(coarse):
    path = {"year": [2000, 2003], "family.sd": [0.44, 0.6], "family.share": [0.05, 0.2]}
    spacing, placed = coarse.grid.spacing, {0: [3, 60], 1: [0, 10]}
    start = [
        hj.WealthDistribution(jnp.exp(spacing * jnp.array(n)), jnp.array([0.9, 0.1])) for n in placed.values()
    ]
    found = hj.transition(coarse, path, periods=PERIODS, start=start)

    mass = np.zeros((2, NODES))
    for kind, nodes in placed.items():
        mass[kind, nodes] = np.array([0.9, 0.1]) * [0.05, 0.95][kind]
    for period, year in enumerate(found.years):
        if period:
            then = {key: np.interp(year, path["year"], path[key]) for key in path if key != "year"}
            mass = hj.replace(coarse, then).walk().stepped(mass, 200)
        np.testing.assert_allclose(found.mass[period, :300], mass.T[:300], rtol=0, atol=1e-9)
    end = hj.WealthDistribution(jnp.exp(spacing * np.arange(NODES)), mass.sum(axis=0))
    assert found.moments["top_0_01"][-1] == pytest.approx(float(end.top_share(1e-4)), rel=1e-8)
    assert found.distribution(2005).mean == pytest.approx(float(end.mean), rel=1e-9)


def test_no_change_gives_a_flat_path_even_when_most_wealth_is_beyond_the_grid(coarse):
    economy = hj.replace(coarse, {"family.growth": 0.05})
    steady, path = hj.solve(economy), follow(economy)
    assert 1 < steady.moments["pareto_exponent"] < 1.1
    np.testing.assert_allclose(path.moments["mean_wealth"], steady.distribution.mean, rtol=1e-9)
    for name in ("top_1", "top_0_01", "pareto_exponent", "family_share_top", "sd_top"):
        np.testing.assert_allclose(path.moments[name], path.moments[name][0], rtol=1e-8)
        np.testing.assert_allclose(path.moments[name], steady.moments[name], rtol=1e-4)


def test_a_pareto_start_has_its_exponent_by_both_measures(coarse):
    moments = follow(hj.replace(coarse, {"start.exponent": 1.93})).moments
    assert moments["pareto_exponent"][0] == pytest.approx(1.93, rel=1e-10)
    assert moments["ratio_exponent"][0] == pytest.approx(1.93, rel=1e-4)


def test_the_continuous_time_analogue(baseline):
    """Appendix C2's integral over cohorts from the floor, against the images and the two-type forms."""
    economy = hj.replace(baseline, {"grid.time_step": 0, "family.share": 1, "family.growth": -0.05})
    sd, exponent, years = 0.44085, 2.5, PERIODS - 1
    drift = -0.05 - sd**2 / 2
    path = follow(economy, start=pareto(economy, exponent))
    nodes = np.array([0, 100, 1000, 3000])
    x = np.log(path.wealth[nodes])
    exact = brownian_above(x, years, drift=drift, sd=sd, exponent=exponent)

    swelling = exponent**2 * sd**2 / 2 + drift * exponent

    def cohort(age):
        tail = scipy.stats.norm(0, sd * np.sqrt(age)).sf
        above = tail(x - drift * age) + np.exp(2 * drift * x / sd**2) * tail(x + drift * age)
        return np.exp(swelling * (years - age)) * above

    from_floor = scipy.integrate.quad_vec(cohort, 0, years, epsabs=1e-13, epsrel=1e-12)[0]
    np.testing.assert_allclose(
        exact, np.exp(swelling * years - exponent * x) - swelling * from_floor, rtol=1e-9
    )
    analytic = mass_above(economy.walk(), pareto(economy, exponent), x, years)
    np.testing.assert_allclose(analytic.sum(axis=1), exact, rtol=1e-8)
    np.testing.assert_allclose(from_top(path.mass[-1]).sum(axis=1)[nodes], exact, rtol=2e-5)


@pytest.mark.full
def test_derivative_of_a_path(coarse):
    def late_share(sd):
        return hj.transition(coarse, {"year": [0, 1], "family.sd": [0.44, sd]}, periods=PERIODS).moments[
            "top_1"
        ][-1]

    both = jax.jit(jax.value_and_grad(late_share))
    assert both(0.5)[1] == pytest.approx(float(both(0.5001)[0] - both(0.4999)[0]) / 2e-4, rel=1e-5)


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"diversified.growth": 0.05}, "no stationary distribution"),
        ({"family.growth": 0.1}, "starts from an exponent of 0.7.*shares do not exist"),
        ({"family.growth": -3.0, "family.sd": 0.7}, "too far for the lattice"),
    ],
)
def test_paths_that_cannot_be_followed_say_why(coarse, changes, message):
    with pytest.raises(hj.SolveError, match=message):
        follow(hj.replace(coarse, changes))


def test_bad_requests_are_refused(coarse):
    def start(wealth, mass):
        return {"start": hj.WealthDistribution(jnp.array(wealth), jnp.array(mass))}

    for options, message in [
        ({"periods": 0}, "periods must be a whole number from 1"),
        ({"periods": 10**9}, "periods must be a whole number from 1"),
        ({"foresight": "none"}, "perfect or myopic"),
        ({"start": 1.9}, "start must be a steady state"),
        (start([0.5, 2.0], [0.5, 0.5]), "multiples of the floor"),
        (start([1.0, 2.0], [0.5, 0.6]), "sum to 1"),
    ]:
        with pytest.raises(hj.ModelError, match=message):
            hj.transition(coarse, {"year": [0]}, **options)
    with pytest.raises(hj.ModelError, match="above the limit of 400,000"):
        follow(hj.replace(coarse, {"grid.time_step": 1e-9}))


@pytest.mark.full
def test_fifty_years_at_the_papers_time_step():
    from benchmarks.random_growth import transition

    assert transition().our_error < 1e-9
