"""The models of the gallery, beside their papers or another solver."""

from collections.abc import Iterator, Mapping
from typing import Any

import numpy as np

from hetjax.core.parameter_keys import replace
from hetjax.core.progress import progress
from hetjax.core.solving import solve
from hetjax.io.files.model_file import load
from hetjax.replication import aggregate_risk, durables, portfolio_choice
from hetjax.replication.comparison import Comparison, Row

# From sequence-jacobian 1.0.0: as `benchmarks/peer.py` runs it with 1,000 nodes, and its `hank` with 500.
PEER = {
    "krusell-smith": {"capital": 7.25885},
    "labour": {"capital": 4.64771, "hours": 0.91274},
    "hank": {"beta": 0.98224, "disutility": 0.78643},
    # With 100 by 560 nodes, and illiquid wealth up to 200.
    "two-asset": {"beta": 0.97759, "adjustment_cost": 6.8075},
}

# The two earnings levels, and the chance of keeping each.
RISKS = {
    "no risk": ([1, 1], [0.5, 0.5]),
    "symmetric": ([0.73, 1.27], [0.82, 0.82]),
    "asymmetric": ([0.5, 3], [0.9811, 0.9261]),
}
TABLE_V_COLUMNS = ("r %", "w", "hours %", "K/Y")
TABLE_V = {
    ("no risk", 0.1072): (6.0, 1.18, 32.8, 2.98),
    ("no risk", 0.0): (4.9, 1.25, 34.5, 3.30),
    ("symmetric", 0.1072): (5.5, 1.21, 31.3, 3.12),
    ("symmetric", 0.0): (4.3, 1.30, 33.2, 3.51),
    ("asymmetric", 0.1072): (3.4, 1.36, 29.4, 3.84),
    ("asymmetric", 0.0): (2.0, 1.49, 31.0, 4.49),
}

# By leverage, from the public replication at github.com/aledinola/BueraShin2013example.
BUERA_SHIN_COLUMNS = ("interest_rate", "wage", "capital", "output", "credit_to_output", "entrepreneurs")
BUERA_SHIN = {
    np.inf: (0.0476134, 0.172121, 0.74374, 0.307006, 1.714, 0.0532572),
    2.0: (-0.017574, 0.142621, 0.659279, 0.257551, 1.24424, 0.0459145),
    1.75: (-0.032834, 0.139449, 0.644031, 0.250341, 1.05155, 0.0495812),
    1.5: (-0.0408245, 0.133457, 0.623585, 0.239498, 0.788906, 0.0518379),
    1.25: (-0.0475637, 0.126582, 0.576292, 0.22579, 0.465533, 0.0546936),
    1.0: (-0.0589217, 0.11781, 0.52479, 0.209249, 0.0, 0.0562489),
}

# By loan-to-value limit, from value iteration on 3,300 nodes.
HOUSING_COLUMNS = ("house_price", "rent", "owners", "mortgages", "wealth", "gini", "top_10", "top_1")
HOUSING = {
    0.8: (0.9414, 0.04649, 0.580, 0.621, 2.320, 0.609, 0.383, 0.0601),
    0.6: (0.9412, 0.04649, 0.511, 0.401, 2.355, 0.605, 0.379, 0.0594),
}
# From a separate solver, with seven Gauss-Hermite nodes for each shock.
RISKY_ASSETS = {"savings": 84.0, "risky_share": 0.617, "gini": 0.578, "top_10": 0.370, "top_1": 0.0545}

NOTES = (
    "krusell-smith, labour, hank and two-asset stand beside sequence-jacobian's.",
    "The figures for entrepreneurs are a public replication's, whose markets clear only to about 1%.",
    "housing and risky-assets stand beside separate solvers, as neither is a paper's economy.",
    "The constants of the laws of motion move with the history, which is not the papers' own.",
)


