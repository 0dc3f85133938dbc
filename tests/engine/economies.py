"""Small models, written as a user would, that between them ask everything of the engine."""

import jax.numpy as jnp
import numpy as np

import hetjax as hj
from hetjax.numerics.lottery import running_maximum


class Huggett(hj.HetModel):
    beta: float = 0.99322
    crra: float = 1.5
    endowment: hj.MarkovChain = hj.MarkovChain(levels=[1.0, 0.1], transition=[[0.925, 0.075], [0.5, 0.5]])
    bonds: hj.AssetGrid = hj.AssetGrid(low=-2.0, high=20.0, points=200, crowding=3.0)

    @property
    def unknowns(self):
        return {"q": hj.Unknown(1.0, above=self.beta)}

    def household(self, marginal_value, now):
        cash = self.bonds.nodes + self.endowment.values[:, None]
        wanted = (self.beta * self.endowment.expect(marginal_value) / now.q) ** (-1 / self.crra)
        savings = self.bonds.savings(cash, now.q * self.bonds.nodes + wanted)
        consumption = cash - now.q * savings
        return hj.Step(
            value=consumption**-self.crra,
            moves=[self.bonds.lottery(savings), self.endowment.move()],
            outputs={"savings": savings, "consumption": consumption},
            utility=hj.Utility(consumption, self.crra, self.beta),
        )

    def conditions(self, now):
        return {"bond_market": now.savings}


class HuggettByValues(Huggett):
    """With only the utility and the budget."""

    def household(self, value, now):
        cash = self.bonds.nodes + self.endowment.values[:, None]
        later = self.beta * self.endowment.expect(value)
        savings, value = hj.maximize(self.bonds, cash, lambda c: hj.crra_utility(c, self.crra), later, now.q)
        return hj.Step(value, [self.bonds.lottery(savings), self.endowment.move()], {"savings": savings})


class Savers(hj.HetModel):
    """Permanent types, and a transfer that follows last year's upper quartile of wealth."""

    crra: float = 2
    rate: float = 0.02
    generosity: float = 0.01
    patience: hj.Types = hj.Types(values=[0.9, 0.95], shares=[0.7, 0.3])
    earnings: hj.MarkovChain = hj.MarkovChain(persistence=0.8, persistent_sd=0.6, states=3)
    grid: hj.AssetGrid = hj.AssetGrid(high=60.0, points=90, crowding=4.0)
    unknowns = {"transfer": 0.02}

    def household(self, marginal_value, now):
        cash = (1 + self.rate) * self.grid.nodes + self.earnings.values[:, None] + now.transfer
        beta = self.patience.values[:, None, None]
        wanted = (beta * self.earnings.expect(marginal_value, axis=1)) ** (-1 / self.crra)
        savings = self.grid.savings(cash, self.grid.nodes + wanted)
        consumption = cash - savings
        moves = [self.grid.lottery(savings), self.earnings.move(axis=1)]
        utility = hj.Utility(consumption, self.crra, beta)
        return hj.Step(
            (1 + self.rate) * consumption**-self.crra, moves, {"consumption": consumption}, utility
        )

    def statistics(self, people, now):
        patient = (jnp.arange(2) == 1)[:, None, None]
        return {
            "upper_quartile": people.distribution().quantile(0.75),
            "patient_spending": people.distribution("consumption", among=patient).top_share(0.1),
        }

    def conditions(self, now):
        return {"rule": now.transfer - now.lag("generosity") * now.lag("upper_quartile")}


class LifeCycle(hj.HetModel):
    """No risk but death, and savings earn no annuity."""

    beta: float = 1.0
    crra: float = 2.0
    rate: float = 0.1
    pay: list = (1.0, 1.0, 1.0, 0.3, 0.3)
    age: hj.Ages = hj.Ages([0.99, 0.98, 0.95, 0.9, 0.0])
    grid: hj.AssetGrid = hj.AssetGrid(high=3.0, points=30, crowding=1.0)

    def household(self, marginal_value, now, age):
        cash = (1 + self.rate) * self.grid.nodes + self.pay[age]
        later = self.beta * jnp.maximum(self.age.chance(age), 1e-9) * marginal_value
        savings = self.grid.savings(cash, self.grid.nodes + later ** (-1 / self.crra))
        consumption = cash - savings
        value, utility = (
            (1 + self.rate) * consumption**-self.crra,
            hj.Utility(consumption, self.crra, self.beta),
        )
        return hj.Step(value, self.grid.lottery(savings), {"consumption": consumption}, utility)


