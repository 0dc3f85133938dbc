"""The tables of a `portfolio` model file."""

from collections.abc import Iterator

import jax.numpy as jnp
from jax import Array

from hetjax.core.schema import Model, Requirement, Section, parameter, setting, table
from hetjax.numerics.quadrature import gauss_hermite


def _pair(value: Array, key: str) -> Requirement:
    """Return the requirement that the `value` of a `key` is one number, or one for each of two states."""
    return Requirement(value.ndim == 0 or len(value) == 2, key, "must have one entry for each of two states")


class Preferences(Section):
    """The `[preferences]` table: Epstein-Zin utility, with two preference states."""

    risk_aversion: Array = parameter("γ: one number, or one for each state", within="(0, 100]", ndim=(0, 1))
    beta: Array = parameter("β: one number, or one for each state", within="(0, 1)", ndim=(0, 1))
    inverse_ies: Array = parameter("θ: 1 / elasticity of intertemporal substitution", 1.0, within="(0, 100]")
    stay: Array = parameter("probability of keeping each preference state", None, within="[0, 1)", ndim=(1,))

    def requirements(self) -> Iterator[Requirement]:
        yield _pair(self.risk_aversion, "risk_aversion")
        yield _pair(self.beta, "beta")
        if self.stay is not None:
            yield _pair(self.stay, "stay")
        elif self.risk_aversion.ndim or self.beta.ndim:
            yield Requirement(False, "stay", "is required when risk_aversion or beta is a pair")


class Labor(Section):
    """The `[labor]` table: the two states of labour income."""

    shock: Array = parameter("labour income is proportional to 1 + shock", within="(-1, inf)", ndim=(1,))
    stay: Array = parameter("probability of keeping each labour state", within="[0, 1)", ndim=(1,))

    def requirements(self) -> Iterator[Requirement]:
        yield _pair(self.shock, "shock")
        yield _pair(self.stay, "stay")


class Output(Section):
    """The `[output]` table: growth, its risk, and disasters."""

    capital_share: Array = parameter("α: the share of output paid as dividends", within="(0, 1)")
    growth: Array = parameter("g: mean log growth outside disasters", within="(-0.5, 0.5)")
    sd: Array = parameter("sd of log growth outside disasters", within="[0, 0.5)")
    disaster_probability: Array = parameter("chance of a disaster in a year", 0.0, within="[0, 1)")
    disaster_size: Array = parameter("share of output lost in a disaster", 0.0, within="[0, 1)")
    shock: Array = parameter("realised log growth minus g; for paths", 0.0, within="(-2, 2)")


class Assets(Section):
    """The `[assets]` table: the limit on leverage, and a household's own risk in equity."""

    max_leverage: Array = parameter("the most equity for each unit of net worth", within="(1.05, inf)")
    equity_sd: Array = parameter("sd of a household's own shock to its equity", 0.0, within="[0, 0.5)")


class Grid(Section):
    """The `[grid]` table: the sizes of the grids and of the quadratures."""

    policy_points: int = setting("savings nodes for each type", 48, within="[12, 200]")
    distribution_points: int = setting("wealth nodes for each type", 240, within="[40, 1000]")
    top: float = setting("the cap on wealth, in multiples of mean output", 1e8, within="[100, 1e10]")
    output_nodes: int = setting("Gauss-Hermite nodes for growth; an odd number", 3, within="[3, 7]")
    equity_nodes: int = setting("Gauss-Hermite nodes for the equity shock", 3, within="[2, 7]")

    def requirements(self) -> Iterator[Requirement]:
        yield Requirement(self.output_nodes % 2 == 1, "output_nodes", "must be odd, to have a node at zero")


class Parameters(Model):
    """The tables of an `Economy`, which are all that its solver reads."""

    preferences: Preferences = table(Preferences, required=True)
    labor: Labor = table(Labor, required=True)
    output: Output = table(Output, required=True)
    assets: Assets = table(Assets, required=True)
    grid: Grid = table(Grid)

    def requirements(self) -> Iterator[Requirement]:
        output, assets = self.output, self.assets
        disaster = jnp.where(output.disaster_probability > 0, output.disaster_size, 0.0)
        growth_node, equity_node = (
            gauss_hermite(count)[0][0] for count in (self.grid.output_nodes, self.grid.equity_nodes)
        )
        kept = (1 - disaster) * jnp.exp(growth_node * output.sd) * (1 + equity_node * assets.equity_sd)
        yield Requirement(
            assets.max_leverage * (1 - kept) < 1,
            "assets.max_leverage",
            "lets a disaster, with the worst growth and equity shocks, wipe out a borrower's wealth. "
            "Lower it, output.disaster_size or assets.equity_sd.",
        )
        yield Requirement(
            kept < 1,
            "assets.equity_sd",
            "is 0 and output has no risk, so equity and bonds are one asset and any portfolio will do",
        )
        drawn = (self.labor.shock, self.preferences.risk_aversion, self.preferences.beta)
        yield Requirement(
            assets.equity_sd + sum(jnp.ptp(values) for values in drawn) > 0,
            "assets.equity_sd",
            "is 0 and households draw no other shock of their own, so every distribution is stationary",
        )
