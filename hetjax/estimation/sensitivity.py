"""Exact derivatives and elasticities of moments in parameters."""

import dataclasses
import warnings
from collections.abc import Iterable, Mapping
from typing import Any

import jax.numpy as jnp
import numpy as np

from hetjax.core.errors import AccuracyWarning, ModelError
from hetjax.core.parameter_keys import get, parameters
from hetjax.core.results import Displayed
from hetjax.core.status import Status
from hetjax.core.table import Table
from hetjax.engine.grids.settings import leaves_keys_out
from hetjax.estimation.moment_map import MomentMap
from hetjax.estimation.moments import OwnMoments


@dataclasses.dataclass(frozen=True)
class Sensitivity(Displayed):
    """The derivatives of moments in parameters, as `hj.sensitivity` returns them.

    Attributes:
        moments: The level m of each moment.
        parameters: The value θ of each parameter, by dotted path.
        jacobian: The derivative dm/dθ, as `[moment][path]`.
    """

    moments: dict[str, float]
    parameters: dict[str, float]
    jacobian: dict[str, dict[str, float]]

    @property
    def elasticity(self) -> dict[str, dict[str, float]]:
        """The elasticity (θ/m) dm/dθ, as `[moment][path]`. It is NaN where m is 0."""
        return {
            name: {
                path: slope * self.parameters[path] / level if level else np.nan
                for path, slope in self.jacobian[name].items()
            }
            for name, level in self.moments.items()
        }

    def __getitem__(self, moment: str) -> dict[str, float]:
        return self.jacobian[moment]

    def tables(self) -> list[Table]:
        def by_parameter(title: str, slopes: Mapping[str, Mapping[str, float]]) -> Table:
            rows = [[path, *(row[path] for row in slopes.values())] for path in self.parameters]
            return Table(title, ["parameter", *slopes], rows)

        return [
            by_parameter("Derivatives", self.jacobian),
            by_parameter("Elasticities", self.elasticity),
            Table.of_values("Moments", self.moments, "moment"),
        ]


def sensitivity(
    model: Any,
    of: str | Iterable[str] | None = None,
    to: str | Iterable[str] | None = None,
    *,
    moments: OwnMoments | None = None,
    path: Mapping[str, Any] | None = None,
    options: Mapping[str, Any] | None = None,
    guess: Any = None,
) -> Sensitivity:
    """Return the derivatives of moments in parameters, with every market clearing.

    Args:
        model: The model, at the values where the derivatives are wanted.
        of: The names of the moments. By default, all of them. With `welfare` among them, calibrated
            parameters keep their values, as in a reform.
        to: The dotted paths of the parameters; a table or a list stands for every number in it. By default,
            all of them.
        moments: Functions of the solution by name, which count as moments too.
        path: A path, as for `transition`. Moments are then those of a year, such as `top_1@2012`.
        options: Arguments for the model's `solve` or `transition`.
        guess: An earlier solution, from which the search starts.
    """
    paths = _numbers_under(model, to, () if path is None else path)
    names = None if of is None else list(dict.fromkeys([of] if isinstance(of, str) else of))
    if names == []:
        raise ModelError("name at least one moment to differentiate")
    moment_map = MomentMap.of(model, paths, (), moments, path, options, choose_grids=False)
    values, checked = np.array([moment_map.value_of(key) for key in paths], float), None
    if leaves_keys_out(moment_map.model):
        # The solve that chooses and checks the grids is the one that is differentiated.
        moment_map, checked = moment_map.check_grids(values, guess)
    moment_map = moment_map.measuring(names or (), as_reform=True)
    if moment_map.asks_for_welfare:
        # Calibrated parameters are now held at the values that were found, which is another problem.
        values = np.array([moment_map.value_of(key) for key in paths], float)
        guess, checked = checked or guess, None
    with moment_map.prepared(values, jacobians=names is not None):
        point = moment_map.solve(values, guess) if checked is None else moment_map.point_of(values, checked)
        if point.status != Status.OK:
            raise point.error()
        if names is None:
            rank = 0 if path is None else 1
            names = [name for name, value in point.result.moments.items() if jnp.ndim(value) == rank]
            moment_map = moment_map.measuring(dict.fromkeys([*names, *moment_map.own]))
            point = moment_map.point_of(values, point.result)
        jacobian = moment_map.jacobians([point])[0]
    notes = moment_map.warnings_of(point.result)
    broken = np.isfinite(point.moments) & ~np.isfinite(jacobian).all(axis=1)
    if broken.any():
        notes.append(f"Some derivatives of {', '.join(np.array(moment_map.names)[broken])} are not finite.")
    for note in notes:
        warnings.warn(note, AccuracyWarning, stacklevel=2)
    rows = [dict(zip(paths, row, strict=True)) for row in jacobian.tolist()]
    return Sensitivity(
        dict(zip(moment_map.names, point.moments.tolist(), strict=True)),
        dict(zip(paths, values.tolist(), strict=True)),
        dict(zip(moment_map.names, rows, strict=True)),
    )


def _numbers_under(model: Any, to: str | Iterable[str] | None, path: Iterable[str]) -> list[str]:
    """Return the dotted path of each number under the keys `to`.

    By default they are all of the model's, except those that the `path` sets.
    """
    known = list(parameters(model))
    if to is None:
        return [key for key in known if not any(f"{key}.".startswith(f"{column}.") for column in path)]
    paths = []
    for wanted in [to] if isinstance(to, str) else to:
        if "@" in wanted or wanted.endswith((".scale", ".shift", ".end")):
            paths.append(wanted)
            continue
        if get(model, wanted) is None:
            raise ModelError("is an option that is off: give it a value first", wanted)
        paths += [key for key in known if key.startswith(f"{wanted}.")] or [wanted]
    if not paths:
        raise ModelError("name at least one parameter to differentiate in")
    return list(dict.fromkeys(paths))
