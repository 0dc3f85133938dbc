"""Households who save in one asset, with fixed hours or with hours that they choose."""

import dataclasses
import functools
from collections.abc import Iterator
from typing import Any, NamedTuple

import equinox as eqx
import jax
import jax.numpy as jnp
from jax import Array

from hetjax.blocks.government import FlatTaxes
from hetjax.blocks.hours import SeparableHours
from hetjax.core.errors import ModelError, suggestion
from hetjax.core.schema import Requirement, parameter
from hetjax.engine.language.axes import Chain
from hetjax.engine.language.block import Households
from hetjax.engine.language.grid import AssetGrid
from hetjax.engine.language.moves import Markov
from hetjax.engine.language.now import Now
from hetjax.engine.language.step import Step, Utility
from hetjax.engine.language.wiring import givers_of

_TRANSFERS = ("equal", "by_skill")


def wiring_option(default: Any) -> Any:
    """Declare an option of a block that says how it fits into its model, and is no key of a model file."""
    return eqx.field(default=default, static=True, metadata={"hidden": True})


class Budget(NamedTuple):
    """The terms of the budget c + a′ = `gross_return` a + `pay` n + `transfer`, after taxes.

    Attributes:
        gross_return: What one unit of assets pays.
        pay: The earnings for one unit of time, by state.
        transfer: Any other income, by state.
    """

    gross_return: Array
    pay: Array
    transfer: Array | float


class Earners(Households):
    """The base of households with CRRA utility, whose skill follows the chain that `earnings` names.

    `other_chains` names any further chains of theirs, such as one that a subclass's budget reads.
    """

    beta: Any = parameter("discount factor; with a Taylor rule, its first guess", 0.96, within="(0, inf)")
    crra: Any = parameter("relative risk aversion", 2.0, within="(0, inf)")
    _: dataclasses.KW_ONLY
    earnings: str = wiring_option("earnings")
    other_chains: tuple[str, ...] = wiring_option(())

    @property
    def skill(self) -> Any:
        """The model's chain of skill."""
        return self._chain(self.earnings, "earnings")

    def expect(self, values: Array) -> Array:
        """Return the mean of next period's `values` over all of these households' chains."""
        return functools.reduce(lambda mean, chain: chain.expect(mean), self._chains, values)

    @property
    def chain_moves(self) -> list[Markov]:
        """The moves along all of these households' chains."""
        return [chain.move() for chain in self._chains]

    @property
    def _chains(self) -> list[Chain]:
        return [self.skill, *(self._chain(name, "other_chains") for name in self.other_chains)]

    def _chain(self, name: str, option: str) -> Chain:
        chains = {field: axis for field, axis in self.model.axes.items() if isinstance(axis, Chain)}
        if name not in chains:
            advice = suggestion(name, chains) if chains else "Add an hj.MarkovChain."
            raise ModelError(f"names {name!r}, which is no chain of the model. {advice}", self.key(option))
        return chains[name]

    def last_grids(self, count: int) -> dict[str, AssetGrid]:
        """Return the model's last `count` axes by name, which must be asset grids."""
        axes = dict(list(self.model.axes.items())[-count:])
        if len(axes) < count or not all(isinstance(axis, AssetGrid) for axis in axes.values()):
            wanted = (
                "an hj.AssetGrid as its last axis"
                if count == 1
                else f"{count} hj.AssetGrids as its last axes"
            )
            raise ModelError(f"{type(self).__name__} needs a model with {wanted}.")
        return axes


