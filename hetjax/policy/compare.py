"""The function `compare`, which sets economies side by side."""

import dataclasses
from collections.abc import Iterable, Mapping
from typing import Any

import jax.numpy as jnp
import numpy as np

from hetjax.core.errors import ModelError
from hetjax.core.parameter_keys import get, parameters, replace
from hetjax.core.results import Displayed
from hetjax.core.solving import solve
from hetjax.core.table import Table
from hetjax.engine.steady_state.calibration import calibrated_values, with_calibration_held
from hetjax.engine.welfare.social import LifetimeUtility, SocialWeights, social_gain
from hetjax.estimation.moments import LackingMoment, OwnMoments, first_year_of, measure


@dataclasses.dataclass(frozen=True)
class Comparison(Displayed):
    """The result of `hj.compare`. `comparison[label]` is that economy's moments.

    Attributes:
        moments: By the economy's label, its moments by name. One that it lacks is NaN.
        parameters: By the economy's label, the parameters in which the economies differ.
    """

    moments: dict[str, dict[str, float]]
    parameters: dict[str, dict[str, float]]

    def __getitem__(self, label: str) -> dict[str, float]:
        return self.moments[label]

    @property
    def changes(self) -> dict[str, dict[str, float]]:
        """The moments of each later economy, less those of the first."""
        (_, first), *rest = self.moments.items()
        return {label: {name: value - first[name] for name, value in found.items()} for label, found in rest}

    def tables(self) -> list[Table]:
        def table(title: str, heading: str, columns: list[tuple[str, Mapping[str, float]]]) -> Table:
            rows = [[name, *(column[name] for _, column in columns)] for name in columns[0][1]]
            return Table(title, [heading, *(label for label, _ in columns)], rows)

        change = [("change", column) for column in self.changes.values() if len(self.moments) == 2]
        tables = [table("Comparison", "moment", [*self.moments.items(), *change])]
        differ = any(self.parameters.values())
        return tables + (
            [table("Parameters that differ", "parameter", list(self.parameters.items()))] if differ else []
        )


def compare(
    *economies: Any, of: str | Iterable[str] | None = None, moments: OwnMoments | None = None
) -> Comparison:
    """Return economies side by side.

    Args:
        *economies: Models, their results, or moments of data. One mapping gives each a label. A later model
            of the first one's class is a reform of it, and keeps the parameters that the first solves for.
            To calibrate each on its own, give their results.
        of: The names of the moments. By default, those that all share. "welfare" is the gain over the first.
        moments: Functions of a result by name, which are shown too.

    Raises:
        ModelError: If none has a moment that was named, or one has it but cannot give it.
    """
    given = (
        economies[0]
        if len(economies) == 1 and isinstance(economies[0], Mapping | list | tuple)
        else economies
    )
    labelled = (
        given if isinstance(given, Mapping) else {f"economy {n}": item for n, item in enumerate(given, 1)}
    )
    if len(labelled) < 2:
        raise ModelError("A comparison needs at least two economies.")
    (heading, item), *others = labelled.items()
    first, own = _result(item), dict(moments or {})
    results = {str(heading): first} | {str(label): _result(_as_reform(it, first)) for label, it in others}
    if of is None:
        of = [
            name
            for name in first.moments
            if all(np.ndim(it.moments.get(name, ())) == 0 for it in results.values())
        ]
    names = list(dict.fromkeys([*([of] if isinstance(of, str) else of), *own]))
    if not names:
        raise ModelError(
            "These results share no moment. For paths, name some with their years, as in top_1@2012."
        )
    columns: dict[str, dict[str, float]] = {label: {} for label in results}
    for name in names:
        errors = []
        for label, result in results.items():
            try:
                columns[label][name] = _value(result, name, own, first)
            except LackingMoment as error:
                columns[label][name] = np.nan
                errors.append(error)
        if len(errors) == len(results):
            raise errors[0]
    models = {label: with_calibration_held(getattr(it, "economy", None), it) for label, it in results.items()}
    return Comparison(columns, _differing(models))


def _as_reform(item: Any, first: Any) -> Any:
    """Return `item`, with the parameters that the result `first` solved for if it is a model of that class.

    One of them that differs from the first model's guess was changed on purpose, and is taken as it is.
    """
    found = calibrated_values(first)
    if not found or type(item) is not type(first.economy) or item.calibration_held:
        return item
    changed = {key: get(item, key) for key in found if get(item, key) != get(first.economy, key)}
    return replace(with_calibration_held(item, first), changed)


def _result(item: Any) -> Any:
    """Return the solution of a model, a fit, an optimum or a reform, or any other result as it is."""
    if hasattr(item, "solve"):
        return solve(item)
    found = getattr(item, "solution", None) or getattr(item, "after", item)
    if not isinstance(getattr(found, "moments", None), Mapping):
        hint = " Use hj.load on a name first." if isinstance(item, str) else ""
        raise ModelError(f"expected a model or a result to compare, not {type(item).__name__}.{hint}")
    return found


def _value(result: Any, name: str, own: OwnMoments, first: Any) -> float:
    """Return the moment `name` of a `result`. Welfare is the gain over `first`, or over a path's start."""
    if name != "welfare" or name in own or name in result.moments:
        return float(measure(result, name, own, first_year_of(result)))
    if hasattr(result, "worths"):
        return _gain(*result.worths())
    if not (hasattr(first, "worth") and hasattr(result, "worth")):
        raise LackingMoment("is known for aiyagari and the models on the engine", name)
    tastes = [
        {key: it for key, it in parameters(each.economy).items() if "crra" in key} for each in (first, result)
    ]
    if tastes[0] != tastes[1]:
        raise ModelError("cannot be compared between people whose risk aversion differs", name)
    return _gain(first.worth(), result.worth())


def _gain(before: LifetimeUtility, after: LifetimeUtility) -> float:
    """Return the social gain from `before` to `after` as a share of consumption, or raise if it has none."""
    if np.isfinite(gain := float(social_gain(before, after, SocialWeights()).total)):
        return gain
    if all(np.isfinite(worth.level(jnp.ones(()))) for worth in (before, after)):
        problem = "cannot be measured in consumption: no rise or cut in it is worth as much as this change"
        raise ModelError(problem, "welfare")
    raise ModelError(
        "cannot be measured, as lifetime utility is not finite. Check that consumption is positive, and that "
        "the discount times the chance of living on is below 1",
        "welfare",
    )


def _differing(models: Mapping[str, Any]) -> dict[str, dict[str, float]]:
    """Return the parameters in which the `models` differ, by label.

    Models of different classes have no parameters in common, so the result is then empty.
    """
    if len({type(model) for model in models.values()}) > 1:
        return {}
    values = {
        label: {key: float(it) for key, it in parameters(model).items()} for label, model in models.items()
    }
    keys = dict.fromkeys(key for found in values.values() for key in found)
    keys = {key: None for key in keys if len({found.get(key) for found in values.values()}) > 1}
    return {label: {key: found.get(key, np.nan) for key in keys} for label, found in values.items()}
