"""The experiments of Hubmer, Krusell and Smith, for any economy with the keys of `hks-1967`.

A channel is switched off by value, not by removing its key, so that the runs share compilations.
"""

from typing import Any

import numpy as np
from scipy.optimize import brentq

from hetjax.api.paths import transition
from hetjax.core.parameter_keys import get, replace
from hetjax.core.solving import solve
from hetjax.engine.results.steady_state import SteadyState
from hetjax.io.path_file import read_path
from hetjax.models.aiyagari import Economy
from hetjax.replication.hks_published import LABOUR_SHARE_FILE

FIRST_YEAR, LAST_YEAR, SUBSTITUTION = 1967, 2013, 1.25
DRIVERS = {
    "all": ("",),
    "taxes": ("taxes",),
    "top earnings": ("earnings.pareto",),
    "earnings risk": ("earnings.persistent_sd", "earnings.transitory_sd"),
    "excess returns": ("returns",),
}

# Without persistent risk, wealth is too sensitive to prices for a search from no guess.
_NO_PERSISTENT = {"earnings.persistent_sd": 0.0, "earnings.pareto": 1e9, "grid.warm_up_years": 1000}
# The paper's own chains, with its 100 nodes for policies and 1,000 for the distribution.
APPENDIX = {"grid.chains": "appendix", "grid.policy_points": 100, "grid.distribution_points": 1000}
_NO_TRANSITORY = {"earnings.transitory_sd": 0.0, "earnings.zero_probability": 0.0}
_NO_MEANS, _NO_RISK = (
    {"returns.mean": np.zeros(13)},
    {"returns.sd": np.zeros(13), "returns.private_scale": 0.0},
)
_WITHOUT: dict[str, dict[str, Any]] = {
    "discount factors": {"preferences.beta_innovation_sd": 0.0},
    "all earnings risk": _NO_PERSISTENT | _NO_TRANSITORY,
    "persistent earnings": _NO_PERSISTENT,
    "transitory earnings": _NO_TRANSITORY,
    "all return differences": _NO_MEANS | _NO_RISK,
    "mean returns": _NO_MEANS,
    "return risk": _NO_RISK,
}


def solve_without(channel: str, steady: SteadyState) -> SteadyState:
    """Return the equilibrium of the economy of `steady` without one `channel` of Table 2.

    Without tax progressivity, a flat rate raises the same share of output.
    """
    if channel in _WITHOUT:
        return solve(replace(steady.economy, _WITHOUT[channel]))
    solved: list[SteadyState] = []

    def revenue_gap(rate: float) -> float:
        flat = replace(steady.economy, {"taxes.marginal": np.full(5, rate)})
        solved.append(solve(flat, guess=solved[-1] if solved else None))
        return _revenue_share(solved[-1]) - _revenue_share(steady)

    revenue_gap(brentq(revenue_gap, 0.15, 0.3, xtol=1e-5))
    return solved[-1]


def us_path(economy: Economy, driver: str = "all", foresight: str = "perfect", falling: bool = False) -> Any:
    """Return the US path from 1967 to 2013, on which parameters outside `driver` keep their first values.

    With a `falling` labour share, the change in the corporate sector's since 1967 is taken off α.
    """
    columns = {}
    for key, values in read_path("us-1967-2012", economy).items():
        moves = key == "year" or key.startswith(DRIVERS[driver])
        columns[key] = values if moves else np.full(len(values), get(economy, key))
    labour = np.interp(
        columns["year"], *np.loadtxt(LABOUR_SHARE_FILE, delimiter=",", skiprows=2, encoding="utf-8").T
    )
    columns["technology.capital_share"] = economy.technology.capital_share - falling * (labour - labour[0])
    return transition(economy, columns, foresight=foresight, periods=LAST_YEAR - FIRST_YEAR + 1)


def _revenue_share(steady: SteadyState) -> float:
    return float(steady.moments["tax_revenue"] / steady.moments["output"])
