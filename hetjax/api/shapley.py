"""The function `shapley`, which divides the change along a path among its drivers."""

import dataclasses
import inspect
import itertools
import math
from collections.abc import Iterable, Mapping
from os import PathLike
from typing import Any

import jax.numpy as jnp
import numpy as np

from hetjax.api.estimate import columns_of
from hetjax.api.paths import transition
from hetjax.core.errors import ModelError, each_kind_once, suggestion
from hetjax.core.parameter_keys import with_array_leaves
from hetjax.core.parameter_path import ParameterPath, row_of
from hetjax.core.progress import progress
from hetjax.core.results import Displayed
from hetjax.core.table import Table

# Each driver doubles the number of paths.
_MOST_DRIVERS = 8


@dataclasses.dataclass(frozen=True)
class Shapley(Displayed):
    """The result of `hj.shapley`: each driver's contribution to the change in each moment.

    Attributes:
        years: The years of the path.
        contributions: By moment and driver, the change since the first year that is due to it, in each year.
            The contributions add up to the whole change.
        year: The year that `shares` and the table are for.
    """

    years: np.ndarray
    contributions: dict[str, dict[str, np.ndarray]]
    year: int

    @property
    def shares(self) -> dict[str, dict[str, float]]:
        """Each driver's share of the change up to `year`, by moment. It is NaN if there is no change."""
        return {
            name: {
                driver: part / whole if (whole := sum(parts.values())) else np.nan
                for driver, part in parts.items()
            }
            for name, parts in self._in_the_year().items()
        }

    def tables(self) -> list[Table]:
        def table(title: str, columns: Mapping[str, Mapping[str, float]]) -> Table:
            drivers = [*next(iter(columns.values())), "all"]
            by_moment = {name: [*parts.values(), sum(parts.values())] for name, parts in columns.items()}
            return Table.of_columns(
                f"{title}, {self.years[0]} to {self.year}", {"driver": drivers, **by_moment}
            )

        return [table("Shapley shares", self.shares), table("Contributions", self._in_the_year())]

    def _in_the_year(self) -> dict[str, dict[str, float]]:
        """Return the contributions in `year`, by moment and driver."""
        row = self.year - int(self.years[0])
        return {
            name: {key: float(it[row]) for key, it in parts.items()}
            for name, parts in self.contributions.items()
        }


def shapley(
    model: Any,
    path: Mapping[str, Any] | str | PathLike[str] | ParameterPath,
    drivers: Mapping[str, Any] | None = None,
    of: str | Iterable[str] | None = None,
    year: int | None = None,
    **options: Any,
) -> Shapley:
    """Return each driver's effect along a path, averaged over every order in which the drivers can be added.

    With n drivers it solves 2ⁿ paths.

    Args:
        model: The model.
        path: The path, as for `transition`.
        drivers: For each driver's name, its columns of the path. "taxes" stands for every column of that
            table. By default each table is a driver. Columns that no driver names are grouped by table.
        of: The names of the moments. By default, the top shares and the Gini.
        year: The year for the shares. By default, the path's last.
        **options: The options of `transition`.
    """
    model = with_array_leaves(model)
    if not isinstance(path, ParameterPath):
        path = ParameterPath.from_columns(columns_of(path, model) or {}, model)
    groups = _groups(path, drivers or {})
    is_warm = "guess" in inspect.signature(getattr(model, "transition", print)).parameters
    runs: dict[tuple[str, ...], Any] = {}
    with progress("Shapley") as show, each_kind_once():
        last = None
        for size in range(len(groups), -1, -1):
            for moving in itertools.combinations(groups, size):
                show(f"{len(runs)} of {2 ** len(groups)} paths")
                keys = {key for driver in moving for key in groups[driver]}
                values = {
                    k: it if k in keys else jnp.broadcast_to(it[0], it.shape) for k, it in path.values.items()
                }
                warm = {"guess": last} if is_warm else {}
                last = transition(model, dataclasses.replace(path, values=values), **warm, **options)
                names, years = _names(last.moments, of), np.asarray(last.years)
                year = min(path.first_year + path.length - 1, int(years[-1])) if year is None else year
                row_of(year, path.first_year, len(years))
                runs[moving] = np.array([last.moments[name] for name in names])

    def effect(driver: str) -> Any:
        without = {
            moving: tuple(other for other in moving if other != driver) for moving in runs if driver in moving
        }
        return sum(
            (runs[moving] - runs[others]) / (len(groups) * math.comb(len(groups) - 1, len(others)))
            for moving, others in without.items()
        )

    effects = {driver: effect(driver) for driver in groups}
    by_moment = {name: {driver: rows[i] for driver, rows in effects.items()} for i, name in enumerate(names)}
    return Shapley(years, by_moment, int(year or 0))


def _groups(path: ParameterPath, drivers: Mapping[str, Any]) -> dict[str, list[str]]:
    """Return the columns of `path` that belong to each driver. Those left over are grouped by table."""
    groups: dict[str, list[str]] = {}
    left = list(path.values)
    for driver, stems in drivers.items():
        for stem in [stems] if isinstance(stems, str) else stems:
            if not (keys := [key for key in left if f"{key}.".startswith(f"{stem}.")]):
                raise ModelError(f"names no column of the path that is left. {suggestion(stem, left)}", stem)
            groups[driver], left = [*groups.get(driver, []), *keys], [key for key in left if key not in keys]
    for key in left:
        table = key.partition(".")[0]
        groups.setdefault(f"other {table}" if table in drivers else table, []).append(key)
    if not 0 < len(groups) <= _MOST_DRIVERS:
        raise ModelError(
            f"must be from 1 to {_MOST_DRIVERS}, not {len(groups)}: group the columns", "drivers"
        )
    return groups


def _names(moments: Mapping[str, Any], of: str | Iterable[str] | None) -> list[str]:
    """Return the names of the moments to decompose: those in `of`, or else the top shares and the Gini."""
    if of is None:
        return [name for name in moments if name.startswith(("top_", "gini"))] or list(moments)
    names = [of] if isinstance(of, str) else list(of)
    for name in set(names) - moments.keys():
        raise ModelError(f"is not a moment of this path. {suggestion(name, moments)}", name)
    return names
