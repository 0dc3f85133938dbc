"""The option `--check`, which solves a command's result again on finer grids."""

import dataclasses
from typing import Any

from hetjax.cli.report import Report


def with_check(report: Report, result: Any, *arguments: Any, **options: Any) -> Report:
    """Return `report`, with what `hj.check` finds for the `result` and the other arguments.

    The check's warnings join the command's.
    """
    from hetjax.api.check import check

    found = check(result, *arguments, **options)
    keys = {name: getattr(found, name) for name in ("ok", "changes", "settings", "shifts")}
    return dataclasses.replace(
        report,
        data={**report.data, "check": keys | {"rows": [row._asdict() for row in found.rows]}},
        tables=[*report.tables, *found.tables()],
        printed=report.printed and [*report.printed, *found.tables()],
    )
