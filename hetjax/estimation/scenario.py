"""A model with its path or its shocks, and the numbers in them that can be free parameters.

`returns.mean.scale` and `.shift` move every entry of a list. `path.taxes.gains.scale`, `.shift` and `.end`
move columns of a path, and `taxes.gains@5` sets one year. `shocks.monetary.shock.sd` is a number of a shock.
"""

import dataclasses
import re
from collections import defaultdict
from collections.abc import Mapping
from typing import Any

import equinox as eqx
import jax.numpy as jnp
import numpy as np

from hetjax.core.errors import ModelError, suggestion
from hetjax.core.parameter_keys import get, replace
from hetjax.core.parameter_path import ParameterPath

_NEUTRAL = {"scale": 1.0, "shift": 0.0}
_IN_A_YEAR = re.compile(r"(.+?)(\.shift)?@(-?\d+)")


class Scenario(eqx.Module):
    """A model, with the `path` that it follows or the `shocks` that it meets, if any."""

    model: Any
    path: ParameterPath | None
    shocks: dict[str, dict[str, Any]] | None

    def value_of(self, key: str) -> Any:
        """Return the value at which `key` changes nothing. It is None for an option that is off."""
        if not isinstance(key, str):
            raise ModelError(f"a parameter is named by its dotted path, not by {key!r}")
        stem, _, last = key.rpartition(".")
        if self._is_under("shocks", key):
            shock, part = self._shock(key)
            return get((self.shocks or {})[shock], part)
        if self._is_under("path", key):
            if last not in (*_NEUTRAL, "end"):
                raise ModelError("must end in .scale, .shift or .end", key)
            rows = self._columns(key, stem.removeprefix("path."), single=last == "end")
            return next(iter(rows.values()))[-1] if last == "end" else jnp.asarray(_NEUTRAL[last])
        if found := _IN_A_YEAR.fullmatch(key):
            rows = self._columns(key, found[1], single=not found[2])
            assert self.path is not None
            if not 0 < (row := int(found[3]) - self.path.first_year) < self.path.length:
                raise ModelError("must name a year of the path, after its first", key)
            return jnp.zeros(()) if found[2] else rows[found[1]][row]
        is_of_list = self._is_of_list(key)
        for column in self.path.values if self.path else ():
            own = stem if is_of_list else key
            if f"{own}.".startswith(f"{column}.") or (is_of_list and column.startswith(f"{own}.")):
                advice = f"Free path.{own}.scale, .end or .shift instead"
                raise ModelError(f"is set by the path in every year, so it cannot vary. {advice}", key)
        return jnp.asarray(_NEUTRAL[last]) if is_of_list else get(self.model, key)

    def varied(self, values: Mapping[str, Any]) -> "Scenario":
        """Return this scenario with these `values`, by key."""
        own, lists, of_path = (dict[str, Any]() for _ in range(3))
        shocks = dict(self.shocks or {})
        for key, value in values.items():
            if self._is_under("shocks", key):
                shock, part = self._shock(key)
                shocks[shock] = replace(shocks[shock], {part: value})
            elif self._is_under("path", key) or _IN_A_YEAR.fullmatch(key):
                of_path[key] = value
            else:
                (lists if self._is_of_list(key) else own)[key] = value
        changes: dict[str, Any] = {}
        for key in sorted(lists):
            stem, _, how = key.rpartition(".")
            entries = changes.get(stem, get(self.model, stem))
            changes[stem] = entries * lists[key] if how == "scale" else entries + lists[key]
        path = self._moved_path(of_path) if of_path else self.path
        return Scenario(replace(self.model, changes | own), path, shocks or None)

    def _moved_path(self, values: Mapping[str, Any]) -> ParameterPath:
        """Return the path with these `values` for its scales, shifts, ends and single years."""
        assert self.path is not None
        columns, rows = dict(self.path.values), np.arange(self.path.length)
        knots: dict[tuple[bool, str], dict[int, Any]] = defaultdict(dict)
        for key in sorted(values, key=lambda key: (key.endswith(".end"), key)):
            if found := _IN_A_YEAR.fullmatch(key):
                knots[bool(found[2]), found[1]][int(found[3]) - self.path.first_year] = values[key]
                continue
            stem, _, how = key.removeprefix("path.").rpartition(".")
            for name in self._columns(key, stem):
                old = columns[name]
                if how == "end":
                    columns[name] = old + (values[key] - old[-1]) * rows / max(rows[-1], 1)
                else:
                    columns[name] = (
                        old[0] + values[key] * (old - old[0]) if how == "scale" else old + values[key]
                    )
        for (is_shift, stem), given in sorted(knots.items(), key=lambda item: item[0]):
            years = sorted(given)
            levels = jnp.array([0.0 if is_shift else columns[stem][0], *(given[year] for year in years)])
            line = jnp.interp(rows, np.array([0, *years], float), levels)
            for name in self._columns(stem, stem):
                columns[name] = (columns[name].T + line).T if is_shift else line
        return dataclasses.replace(self.path, values=columns)

    def _is_under(self, table: str, key: str) -> bool:
        """Return whether `key` belongs to the `table` "path" or "shocks", and not to the model."""
        if not key.startswith(f"{table}.") or hasattr(self.model, table):
            return False
        if getattr(self, table) is None:
            raise ModelError(f"needs {'a path' if table == 'path' else 'shocks'}, and none is given", key)
        return True

    def _is_of_list(self, key: str) -> bool:
        """Return whether `key` is the scale or the shift of a list in the model."""
        stem, _, last = key.rpartition(".")
        return bool(stem) and last in _NEUTRAL and eqx.is_array(get(self.model, stem))

    def _shock(self, key: str) -> tuple[str, str]:
        """Return the shock that `key` belongs to, and the name of its number in that shock."""
        known = [f"shocks.{shock}.{part}" for shock, parts in (self.shocks or {}).items() for part in parts]
        for name in known:
            if f"{key}.".startswith(f"{name}."):
                shock = name.removeprefix("shocks.").rpartition(".")[0]
                return shock, key.removeprefix(f"shocks.{shock}.")
        raise ModelError(f"is not a number of any shock. {suggestion(key, known)}", key)

    def _columns(self, key: str, stem: str, single: bool = False) -> dict[str, Any]:
        """Return the path's columns under `stem`. With `single`, it must be one column of single numbers."""
        if self.path is None:
            raise ModelError("names a year, so it needs a path", key)
        found = {name: rows for name, rows in self.path.values.items() if f"{name}.".startswith(f"{stem}.")}
        if not found:
            raise ModelError(f"names no column of the path. {suggestion(stem, self.path.values)}", key)
        if single and (stem not in found or found[stem].ndim > 1):
            raise ModelError("must name a column that holds one number a year", key)
        return found
