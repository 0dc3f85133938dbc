"""The function `reform`, which changes a policy and balances the budget in a stated way."""

import dataclasses
import warnings
from collections.abc import Callable, Mapping
from typing import Any

import numpy as np

from hetjax.core.errors import AccuracyWarning, ModelError, SolveError
from hetjax.core.parameter_keys import get, parameters, replace
from hetjax.core.parameter_path import ParameterPath, checked_count
from hetjax.core.results import Displayed
from hetjax.core.solving import on_long_enough_horizon, raise_or_nan, solve
from hetjax.core.table import Table
from hetjax.engine.steady_state.calibration import with_calibration_held
from hetjax.policy.compare import Comparison, compare

REBATE, TRANSFER = "rebate", "transfer"
# A first change in the balancing tax; the largest; and the share of the revenue at stake that may be left.
_PROBE, _LONGEST_STEP, _UNBALANCED = 1e-3, 0.1, 1e-5
_MOST_SOLVES = 40


@dataclasses.dataclass(frozen=True, eq=False)
class Reform(Displayed):
    """The result of `hj.reform`: the economy before and after a change of policy.

    Attributes:
        before: The steady state without the reform.
        after: The steady state with it.
        economy: The reformed model, which solves to `after`.
        balancing: The values of the tax that balances the budget in the long run, by dotted path, if one
            does.
        comparison: The two steady states side by side.
        path: The transition, if it was asked for.
        balancing_by_year: That tax's values in each year of the path.
    """

    before: Any
    after: Any
    economy: Any
    balancing: dict[str, float]
    comparison: Comparison
    path: Any = None
    balancing_by_year: dict[str, np.ndarray] = dataclasses.field(default_factory=dict)

    def tables(self) -> list[Table]:
        tables = self.comparison.tables()
        tables += [Table.of_values("Balancing tax", self.balancing, "parameter")] if self.balancing else []
        return tables + ([] if self.path is None else self.path.tables()[:1])


def reform(
    model: Any,
    changes: Mapping[str, Any],
    budget: str | None = None,
    *,
    transition: bool = False,
    **options: Any,
) -> Reform:
    """Return what lasting `changes` do to `model`, with the budget balanced as `budget` says.

    Args:
        model: The economy as it is. Any parameters that it solves for keep the values found there.
        changes: Dotted paths with their new values.
        budget: "rebate" keeps purchases as they are, and pays out all new revenue. The dotted path of a tax
            keeps the transfer as it is too, and lets that tax balance the budget; a list of rates moves as
            one. By default the model's own rule holds.
        transition: Whether to find the path too, with the news in year 1. The tax balances each year shown.
        **options: The options of that transition.
    """
    if options and not transition:
        raise ModelError("is an option of a path: add transition=True", next(iter(options)))
    before = solve(model)
    model = with_calibration_held(model, before)
    model = model if budget is None else with_fixed_spending(model, before)
    economy, rates, shift = replace(model, changes), {}, 0.0
    if budget not in (None, REBATE):
        instrument_of(model, str(budget))
        rates = entries_of(economy, str(budget))

    def steady_at(shift: Any, guess: Any) -> Any:
        return solve(replace(economy, {key: rate + shift for key, rate in rates.items()}), guess=guess)

    if rates:
        after, shift = _balanced(steady_at, np.zeros(()), before, before.moments[TRANSFER], str(budget))
    after = steady_at(shift, after if rates else before)
    balancing = {key: float(rate + shift) for key, rate in rates.items()}
    found = Reform(
        before, after, replace(economy, balancing), balancing, compare({"before": before, "after": after})
    )
    return _with_path(found, model, changes, rates, float(shift), options) if transition else found


def with_fixed_spending(model: Any, steady: Any) -> Any:
    """Return `model`, with the government's purchases fixed at their level in the `steady` state.

    A model without a method for this has no purchases that move, and is returned as it is.
    """
    if TRANSFER not in steady.moments:
        raise ModelError(
            f"needs a model with the moment {TRANSFER}. Use a constraint of hj.optimize", "budget"
        )
    return model.with_fixed_spending(steady) if hasattr(model, "with_fixed_spending") else model


