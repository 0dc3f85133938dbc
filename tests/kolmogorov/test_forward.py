import dataclasses
import re

import jax
import jax.numpy as jnp
import numpy as np
import pytest
import scipy.stats
from hypothesis import given
from hypothesis import strategies as st

import hetjax as hj
from hetjax.models import kolmogorov as model


@pytest.fixture(scope="module")
def drivers(synthetic):
    return model.history(synthetic)


def test_converges_to_the_ornstein_uhlenbeck_solution_at_second_order():
    def error(cells, steps):
        edges = np.linspace(-6, 10, cells + 1)
        u = (edges[1:] + edges[:-1]) / 2
        start = np.diff(scipy.stats.norm.cdf(edges, 2, 0.6))
        process = model.Process(u, start, np.tile(-0.2 * u, (4, 1)), np.full((4, cells), 0.15))
        variance = 0.75 + (0.36 - 0.75) * np.exp(-1.6)
        exact = np.diff(scipy.stats.norm.cdf(edges, 2 * np.exp(-0.8), np.sqrt(variance)))
        return np.abs(model.forward(process, steps).mass[-1] - exact).sum()

    coarse, fine = error(160, 4), error(320, 8)
    assert fine < 1e-3
    assert 3.4 < coarse / fine < 4.6


@given(st.integers(0, 2**32), st.floats(-3, 2), st.booleans())
def test_mass_is_conserved_and_never_negative(seed, log_scale, diffuses):
    random, u, scale = np.random.default_rng(seed), np.linspace(-1, 5, 30), 10**log_scale
    drift, diffusion, births, deaths = random.random((4, 3, 30))
    hazard, destination = scale * random.random((3, 2, 30)), random.uniform(-3, 8, (3, 2, 30))
    tables = (
        scale * (drift - 0.5),
        diffuses * scale * diffusion,
        births / 300,
        deaths / 5,
        hazard,
        destination,
    )
    path = jax.jit(model.forward, static_argnums=1)(model.Process(u, np.eye(30)[seed % 30], *tables), 1)
    assert path.ok and path.mass.min() >= 0
    np.testing.assert_allclose(path.mass.sum(1), 1, atol=1e-11)


def test_births_and_deaths_match_their_closed_form():
    u, rows = np.linspace(0, 14.5, 30), np.ones((20, 30))
    start, newborn = np.eye(30)[[10, 2]]
    path = model.forward(model.Process(u, start, 0 * rows, 0 * rows, 0.03 * newborn * rows, 0.01 * rows))
    np.testing.assert_allclose(path.mass[:, 10], np.exp(-0.03 * np.arange(21)), rtol=1e-5)


def test_particles_agree_with_the_forward_equation(synthetic):
    process, people = model.history(synthetic, since=1970, until=1978).process(), 60_000
    # Frequent events, so that a fault in any of them would show.
    often = {name: 5 * getattr(process, name) for name in ("births", "jump_hazard")}
    often["death_hazard"] = process.death_hazard * (1 + 2 * np.abs(process.asinh_wealth))[None]
    process = dataclasses.replace(process, **often)
    panel, path = model.simulate(process, people), model.forward(process)
    edges = np.sinh(np.asarray(process.asinh_wealth) + 0.025)
    expected = 1 - np.cumsum(path.mass[-1])
    found = 1 - np.searchsorted(np.sort(panel.last), edges) / people
    assert np.abs(found - expected).max() < 0.008
    assert found[120] == pytest.approx(float(expected[120]), rel=0.25)
    assert np.array_equal(panel.last, model.simulate(process, people).last)
    assert not np.array_equal(panel.last, model.simulate(process, people, seed=1).last)


def test_rank_mobility_matches_a_normal_copula():
    first, noise = np.random.default_rng(0).normal(size=(2, 400_000))
    found = model.rank_mobility(first, np.exp(0.8 * first + 0.6 * noise), edges=(0.89, 0.91))
    normal = scipy.stats.norm
    exact = normal.cdf(0.8 * normal.ppf(0.9) + 0.6 * normal.ppf([0.25, 0.5, 0.75]))
    quartiles = [found[name][0] for name in ("lower_quartile", "median", "upper_quartile")]
    np.testing.assert_allclose(quartiles, exact, atol=0.01)
    with pytest.raises(hj.DataError, match="negative weights"):
        model.rank_mobility(first, first, -1.0)


def test_the_estimate_run_forward_follows_its_data(synthetic, drivers):
    path = model.forward(drivers.process())
    np.testing.assert_allclose(path.moments["top_1"], synthetic.data.moments()["top_1"], atol=0.005)
    assert path.distribution(2019).top_share(0.01) == pytest.approx(float(path.moments["top_1"][-1]))


