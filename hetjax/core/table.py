"""One table type for every result, rendered as text, CSV, HTML, LaTeX or a pandas frame."""

import csv
import dataclasses
import html
import io
import math
from collections.abc import Mapping, Sequence
from typing import TYPE_CHECKING, Any

import numpy as np

from hetjax.core.errors import ModelError
from hetjax.core.latex import latex_escaped, latex_label

if TYPE_CHECKING:
    import pandas
    import rich.table


@dataclasses.dataclass(frozen=True)
class Table:
    """A table of a result. It prints as aligned text, and as HTML in Jupyter.

    Attributes:
        title: What the table shows.
        columns: The heading of each column.
        rows: The cells, which are text, numbers or None. Text stays text in every format.
    """

    title: str
    columns: Sequence[str]
    rows: Sequence[Sequence[Any]]

    @classmethod
    def of_values(cls, title: str, values: Mapping[str, Any], heading: str = "name") -> "Table":
        """Return a table called `title`, with a row for each of `values` and `heading` over their names."""
        return cls(title, [heading, "value"], list(values.items()))

    @classmethod
    def of_columns(cls, title: str, columns: Mapping[str, Any]) -> "Table":
        """Return a table called `title`, from `columns` of equal length by heading."""
        return cls(title, list(columns), list(zip(*map(plain, columns.values()), strict=True)))

    def to_pandas(self) -> "pandas.DataFrame":
        """Return the table as a data frame, indexed by its first column."""
        import pandas

        return pandas.DataFrame(plain(self.rows), columns=list(self.columns)).set_index(self.columns[0])

    def to_csv(self) -> str:
        """Return the table as CSV text, with every digit of its numbers."""
        text = io.StringIO()
        rows = [[_without_formula(cell) for cell in row] for row in plain([self.columns, *self.rows])]
        csv.writer(text, lineterminator="\n").writerows(rows)
        return text.getvalue()

    def to_latex(
        self,
        labels: Mapping[str, str] | None = None,
        digits: int | Mapping[str, int] | None = None,
        *,
        escape: bool = True,
        booktabs: bool = True,
    ) -> str:
        """Return the table as a LaTeX `tabular`, with readable labels and symbols for hetjax's names.

        Args:
            labels: Your own label for any name or heading.
            digits: The digits after the point, for every number, or by a row's name or a column's heading.
                By default a number has four significant digits.
            escape: Whether your labels are plain text. Without it they are LaTeX, such as `$\\beta$`.
            booktabs: Whether the rules are those of the package booktabs. Without it, no package is needed.
        """
        own = {name: latex_escaped(label) if escape else label for name, label in (labels or {}).items()}
        places = digits if isinstance(digits, Mapping) else dict.fromkeys(self.columns, digits)
        if not all(it is None or (isinstance(it, int) and 0 <= it <= 17) for it in places.values()):
            raise ModelError("must be whole numbers from 0 to 17", "digits")

        def shown(cell: Any, row: Any, column: str) -> str:
            if isinstance(cell, float):
                return _in_latex(cell, places.get(str(row), places.get(column)))
            text = _as_text(cell)
            return own.get(text, latex_label(text) if cell in (row, column) else latex_escaped(text))

        header, *body = (
            " & ".join(shown(cell, row[0], column) for cell, column in zip(row, self.columns, strict=True))
            + r" \\"
            for row in plain([self.columns, *self.rows])
        )
        top, middle, bottom = (r"\toprule", r"\midrule", r"\bottomrule") if booktabs else (r"\hline",) * 3
        alignment = "".join("r" if numeric else "l" for numeric in self._numeric())
        return "\n".join(
            [rf"\begin{{tabular}}{{{alignment}}}", top, header, middle, *body, bottom, r"\end{tabular}", ""]
        )

    def _repr_html_(self) -> str:
        import pandas

        header, *body = self._cells()
        table = pandas.DataFrame(body, columns=header).to_html(index=False, border=0)
        return table.replace("<thead>", f"<caption>{html.escape(self.title)}</caption><thead>", 1)

    def __rich__(self) -> "rich.table.Table":
        import rich.box
        import rich.table
        from rich.text import Text

        header, *body = self._cells()
        shown = rich.table.Table(box=rich.box.SIMPLE_HEAD, pad_edge=False, show_edge=False)
        for name, numeric in zip(header, self._numeric(), strict=True):
            shown.add_column(Text(name), justify="right" if numeric else "left", overflow="fold")
        for row in body:
            shown.add_row(*map(Text, row))
        return shown

    def __str__(self) -> str:
        import pandas

        # The headings are a row like any other, so that a table without rows still shows them.
        frame = pandas.DataFrame(self._cells())
        # pandas aligns every column to the right, and leaves only one space between two.
        for column, is_numeric in enumerate(self._numeric()):
            if not is_numeric:
                frame[column] = frame[column].str.ljust(frame[column].str.len().max())
        lines = (frame + " ").to_string(header=False, index=False).splitlines()
        return "\n".join([self.title, *map(str.rstrip, lines)])

    def _cells(self) -> list[list[str]]:
        return [[_as_text(cell) for cell in row] for row in plain([self.columns, *self.rows])]

    def _numeric(self) -> list[bool]:
        return [not any(isinstance(row[i], str) for row in self.rows) for i in range(len(self.columns))]


def plain(value: Any) -> Any:
    """Return `value` with its arrays, tuples and mappings as Python's own numbers, lists and dicts."""
    if isinstance(value, Mapping):
        return {key: plain(item) for key, item in value.items()}
    if isinstance(value, list | tuple):
        return [plain(item) for item in value]
    return np.asarray(value).tolist() if hasattr(value, "__array__") else value


def _as_text(cell: Any) -> str:
    """Return a `cell` as text on one line. A float has five significant digits, and a gap is "-"."""
    if cell is None or (isinstance(cell, float) and math.isnan(cell)):
        return "-"
    if isinstance(cell, float):
        return f"{cell:.5g}"
    return "".join(char if char.isprintable() else " " for char in str(cell))


def _in_latex(number: float, places: int | None) -> str:
    if not math.isfinite(number):
        return "--" if math.isnan(number) else rf"${'-' * (number < 0)}\infty$"
    text = f"{number:.4g}" if places is None and abs(number) < 1e4 else f"{number:z.{places or 0}f}"
    digits, _, power = text.partition("e")
    text = rf"{digits} \times 10^{{{int(power)}}}" if power else text
    return f"${text}$" if power or text[0] == "-" else text


def _without_formula(cell: Any) -> Any:
    """Return `cell`, with a quote in front if a spreadsheet would otherwise run it as a formula."""
    return f"'{cell}" if isinstance(cell, str) and cell.startswith(tuple("=+-@\t\r")) else cell
