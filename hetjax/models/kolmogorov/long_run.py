"""The long-run distribution of wealth under a wealth tax, by Blanchet's Proposition 2.

If f is the steady state without the tax, the one with it is proportional to θ f, where

    θ(w) = exp(-∫ 2 [tax paid + extra consumption - rebate] / σ² ds).
"""

from collections.abc import Callable, Iterator
from typing import Any, ClassVar

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from hetjax.core.compiling import compiled
from hetjax.core.distribution import WealthDistribution
from hetjax.core.errors import DataError
from hetjax.core.results import Solution
from hetjax.core.schema import Requirement, Section, parameter, setting, table
from hetjax.core.status import Status, first_failure
from hetjax.models.kolmogorov.dynamics import Dynamics
from hetjax.models.kolmogorov.process import cell_wealth, wealth_moments
from hetjax.models.kolmogorov.taxes import Responses, WealthTax, tax_flows
from hetjax.numerics.roots import falling_root


class Baseline(Section):
    """The steady state without the tax, by bin. Flows are divided by √(1 + w²)."""

    asinh_wealth: Array = parameter("the centres of bins of equal width", ndim=(1,))
    mass: Array = parameter("each bin's share of people", within="[0, inf)", ndim=(1,))
    consumption: Array = parameter("mean consumption", ndim=(1,))
    variance: Array = parameter("the variance of income less consumption", within="(0, inf)", ndim=(1,))

    def requirements(self) -> Iterator[Requirement]:
        bins = len(self.asinh_wealth)
        yield Requirement(bins >= 5, "asinh_wealth", "needs at least 5 bins")
        for name in ("mass", "consumption", "variance"):
            yield Requirement(len(getattr(self, name)) == bins, name, f"needs {bins} values, one a bin")
        widths = self.asinh_wealth[1:] - self.asinh_wealth[:-1]
        yield Requirement(abs(widths - widths[0]) < 1e-6 * widths[0], "asinh_wealth", "must rise evenly")
        yield Requirement(self.mass.sum() > 0, "mass", "cannot be zero everywhere")


class LongRun(Solution):
    """The steady state of a `TaxedEconomy`.

    Attributes:
        distribution: The distribution of wealth under the tax, in multiples of average income.
    """

    distribution: WealthDistribution = eqx.field(kw_only=True)

    @property
    def warnings(self) -> list[str]:
        held = float(self.diagnostics["wealth_at_top"])
        note = (
            f"The richest populated bin holds {held:.1%} of wealth, so the histogram's end limits the answer."
        )
        return [note] if held > 0.02 else []

    def explain(self) -> str:
        if self.status == Status.INVALID_PARAMETERS.value:
            return (
                "A parameter is out of range, or the tax is not finite or has a marginal rate of 1 or more."
            )
        if self.status == Status.MARKETS_NOT_CLEARED.value:
            return "No rebate was found that equals the revenue it leads to. Try a narrower or lower tax."
        return super().explain()


class TaxedEconomy(Section):
    """The long run under a wealth tax. It can be solved, swept and estimated like any model."""

    name: ClassVar[str] = "kolmogorov"

    baseline: Baseline = table(Baseline, required=True)
    tax: Callable[[Array], Array] = table(WealthTax, required=True, own="__call__(wealth)")
    responses: Responses = table(Responses)
    rebate: Array | None = parameter("the share of revenue paid back lump sum", None, within="[0, 1]")
    refine: int = setting("cells a bin", 20, within="[1, 1000]")

    def solve(self, guess: Any = None) -> LongRun:
        """Find the steady state under the tax. It has a closed form, so `guess` is not used."""
        return _solve(self)


