"""The result of a replication, which sets a paper's published figures beside ours."""

import dataclasses
from collections.abc import Callable, Mapping, Sequence
from typing import Any

from hetjax.core.results import Displayed
from hetjax.core.table import Table


@dataclasses.dataclass(frozen=True)
class Row:
    """One figure, in the paper's units. `others` holds further columns, such as the data."""

    table: str
    name: str
    published: float | None
    ours: float | None
    others: Mapping[str, float | None] = dataclasses.field(default_factory=dict)

    def as_dict(self) -> dict[str, Any]:
        """Return the row's columns by name, with the gap between our figure and the published one."""
        gap = None if self.published is None or self.ours is None else self.ours - self.published
        figures = {"published": self.published, "ours": self.ours, "gap": gap, **self.others}
        return {"table": self.table, "name": self.name, **figures}


@dataclasses.dataclass(frozen=True)
class Comparison(Displayed):
    """A paper's replication. `notes` say where and why we differ; `series` lie behind its figures."""

    rows: Sequence[Row]
    notes: Sequence[str] = ()
    series: Sequence[Table] = ()
    figures: Callable[[], Mapping[str, Any]] = dict

    def tables(self) -> list[Table]:
        tables = []
        for title in dict.fromkeys(row.table for row in self.rows):
            rows = [row.as_dict() for row in self.rows if row.table == title]
            columns = list(dict.fromkeys(key for row in rows for key in row if key != "table"))
            tables.append(Table(title, columns, [[row.get(key) for key in columns] for row in rows]))
        return tables
