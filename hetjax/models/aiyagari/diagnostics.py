"""How far to trust a steady state, and what to tell the user when the answer is "not far"."""

from collections.abc import Mapping

import jax.numpy as jnp
from jax import Array

from hetjax.models.aiyagari.budget import Period
from hetjax.models.aiyagari.distribution import ForwardOperator
from hetjax.models.aiyagari.hours import regressivity
from hetjax.models.aiyagari.household import Household, euler_consumption
from hetjax.models.aiyagari.markets import CLIFF, Markets
from hetjax.models.aiyagari.moments import mpc_fall, resource_residual
from hetjax.models.aiyagari.policy import Policy
from hetjax.numerics.fixed_point import largest

_CAP_SHARE, _EULER_ERROR, _CROWDED_CELL, _MPC_FALL = 1e-4, 5e-4, 0.15, 0.05


def diagnose(markets: Markets, flow: ForwardOperator, policy: Policy, mass: Array) -> dict[str, Array]:
    year, wealth, marginal = flow.year, flow.wealth, mass.sum((0, 1))
    prices, held = year.prices, marginal @ wealth
    found = {
        "market_residual": largest(markets.residual(year, wealth, flow.outcomes, flow.outcomes.earners(mass)))
    }
    if markets.fixed is None:
        paid = marginal @ ((prices.base_return + flow.outcomes.excess_return) * wealth) / prices.assets
        found |= {
            "capital_residual": held / prices.assets - 1,
            "return_residual": paid - prices.interest_rate,
            "transfer_residual": prices.transfer
            - markets.transfer(year, flow.outcomes, flow.outcomes.earners(mass)),
            "resource_residual": resource_residual(flow, mass, held),
        }
        if year.has_hours:
            found["labour_residual"] = markets.supplied(year, flow.outcomes, mass).hired / prices.hired - 1
    return found | {
        **hours_diagnostics(year),
        **_euler_errors(flow, policy, mass),
        **cap_diagnostics(flow, mass),
        "largest_cell_wealth": jnp.max(marginal[1:-1] * wealth[1:-1]) / held,
        "least_consumable": year.surplus(flow.cash.nodes.min() - year.limit),
        "mpc_fall": mpc_fall(flow, mass),
        "return_cliff": markets.cliff(prices),
        "riskless": flow.is_riskless().astype(int),
    }


def hours_diagnostics(year: Period) -> dict[str, Array]:
    return {"regressivity": regressivity(year)} if year.has_hours else {}


def hours_warnings(diagnostics: Mapping[str, Array]) -> list[str]:
    if not float(diagnostics.get("regressivity", 0.0)) >= 1:
        return []
    return [
        "The marginal tax rate falls so steeply with income that hours can have several local optima, and "
        "those found may not be the best. Spread the fall over a wider range of income."
    ]


def cap_diagnostics(flow: ForwardOperator, mass: Array) -> dict[str, Array]:
    """The shares of wealth at (or, with a Pareto tail, beyond) the cap, and lost there in a year."""
    marginal = mass.sum((0, 1))
    held = marginal @ flow.wealth
    return {
        "wealth_at_cap": jnp.abs(marginal[-1]) * flow.wealth[-1] / held,
        "wealth_lost_at_cap": jnp.vdot(flow.cash.spread(mass), flow.lost) / held,
    }


def _euler_errors(flow: ForwardOperator, policy: Policy, mass: Array) -> dict[str, Array]:
    """Relative errors in consumption, at savings between the distribution's nodes and so off the policy's."""
    year = flow.year
    between = (flow.wealth[1:] + flow.wealth[:-1]) / 2
    savings = jnp.append(year.limit, between)
    wanted = euler_consumption(year, Household.facing(year, savings).log_value(policy))[..., 1:]
    errors = jnp.abs(policy.savings_by_state(between + wanted) - between) / wanted
    people = jnp.maximum(mass[..., 1:], 0.0)
    common = people > 1e-4 * people.max()
    return {
        "euler_error_mean": jnp.vdot(people, errors) / jnp.maximum(people.sum(), 1e-300),
        "euler_error_max": jnp.max(jnp.where(common, errors, 0.0)),
    }


def cap_warnings(share: float, tail: str) -> list[str]:
    if tail == "pareto" or not share > _CAP_SHARE:
        return []
    return [
        f"{share:.2%} of wealth sits at the cap, so the answer depends on grid.top. "
        'Raise grid.top to see by how much, or set grid.tail = "pareto".'
    ]


def cliff_cause(diagnostics: Mapping[str, Array]) -> str:
    """Empty, unless returns change so steeply with wealth that savings jump."""
    if not (cliff := float(diagnostics.get("return_cliff", 0.0))) > CLIFF:
        return ""
    return (
        f"Returns change so steeply with wealth that a further dollar earns up to {100 * cliff:.0f} points "
        "more or less than the average one. Savings then jump, which this solver resolves poorly: spread "
        f"the change over a wider range of wealth, to bring that under {100 * CLIFF:.0f} points."
    )


def grid_warnings(diagnostics: Mapping[str, Array]) -> list[str]:
    if diagnostics["riskless"]:
        return [
            "Households face no risk in the long run, so the distribution of wealth is not determined. "
            "The shares are those of equal wealth."
        ]
    found = hours_warnings(diagnostics)
    if cliff := cliff_cause(diagnostics):
        found.append(f"{cliff} Capital may be far off: hj.check shows how it moves with the grid.")
    if (error := float(diagnostics["euler_error_mean"])) > _EULER_ERROR:
        found.append(f"The mean Euler error is {error:.2%} of consumption. Raise grid.policy_points.")
    if (fall := float(diagnostics.get("mpc_fall", 0.0))) > _MPC_FALL:
        found.append(
            f"Many households are only just at the borrowing limit. mpc is for a vanishing windfall, and is "
            f"{fall:.2f} lower for one as small as the grid's first cell."
        )
    if (share := float(diagnostics["largest_cell_wealth"])) > _CROWDED_CELL:
        found.append(f"One cell of the grid holds {share:.0%} of wealth. Raise grid.distribution_points.")
    return found
