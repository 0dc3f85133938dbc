"""Every float that a model returns has the derivative that differences give, or is listed as refusing."""

import dataclasses

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
import pytest

import hetjax as hj
from benchmarks.random_economies import SMALL
from hetjax.core.parameter_path import ParameterPath
from hetjax.models import kolmogorov, random_growth
from hetjax.models.portfolio import match_price_earnings
from hetjax.numerics.implicit import stop_gradient
from hetjax.numerics.no_derivative import nan_derivatives
from tests.derivatives.fields import Case, cut_off, faults, moved
from tests.expected_warnings import SMALL_CASES
from tests.grids import SMALL_PORTFOLIO, TINY_TEXTBOOK

Z = "technology.productivity"
CASH = np.array([0.4, 2.0, 9.0])


def textbook():
    return hj.replace(hj.load("aiyagari-1994"), TINY_TEXTBOOK | {"assets.borrowing_limit": -0.5})


def hks():
    return hj.replace(hj.load("hks-1967"), SMALL | {"grid.tolerance": 1e-12})


def statistics(distribution):
    wealth = distribution.quantile(0.7)
    return {
        "quantile": wealth,
        "cdf": distribution.cdf(0.9 * wealth),
        "lorenz": distribution.lorenz(0.6),
        "top_share": distribution.top_share(0.05),
        "gini": distribution.gini(),
        "mean": distribution.mean,
    }


# The textbook economy has no taxes and no Pareto tail, and quadrature weights are constants.
AIYAGARI_CONSTANTS = (
    "*economy.*", "*transfer", "*tax_revenue", "*pareto_exponent", "*.weights", "*.shocks", "*.shock_weights",
    "*.patience.transition", "*model.*", "*problem.tolerance", "*outputs.tax",
)  # fmt: skip


def aiyagari_steady_state(economy, outputs=("capital",), prices=None, quick=False):
    def linear_responses(steady):
        found = hj.jacobians(steady, 6)
        return found["capital"][Z], found.impulse({Z: [0.01, 0.005]}, of=outputs)

    calls = {
        "jacobians": lambda steady: None if prices else linear_responses(steady),
        "consumption": lambda steady: steady.policy.consumption(CASH),
        "cross_section": lambda steady: steady.cross_section().by_wealth("mpc", [0, 0.5, 1]),
        "mobility": lambda steady: steady.mobility(3, [0, 0.5, 1]),
        "worth": lambda steady: steady.worth().level(1.0),
        "by_age": lambda steady: None,
        "among": lambda steady: steady.by_state.among(earnings=1),
        "statistics": lambda steady: statistics(steady.distribution),
    }
    if quick:
        calls |= dict.fromkeys(["cross_section", "mobility", "worth"], lambda steady: None)
    return Case(
        lambda x: hj.solve(moved(economy, x), prices=prices and {k: v * (1 + x) for k, v in prices.items()}),
        calls,
        refusing=("diagnostics.*", "found.*", "grid_errors.*"),
        constant=AIYAGARI_CONSTANTS,
        near=None if prices else lambda steady, x: steady.with_derivatives(moved(economy, x)),
    )


def hks_steady_state():
    """Its mobility takes a million states, and has a test of its own that makes one reverse pass."""
    case = aiyagari_steady_state(hks(), outputs=("top_1",))
    return dataclasses.replace(case, calls=case.calls | {"mobility": lambda steady: None})


def aiyagari_path(economy, start=lambda economy, x: None, **options):
    def changes(x):
        return {"year": [0, 1, 2], Z: jnp.array([1.0, 1.03 + x / 10, 1.02])}

    def follow(x):
        given = options | {"start": start(economy, x), "periods": 4, "horizon": 6}
        return hj.transition(moved(economy, x), changes(x), **given)

    def near(path, x):
        moving = ParameterPath.from_columns(changes(x), economy)
        return path.with_derivatives(moved(economy, x), moving, start=start(economy, x))

    calls = {
        "distribution": lambda path: path.distribution(3),
        "people": lambda path: path.people(3),
        "by_age": lambda path: None,
        "cross_section": lambda path: path.cross_section(3).by_wealth("mpc", [0, 0.5, 1]),
        "split": lambda path: [path.split().direct["gini"], path.split().behaviour["gini"]],
        "worths": lambda path: [worth.level(1.0) for worth in path.worths()],
        "policy": lambda path: (path.policy(0), path.policy(2)),
        "welfare": lambda path: path.welfare([0.0, 0.5, 1.0]),
    }
    refusing = (
        "*diagnostics.*",
        "first.found.*",
        "first.grid_errors.*",
        "welfare().winners",
        "welfare().horizon_effect",
    )
    refusing += () if options.get("foresight") == "myopic" else ("solved.*",)
    # From a start without debt, nobody borrows in so few years.
    constant = (*AIYAGARI_CONSTANTS, "moments.negative_share", "start.aggregates.tax")
    return Case(follow, calls, refusing, constant, near, ("start.aggregates.*_gap", "*.overpayment"))


