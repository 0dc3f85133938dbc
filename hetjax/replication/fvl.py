"""Fernández-Villaverde and Levintal's Tables 2 to 5 beside ours, and the paths behind Figures 3 to 5."""

from typing import Any

import numpy as np

from hetjax.api.paths import transition
from hetjax.core.parameter_keys import get, replace
from hetjax.core.progress import progress
from hetjax.core.solving import solve
from hetjax.core.table import Table
from hetjax.io.files.model_file import load
from hetjax.models.portfolio import Economy, SteadyState
from hetjax.replication import fvl_published as published
from hetjax.replication.comparison import Comparison, Row

# Within the rounding of the printed 0.999, and near what the paper's tables imply.
STAY = 0.9985
# Columns 2 and 3 do not print their risk aversion. This is the value that their note's rule gives.
COMMON_RISK_AVERSION = 7.16
PATH_YEARS = 40
_PLOTTED = ("price_dividend", "realised_return", "top_10", "consumption_top_10")
_TERMS = ("saving_term_top_10", "portfolio_term_top_10", "between_term_top_10")


def replicate() -> Comparison:
    """Return the paper's Tables 2 to 5 beside ours, with the paths behind its Figures 3 to 5."""
    printed = load("fvl-gamma")
    benchmark, patience = replace(printed, {"preferences.stay.1": STAY}), load("us-1960s-beta")
    columns = table_4_columns(benchmark)
    models = {"printed": printed, "estimated": load("us-1960s-gamma"), "patience": patience, **columns}
    models["more patience"] = replace(patience, lower_discount_rate(patience))
    solved = {}
    with progress("Solving") as show:
        for name, economy in models.items():
            show(name)
            solved[name] = solve(economy)
    base, *_ = cases = [solved[name] for name in columns]

    rows = []
    for title, table in (("Table 2", published.TABLE_2), ("Table 3", published.TABLE_3)):
        for name, (figure, data) in table.items():
            others = {
                "as_printed": _value(solved["printed"], name),
                "re_estimated": _value(solved["estimated"], name),
            }
            rows.append(Row(title, name, figure, _value(base, name), {**others, "data": data}))
    for index, (label, case) in enumerate(zip(columns, cases, strict=True)):
        title = f"Table 4, column {index + 1}: {label}"
        rows += [Row(title, name, row[index], _value(case, name)) for name, row in published.TABLE_4.items()]
    for name, (figure, data) in published.TABLE_5.items():
        rows.append(
            Row(
                "Table 5: discount-factor shocks",
                name,
                figure,
                _value(solved["patience"], name),
                {"data": data},
            )
        )

    series = [
        _response("Figure 3: a lower discount rate", benchmark, base, lower_discount_rate(benchmark)),
        _response(
            "Figure 4: faster growth, IES 2", columns["IES 2"], solved["IES 2"], _faster_growth(benchmark)
        ),
        _response(
            "Figure 5: a lower discount rate, beta shocks",
            patience,
            solved["patience"],
            lower_discount_rate(patience),
        ),
    ]

    def figures() -> dict[str, Any]:
        from hetjax import plots

        return {f"figure_{number}": plots.series(table) for number, table in enumerate(series, 3)}

    return Comparison(rows, _notes(solved, cases), series, figures)


def table_4_columns(benchmark: Economy) -> dict[str, Economy]:
    """Return the economy of each column of Table 4, as a change to the `benchmark`, by its label."""
    common = {"preferences.risk_aversion": COMMON_RISK_AVERSION}
    no_equity_shock, elastic = {"assets.equity_sd": 0.0}, {"preferences.inverse_ies": 0.5}
    changes: dict[str, dict[str, Any]] = {
        "benchmark": {},
        "labour shocks only": common | no_equity_shock,
        "one risk aversion": common,
        "no equity shock": no_equity_shock,
        "no labour shock": {"labor.shock": [0.0, 0.0]},
        "capital share 0.5": {"output.capital_share": 0.5},
        "IES 2": elastic,
        "faster growth": _faster_growth(benchmark),
        "IES 2, faster growth": elastic | _faster_growth(benchmark),
        "lower discount rate": lower_discount_rate(benchmark),
    }
    return {label: replace(benchmark, change) for label, change in changes.items()}


def lower_discount_rate(economy: Economy) -> dict[str, Any]:
    """Return the change that takes one point off every type's discount rate, 1/β − 1."""
    return {"preferences.beta": 1 / (1 / economy.preferences.beta - 0.01)}


def _faster_growth(economy: Economy) -> dict[str, Any]:
    """Return the change that adds one point to the growth of output."""
    return {"output.growth": economy.output.growth + 0.01}


def _value(steady: SteadyState, name: str) -> float:
    """Return the moment `name` as the paper prints it: in per cent, but for the Pareto exponent."""
    return float(steady.moments[name]) * (1 if name == "pareto_exponent" else 100)


def _response(title: str, economy: Economy, start: SteadyState, change: dict[str, Any]) -> Table:
    """Return the series that follow an unforeseen `change` to `economy`, from the steady state `start`."""
    columns = {key: np.stack([get(economy, key), value]) for key, value in change.items()}
    path = transition(economy, {"year": [0, 1], **columns}, periods=PATH_YEARS, start=start)
    return Table.of_columns(
        title, {"year": path.years, **{name: path.moments[name] for name in _PLOTTED + _TERMS}}
    )


def _notes(solved: dict[str, SteadyState], cases: list[SteadyState]) -> list[str]:
    """Return the notes on where and why our figures differ from the paper's."""
    rise = _value(cases[9], "consumption_top_10") / _value(cases[0], "consumption_top_10") - 1
    return [
        "Figures are in per cent, but for the Pareto exponent. 'ours' has the printed parameters, with "
        f"{STAY} for the chance of staying cautious. The paper rounds it to 0.999, which gives 'as_printed': "
        f"a top 0.1% share of {_value(solved['printed'], 'top_0_1'):.1f}, not 9.9. 're_estimated' is the "
        "preset us-1960s-gamma.",
        "Table 4, columns 2 and 3, do not print their risk aversion. The rule in their note gives "
        f"{COMMON_RISK_AVERSION}, which we use; their bond returns suggest a slightly higher value. Column "
        "2's Pareto exponent of 0.685 would mean infinite wealth, and cannot be the statistic of the other "
        "columns. Its poorer half owns nothing, so that group's between term is undefined, and shown as 0.",
        f"Column 4 gives a top 10% share of {_value(cases[3], 'top_10'):.1f}, not 62.0. In column 10 the "
        f"top 10%'s consumption rises by {rise:.1%}, not 6.3%. We have not found the cause; the paper does "
        "not state its policy grid.",
        "The between term of the bottom 50% is not accurate to the digit printed: many households bunch at "
        "that group's cut-off, within one node of our grid.",
        "Table 5: the paper does not print the discount-factor model's parameters. The preset us-1960s-beta "
        "estimates five of them on the table's five targets, and holds fixed the chance of staying patient. "
        "The rows that are not targets depend on that choice.",
        "Figure 5: top shares fall on impact, as in the paper. In the new steady state the top 10% has "
        f"{_value(solved['more patience'], 'consumption_top_10'):.1f}% of consumption, down from "
        f"{_value(solved['patience'], 'consumption_top_10'):.1f}%, but "
        f"{_value(solved['more patience'], 'top_10'):.1f}% of wealth, where the paper's text has that share "
        "falling too. We take one point off both types' discount rates; it does not say what it does. That "
        "share does fall if both rates are cut in proportion.",
    ]
