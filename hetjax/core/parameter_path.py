"""Parameters that move over time, and the years of a path."""

from collections.abc import Iterator, Mapping
from typing import Any

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from hetjax.core.compiling import compiled
from hetjax.core.errors import ModelError
from hetjax.core.labels import aligned_series, is_series, reindexed
from hetjax.core.parameter_keys import get, replace
from hetjax.core.schema import Section, as_parameter, is_traced

MAX_YEARS = 5000
# Building a model for each row takes a millisecond, and compiling one check for all takes a few hundred.
_FEW_ROWS = 100


class ParameterPath(eqx.Module):
    """A path of parameters, with one value a year for each dotted path from `first_year` on.

    The last value holds for ever.
    """

    first_year: int = eqx.field(static=True)
    length: int = eqx.field(static=True)
    values: dict[str, Array]

    @classmethod
    def from_columns(cls, columns: Mapping[str, Any], model: Any) -> "ParameterPath":
        """Return the path in `columns`, checked against `model`. Years between rows are interpolated."""
        years = _years(columns)
        columns = _by_label(columns, years)
        rows = {path: _column(model, path, columns[path], len(years)) for path in columns if path != "year"}
        if not is_traced(rows):
            known = {path: np.asarray(values) for path, values in rows.items()}
            for row in _rows_to_check(model, known):
                try:
                    replace(model, {path: values[row] for path, values in known.items()})
                except ModelError as error:
                    raise ModelError(
                        f"{error.problem} (in year {years[row]} of the path)", error.key
                    ) from None
        every_year = np.arange(years[0], years[-1] + 1)
        places = np.interp(every_year, years, np.arange(len(years)))
        values = {path: _between(column, places) for path, column in rows.items()}
        return cls(int(years[0]), len(every_year), values)

    def at(self, model: Any, period: int | Array) -> Any:
        """Return `model` with the parameters of the year `first_year + period`."""
        row = jnp.minimum(period, self.length - 1)
        return replace(model, {path: values[row] for path, values in self.values.items()})


def _between(rows: Array, places: np.ndarray) -> Array:
    """Return `rows` interpolated linearly at the fractional row numbers `places`.

    A place that falls on a row gives that row exactly, even if it is infinite.
    """
    share = (places % 1).reshape(-1, *[1] * (rows.ndim - 1))
    before, after = (rows[end(places).astype(int)] for end in (np.floor, np.ceil))
    return jnp.where(share == 0, before, (1 - share) * before + share * after)


def row_of(year: int, first_year: int, count: int) -> int:
    """Return the place of `year` among the `count` years that a result shows."""
    if year != int(year) or not 0 <= year - first_year < count:
        raise ModelError(f"must be from {first_year} to {first_year + count - 1}, not {year}", "year")
    return int(year) - first_year


def in_year(rows: Array, years: Array, year: int) -> Array:
    """Return the entry of `rows` that belongs to `year`, where `years` gives the year of each.

    A year that is not among them raises an error, or gives NaN under `jit`.
    """
    if is_traced((years, year)):
        return rows[jnp.argmax(years == year)] * jnp.where((years == year).any(), 1.0, jnp.nan)
    first, last = years.tolist()[0], years.tolist()[-1]
    if year not in range(first, last + 1):
        raise ModelError(f"must be a whole number from {first} to {last}, not {year!r}", "year")
    return rows[int(year) - first]


def years_shown(periods: Any, horizon: Any, default: int) -> int:
    """Return the number of years to show: `periods`, or else the `default` cut to any `horizon`."""
    shown = checked_count(periods, "periods", 2, default)
    if periods is None and horizon is not None:
        return min(shown, checked_count(horizon, "horizon", 3, 0))
    return shown


def checked_count(value: Any, name: str, least: int, default: int) -> int:
    """Return `value` as a number of years from `least` up, or the `default` if it is None.

    `name` is the option that an error blames.
    """
    if value is None:
        return default
    if isinstance(value, bool) or not isinstance(value, int | np.integer) or not least <= value <= MAX_YEARS:
        raise ModelError(f"must be a whole number from {least} to {MAX_YEARS}, not {value!r}", name)
    return int(value)


def _rows_to_check(model: Any, rows: dict[str, np.ndarray]) -> Iterator[int]:
    """Yield the first row, which shows any fault of structure, and each other that may be out of range."""
    yield 0
    count = len(next(iter(rows.values()), ()))
    if count > _FEW_ROWS and isinstance(model, Section) and not is_traced(model):
        yield from np.flatnonzero(~np.asarray(_valid_rows(model, rows))).tolist()
    else:
        yield from range(1, count)


@compiled
def _valid_rows(model: Section, rows: dict[str, np.ndarray]) -> Array:
    return jax.vmap(lambda row: replace(model, row).is_valid())(rows)


def _years(columns: Mapping[str, Any]) -> np.ndarray:
    if "year" not in columns:
        raise ModelError("a path needs a 'year' column")
    if is_traced(columns["year"]):
        raise ModelError("sets the size of arrays, so give it as a list or a NumPy array", "year")
    years = np.asarray(as_parameter(columns["year"], "year", (1,)))
    if not np.all(np.isfinite(years)) or np.any(years != np.round(years)):
        raise ModelError("must hold whole numbers", "year")
    for earlier, later in zip(years[:-1], years[1:], strict=True):
        if later <= earlier:
            problem = f"{later:.0f} is repeated" if later == earlier else f"{later:.0f} follows {earlier:.0f}"
            raise ModelError(f"must rise from row to row, but {problem}", "year")
    if years[-1] - years[0] >= MAX_YEARS:
        raise ModelError(f"may span at most {MAX_YEARS} years", "year")
    return years.astype(int)


def _by_label(columns: Mapping[str, Any], years: np.ndarray) -> dict[str, Any]:
    """Return `columns` with each Series in the order of the `years`.

    The labels of a Series are either the years, or the same as those of the other Series.
    """
    year = columns["year"]
    dated, others = {}, {"year": year}
    rows = set(year.index) if is_series(year) else None
    for path, values in columns.items():
        if not is_series(values) or path == "year":
            continue
        labels = set(values.index)
        is_numbered = labels == rows or values.index.tolist() == list(range(len(years)))
        if values.index.name == "year" or (not is_numbered and labels & set(years.tolist())):
            dated[path] = reindexed(values, years, path, "the years")
        else:
            others[path] = values
    return {**columns, **dated, **dict(zip(others, aligned_series(list(others.items())), strict=True))}


def _column(model: Any, path: str, values: Any, rows: int) -> Array:
    current = get(model, path)
    if current is not None and not eqx.is_array(current):
        raise ModelError("is a setting or a table, and cannot move along a path", path)
    column = as_parameter(values, path, (1, 2, 3))
    if len(column) != rows:
        raise ModelError(f"has {len(column)} values for {rows} years", path)
    return column