class Savers(Earners):
    """Households who work one unit of time, and save on the model's last asset grid.

    They read `interest_rate` and `wage`, pay the rates of any `FlatTaxes`, and get the model's `transfer` if
    it has one. `transfers` is "equal", or "by_skill" for a transfer in proportion to skill. `outputs` names
    the aggregates that they give, from `assets`, `savings`, `consumption`, `hours`, `work` and `mpc`.
    """

    _: dataclasses.KW_ONLY
    transfers: str = wiring_option("equal")
    outputs: tuple[str, ...] = wiring_option(("assets", "savings", "consumption", "work"))
    share_moments = ("mpc",)

    def requirements(self) -> Iterator[Requirement]:
        yield Requirement(
            self.transfers in _TRANSFERS, "transfers", f"must be one of {', '.join(_TRANSFERS)}"
        )

    def budget(self, now: Now) -> Budget:
        """Return the budget in the period `now`. Override it for other taxes, returns or incomes."""
        taxes, skill = self.find(FlatTaxes), self.skill
        interest, wage, transfer = now.interest_rate, now.wage, jnp.zeros(())
        if taxes is not None:
            interest, wage = (1 - taxes.capital_tax) * interest, (1 - taxes.labour_tax) * wage
        if "transfer" in givers_of(self.model):
            transfer = now.transfer * (skill.by_state / skill.mean if self.transfers == "by_skill" else 1.0)
        return Budget(1 + interest, wage * skill.by_state, transfer)

    @property
    def discount(self) -> Array:
        """The discount factor, which a subclass may make differ by state."""
        return self.beta

    @property
    def highest_interest_rate(self) -> Array:
        taxes = self.find(FlatTaxes)
        return (1 / self.beta - 1) / (1 if taxes is None else 1 - taxes.capital_tax)

    @property
    def labour_guess(self) -> Array:
        return self.skill.mean

    def household(self, marginal_value: Array, now: Now) -> Step:
        (grid,), budget = self.last_grids(1).values(), self.budget(now)
        cash = budget.gross_return * grid.nodes + budget.pay + budget.transfer
        euler_consumption = (self.discount * self.expect(marginal_value)) ** (-1 / self.crra)
        savings, mpc = _savings_and_mpc(grid, cash, grid.nodes + euler_consumption)
        consumption = cash - savings
        return Step(
            value=budget.gross_return * consumption**-self.crra,
            moves=[grid.lottery(savings), *self.chain_moves],
            outputs=self._outputs(grid, savings, consumption, jnp.ones(()), mpc),
            utility=Utility(consumption, self.crra, self.discount),
        )

    def _outputs(
        self, grid: AssetGrid, savings: Array, consumption: Array, hours: Array, mpc: Array
    ) -> dict[str, Array]:
        known = {"assets": grid.nodes, "savings": savings, "consumption": consumption, "hours": hours}
        known |= {"work": self.skill.by_state * hours, "mpc": mpc}
        for name in set(self.outputs) - known.keys():
            raise ModelError(
                f"has {name!r}, which is unknown. {suggestion(name, known)}", self.key("outputs")
            )
        return {name: known[name] for name in self.outputs}


class Workers(Savers):
    """`Savers` who also choose their hours n, at a cost in utility of φ n^(1+1/ν) / (1 + 1/ν)."""

    frisch: Any = parameter("ν, the Frisch elasticity of hours", 0.5, within="(0, inf)")
    disutility: Any = parameter("φ; with sticky prices, its first guess", 1.0, within="(0, inf)")
    _: dataclasses.KW_ONLY
    outputs: tuple[str, ...] = wiring_option(("assets", "savings", "consumption", "hours", "work"))

    @property
    def labour_guess(self) -> Array:
        return self.disutility ** (-1 / (1 / self.frisch + self.crra)) * self.skill.mean

    def household(self, marginal_value: Array, now: Now) -> Step:
        (grid,), budget = self.last_grids(1).values(), self.budget(now)
        choice = SeparableHours(budget.pay, self.crra, self.frisch, self.disutility)
        cash = budget.gross_return * grid.nodes + budget.transfer
        log_euler_consumption = -jnp.log(self.discount * self.expect(marginal_value)) / self.crra
        savings, spent = _savings_and_mpc(grid, cash, grid.nodes + choice.net_spending(log_euler_consumption))
        log_consumption = choice.log_consumption(cash - savings, guess=log_euler_consumption)
        consumption, hours = jnp.exp(log_consumption), choice.hours(log_consumption)
        mpc = spent * choice.share_consumed(consumption, hours)
        return Step(
            value=budget.gross_return * jnp.exp(-self.crra * log_consumption),
            moves=[grid.lottery(savings), *self.chain_moves],
            outputs=self._outputs(grid, savings, consumption, hours, mpc),
            utility=Utility(consumption, self.crra, self.discount, other=-choice.labour_disutility(hours)),
        )


def _savings_and_mpc(grid: AssetGrid, cash: Array, needed: Array) -> tuple[Array, Array]:
    """Return the savings by the endogenous grid, and the share of a small windfall that is not saved."""
    savings, saved = jax.jvp(lambda cash: grid.savings(cash, needed), (cash,), (jnp.ones_like(cash),))
    return savings, 1 - saved
