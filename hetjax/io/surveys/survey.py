"""Reading a survey: which rows count, with what wealth and weight, and a record of those choices."""

from typing import NamedTuple

import numpy as np
import pyarrow as pa

from hetjax.core.errors import DataError
from hetjax.io.surveys import codes, columns, implicates, population, replicates, subgroups, totals
from hetjax.io.surveys.record import Reading, Request
from hetjax.io.tables.reader import DataTable, column_name


class Survey(NamedTuple):
    """The rows of a survey that are measured, one for each household and implicate."""

    wealth: np.ndarray
    weight: np.ndarray
    implicates: list[np.ndarray]  # a mask of rows for each imputed copy
    replicate_weights: replicates.ReplicateWeights | None
    reading: Reading
    groups: subgroups.Subgroups
    others: dict[str, np.ndarray]


def read(whole: DataTable, request: Request, notes: list[str]) -> Survey:
    """Return the survey in the table `whole`, read as `request` asks. Remarks are added to `notes`."""
    wealth = columns.wealth(whole, request, notes)
    own_replicates = replicates.in_survey(whole.columns, request.replicate_weights)
    weight, unused = columns.weight(whole, request, [wealth, *own_replicates], notes)
    household = columns.chosen(whole, request.id_column, columns.ID)
    if weight is None and request.weight is None and "date" in whole:
        notes.append(f"{whole.name} has dates and no weights, but each row is taken as one household")
    roles = {wealth: "wealth"} | ({weight: "weight"} if weight else {})
    parsed = {column: codes.numbers_and_codes(whole, column, request.missing_codes) for column in roles}

    summaries = totals.summary_rows(whole, {column: values for column, (values, _) in parsed.items()}, notes)
    chosen = population.select(whole.where(~summaries), request, notes)
    copies = implicates.find(chosen.table, request, household, notes)
    imputed = np.any(copies.rows, axis=0)
    dropped = {"note_or_total": whole.raw.closing_rows + int(summaries.sum()), **chosen.dropped}
    if len(whole.columns) == 1:  # where a blank line may be a missing value
        dropped["blank_line"] = int(np.ptp(whole.raw.lines)) + 1 - len(whole)
    dropped["before_imputation"] = int(np.sum(~imputed))

    table = chosen.table.where(imputed)
    rows = slice(None) if len(table) == len(whole) else np.searchsorted(whole.raw.lines, table.raw.lines)
    usable = np.ones(len(table), bool)
    for column, what in roles.items():
        values, coded = (part[rows] for part in parsed[column])
        _check(table, column, what, values, coded, request, notes)
        reasons = {"no_answer": coded, f"missing_{what}": np.isnan(values)}
        for reason, mask in (reasons | ({"zero_weight": values == 0} if what == "weight" else {})).items():
            dropped[reason] = dropped.get(reason, 0) + int(np.sum(mask & usable))
            usable &= ~mask
    if not usable.any():
        value = whole.spelled(wealth)
        raise DataError(f"{whole.name} has no row with both a value of {value!r} and a weight above zero")
    if request.missing_codes and not any(coded.any() for _, coded in parsed.values()):
        notes.append(f"{whole.name} has no {' or '.join(request.missing_codes)} in {whole.listed(roles)}")

    table, kept = table.where(usable), slice(None) if usable.all() else usable
    amounts = parsed[wealth][0][rows][kept]
    weights = parsed[weight][0][rows][kept] if weight else np.ones(len(table))
    masks = [mask for copy in copies.rows if (mask := copy[imputed][usable]).any()]
    if copies.column is None and request.implicate is None:
        _note_possible_copies(
            table, household, {wealth: amounts} | ({weight: weights} if weight else {}), notes
        )
    replicated = replicates.find(whole, table, request, notes)
    taken = (wealth, weight, copies.column, chosen.year_column, chosen.country_column)
    reading = Reading(
        {role: column and whole.spelled(column) for role, column in zip(Reading.ROLES, taken, strict=True)},
        rows=len(table) + sum(dropped.values()),
        rows_used=len(table),
        rows_dropped={reason: count for reason, count in dropped.items() if count},
        implicates=len(masks),
        year=chosen.year,
        country=chosen.country,
        replicate_weights=replicated.description if replicated else None,
        unused_weights=tuple(unused),
    )
    others = {}
    for key, column in request.extra_columns.items():
        table.require(column)
        others[key], coded = codes.numbers_and_codes(table, column_name(column), request.missing_codes)
        _check(table, column_name(column), "value", others[key], coded, request, notes)
    return Survey(amounts, weights, masks, replicated, reading, subgroups.find(table, request, notes), others)


def _check(
    table: DataTable,
    column: str,
    what: str,
    values: np.ndarray,
    coded: np.ndarray,
    request: Request,
    notes: list[str],
) -> None:
    """Refuse or remark on a column's impossible values, gaps and codes."""
    name, missing = table.spelled(column), np.isnan(values) & ~coded
    if what == "weight":
        table.check(~(values < 0), column, "is a negative weight")
    table.check(~(np.abs(values) > 1e100), column, f"is too large to be {'a ' * (what == 'weight')}{what}")
    count = f"{missing.sum():,} of {len(table):,} rows"
    if missing.any() and not request.drop_missing:
        raise DataError(
            f"{table.place(int(missing.argmax()), column)}: the {what} is missing, in {count} in all. "
            "Fill them in, or leave them out with --drop-missing."
        )
    if missing.any():
        notes.append(f"{count} were left out, as their {what} is missing in column {name!r}")
    codes.refuse_suspects(table, column, values, request.missing_codes, request.keep_codes)


def _note_possible_copies(
    table: DataTable, household: str | None, values: dict[str, np.ndarray], notes: list[str]
) -> None:
    """Add a note if rows come in equal sets, as do imputations that an unknown column numbers."""
    ids = {household: table.strings(household)} if household and table.has_labels(household) else {}
    for column, cells in (ids | {name: pa.array(numbers) for name, numbers in values.items()}).items():
        if (count := implicates.copies(cells)) > 1:
            notes.append(
                f"{table.name}: the values of {table.spelled(column)} come in sets of {count}, but each "
                "row is taken as one household. If they are imputed copies, the standard errors are too "
                "small: name the column that numbers them with --implicate. If not, say --implicate none."
            )
            return
