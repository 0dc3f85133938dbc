"""Models from blocks: their wiring, their errors, and several kinds of household."""

import re

import numpy as np
import pytest

import hetjax as hj
from hetjax import blocks
from tests.engine.near import approx


class Gives(hj.Block):
    def prices(self, now):
        return {"wage": 1.0}


class Rate(hj.Block):
    level: float = 0.02

    def prices(self, now):
        return {"interest_rate": self.level * now.wage}


class Circular(hj.Block):
    def prices(self, now):
        return {"wage": 1 + now.interest_rate}


class Fixed(hj.HetModel):
    """Its blocks are declared before those whose prices they read."""

    earnings: hj.MarkovChain = hj.MarkovChain(persistence=0.9, persistent_sd=0.4, states=3)
    grid: hj.AssetGrid = hj.AssetGrid(high=200.0, points=120, crowding=8.0, weights="cubic")
    savers: blocks.Savers = blocks.Savers()
    bank: hj.Block = Rate()
    firms: hj.Block = Gives()


class Twice(Fixed):
    unions: hj.Block = Gives()


class Idle(hj.Block):
    pass


class Dividend(hj.Block):
    """A user's block with each part: a grant that is a share of wealth."""

    rate: float = 0.002

    @property
    def unknowns(self):
        return {"transfer": 0.0}

    def conditions(self, now):
        return {"grant": now.transfer - self.rate * now.assets}

    def moments(self, now):
        return {"grant_to_wage": now.transfer / now.wage}

    def identities(self, now):
        return {"budget": (now.consumption, now.interest_rate * now.assets + now.wage + now.transfer)}


class Granted(Fixed):
    fund: Dividend = Dividend()


def test_prices_are_found_in_the_order_in_which_they_read_each_other():
    assert hj.solve(Fixed()).moments["interest_rate"] == 0.02


@pytest.mark.parametrize(
    ("model", "message"),
    [
        (Twice(), "Both firms and unions give wage"),
        (Fixed(firms=Idle()), "In bank.prices (test_blocks.py, line 22): now.wage is not known here"),
        (Fixed(firms=Circular()), "bank reads wage from firms, and firms reads interest_rate from bank"),
        (Fixed(savers=blocks.Savers(earnings="skill")), "savers.earnings names 'skill', which is no chain"),
        (Fixed(savers=blocks.Savers(outputs=("saving",))), "Did you mean savings?"),
        (Fixed(firms=blocks.StickyPrices()), "firms needs the model to have a block of the kind Workers"),
    ],
)
def test_a_mistake_in_the_wiring_is_named(model, message):
    with pytest.raises(hj.ModelError, match=re.escape(message)):
        hj.solve(model)


def test_a_price_cannot_read_the_lag_of_another():
    class Past(hj.Block):
        def prices(self, now):
            return {"interest_rate": now.lag("wage") / 50}

    with pytest.raises(hj.ModelError, match="wage is a price, which other prices can read only in its own"):
        hj.solve(Fixed(bank=Past()))


def test_a_block_without_a_type_is_refused():
    with pytest.raises(hj.ModelError, match="fund needs a type to be a field"):
        type("Untyped", (Fixed,), {"fund": Dividend()})


def test_a_model_prints_its_blocks_unknowns_and_conditions():
    printed = str(Granted())
    assert "fund: Dividend\n    parameters: rate\n    unknowns: transfer\n    conditions: grant" in printed
    assert "savers: Savers (households)" in printed and "states: earnings, grid" in printed
    for name in hj.presets():
        assert not isinstance(model := hj.load(name), hj.HetModel) or "states: " in str(model)


def test_a_users_block_brings_its_unknown_its_condition_and_its_parameters():
    steady = hj.solve(Granted())
    assert steady.moments["grant_to_wage"] == approx(0.002 * steady.moments["assets"], rel=1e-7)
    assert abs(steady.diagnostics["budget_identity"]) < 1e-8
    slope = hj.sensitivity(Granted(), of="assets", to="fund.rate").jacobian["assets"]["fund.rate"]
    up, down = (hj.solve(Granted(fund=Dividend(rate=it))).moments["assets"] for it in (0.00201, 0.00199))
    assert slope == approx((up - down) / 2e-5, rel=1e-4)


class TwoKinds(hj.HetModel):
    earnings: hj.MarkovChain = hj.MarkovChain(persistence=0.9, persistent_sd=0.4, states=3)
    profits: hj.MarkovChain = hj.MarkovChain(levels=[0.5, 3.0], transition=[[0.9, 0.1], [0.2, 0.8]])
    grid: hj.AssetGrid = hj.AssetGrid(high=200.0, points=120, crowding=8.0, weights="cubic")
    workers: blocks.Workers = blocks.Workers(beta=0.94)
    capitalists: blocks.Savers = blocks.Savers(beta=0.96, crra=3.0, earnings="profits", share=0.2)
    bank: hj.Block = Rate()
    firms: hj.Block = Gives()


