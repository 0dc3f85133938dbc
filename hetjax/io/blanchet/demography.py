"""The tables behind a simulation of persons: demography by year, sex and age, and a survey with ages."""

import dataclasses
import warnings
from os import PathLike
from typing import Any

import numpy as np

from hetjax.core.errors import AccuracyWarning, DataError
from hetjax.io.blanchet.tables import MAX_BYTES, bounded, by_year, open_table
from hetjax.io.surveys import codes, columns, microdata, survey
from hetjax.io.surveys.record import Request
from hetjax.io.tables.reader import DataTable, find_table, read_table
from hetjax.models.kolmogorov.demography import AGES, FIRST_AGE, LAST_AGE, SEXES, SHARES, Demography
from hetjax.models.kolmogorov.observations import MAX_YEARS
from hetjax.models.kolmogorov.population import Survey
from hetjax.models.kolmogorov.smoothing import filled

_KEYS, _CHANCE, _COUNT = ["year", "sex", "age"], (0.0, 1.0), (0.0, np.inf)
_STATUSES = ("married", "never_married", "separated", "widowed")
_SEX_OF = dict.fromkeys(("female", "f", "woman", "women"), 0) | dict.fromkeys(("male", "m", "man", "men"), 1)


def read_demography(folder: str | PathLike[str], life_table: str | PathLike[str] | None = None) -> Demography:
    """Return the demography in `folder`, or round numbers for "example".

    It needs the tables marital_status, marriage_divorce_by_age, marriage_divorce_crude and
    spouse_wealth_share, and life_table unless the file `life_table` is given. Years and ages that a table
    lacks are interpolated.
    """
    if folder == "example":
        return Demography.example()
    notes: list[str] = []
    lives = read_table(
        life_table or find_table(folder, "life_table"), expect=[*_KEYS, "qx"], max_bytes=MAX_BYTES
    )
    status = open_table(folder, "marital_status", [*_KEYS, *_STATUSES], notes)
    shapes = open_table(folder, "marriage_divorce_by_age", [*_KEYS, "marriage_rate", "divorce_rate"], notes)
    crude = open_table(
        folder, "marriage_divorce_crude", ["year", "macro_rate_marriage", "macro_rate_divorce"], notes
    )
    split = open_table(folder, "spouse_wealth_share", ["wealth_share"], notes)
    given = np.concatenate([table.integers("year") for table in (lives, status, shapes, crude)])
    if np.ptp(given) >= MAX_YEARS:
        raise DataError(
            f"{folder}: the years span {given.min()} to {given.max()}, above the limit of {MAX_YEARS}"
        )
    years = np.arange(given.min(), given.max() + 1)
    counts = np.array([_by_age(status, name, _COUNT, years) for name in _STATUSES])
    people = counts.sum(0)
    rates = [by_year(crude, f"macro_rate_{name}", (0.0, 0.1)) for name in ("marriage", "divorce")]
    if not all(rates):
        raise DataError(f"{crude.name} has no rate of marriage, or none of divorce")
    shares = bounded(split, "wealth_share", SHARES, missing=False)
    weights = bounded(split, "weight", _COUNT, missing=False) if "weight" in split else np.ones(len(shares))
    if not weights.any():
        raise DataError(f"{split.name} has no row with a weight above zero")
    tables: Any = (
        _by_age(lives, "qx", _CHANCE, years),
        *(_by_age(shapes, name, _CHANCE, years) for name in ("marriage_rate", "divorce_rate")),
        people * (status.numbers("age").max() >= AGES),
        counts[0] / np.maximum(people, 1e-300),
        *(np.interp(years, list(rate), list(rate.values())) for rate in rates),
        np.quantile(shares, (np.arange(1000) + 0.5) / 1000, weights=weights, method="inverted_cdf"),
    )
    for note in [*notes, *lives.notes]:
        warnings.warn(note, AccuracyWarning, stacklevel=2)
    return Demography(int(years[0]), *tables)


def read_survey(
    source: str | PathLike[str] | Any,
    *,
    age: str = "age",
    column: str | None = None,
    weight: str | None = None,
    missing_codes: codes.Codes = None,
    keep_codes: codes.Codes = None,
) -> Survey:
    """Return the households of the survey in `source`, which is read as `hj.data_moments` reads it.

    `age` names the column of ages, `column` that of wealth, and `weight` that of weights. `missing_codes` are
    values that stand for no answer, and `keep_codes` are real amounts that look like such codes.
    """
    request, notes = Request(column, weight, None, None, (f"{age}_p0_p100",), 0.01, 0, 0, False), list[str]()
    request = dataclasses.replace(
        request, missing_codes=codes.as_text(missing_codes), keep_codes=codes.as_text(keep_codes)
    )
    table = read_table(
        source,
        expect=[*columns.WEALTH, *columns.WEIGHT, *request.columns],
        keep=lambda present: [*present[:1], *microdata.columns_needed(present, request)],
    )
    found = survey.read(table, request, notes)
    for note in [*table.notes, *notes]:
        warnings.warn(note, AccuracyWarning, stacklevel=2)
    answered = ~np.isnan(found.others[age])
    return Survey(found.others[age][answered], found.wealth[answered], found.weight[answered]).checked()


def _by_age(table: DataTable, column: str, bounds: tuple[float, float], years: np.ndarray) -> np.ndarray:
    """Return a `column` by [year, sex, age], with the years and ages that it lacks interpolated."""
    cells, rows = table.categories("sex")
    sex = np.array([_SEX_OF.get(cell.lower(), -1) for cell in cells])[rows]
    table.check(sex >= 0, "sex", f"is neither {' nor '.join(SEXES)}")
    # Life tables close with an open group, such as 110+.
    ages = table.where(~(is_open := table.matches("age", r"^\d+\+$")))
    age = np.empty(len(table), int)
    age[~is_open], age[is_open] = (
        ages.integers("age"),
        [int(cell[:-1]) for cell in table.where(is_open).text("age")],
    )
    place = np.stack([table.integers("year") - years[0], sex, age - FIRST_AGE])
    is_first = np.isin(np.arange(len(table)), np.unique(place, axis=1, return_index=True)[1])
    table.check(is_first, "age", "is a second row for this year, sex and age")
    found, inside = (
        np.full((len(years), len(SEXES), len(AGES)), np.nan),
        (age >= FIRST_AGE) & (age <= LAST_AGE),
    )
    found[tuple(place[:, inside])] = bounded(table, column, bounds)[inside]
    found = np.stack([filled(years, filled(AGES, part), 0) for part in found.swapaxes(0, 1)], 1)
    if np.isnan(found).any():
        raise DataError(
            f"{table.name} needs values of {table.spelled(column)} for both sexes, at ages from 20 on"
        )
    return found
