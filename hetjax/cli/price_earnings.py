"""The command `price-earnings`."""

from pathlib import Path
from typing import Annotated, Any

import typer

from hetjax.cli.options import Changes, Json, ModelName, Out, Overwrite, load_model
from hetjax.cli.report import Report, run
from hetjax.core.errors import DataError
from hetjax.core.table import Table

PARTS = ("stocks", "housing", "bonds", "earnings_yield", "rent_yield", "real_rate")
_SHOWN = ("discount_rate", "price_dividend", "realised_return", "top_10", "top_1", "consumption_top_10")


def price_earnings(
    model: ModelName,
    series: Annotated[Path, typer.Option(metavar="FILE", help="A table with a year column and the ratio.")],
    column: Annotated[
        str | None,
        typer.Option(help=f"The ratio's column. Without it, the composite is made of {', '.join(PARTS)}."),
    ] = None,
    first: Annotated[int | None, typer.Option("--from", help="The year taken as the steady state.")] = None,
    last: Annotated[int | None, typer.Option("--to", help="The last year.")] = None,
    changes: Changes = None,
    as_json: Json = False,
    out: Out = None,
    overwrite: Overwrite = False,
) -> None:
    """Find the discount-rate shocks that give a price/earnings series, and their effect on wealth shares.

    Example: (echo year,pe; echo 1960,18; echo 1961,20) > pe.csv;
    hetjax price-earnings us-1960s-gamma --series pe.csv --column pe
    """

    def compute() -> Report:
        from hetjax import plots
        from hetjax.models.portfolio import match_price_earnings

        economy = load_model(model, changes)
        years, ratio = read_series(series, column, first, last)
        found = match_price_earnings(economy, years, ratio)
        shown = {
            "year": found.years,
            "price_earnings": ratio,
            **{name: found.moments[name] for name in _SHOWN},
        }
        data = {
            "years": found.years,
            "price_earnings": ratio,
            "moments": found.moments,
            "diagnostics": found.diagnostics,
        }
        return Report(
            data,
            found.tables(),
            printed=[Table.of_columns("Path", shown)],
            figures=lambda: {"path": plots.paths(found, _SHOWN)},
        )

    run("Matching the series", compute, as_json, out, overwrite)


def read_series(file: Path, column: str | None, first: int | None, last: int | None) -> tuple[Any, Any]:
    """Return the years from `first` to `last` in order, and the price/earnings ratio in each.

    The rows of other years may have gaps.
    """
    import numpy as np

    from hetjax.io.tables.reader import read_table
    from hetjax.models.portfolio import composite_price_earnings

    table = read_table(file, expect=["year"])
    table.warn_of_notes()
    years = table.integers("year")
    for bound in (first, last):
        if bound is not None and bound not in years:
            raise DataError(f"{table.name} has no row for {bound}")
    table = table.where(
        (years >= (-np.inf if first is None else first)) & (years <= (np.inf if last is None else last))
    )
    others = [name for name in table.named_columns() if name != "year"]
    if column is not None or len(others) == 1:
        ratio = table.numbers(column or others[0])
    elif all(part in table for part in PARTS):
        parts = {part: table.numbers(part) for part in PARTS}
        for rate in PARTS[3:]:
            table.check(np.abs(parts[rate]) < 1, rate, "is not a fraction: write 4% as 0.04")
        ratio = np.asarray(composite_price_earnings(**parts))
    else:
        raise DataError(
            f"say with --column which column of {table.name} holds the ratio ({', '.join(others[:20])}), "
            f"or give the composite's parts: {', '.join(PARTS)}"
        )
    years = table.integers("year")
    order = np.argsort(years)
    return years[order], ratio[order]


COMMANDS = (price_earnings,)