def test_events_are_recovered_from_their_distributions(drivers):
    u, heirs = np.asarray(drivers.asinh_wealth), drivers.jumps["inheritance"]
    inner = (u > 0) & (u < 12)
    np.testing.assert_allclose(drivers.death_hazard[:, inner], 0.01, rtol=0.02)
    np.testing.assert_allclose(heirs.shift[:, inner], 0.5, atol=0.005)
    tax = 0.3 * np.maximum(np.sinh(u + 0.5) - np.sinh(u) - 10, 0)
    np.testing.assert_allclose(heirs.tax[:, u > 4], np.tile(tax[u > 4], (57, 1)), rtol=0.03)


def final_share(drivers, change):
    changed = dataclasses.replace(drivers.with_estate_tax(change[0]), gains=drivers.gains + change[1])
    return model.forward(changed.process()).moments["top_0_1"][-1]


def test_gradient_matches_finite_differences(drivers):
    point, value = np.array([1.2, 0.0]), jax.jit(final_share)
    differences = [(value(drivers, point + h) - value(drivers, point - h)) / 2e-6 for h in 1e-6 * np.eye(2)]
    np.testing.assert_allclose(jax.jit(jax.grad(final_share, 1))(drivers, point), differences, rtol=1e-4)


@pytest.mark.parametrize("function", [final_share, jax.grad(final_share, 1)], ids=["solve", "gradient"])
def test_exports_for_cuda_without_a_host_callback(drivers, function):
    export = jax.export.export(jax.jit(lambda change: function(drivers, change)), platforms=["cuda"])
    calls = set(re.findall(r"custom_call @([\w.]+)", export(jnp.ones(2)).mlir_module()))
    assert any("gtsv" in name for name in calls)
    assert not any("callback" in name or "lapack" in name for name in calls)


def test_an_invalid_process_raises_or_gives_nan(drivers):
    process = drivers.process()
    bad = dataclasses.replace(process, diffusion=-process.diffusion)
    with pytest.raises(hj.SolveError, match="cannot be negative"):
        model.forward(bad)
    failed = jax.jit(model.forward)(bad)
    assert np.isnan(failed.moments["top_1"]).all() and np.isnan(failed.mass).all()
    with pytest.raises(hj.ModelError, match="diffusion must have a row a year"):
        dataclasses.replace(process, diffusion=process.diffusion[1:])
    with pytest.raises(hj.ModelError, match="people"):
        model.simulate(process, 10**10)


def test_a_simulated_panel_refuses_a_derivative(drivers):
    def mean_wealth(scale):
        process = drivers.process()
        return model.simulate(
            dataclasses.replace(process, death_hazard=scale * process.death_hazard), 50
        ).last.mean()

    value, slope = jax.jvp(mean_wealth, (1.0,), (1.0,))
    assert value == mean_wealth(1.0) and np.isnan(slope)


def test_a_year_is_looked_up_under_jit_too(drivers):
    path, year = model.forward(drivers.process()), drivers.first_year + 3
    mass = jax.jit(lambda path, year: path.distribution(year).mass)
    np.testing.assert_array_equal(mass(path, year), path.mass[3])
    assert np.isnan(mass(path, year - 4)).all()
    with pytest.raises(hj.ModelError, match="year must be a whole number from"):
        path.distribution(year + 0.5)


def test_counterfactuals_change_only_what_changed(synthetic):
    paths = {
        k: np.asarray(v.moments["top_1"]) for k, v in model.counterfactuals(synthetic, until=2019).items()
    }
    for name in ("returns", "growth", "estate_tax"):
        np.testing.assert_allclose(paths[name], paths["benchmark"], atol=1e-10)
    np.testing.assert_array_equal(paths["saving"][:17], paths["benchmark"][:17])
    assert paths["saving"][-1] < paths["benchmark"][-1] - 0.05


def test_an_estate_tax_reform_rescales_the_tax(synthetic, drivers):
    doubled = model.reform_estate_tax(synthetic, drivers, model.EstateTax([10.0], [0.6]), since=1990)
    old, new = (np.asarray(each.jumps["inheritance"].tax) for each in (drivers, doubled))
    np.testing.assert_allclose(new, old * np.where(drivers.years >= 1990, 2, 1)[:, None], rtol=1e-9)
    heirs, u = drivers.with_estate_tax(1e6).jumps["inheritance"], np.asarray(drivers.asinh_wealth)
    assert np.all(np.sinh(u + heirs.shift) - heirs.tax >= np.sinh(u) * (1 - 1e-9 * np.sign(u)))