class Entrepreneurs(hj.HetModel):
    """Work, or run a firm with at most `leverage` times one's wealth. The value is a pair."""

    beta: float = 0.9
    rate: float = 0.02
    leverage: float = 1.5
    taste_scale: float = 0.05
    ability: hj.MarkovChain = hj.MarkovChain(levels=[0.2, 0.9], transition=[[0.97, 0.03], [0.1, 0.9]])
    grid: hj.AssetGrid = hj.AssetGrid(high=80.0, points=150, crowding=4.0)

    def cash(self):
        """By [occupation, ability, wealth], with its slope in wealth."""
        assets, ability, rent = self.grid.nodes, self.ability.values[:, None], self.rate + 0.06
        capital = jnp.minimum(self.leverage * assets + 1.5, (0.5 * ability / rent) ** 2)
        profit = ability * capital**0.5 - rent * capital
        premium = self.leverage * (0.5 * ability * capital**-0.5 - rent)
        cash = (1 + self.rate) * assets + jnp.stack([jnp.ones_like(profit), profit])
        return cash, 1 + self.rate + jnp.stack([0 * premium, premium])

    def first_value(self, now):
        return {"level": jnp.zeros(self.shape), "slope": jnp.ones(self.shape)}

    def best(self, cash, value):
        later = {name: self.beta * self.ability.expect(part) for name, part in value.items()}
        return hj.upper_envelope(
            self.grid, cash, self.grid.nodes + 1 / later["slope"], jnp.log, later["level"]
        )

    def household(self, value, now):
        cash, returns = self.cash()
        savings, values = self.best(cash, value)
        level, chances = hj.logit(values, self.taste_scale)
        slope = (chances * returns / (cash - savings)).sum(0)
        choice = hj.Branches(*((chances[k], self.grid.lottery(savings[k])) for k in range(2)))
        outputs = {"savings": (chances * savings).sum(0), "entrepreneurs": chances[1]}
        return hj.Step({"level": level, "slope": slope}, [choice, self.ability.move()], outputs)


class EntrepreneursByValues(Entrepreneurs):
    def best(self, cash, value):
        return hj.maximize(self.grid, cash, jnp.log, self.beta * self.ability.expect(value["level"]))


class TwoAssets(hj.HetModel):
    """Liquid and illiquid wealth, with a quadratic cost of moving the illiquid."""

    beta: float = 0.94
    liquid_rate: float = 0.01
    illiquid_rate: float = 0.03
    cost: float = 2.0
    earnings: hj.MarkovChain = hj.MarkovChain(persistence=0.9, persistent_sd=0.6, states=3)
    liquid: hj.AssetGrid = hj.AssetGrid(high=30.0, points=30, crowding=4.0, weights="cubic")
    illiquid: hj.AssetGrid = hj.AssetGrid(high=100.0, points=40, crowding=5.0, weights="cubic")

    def adjusting(self, new, old):
        """The cost, and its slopes in the new and the old holding."""
        held = (1 + self.illiquid_rate) * old
        change = (new - held) / (held + 0.25)
        in_old = -(1 + self.illiquid_rate) * self.cost * (change + change**2 / 2)
        return self.cost / 2 * change * (new - held), self.cost * change, in_old

    def first_value(self, now):
        wealth = jnp.broadcast_to(self.liquid.nodes[:, None] + self.illiquid.nodes, self.shape)
        return (1 + 0.1 * wealth) ** -2, (1 + 0.1 * wealth) ** -2

    def household(self, value, now):
        liquid, illiquid, pay = self.liquid.nodes, self.illiquid.nodes, self.earnings.values[:, None, None]
        in_liquid, in_illiquid = (self.beta * self.earnings.expect(part) for part in value)
        # Rows in which the liquid limit binds, by its multiplier, go before those in which it does not.
        multiplier = np.geomspace(10, 0.003, 30)[:, None]
        marginal = jnp.concatenate([in_liquid[:, :1] * (1 + multiplier), in_liquid], 1)
        in_illiquid = jnp.concatenate([in_illiquid[:, :1] + 0 * multiplier, in_illiquid], 1)
        gap = 1 + self.adjusting(illiquid, illiquid[:, None])[1] - (in_illiquid / marginal)[:, :, None]
        locked = jnp.maximum(hj.interp(0.0, running_maximum(gap) + 1e-9 * illiquid, illiquid), 0.0)
        rows = jnp.append(-multiplier, liquid)
        spent = hj.interp(locked, illiquid, marginal**-0.5) + locked + self.adjusting(locked, illiquid)[0]
        needed = spent + jnp.maximum(rows, 0)[:, None] - pay - (1 + self.illiquid_rate) * illiquid
        cash = (1 + self.liquid_rate) * liquid
        locked = jnp.maximum(hj.interp(cash, needed.mT, locked.mT).mT, 0.0)
        kept = jnp.maximum(hj.interp(cash, needed.mT, rows).mT, 0.0)
        cost, _, in_old = self.adjusting(locked, illiquid)
        consumption = cash[:, None] + pay + (1 + self.illiquid_rate) * illiquid - cost - locked - kept
        return hj.Step(
            value=(
                (1 + self.liquid_rate) / consumption**2,
                (1 + self.illiquid_rate - in_old) / consumption**2,
            ),
            moves=[self.liquid.lottery(kept, axis=1), self.illiquid.lottery(locked), self.earnings.move()],
            outputs={"kept": kept, "locked": locked, "wealth": liquid[:, None] + illiquid},
        )