def own_start(economy, x):
    wealth = np.linspace(1.1, 9.3, 50)
    return hj.WealthDistribution(wealth * (1 + x), jax.nn.softmax(-(0.1 + x) * wealth))


def other_steady_state(economy, x):
    return hj.solve(hj.replace(economy, {"assets.borrowing_limit": 0.1, "preferences.crra": 2.5 + x}))


def searching(case):
    """The same case through `hj.solve` or `hj.transition` itself."""
    return dataclasses.replace(case, near=None)


def portfolio():
    return hj.replace(hj.load("us-1960s-gamma"), SMALL_PORTFOLIO | {"preferences.inverse_ies": 0.9})


PORTFOLIO_CONSTANTS = (
    "*_grid", "*.savings_nodes", "*.luck_probability", "*.rule.point", "distribution*.wealth",
    "*negative_share", "economy.*",
)  # fmt: skip


def portfolio_steady_state():
    economy = portfolio()
    return Case(
        lambda x: hj.solve(moved(economy, x)),
        {"choices": lambda steady: (steady.policy.consumption(CASH), steady.policy.equity_share(CASH))},
        refusing=("diagnostics.*", "projection.*"),
        constant=PORTFOLIO_CONSTANTS,
        near=lambda steady, x: steady.with_derivatives(moved(economy, x)),
    )


def portfolio_path(pegged=False):
    economy = portfolio()

    def follow(x):
        if pegged:
            return match_price_earnings(moved(economy, x), [0, 1, 2], jnp.array([20, 21 + x, 20.5]))
        changes = {"year": [0, 1], "output.shock": jnp.array([0.0, 0.01 + x / 10])}
        return hj.transition(moved(economy, x), changes, periods=3)

    calls = {"distribution": lambda path: path.distribution(2)}
    # On the matched path, two states swap their ranks in income at x = −2e-6, which bends one share.
    step = 1e-6 if pegged else 1e-5
    return Case(follow, calls, refusing=("diagnostics.*",), constant=PORTFOLIO_CONSTANTS, step=step)


def dynasties():
    return hj.replace(hj.load("atkeson-irie"), {"grid.time_step": 1 / 50, "diversified.sd": 0.15})


def random_growth_steady_state():
    economy = dynasties()
    calls = {
        "by_rank": lambda steady: steady.by_rank(0.9),
        "persistence": lambda steady: steady.persistence(0.01, 10),
        "self_made": lambda steady: steady.self_made(0.01, 30),
        "statistics": lambda steady: statistics(steady.distribution),
        "spectrum": lambda steady: random_growth.spectrum(steady.walk, "family", 5),
    }
    return Case(
        lambda x: hj.solve(moved(economy, x)),
        calls,
        refusing=("diagnostics.residual",),
        constant=("economy.*",),
    )


def random_growth_path(start=lambda economy, x: None):
    economy = dynasties()

    def follow(x):
        changes = {"year": [0, 2], "family.sd": jnp.array([0.44, 0.5 + x])}
        return hj.transition(moved(economy, x), changes, periods=4, start=start(economy, x))

    calls = {"distribution": lambda path: path.distribution(3)}
    constant = ("*wealth", "diagnostics.start_exponent")
    return Case(follow, calls, refusing=("diagnostics.mass_error",), constant=constant)


def kolmogorov_long_run():
    dynamics, tax = kolmogorov.estimate_dynamics(kolmogorov.example()), kolmogorov.WealthTax([100.0], [0.03])
    economy = kolmogorov.long_run_economy(dynamics, tax, avoidance=1.5, saving=0.5, rebate=0.8)
    economy = dataclasses.replace(economy, refine=2)
    return lambda x: moved(economy, x, still=["baseline.asinh_wealth"])