def long_run_economy(
    dynamics: Dynamics,
    tax: Callable[[Array], Array],
    *,
    avoidance: float = 0.0,
    saving: float = 0.0,
    rebate: float | None = None,
    year: int | None = None,
) -> TaxedEconomy:
    """Return the economy in which one year's histogram is the steady state without the tax.

    Args:
        dynamics: An estimate, from `estimate_dynamics`.
        tax: A `WealthTax`, or any Module from wealth to the tax owed.
        avoidance: The elasticity of declared wealth to one minus the marginal rate.
        saving: The elasticity with which consumption rises as one minus the marginal rate falls.
        rebate: The share of revenue that is paid back lump sum. By default, none.
        year: The year of the histogram. By default, the last.
    """
    data, portrait = dynamics.data, dynamics.portrait
    row = -1 if year is None else data.row(year)
    variance = dynamics.variance[row]
    if not np.all(variance > 0):
        wealth = dynamics.wealth[np.argmin(variance > 0)]
        raise DataError(
            f"{data.source} shows no mobility at wealth {wealth:.4g}, so it has no long run to tax."
        )
    spending = dynamics.consumption_mean[portrait.period[row]] / np.cosh(portrait.asinh_wealth)
    columns: Any = data.asinh_wealth, data.mass[row], *dynamics.everywhere(np.stack([spending, variance]))
    given: Any = avoidance, saving, rebate
    return TaxedEconomy(Baseline(*columns), tax, Responses(*given[:2]), given[2])


class Reweighting(eqx.Module):
    """The fine cells of a taxed economy, with the factor θ by which the tax reweights each.

    `log_weight` is log θ without a rebate, and `per_rebate` is what a rebate of one adds to it.
    """

    asinh_wealth: Array
    untaxed: Array
    paid: Array
    log_weight: Array
    per_rebate: Array

    @classmethod
    def of(cls, economy: TaxedEconomy) -> "Reweighting":
        base, refine = economy.baseline, economy.refine
        bins = base.asinh_wealth
        width = (bins[1] - bins[0]) / refine
        u = bins[0] + (jnp.arange(len(bins) * refine) - (refine - 1) / 2) * width
        consumption, variance = (jnp.interp(u, bins, values) for values in (base.consumption, base.variance))
        paid, spent = tax_flows(economy.tax, economy.responses, u)
        steps = (
            2
            * width
            / variance
            * jnp.stack([-paid / jnp.cosh(u) - consumption * (spent - 1), 1 / jnp.cosh(u)])
        )
        log_weight, per_rebate = jnp.cumsum(steps, 1) - steps / 2
        return cls(u, jnp.repeat(base.mass / base.mass.sum() / refine, refine), paid, log_weight, per_rebate)

    def mass(self, rebate: Array) -> Array:
        """Return each cell's long-run share of people under the tax, with this lump-sum `rebate`."""
        logs = jnp.where(self.untaxed > 0, self.log_weight + rebate * self.per_rebate, -jnp.inf)
        weights = self.untaxed * jnp.exp(logs - jax.lax.stop_gradient(logs.max()))
        return weights / weights.sum()

    def rebate(self, share: Array | None) -> Array:
        """Return the lump sum that equals `share` of the revenue it leads to; NaN if there is none."""
        if share is None:
            return jnp.zeros(())
        return falling_root(
            _surplus, (self, share), 0.0, share * self.mass(jnp.zeros(())) @ self.paid + 1e-12
        )


def _surplus(rebate: Array, given: tuple[Reweighting, Array]) -> Array:
    """Return the share of revenue that is paid back, less the `rebate` that leads to that revenue."""
    cells, share = given
    return share * cells.mass(rebate) @ cells.paid - rebate


def revenue(economy: TaxedEconomy) -> Array:
    """Return the long-run revenue of `economy` as a fraction of national income, with no other moment."""
    cells = Reweighting.of(economy)
    return cells.mass(cells.rebate(economy.rebate)) @ cells.paid


@compiled
def _solve(economy: TaxedEconomy) -> LongRun:
    cells = Reweighting.of(economy)
    rebate = cells.rebate(economy.rebate)
    u, mass = cells.asinh_wealth, cells.mass(rebate)
    wealth = cell_wealth(u)
    revenues = {"revenue": mass @ cells.paid, "static_revenue": cells.untaxed @ economy.tax(jnp.sinh(u))}
    in_last_bin = jnp.arange(len(u)) > jnp.max(jnp.arange(len(u)) * (cells.untaxed > 0)) - economy.refine
    valid = economy.is_valid() & jnp.all(jnp.isfinite(cells.log_weight))
    return LongRun(
        wealth_moments(u, mass) | revenues | {"rebate": rebate},
        status=first_failure(
            (valid, Status.INVALID_PARAMETERS), (jnp.isfinite(rebate), Status.MARKETS_NOT_CLEARED)
        ),
        diagnostics={"wealth_at_top": mass @ (wealth * in_last_bin) / (mass @ jnp.abs(wealth))},
        distribution=WealthDistribution(wealth, mass),
    )
