import dataclasses

import equinox as eqx
import jax
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

import hetjax as hj
from hetjax.models import kolmogorov as model

U = np.arange(-8, 131) * 0.1


@pytest.fixture(scope="module")
def economy(synthetic):
    return model.long_run_economy(
        synthetic, model.WealthTax([100.0], [0.03]), avoidance=1, saving=1, rebate=1
    )


@given(st.floats(0, 0.3), st.floats(30, 3000), st.floats(0.2, 0.6))
def test_proposition_2_matches_its_closed_form(rate, threshold, volatility):
    variance = volatility**2 * np.maximum(np.tanh(U) ** 2, 0.1)
    baseline = model.Baseline(U, np.exp(-1.5 * U), 0 * U, variance)
    found = hj.solve(model.TaxedEconomy(baseline, model.WealthTax([threshold], [rate]))).distribution
    above, power = np.maximum(found.wealth / threshold, 1), 2 * rate / volatility**2
    expected = np.exp(-power * (1 / above - 1)) * above**-power * np.repeat(np.exp(-1.5 * U), 20)
    np.testing.assert_allclose(found.mass, expected / expected.sum(), rtol=1e-3)


def test_proposition_2_matches_the_forward_equation():
    """With brackets, both responses and the rebate, whose sum the forward equation must raise too."""
    u, rows = np.arange(-16, 280) * 0.05, np.ones((500, 296))
    variance, spending = 0.16 + 0.04 * np.tanh(u - 3), 0.13 * np.tanh(u) + 0.1
    tables = dict.fromkeys(("labor", "gains", "growth", "wealth_tax", "income_variance"), 0.0)
    tables |= {"capital": 0.1 + 0.08 * np.tanh(u), "consumption": spending, "consumption_variance": variance}
    tables = {name: values * rows for name, values in tables.items()}
    no_events = {"births": None, "death_hazard": None, "jumps": {}, "first_year": 0}
    drivers = model.History(u, np.eye(296)[40], np.tile(np.arange(5.0), (500, 1)), **tables, **no_events)
    untaxed = model.forward(drivers.process(), 1).mass[-1]
    tax, responses = model.WealthTax([5.0, 50.0], [0.01, 0.05]), model.Responses(1.0, 2.0)
    steady = hj.solve(model.TaxedEconomy(model.Baseline(u, untaxed, spending, variance), tax, responses, 1.0))
    taxed = drivers.with_wealth_tax(tax, responses, since=0)
    rebated = dataclasses.replace(taxed, labor=rows * float(steady.moments["rebate"]) / np.cosh(u))
    path = model.forward(rebated.process(), 1)
    for name in ("top_1", "top_0_1", "mean_wealth"):
        assert path.moments[name][-1] == pytest.approx(float(steady.moments[name]), rel=5e-3)
    assert path.mass[-1] @ (taxed.wealth_tax[0] * np.cosh(u)) == pytest.approx(
        float(steady.moments["rebate"]), rel=5e-3
    )


@pytest.mark.parametrize(
    ("taxes", "exponent"),
    [
        ({}, 1.5),
        ({"wealth_tax": 0.02}, 1.75),
        ({"estate_tax": 0.02}, 1.624089),
        ({"estate_tax": 1}, 1.651388),
    ],
)
def test_equation_8_matches_its_values_and_the_forward_equation(taxes, exponent):
    tail = model.ParetoTail(**taxes)
    assert tail.exponent() == pytest.approx(exponent, abs=1e-6)
    # So far out, asinh(w) is log(2w).
    u, rows = 8 + np.arange(500) * 0.05, np.ones((900, 1, 500))
    landing = u + 50 * np.log(max(1 - taxes.get("estate_tax", 0), 1e-9))
    drift = -0.04 - taxes.get("wealth_tax", 0) - 0.08
    process = model.Process(
        u, np.eye(500)[0], drift * rows[:, 0], 0.08 * rows[:, 0], None, None, 0.02 * rows, landing * rows
    )
    mass = model.forward(process).mass[-1]
    assert np.log(mass[100] / mass[200]) / 5 == pytest.approx(exponent, abs=3e-3)


