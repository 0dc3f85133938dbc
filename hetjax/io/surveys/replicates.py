"""Replicate weights: columns of the survey, or a table of their own that is matched by household."""

from collections.abc import Iterator, Sequence
from os import PathLike
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from hetjax.core.errors import DataError
from hetjax.io.surveys import columns, implicates
from hetjax.io.surveys.record import Request
from hetjax.io.tables.reader import DataTable, column_name, read_table

_SCF_WEIGHTS, _SCF_DRAWS = "wt1b", "mm"


class ReplicateWeights(NamedTuple):
    """The columns of a table that hold replicate weights, matched with the rows of a survey."""

    table: DataTable
    names: list[str]
    rows: np.ndarray  # for each row of the survey, its row in `table`
    description: str

    @property
    def is_scf(self) -> bool:
        return _SCF_WEIGHTS + "1" in self.names

    def __call__(self) -> Iterator[np.ndarray]:
        """Yield each replicate's weights for the survey's rows.

        An empty cell is a household that was not drawn.
        """
        for name in self.names:
            weights = np.ones(len(self.table))
            for column in (name, *_draws([name])):
                values = self.table.numbers(column, missing=True)
                self.table.check(~(values < 0), column, "is a negative weight")
                weights *= np.nan_to_num(values)
            yield weights[self.rows]


def in_survey(names: list[str], given: Any) -> list[str]:
    """Return the columns among `names` that `given` names as replicate weights, with the SCF's draws."""
    if isinstance(given, list | tuple) and all(isinstance(name, str) for name in given):
        found = [column_name(name) for name in given]
    elif isinstance(given, str):
        stem = column_name(given.rstrip("*"))
        stems = columns.families(names)
        found = stems.get(stem) or stems.get(stem + "_") or []
    else:
        found = []
    return [*found, *_draws(found)]


def find(whole: DataTable, survey: DataTable, request: Request, notes: list[str]) -> ReplicateWeights | None:
    """Return the replicate weights asked for, or None. `survey` holds the rows of `whole` that are used."""
    given = request.replicate_weights
    if given is None:
        return None
    if own := in_survey(survey.columns, given):
        survey.require(*own)
        names = [name for name in own if name not in _draws(own)]
        return _described(survey, names, np.arange(len(survey)), "")
    if isinstance(given, str | PathLike) and not Path(given).expanduser().exists():
        raise DataError(
            f"--replicate-weights {given} is neither a file nor the start of numbered columns in "
            f"{survey.name}, as wr is for wr1, wr2, ..."
        )
    is_array = not isinstance(given, str | PathLike) and not hasattr(given, "items")
    if is_array:
        if np.ndim(given) != 2:
            raise DataError(
                "an array of replicate weights needs a row for each row, and a column a replicate"
            )
        given = {f"replicate_{number}": column for number, column in enumerate(np.transpose(given), 1)}
    table = read_table(given, expect=[*columns.ID, *columns.SCF_ROWS], decimal=survey.decimal)
    if hasattr(given, "items"):
        table = DataTable(table.raw._replace(name="the replicate weights"), table.decimal)
    notes += table.notes
    keys = [] if is_array else _keys(survey, table, request)
    if keys:
        rows = _matched(survey, table, keys)
    elif len(table) == len(whole) and not isinstance(given, str | PathLike):
        rows = np.searchsorted(whole.raw.lines, survey.raw.lines)
        ours, theirs = whole.raw.labels, table.raw.labels
        if ours is not None and theirs is not None and not ours.equals(theirs):
            if not (ours.is_unique and theirs.is_unique):
                raise DataError(f"{table.name} and {survey.name} differ in their labels, and repeat some")
            rows = _matched(survey, table, [("label", ours[rows], theirs)])
    else:
        raise DataError(
            f"{table.name} ({len(table):,} rows) cannot be matched with {survey.name} ({len(whole):,} rows). "
            "Give both a column that identifies households, and name it with --id-column."
        )
    matched = f", matched by {', '.join(label for label, _, _ in keys) or 'row'}"
    return _described(table, _columns(table), rows, f" in {table.name}{matched}")


