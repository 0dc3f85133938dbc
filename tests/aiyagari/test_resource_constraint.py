"""The resource constraint, which the engine checks as an identity. It holds whether or not markets clear."""

import equinox as eqx
import jax.numpy as jnp
import pytest

import hetjax as hj
from hetjax.engine.statistics.identities import identity_gaps
from hetjax.engine.steady_state.equations import Stationary

GOVERNMENT = {"government.debt": 0.6, "government.spending": 0.1, "government.purchases": 0.05}
OPTIONS = {
    "cap": {"grid.top": 2.0},
    "tail": {"grid.top": 20.0, "grid.tail": "pareto"},
    "hours": {"preferences.frisch": 0.5},
}


@eqx.filter_jit
def gap_at_first_guess(economy, tilt):
    """People are spread over every node, and `tilt` puts more of them in the first earnings state."""
    problem = Stationary.of(economy)
    period = problem.period({name: it.guess for name, it in problem.guesses().items()})
    step = period.step(period.first_value())
    year = step.details.year
    mass = year.risks.weights.at[0].add(tilt)[..., None] / (1 + jnp.abs(year.grid.nodes))
    period, _ = period.after(step, mass / mass.sum())
    return identity_gaps(economy, period.now)["goods_market_identity"], period.now.overpayment


@pytest.mark.parametrize("option", OPTIONS)
def test_it_holds_at_any_prices_if_households_supply_the_labour_that_firms_hire(small_hks, option):
    economy = hj.replace(small_hks, GOVERNMENT | OPTIONS[option])
    gap, overpayment = gap_at_first_guess(economy, jnp.zeros(()))
    assert abs(gap) < 1e-12 and abs(overpayment) > 0.01
    # Chosen hours have a market of their own, which follows the earnings that people have.
    gap, _ = gap_at_first_guess(economy, jnp.ones(()))
    assert abs(gap) < 1e-12 if option == "hours" else abs(gap) > 0.01


@pytest.mark.full
def test_a_path_that_moves_mean_earnings_away_from_one_is_refused(textbook):
    chain = {"earnings.levels": [0.3, 1.0], "earnings.transition": [[0.8, 0.2], [0.1, 0.9]]}
    off = dict.fromkeys(["earnings.persistence", "earnings.persistent_sd"])
    economy = hj.replace(textbook, off | chain)
    changes = {"year": [0, 1], "earnings.transition.1.0": [0.1, 0.2], "earnings.transition.1.1": [0.9, 0.8]}
    with pytest.raises(hj.SolveError, match="two sides of goods_market differ"):
        hj.transition(economy, changes, foresight="myopic", periods=10)
