"""The residuals and errors of a solution, and the warnings and explanations that they lead to."""

from collections.abc import Mapping
from typing import Any

import jax.numpy as jnp
import numpy as np
from jax import Array

from hetjax.core.status import Status
from hetjax.models.aiyagari.flow import Flow
from hetjax.models.aiyagari.hours import regressivity
from hetjax.models.aiyagari.household import CLIFF, households_in, return_cliff
from hetjax.models.aiyagari.markets import Markets, revenue
from hetjax.numerics.fixed_point import largest

_CAP_SHARE, _MPC_FALL, RETURN_STEP = 1e-4, 0.05, 0.015
# A larger Euler error marks a cell in which savings jump, where finer grids leave it as large.
_JUMP = 0.01
_STALLED = (Status.HOUSEHOLDS_NOT_CONVERGED, Status.DISTRIBUTION_NOT_CONVERGED, Status.MARKETS_NOT_CLEARED)
_LEVEL_MOMENTS = (
    "capital",
    "wage",
    "output",
    "consumption",
    "tax_revenue",
    "transfer",
    "capital_to_net_output",
)


def residuals(usual: Mapping[str, Array], flow: Flow, mass: Array) -> dict[str, Array]:
    """Return the gap in each of a year's markets, and the shares of wealth at the cap and lost there.

    At fixed prices the engine's `usual` gaps have none for capital, and the markets' gaps are left out.
    """
    year, outcomes, marginal = flow.year, flow.outcomes, mass.sum((0, 1))
    prices, held, earners = year.prices, marginal @ flow.wealth, outcomes.earners(mass)
    found = {
        "market_residual": largest(
            jnp.array([it for name, it in usual.items() if name.endswith("_residual")])
        )
    }
    if "scaled_capital_residual" in usual:
        paid = marginal @ ((prices.base_return + outcomes.excess_return) * flow.wealth) / prices.assets
        balancing_transfer = Markets(year.economy).balancing_transfer(
            prices, revenue(year, outcomes, earners)
        )
        found |= {
            "capital_residual": held / prices.assets - 1,
            "return_residual": paid - prices.interest_rate,
            "transfer_residual": prices.transfer - balancing_transfer,
            "resource_residual": _resource_residual(flow, mass),
        }
        if outcomes.work is not None:
            found["labour_residual"] = outcomes.total(outcomes.work.labour, earners) / prices.hired - 1
    found["wealth_at_cap"] = jnp.abs(marginal[-1]) * flow.wealth[-1] / held
    found["wealth_lost_at_cap"] = jnp.vdot(flow.cash.link.spread(mass), flow.lost) / held
    return found | ({"regressivity": regressivity(year)} if year.has_hours else {})


def accuracy(flow: Flow, mass: Array) -> dict[str, Array]:
    """Return a steady state's Euler errors, and the signs of economies that grids resolve poorly."""
    year = flow.year
    found = _euler_errors(flow, mass)
    if year.economy.expects_jumps:
        found["return_step"] = largest(jnp.diff(flow.outcomes.excess_return))
    return found | {
        "least_consumable": year.utility.surplus(flow.cash.nodes.min() - year.limit),
        # How much lower the mean MPC is for a windfall the size of a cell than for a vanishing one.
        "mpc_fall": jnp.vdot(flow.cash.link.spread(mass), jnp.subtract(*flow.propensities())),
        "return_cliff": return_cliff(year),
        "riskless": flow.is_riskless().astype(int),
    }


def model_warnings(diagnostics: Mapping[str, Array], tail: str) -> list[str]:
    """Return this model's own warnings on a result with these `diagnostics`, whose grid has this `tail`."""
    found = []
    if tail != "pareto" and (share := float(diagnostics["wealth_at_cap"])) > _CAP_SHARE:
        found.append(
            f"{share:.2%} of wealth sits at the cap, so the answer depends on grid.top. "
            'Raise grid.top to see by how much, or set grid.tail = "pareto".'
        )
    if diagnostics.get("riskless"):
        return found + [
            "Households face no risk in the long run, so the distribution of wealth is not determined. "
            "The shares are those of equal wealth."
        ]
    if float(diagnostics.get("regressivity", 0.0)) >= 1:
        found.append(
            "The marginal tax rate falls so steeply with income that hours can have several local optima, "
            "and those found may not be the best. Spread the fall over a wider range of income."
        )
    if (step := float(diagnostics.get("return_step", 0.0))) > RETURN_STEP:
        found.append(
            f"The mean return changes by {100 * step:.1f} points from one wealth node to the next. Raise "
            f"grid.jump_factor, to bring that under {100 * RETURN_STEP:.1f}."
        )
    if cliff := cliff_cause(diagnostics):
        found.append(f"{cliff} Capital may be far off.")
    if (fall := float(diagnostics.get("mpc_fall", 0.0))) > _MPC_FALL:
        found.append(
            f"Many households are only just at the borrowing limit. mpc is for a vanishing windfall, and is "
            f"{fall:.2f} lower for one as small as the grid's first cell."
        )
    return found


