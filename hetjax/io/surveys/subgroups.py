"""The groups of a survey's rows that a column sets, such as age or education."""

import re
from typing import NamedTuple

import numpy as np

from hetjax.core.errors import DataError
from hetjax.core.groups import span_label
from hetjax.io.surveys import codes
from hetjax.io.surveys.record import Request
from hetjax.io.tables.reader import DataTable, column_name

# Those of the Federal Reserve's tables from the Survey of Consumer Finances.
_AGE_CUTS = (35, 45, 55, 65, 75)
_AGE = re.compile(r"(.*_)?age(_.*)?|hhage|x14|ra0300")
_OLDEST, _MOST_CATEGORIES = 125, 20


class Subgroups(NamedTuple):
    """The labels of a survey's groups, and the group of each row."""

    labels: list[str]  # the ends of the moments' names
    of_row: np.ndarray  # each row's place among them, or −1


def find(table: DataTable, request: Request, notes: list[str]) -> Subgroups:
    """Return the groups that the column `request.by` sets, or no groups if there is no such option."""
    if request.by is None:
        return Subgroups([], np.full(len(table), -1, np.int8))
    table.require(request.by)
    column = column_name(request.by)
    cells = table.categories(column)[0]
    is_age = _AGE.fullmatch(column) and (column == "age" or len(cells) > _MOST_CATEGORIES)
    if request.cuts or (is_age and not any(re.search(r"\d\s*(-|–|to|\+)|[<>]\s*\d", cell) for cell in cells)):
        found = _spans(table, column, "age" if is_age else column, request)
    else:
        found = _categories(table, column, request)
    if (missing := found.of_row < 0).any():
        count = f"{missing.sum():,} of {len(table):,} rows"
        if not request.drop_missing and not request.missing_codes:
            raise DataError(
                f"{table.place(int(missing.argmax()), column)}: the group is missing, in {count} in all. "
                "Fill them in, or leave them out of the groups with --drop-missing."
            )
        notes.append(f"{count} are in no group, as column {table.spelled(column)!r} has no answer")
    used, of_row = np.unique(np.append(-1, found.of_row), return_inverse=True)
    if len(used) < 3:
        raise DataError(
            f"{table.name}, column {table.spelled(column)!r}, does not split the rows into groups"
        )
    return Subgroups([found.labels[i] for i in used[1:]], of_row[1:] - 1)


def _spans(table: DataTable, column: str, stem: str, request: Request) -> Subgroups:
    values, cuts = codes.numbers_and_codes(table, column, request.missing_codes)[0], request.cuts or _AGE_CUTS
    if stem == "age":
        problem = "is not an age in years. If it is a code for no answer, give it in --missing-codes"
        table.check(~((values < 0) | (values > _OLDEST)), column, problem)
    ends = zip([None, *cuts], [*(cut - 1 for cut in cuts), None], strict=True)
    places = np.where(np.isnan(values), -1, np.searchsorted(cuts, values, side="right"))
    return Subgroups([f"{stem}_{span_label(*pair)}" for pair in ends], places)


def _categories(table: DataTable, column: str, request: Request) -> Subgroups:
    cells, rows = table.categories(column)
    absent = {"", "na", "nan", "n/a", ".", *(code.lower() for code in request.missing_codes)}
    words = [None if cell.lower() in absent else _word(cell) for cell in cells]
    labels = sorted(set(filter(None, words)), key=lambda word: (len(word) * word.isdecimal(), word))
    if len(labels) > _MOST_CATEGORIES:
        raise DataError(
            f"{table.name}, column {table.spelled(column)!r}, has {len(labels):,} distinct values. "
            f"At most {_MOST_CATEGORIES} can be groups: if they are numbers, split them with --cuts."
        )
    places = np.array([labels.index(word) if word else -1 for word in words])
    return Subgroups([f"{column}_{label}" for label in labels], places[rows])


def _word(cell: str) -> str:
    """Return a `cell` as the part of a moment's name that labels its group.

    Signs are spelt out, so that <35 and 35 stay apart, and 35-44 and 75+ are named as a model's ages are.
    """
    word = re.sub(r"(?<=\d)\.0+$", "", cell.lower())
    word = re.sub(r"^<\s*(\d+)$", lambda found: span_label(None, int(found[1]) - 1), word)
    word = re.sub(r"^(?:>=|≥)\s*(\d+)$|^(\d+)\s*\+$", lambda found: f"from_{found[1] or found[2]}", word)
    for sign, spelt in {"^-": "minus_", "<": "under_", ">": "over_", r"\+": "_plus"}.items():
        word = re.sub(sign, spelt, word)
    return re.sub(r"[\W_]+", "_", word).strip("_")
