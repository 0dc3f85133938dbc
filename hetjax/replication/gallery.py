"""The models of the gallery, beside their papers or another solver."""

from collections.abc import Iterator, Mapping
from typing import Any

import numpy as np

from hetjax.core.parameter_keys import replace
from hetjax.core.progress import progress
from hetjax.core.solving import solve
from hetjax.io.files.model_file import load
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

NOTES = (
    "krusell-smith, labour, hank and two-asset stand beside sequence-jacobian's.",
    "The figures for entrepreneurs are a public replication's, whose markets clear only to about 1%.",
)


def replicate() -> Comparison:
    rows = []
    with progress("Replicating") as show:
        for row in (row for part in (_beside_the_peer(), _life_cycle(), _entrepreneurs()) for row in part):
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