def kolmogorov_steady_state():
    at = kolmogorov_long_run()
    return Case(lambda x: hj.solve(at(x)), constant=("distribution.wealth",))


def kolmogorov_laffer_curve():
    at = kolmogorov_long_run()
    return Case(lambda x: Fields((kolmogorov.peak(at(x)), kolmogorov.laffer_curve(at(x), [0.01 + x, 0.1]))))


def kolmogorov_path():
    dynamics = kolmogorov.estimate_dynamics(kolmogorov.example())
    drivers = kolmogorov.history(dynamics, since=2000, until=2003, refine=1)

    def follow(x):
        # At no change, heirs land exactly on the centres of cells, where their split has a kink.
        changed = moved(drivers, 0.01 + x, still=["asinh_wealth", "start", "observed_rank"])
        return kolmogorov.forward(changed.process())

    calls = {"distribution": lambda path: path.distribution(2002)}
    return Case(follow, calls, refusing=("diagnostics.mass_error",), constant=("*asinh_wealth", "*).wealth"))


class Fields(eqx.Module):
    of: object


QUICK = {
    "aiyagari steady state": lambda: aiyagari_steady_state(textbook(), quick=True),
    "random-growth steady state": random_growth_steady_state,
    "random-growth path": random_growth_path,
    "kolmogorov steady state": kolmogorov_steady_state,
    "kolmogorov laffer curve": kolmogorov_laffer_curve,
    "kolmogorov path": kolmogorov_path,
}
SLOW = {
    "aiyagari households followed": lambda: aiyagari_steady_state(textbook()),
    "aiyagari myopic path": lambda: aiyagari_path(textbook(), own_start, foresight="myopic"),
    "aiyagari foreseen path": lambda: searching(aiyagari_path(textbook())),
    "aiyagari path from a steady state": lambda: aiyagari_path(textbook(), other_steady_state),
    "aiyagari households alone": lambda: aiyagari_steady_state(textbook(), prices={"base_return": 0.03}),
    "hks steady state": hks_steady_state,
    "portfolio steady state": portfolio_steady_state,
    "portfolio path": portfolio_path,
    "portfolio matched path": lambda: portfolio_path(pegged=True),
    "random-growth path from a distribution": lambda: random_growth_path(own_start),
}


@pytest.mark.parametrize("name", [*QUICK, *(pytest.param(name, marks=pytest.mark.full) for name in SLOW)])
@SMALL_CASES
def test_every_field_follows_differences_or_refuses(name):
    found = faults((QUICK | SLOW)[name]())
    assert not found, "\n".join(f"{field} {fault}" for field, fault in found.items())


@pytest.mark.parametrize("name", ["aiyagari foreseen path", "portfolio path"])
@SMALL_CASES
def test_a_derivative_reaches_every_field_of_the_slow_paths(name):
    """No quick case has their fields."""
    assert cut_off(SLOW[name]()) == []


def test_a_field_that_is_frozen_partly_frozen_unmoved_or_unlisted_is_found():
    def result(x):
        level = 2 + x
        refusing = nan_derivatives(stop_gradient(level), x)
        fields = {"good": level**2, "frozen": stop_gradient(level), "partial": level * stop_gradient(level)}
        return Fields(fields | {"still": jnp.ones(2), "listed": refusing, "unlisted": refusing})

    case = Case(result, refusing=("of.listed",))
    assert faults(case).keys() == {"of.frozen", "of.partial", "of.still", "of.unlisted", "of.*"}
    assert cut_off(case) == ["of.frozen", "of.still"]


@pytest.mark.full
@SMALL_CASES
def test_mobility_under_shocks_after_saving_follows_differences():
    economy = hks()
    steady, up, down = (hj.solve(moved(economy, x), check=False) for x in (0.0, 1e-5, -1e-5))

    def chance(steady):
        return steady.mobility(3, [0, 0.5, 1])[0, 1]

    slope = jax.grad(lambda x: chance(steady.with_derivatives(moved(economy, x))))(0.0)
    assert float(slope) == pytest.approx(float(chance(up) - chance(down)) / 2e-5, rel=1e-3)