@given(st.floats(-0.1, 0.05), st.floats(0.35, 0.8), st.floats(0.005, 0.1), st.floats(0, 0.1))
def test_a_full_estate_tax_matches_its_closed_form(drift, volatility, death_rate, rate):
    untaxed = 1 - 2 * (drift - rate) / volatility**2
    found = model.ParetoTail(drift, volatility, death_rate, rate).under_each_tax([0.0, 1.0])["estate_tax"]
    np.testing.assert_allclose(
        found, [untaxed, (untaxed + np.sqrt(untaxed**2 + 8 * death_rate / volatility**2)) / 2]
    )


def test_the_exponent_has_implicit_derivatives():
    slope = jax.grad(lambda tail: tail.exponent())(model.ParetoTail())
    np.testing.assert_allclose([slope.wealth_tax, slope.estate_tax, slope.drift], [12.5, 12.5, -12.5])


def test_a_peak_that_does_not_exist_has_no_derivative(economy):
    def rate(avoidance):
        changes = {"rebate": None, "responses.saving": 0.0, "responses.avoidance": avoidance}
        return model.peak(hj.replace(economy, changes)).rate

    both = jax.jit(lambda avoidance: jax.jvp(rate, (avoidance,), (1.0,)))
    assert np.isnan(both(0.0)).all()
    assert both(3.0)[1] == pytest.approx(float(both(3.01)[0] - both(2.99)[0]) / 0.02, rel=1e-3)


def test_the_peak_is_the_top_of_the_curve(economy):
    economy = hj.replace(economy, {"rebate": None})
    best = model.peak(economy)
    rates = float(best.rate) + np.linspace(-0.01, 0.01, 101)
    curve = model.laffer_curve(economy, rates)
    assert abs(curve.argmax() - 50) <= 1
    assert best.revenue == pytest.approx(float(curve.max()), rel=1e-6)
    grid = model.peak_grid(economy, [0, 1], [0, 1, 3])
    assert np.isnan(grid.rate[0, 0]) and grid.rate[1, 1] == best.rate > grid.rate[1, 2]
    with pytest.raises(hj.ModelError, match="2% is 0.02"):
        model.laffer_curve(economy, [2.0])


@pytest.mark.full
def test_sensitivity_matches_finite_differences(economy):
    paths, names = (
        ["tax.rates.0", "responses.avoidance", "responses.saving", "rebate"],
        ["top_0_1", "revenue"],
    )
    economy = hj.replace(economy, {"rebate": 0.9})
    found = hj.sensitivity(economy, of=names, to=paths).jacobian
    for path in paths:
        up, down = (hj.solve(hj.replace(economy, {path: hj.get(economy, path) + h})) for h in (1e-7, -1e-7))
        for name in names:
            assert found[name][path] == pytest.approx(
                float(up.moments[name] - down.moments[name]) / 2e-7, rel=1e-4
            )


def test_estimate_finds_the_rate_that_gives_a_top_share(economy):
    economy = hj.replace(economy, {"rebate": None})
    target = float(hj.solve(hj.replace(economy, {"tax.rates.0": 0.07})).moments["top_0_1"])
    fit = hj.estimate(economy, free={"tax.rates.0": (0.0, 0.3)}, targets={"top_0_1": target})
    assert fit.parameters["tax.rates.0"] == pytest.approx(0.07, abs=1e-4)


class Flat(eqx.Module):
    rate: float

    def __call__(self, wealth):
        return self.rate * jax.nn.relu(wealth - 100)


def test_a_users_own_tax_is_taken_and_checked(economy):
    own = hj.replace(economy, {"tax": Flat(0.03)})
    assert hj.solve(own).moments["top_0_1"] == pytest.approx(float(hj.solve(economy).moments["top_0_1"]))
    with pytest.raises(hj.SolveError, match="marginal rate of 1 or more"):
        hj.solve(hj.replace(own, {"tax.rate": 1.5}))
    with pytest.raises(hj.ModelError, match="tax.rates must be in"):
        hj.replace(economy, {"tax.rates.0": 1.5})
    with pytest.raises(hj.ModelError, match="must rise"):
        model.WealthTax([5.0, 1.0], [0.01, 0.02])


def test_the_long_run_and_its_gradient_export_for_cuda(economy):
    def share(rate):
        return hj.solve(hj.replace(economy, {"tax.rates.0": rate})).moments["top_0_1"]

    module = jax.export.export(jax.jit(jax.value_and_grad(share)), platforms=["cuda"])(0.03).mlir_module()
    assert "stablehlo.while" in module and "callback" not in module