def test_kinds_of_household_act_as_each_would_alone_and_their_wealth_is_pooled():
    model = TwoKinds()
    both, workers = hj.solve(model), hj.solve(Fixed(savers=model.workers))
    capitalists = hj.solve(Fixed(earnings=model.profits, savers=blocks.Savers(beta=0.96, crra=3.0)))
    assert [both.moments["workers"], both.moments["capitalists"]] == approx([0.8, 0.2])
    for name, alone in {"workers": workers, "capitalists": capitalists}.items():
        assert both.moments[f"{name}_assets"] == approx(alone.moments["assets"], rel=1e-7)
        assert both.people.distribution(among=name).gini() == approx(alone.moments["gini"], abs=1e-7)
    mass = 0.8 * workers.people.mass.sum(0) + 0.2 * capitalists.people.mass.sum(0)
    assert both.moments["top_1"] == approx(
        hj.WealthDistribution(both.people.nodes, mass).top_share(0.01), abs=1e-6
    )


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"capitalists.share": None}, "workers.share is required"),
        ({"workers.share": 0.7}, "capitalists.share must bring the shares of the kinds of household to 1"),
    ],
)
def test_shares_that_are_no_population_are_refused(changes, message):
    with pytest.raises(hj.ModelError, match=message):
        hj.replace(TwoKinds(), changes)


class Classes(TwoKinds):
    bank: hj.Block = blocks.FlatTaxes(debt=0.2)
    firms: hj.Block = blocks.CobbDouglasFirms()

    def conditions(self, now):
        return {"asset_market": now.assets - now.capital - now.lag("bonds")}

    def identities(self, now):
        investment = now.lead("capital") - (1 - self.firms.depreciation) * now.capital
        return {"goods_market": (now.output, now.consumption + investment + self.bank.consumption(now))}


@pytest.mark.full
def test_every_verb_serves_an_equilibrium_with_two_kinds():
    model, keys = Classes(), ["capitalists.share", "workers.beta"]
    steady, slopes = hj.solve(model), hj.sensitivity(model, of="top_10", to=keys).jacobian["top_10"]
    for key in keys:
        up, down = (
            hj.solve(hj.replace(model, {key: hj.get(model, key) + it})).moments for it in (1e-4, -1e-4)
        )
        assert slopes[key] == approx((up["top_10"] - down["top_10"]) / 2e-4, rel=1e-3)
    shock = 1e-4 * 0.8 ** np.arange(60)
    path = hj.transition(model, {"year": np.arange(62), "firms.productivity": 1 + np.pad(shock, 1)})
    linear = hj.jacobians(steady).impulse({"firms.productivity": shock}, of=["capitalists_assets"])
    moved = path.moments["capitalists_assets"][1:61] - steady.moments["capitalists_assets"]
    np.testing.assert_allclose(moved, linear["capitalists_assets"][:60], atol=0.01 * moved.max())
    assert 0 < path.welfare().mean_gain < 1e-4
    np.testing.assert_allclose(steady.mobility(5).sum(1), 1.0)
    panel = steady.simulate(4000, 5)
    assert panel.groupby("household")["kind"].nunique().max() == 1
    with pytest.raises(hj.ModelError, match="capitalists.share cannot move along a path"):
        hj.transition(model, {"year": [0, 1], "capitalists.share": [0.2, 0.3]})


@pytest.mark.full
def test_a_fiscal_rule_swapped_into_hank_keeps_its_steady_state_and_borrows_for_spending():
    plain = hj.load("hank")
    ruled = hj.replace(plain, {"government": blocks.FiscalRule(debt=5.6)})
    steady, spending = hj.solve(ruled), {"government.spending": 0.01 * 0.8 ** np.arange(300)}
    assert steady.moments["beta"] == approx(hj.solve(plain).moments["beta"], abs=1e-8)
    assert steady.moments["tax_level"] == approx(0.005 * 5.6)
    found = hj.jacobians(steady).impulse(spending, of=["bonds", "taxes", "output", "consumption"])
    assert found["taxes"][0] == approx(0.0, abs=1e-12) and abs(found["bonds"][250]) < 1e-4
    np.testing.assert_allclose(found["taxes"][1:], 0.1 * found["bonds"][:-1], atol=1e-12)
    np.testing.assert_allclose(
        found["output"], found["consumption"] + spending["government.spending"], atol=1e-6
    )