def _draws(names: Sequence[str]) -> list[str]:
    """Return the SCF's columns of draws that go with the replicate weights called `names`.

    The SCF multiplies each weight by the number of times that its family was drawn.
    """
    return [name.replace(_SCF_WEIGHTS, _SCF_DRAWS) for name in names if name.startswith(_SCF_WEIGHTS)]


def _described(table: DataTable, names: list[str], rows: np.ndarray, place: str) -> ReplicateWeights:
    if len(set(names)) < 2:
        raise DataError(f"{table.name}: standard errors need at least two columns of replicate weights")
    draws = _draws(names)
    table.require(*draws)
    times = f" times {columns.span(table, draws)}" if draws else ""
    return ReplicateWeights(table, names, rows, f"{columns.span(table, names)}{times}{place}")


def _columns(table: DataTable) -> list[str]:
    """Return the one set of numbered columns in a table of replicate weights."""
    known = (*columns.ID, *columns.COUNTRY, *columns.IMPLICATE, *columns.SCF_ROWS, *columns.CODED_WEIGHT)
    sets = columns.families([name for name in table.columns if name not in known])
    if _SCF_WEIGHTS in sets:
        return sets[_SCF_WEIGHTS]
    sets = {
        stem: names for stem, names in sets.items() if columns.is_replicate_stem(stem, len(names))
    } or sets
    if len(sets) != 1:
        found = "; ".join(columns.span(table, names) for names in sets.values()) or "none"
        raise DataError(
            f"{table.name} must have one set of numbered columns, as wr1, wr2, ... It has {found}."
        )
    return next(iter(sets.values()))


Key = tuple[str, np.ndarray, np.ndarray]  # a name, and its values in the survey and among the weights


def _keys(survey: DataTable, table: DataTable, request: Request) -> list[Key]:
    """Return the keys that match rows: the household, and any country, year and implicate."""

    def shared(option: str | None, usual: Sequence[str]) -> list[Key]:
        column = next((c for c in ([option] if option else usual) if c in survey and c in table), None)
        if column is None:
            return []
        are_numbers = all(part.matches(column, r"^[0-9]{1,15}(\.0*)?$").all() for part in (survey, table))
        ours, theirs = (
            part.numbers(column) if are_numbers else np.char.lower(part.text(column))
            for part in (survey, table)
        )
        return [(table.spelled(column), ours, theirs)]

    if request.id_column not in (None, "none"):
        table.require(request.id_column)
    keys = shared(request.id_column, columns.ID)
    scf = [part.find(*columns.SCF_ROWS.values(), *columns.SCF_ROWS) for part in (survey, table)]
    if not keys and scf[0] and scf[1]:
        ours, theirs = (
            part.integers(name) // (10 if name in columns.SCF_ROWS else 1)
            for part, name in ((survey, scf[0]), (table, scf[1]))
        )
        keys = [(table.spelled(scf[1]), ours, theirs)]
    if not keys:
        return []
    keys += shared(request.country_column, columns.COUNTRY) + shared(request.year_column, columns.YEAR)
    column = request.implicate or table.find(*columns.IMPLICATE, *columns.SCF_ROWS)
    is_repeated = len(np.unique(keys[0][2])) < len(table)
    if is_repeated and column and column in survey and column in table:
        ours, theirs = (implicates.labels_of(part, column_name(column)) for part in (survey, table))
        keys += [(table.spelled(column), ours, theirs)] if len(np.unique(theirs)) > 1 else []
    return keys


def _matched(survey: DataTable, table: DataTable, keys: list[Key]) -> np.ndarray:
    """Return, for each row of `survey`, the row of `table` that has the same `keys`."""
    import pandas

    labels, ours, theirs = zip(*keys, strict=True)
    index, by = pandas.MultiIndex.from_arrays(theirs), " and ".join(labels)
    if not index.is_unique:
        raise DataError(f"{table.place(int(index.duplicated().argmax()))}: a second row with the same {by}")
    rows = index.get_indexer(pandas.MultiIndex.from_arrays(ours))
    if (absent := rows < 0).any():
        raise DataError(
            f"{survey.place(int(absent.argmax()))}: {table.name} has no row with this {by}, "
            f"as for {absent.sum():,} of {len(rows):,} rows in all"
        )
    return rows