def instrument_of(model: Any, key: str) -> str:
    """Return the key of the one number that moves the tax at `key`: its shift, if the tax is a list."""
    try:
        value = get(model, key)
    except ModelError as error:
        raise ModelError(f'must be "{REBATE}" or the dotted path of a tax, but {error}', "budget") from None
    if value is None:
        raise ModelError("is an option that is off, so it cannot balance the budget: give it a value", key)
    return f"{key}.shift" if np.ndim(value) else key


def entries_of(model: Any, key: str) -> dict[str, Any]:
    """Return the numbers of `model` at `key`, by their own dotted paths."""
    value = get(model, key)
    return {name: entry for name, entry in parameters(model).items() if name.startswith(f"{key}.")} or {
        key: value
    }


def _with_path(
    found: Reform,
    model: Any,
    changes: Mapping[str, Any],
    rates: dict[str, Any],
    shift: float,
    options: dict[str, Any],
) -> Reform:
    """Return the reform that was `found`, with its transition, on which any tax `rates` balance each year."""
    old, new = parameters(model), parameters(replace(model, changes))
    if new.keys() != old.keys():
        key = min(new.keys() ^ old.keys())
        raise ModelError(
            "must be in the model before the reform too, for a path: give it a rate of 0 there", key
        )
    # A tax that balances the budget has a value for each year shown, and then stays at its long-run one.
    years = checked_count(options.get("periods"), "periods", 2, 100) if rates else 1
    options = options | ({"periods": years} if rates else {})
    moving = [key for key in new if key in rates or new[key] != old[key]] or list(new)[:1]

    def columns(shifts: np.ndarray) -> dict[str, np.ndarray]:
        extra = np.append(shifts, shift)
        return {key: np.append(old[key], new[key] + extra * (key in rates)) for key in moving}

    def path_at(shifts: np.ndarray, guess: Any) -> Any:
        path = ParameterPath.from_columns({"year": np.arange(years + 1), **columns(shifts)}, model)
        return raise_or_nan(on_long_enough_horizon(model, path, options | {"guess": guess}), ())

    shifts, path = np.full(years - 1, shift), None
    if rates:
        path, shifts = _balanced(path_at, shifts, None, found.before.moments[TRANSFER], next(iter(rates)))
    by_year = {key: values[:years] for key, values in columns(shifts).items() if key in rates}
    return dataclasses.replace(found, path=path_at(shifts, path), balancing_by_year=by_year)


def _balanced(
    solved: Callable[[Any, Any], Any], start: np.ndarray, guess: Any, transfer: Any, key: str
) -> Any:
    """Return the result and the shifts in the tax `key` that keep the `transfer`, by Broyden's method."""

    def gaps(shifts: np.ndarray) -> np.ndarray:
        nonlocal guess
        with warnings.catch_warnings():
            warnings.simplefilter("ignore", AccuracyWarning)  # the last solve gives them
            guess = solved(shifts.reshape(start.shape), guess)
        return np.ravel(guess.moments[TRANSFER] - transfer)[-start.size :]

    shifts = start.ravel()
    first, missed = gaps(shifts - _PROBE), gaps(shifts)
    base = (missed - first)[0] / _PROBE
    if abs(base) < 1e-6 * (abs(transfer) + np.abs(missed).max()):
        raise SolveError(f"{key} raises no revenue, so it cannot balance the budget.")
    slopes = base * np.eye(len(shifts))
    for _ in range(_MOST_SOLVES):
        step = -np.linalg.solve(slopes, missed)
        if np.abs(missed).max() <= _UNBALANCED * abs(base) * (1e-3 if start.ndim == 0 else 0.1):
            return guess, shifts.reshape(start.shape)
        step *= min(1.0, _LONGEST_STEP / np.abs(step).max())
        try:
            shifts, change = shifts + step, gaps(shifts + step) - missed
        except (ModelError, SolveError):
            break
        slopes, missed = slopes + np.outer(change - slopes @ step, step) / (step @ step), missed + change
    raise SolveError(
        f"No value of {key} that balances the budget was found: the transfer is still off by "
        f"{np.abs(missed).max():.3g}. The reform may cost more than that tax can raise."
    )