def replicate() -> Comparison:
    rows = []
    with progress("Replicating") as show:
        parts = _beside_the_peer, _life_cycle, _entrepreneurs, _housing, _risky_assets, _aggregate_risk
        for row in (row for part in parts for row in part()):
            show(row.table)
            rows.append(row)
    return Comparison(rows, NOTES)


def table_v(risk: str, payroll_tax: float) -> Any:
    levels, (low, high) = RISKS[risk]
    changes = {"earnings.levels": levels, "earnings.transition": [[low, 1 - low], [1 - high, high]]}
    return replace(load("life-cycle"), changes | {"government.payroll_tax": payroll_tax})


def table_v_figures(moments: Mapping[str, Any]) -> list[float]:
    ratio = moments["capital"] / moments["output"]
    return [
        float(x) for x in (100 * moments["interest_rate"], moments["wage"], 100 * moments["hours"], ratio)
    ]


def _beside_the_peer() -> Iterator[Row]:
    for name, figures in PEER.items():
        moments = solve(load(name)).moments
        for moment, theirs in figures.items():
            yield Row(name, moment, None, float(moments[moment]), {"sequence_jacobian": theirs})


def _life_cycle() -> Iterator[Row]:
    for (risk, tax), published in TABLE_V.items():
        ours = table_v_figures(solve(table_v(risk, tax)).moments)
        for column, *pair in zip(TABLE_V_COLUMNS, published, ours, strict=True):
            yield Row(
                "life-cycle: Conesa and Krueger, Table V", f"{risk}, tax {tax:g}: {column}", pair[0], pair[1]
            )


def _entrepreneurs() -> Iterator[Row]:
    for leverage, published in BUERA_SHIN.items():
        moments = solve(replace(load("entrepreneurs"), {"credit.leverage": leverage})).moments
        for name, theirs in zip(BUERA_SHIN_COLUMNS, published, strict=True):
            yield Row(
                "entrepreneurs: Buera and Shin",
                f"leverage {leverage:g}: {name}",
                theirs,
                float(moments[name]),
            )


def _housing() -> Iterator[Row]:
    """Yield `housing` beside value iteration, and Druedahl's durables beside his figures."""
    for limit, theirs in HOUSING.items():
        moments = solve(replace(load("housing"), {"credit.loan_to_value": limit})).moments
        for name, other in zip(HOUSING_COLUMNS, theirs, strict=True):
            label = f"loan to value {limit:g}: {name}"
            yield Row("housing", label, None, float(moments[name]), {"separate_solver": other})
    moments = solve(durables.Durables(), check=False).moments
    for name, published in durables.PUBLISHED.items():
        yield Row("durables: Druedahl", name, published, float(moments[name]))


def _risky_assets() -> Iterator[Row]:
    """Yield `risky-assets` beside a separate solver, and the policies that its paper's program stores."""
    moments = solve(load("risky-assets")).moments
    for name, theirs in RISKY_ASSETS.items():
        yield Row("risky-assets", name, None, float(moments[name]), {"separate_solver": theirs})
    ours = portfolio_choice.policies(solve(portfolio_choice.economy()))
    stored, ages = np.array(list(portfolio_choice.STORED.values())), list(portfolio_choice.STORED)
    for age, cash, choice in np.ndindex(stored.shape):
        label = f"age {ages[age]}, cash {portfolio_choice.CASH[cash]:g}: {('consumption', 'share')[choice]}"
        figures = float(stored[age, cash, choice]), float(ours[age, cash, choice])
        yield Row("risky-assets: Cocco, Gomes and Maenhout", label, *figures)


def _aggregate_risk() -> Iterator[Row]:
    """Yield the laws of motion and the wealth of Krusell and Smith's economies, beside the published ones."""
    for name, economy in aggregate_risk.economies().items():
        published = aggregate_risk.PUBLISHED[name]
        for figure, ours in aggregate_risk.figures(solve(economy), published).items():
            yield Row("aggregate-risk: Krusell and Smith", f"{name}: {figure}", published[figure], ours)