def explain_failure(status: Status, steady: Any) -> str:
    """Return why the search for a `steady` state ended with this `status`."""
    economy, rate = steady.economy, float(steady.prices.base_return)
    if np.isnan(rate):  # as it is after a failure under a transformation
        return status.advice
    if status == Status.NO_STATIONARY_DISTRIBUTION:
        growth = float(economy.preferences.beta_mean) * (1 + rate)
        return f"At these prices β (1 + r) = {growth:.4f}. {status.advice}"
    if status == Status.INFEASIBLE:
        return (
            f"A household at assets.borrowing_limit = {float(economy.assets.borrowing_limit):g} with the "
            f"worst shocks cannot stay above it at the returns needed (the search stopped at r = "
            f"{rate:.2%}). {status.advice}"
        )
    return (status in _STALLED and cliff_cause(steady.diagnostics)) or status.advice


def stated_accuracy(moment: str, value: float) -> float | None:
    """Return the bound on the error of a `moment` near `value`, or None for one of the user's own."""
    if moment in (
        *_LEVEL_MOMENTS,
        "capital_to_output",
        "wealth_tax_revenue",
        "public_debt",
        "labour",
        "hours",
    ):
        return 2e-3 * abs(value)
    if moment in ("interest_rate", "base_return"):
        return 5e-5
    if moment.startswith(("top_", "bottom_", "negative_share")):
        return min(1.5e-3, max(0.03 * abs(value), 1e-6))
    if moment.startswith(("income_", "consumption_")) or moment in ("gini", "mpc"):
        return 5e-3
    return 0.01 * abs(value) if moment == "pareto_exponent" else None


def _resource_residual(flow: Flow, mass: Array) -> Array:
    """Return (C + K′ − (1 − δ) K + taxes kept + purchases + wealth lost at the cap) / Y − 1."""
    year, government = flow.year, flow.year.economy.government
    prices, output = year.prices, year.economy.technology.output(year.prices)
    raised = revenue(year, flow.outcomes, flow.outcomes.earners(mass))
    spent = jnp.vdot(flow.cash.link.spread(mass), flow.consumption + flow.lost)
    spent += Markets(year.economy).purchases(prices, raised)
    next_capital = flow.moves.spread(mass).sum((0, 1)) @ year.distribution_nodes(year.limit)
    next_capital -= 0.0 if government.debt is None else government.debt * output
    return (spent + next_capital - prices.capital - prices.net_output) / output


def _euler_errors(flow: Flow, mass: Array) -> dict[str, Array]:
    """Return relative errors in consumption, between the distribution's nodes and so off the policy's."""
    year, policy = flow.year, flow.policy
    midpoints = (flow.wealth[1:] + flow.wealth[:-1]) / 2
    value = households_in(year, jnp.append(year.limit, midpoints)).value(policy)
    euler_consumption = year.saving.euler_consumption(value)[..., 1:]
    errors = jnp.abs(policy.savings_by_state(midpoints + euler_consumption) - midpoints) / euler_consumption
    people = jnp.maximum(mass[..., 1:], 0.0)
    common = people > 1e-4 * people.max()
    shares = people / jnp.maximum(people.sum(), 1e-300)
    found = {
        "euler_error_mean": jnp.vdot(shares, errors),
        "euler_error_max": jnp.where(common, errors, 0.0).max(),
    }
    if year.economy.expects_jumps:
        found["euler_error_capped"] = jnp.vdot(shares, jnp.minimum(errors, _JUMP))
    return found


def cliff_cause(diagnostics: Mapping[str, Array]) -> str:
    """Return a message if savings jump in an economy solved by the Euler equation alone, or else ""."""
    if "return_step" in diagnostics or not (cliff := float(diagnostics.get("return_cliff", 0.0))) > CLIFF:
        return ""
    return (
        f"Returns change so steeply with wealth that a further dollar earns up to {100 * cliff:.0f} points "
        "more or less than the average one. Savings then jump, which is solved only with fixed hours and "
        "without check=False. Otherwise spread the change over a wider range of wealth, to bring that under "
        f"{100 * CLIFF:.0f} points."
    )
