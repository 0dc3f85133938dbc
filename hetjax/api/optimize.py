"""The function `optimize`, which finds the best policy, in the steady state or with the transition to it.

The function sits above `io` because it keeps a checkpoint.
"""

import contextlib
import dataclasses
import functools
import warnings
from collections.abc import Callable, Mapping, Sequence
from typing import Any

import numpy as np

from hetjax.core import labels
from hetjax.core.errors import AccuracyWarning, ModelError, SolveError
from hetjax.core.parameter_keys import get
from hetjax.core.progress import progress as progress_line
from hetjax.core.solving import solve
from hetjax.engine.grids.settings import with_grids_of
from hetjax.engine.steady_state.calibration import with_calibration_held
from hetjax.engine.welfare.social import SocialWeights, social_gain
from hetjax.estimation.bounds import Bounds, checked_range
from hetjax.estimation.moment_map import MOST_GRIDS, WELFARE, MomentMap
from hetjax.estimation.moments import PRESENT_VALUE, OwnMoments, measure
from hetjax.estimation.optimizers.evaluations import EvaluationCache
from hetjax.estimation.optimizers.slsqp import SlsqpResult, constrained_optimum
from hetjax.io.files.archive import File
from hetjax.io.files.checkpoint import OptimizeCheckpoint
from hetjax.policy.optimum import Optimum
from hetjax.policy.reform import REBATE, TRANSFER, entries_of, instrument_of, with_fixed_spending

HOLD = "hold"


def optimize(
    model: Any,
    over: Mapping[str, Any],
    objective: str | Callable[[Any], Any] = WELFARE,
    *,
    constraints: Mapping[str, Any] | None = None,
    budget: str | None = None,
    transition: bool = False,
    years: Sequence[int] | None = None,
    weights: Mapping[Any, float] | None = None,
    minimize: bool = False,
    moments: OwnMoments | None = None,
    options: Mapping[str, Any] | None = None,
    steps: int = 200,
    tolerance: float = 1e-8,
    checkpoint: File | None = None,
    resume: bool = True,
    progress: bool = True,
) -> Optimum:
    """Return the values of the parameters `over` at which `objective` is highest, found by its gradient.

    Args:
        model: The economy as it is, from whose own values the search starts. Any parameters that it solves
            for keep the values found there.
        over: Dotted paths, each with its (low, high). A list stands for each of its entries.
        objective: "welfare", a moment's name, or a function of the steady state or the path.
        constraints: Moments by name, each with its value, its (low, high), or "hold" to keep it as it is.
        budget: "rebate" keeps purchases as they are, and pays out all new revenue. The dotted path of a tax
            keeps the transfer as it is too, and lets that tax balance the budget.
        transition: Whether the reform comes as news to the economy's steady state in year 1, and the whole
            path counts. A moment is then named with its year, as `capital@10`, or as `present_value_output`.
        years: For a path of values, the years in which each parameter is free. It is linear between them.
        weights: Social weights by wealth group, as in {"p0_p50": 2}. Everyone else has 1.
        minimize: Whether the lowest value is wanted instead.
        moments: Functions of the result by name, for the objective or a constraint.
        options: Arguments for the model's `solve` or `transition`.
        steps: The most steps that the search takes.
        tolerance: The search ends when a step gains less than this share of the first slope over the ranges.
        checkpoint: A file that is written after each solve.
        resume: Whether the same call goes on from that file. It may ask for more steps.
        progress: Whether a terminal shows how the search goes.

    Raises:
        SolveError: If the constraints cannot be met, or no best point is found.
    """
    own, limits = dict(moments or {}), dict(labels.as_mapping(constraints or {}, "constraints"))
    if callable(objective):
        own["objective"], objective = objective, "objective"
    dates = _free_years(transition, years)
    free = _free_parameters(model, over, dates)
    if objective == WELFARE and WELFARE not in own and not getattr(model, "has_welfare", False):
        raise ModelError("is known for aiyagari and the models on the engine. Name a moment instead", WELFARE)
    social = SocialWeights.of(weights)
    problem = {
        "parameters or bounds": [[key, checked_range(key, ends)] for key, ends in free.items()],
        "objective": [objective, minimize, social],
        "constraints": [[name, _normalised_constraint(name, limit)] for name, limit in limits.items()],
        "budget": budget,
        "options": options or {},
        "tolerance": float(tolerance),
    }
    kept = None if checkpoint is None else OptimizeCheckpoint(checkpoint, model, problem)
    evaluations = kept.load() if kept and kept.resumes(resume) else []
    with progress_line("Optimising", show=progress) as show:
        show("compiling, and solving the economy as it is")
        steady = solve(model, **({} if dates else options or {}))
        model = with_calibration_held(with_grids_of(getattr(steady, "economy", model), model), steady)
        if budget is not None:
            model = with_fixed_spending(model, steady)
        if budget not in (None, REBATE):
            limits[PRESENT_VALUE * bool(dates) + TRANSFER] = HOLD
            balancing = instrument_of(model, str(budget)) + "@1" * bool(dates)
            free = {balancing: (None, None)} | free
        names = [objective, *limits]
        if objective in limits:
            raise ModelError("is the objective, so it cannot be constrained", objective)
        for name in names if dates else ():
            if "@" not in name and name not in (WELFARE, *own) and not name.startswith(PRESENT_VALUE):
                raise ModelError(
                    f"moves along the path: name a year, as in {name}@10, or {PRESENT_VALUE}{name}", name
                )
        moment_map = MomentMap.of(model, free, (), own, _constant_path(model, free, dates), options)
        status_quo = None if dates else _lifetime_utility(steady, objective)
        moment_map = dataclasses.replace(moment_map, status_quo=status_quo, social_weights=social).measuring(
            names
        )
        bounds = Bounds.of(free, moment_map)
        ends = np.reshape(
            [_constraint_range(name, limit, steady, own) for name, limit in limits.items()], (-1, 2)
        )
        cache = EvaluationCache(moment_map, bounds, None if dates else steady, show)
        if kept:
            if evaluations and not cache.resumes(evaluations):
                raise kept.refusal("at its parameters, the model now gives other moments")
            cache.keep = kept.save
        search = functools.partial(
            constrained_optimum, limits=ends, sign=-1.0 if minimize else 1.0, steps=steps, tolerance=tolerance
        )
        found = search(cache)
        for _ in range(MOST_GRIDS - 1):
            suited, checked = moment_map.check_grids(found.point.values, found.point.result)
            if suited is moment_map:
                break
            moment_map, earlier, checked = suited, found, None
            found = search(EvaluationCache(suited, bounds, None, show, origin=earlier.point.values))
            found = found._replace(
                history=earlier.history[:-1] + found.history,
                evaluations=earlier.evaluations + found.evaluations,
            )
        show("measuring the gains")
        best = _optimum(moment_map, bounds, found, checked, single_year=dates == (1,) and years is None)
    for message in best.warnings:
        warnings.warn(message, AccuracyWarning, stacklevel=2)
    return best


def _optimum(
    moment_map: MomentMap, bounds: Bounds, found: SlsqpResult, checked: Any, single_year: bool
) -> Optimum:
    """Return the `Optimum` at the point that the search `found`, with its gains in welfare.

    The warnings are those of the `checked` result, if there is one. With `single_year`, the parameters are
    named without their year.
    """
    point, scenario = found.point, moment_map.scenario(found.point.values)
    keys = [key.removesuffix("@1") if single_year else key for key in bounds.paths]
    gain = welfare = None
    if getattr(scenario.model, "has_welfare", False) and (scenario.path or moment_map.status_quo):
        # The objective may be another, in a model that states no utility.
        with contextlib.suppress(ModelError):
            gain = social_gain(*moment_map.worths(point.result), moment_map.social_weights)
        # Society's gain can have a measure in consumption where some household's has none.
        with contextlib.suppress(ModelError, SolveError):
            welfare = point.result.welfare() if scenario.path else None
    before = [moment_map.value_of(key) for key in bounds.paths]
    return Optimum(
        parameters=dict(zip(keys, point.values.tolist(), strict=True)),
        value=float(point.moments[0]),
        moments=dict(zip(moment_map.names, point.moments.tolist(), strict=True))
        | {name: np.asarray(value)[()] for name, value in point.result.moments.items()},
        status_quo={key: np.nan if it is None else float(it) for key, it in zip(keys, before, strict=True)},
        at_bounds=[key for key, side in zip(keys, bounds.reached(point.values), strict=True) if side],
        shadow_prices={
            name: float(it) for name, it in zip(moment_map.names[1:], found.multipliers, strict=True) if it
        },
        economy=scenario.model
        if scenario.path is None
        else scenario.path.at(scenario.model, scenario.path.length),
        solution=point.result,
        gain=gain,
        welfare=welfare,
        history=found.history,
        evaluations=found.evaluations,
        warnings=moment_map.warnings_of(point.result if checked is None else checked),
    )


def _free_years(transition: bool, years: Sequence[int] | None) -> tuple[int, ...]:
    """Return the years in which the parameters are free. A steady state has none."""
    if years is None:
        return (1,) if transition else ()
    dates = tuple(np.ravel(years).tolist())
    if not (dates and all(isinstance(year, int) for year in dates) and (np.diff([0, *dates]) > 0).all()):
        raise ModelError("must be rising whole numbers, from 1 on", "years")
    return dates


def _free_parameters(model: Any, over: Mapping[str, Any], dates: tuple[int, ...]) -> dict[str, Any]:
    """Return the bounds of each free number: each entry of each key of `over`, in each of the `dates`."""
    over = labels.as_mapping(over, "over")
    if not isinstance(over, Mapping) or not over:
        raise ModelError("must map at least one dotted path to its bounds, (low, high)", "over")
    free: dict[str, Any] = {}
    for key, ends in over.items():
        is_whole = str(key).endswith((".scale", ".shift"))
        entries = [key] if is_whole else list(entries_of(model, key))
        free |= {entry + date: ends for entry in entries for date in [f"@{year}" for year in dates] or [""]}
    return free


def _constant_path(model: Any, free: Mapping[str, Any], dates: tuple[int, ...]) -> dict[str, Any] | None:
    """Return the path on which each `free` parameter keeps its value, or None for a steady state."""
    if not dates:
        return None
    columns: dict[str, Any] = {"year": [0, dates[-1]]}
    for key in free:
        stem = key.partition("@")[0].removesuffix(".shift")
        if get(model, stem) is None:
            raise ModelError(
                "is an option that is off, and a path must start from a value: give it one", stem
            )
        columns |= {entry: [value, value] for entry, value in entries_of(model, stem).items()}
    return columns


def _lifetime_utility(steady: Any, objective: str) -> Any:
    """Return lifetime utility in the `steady` state, or None if it has none and `objective` needs none."""
    try:
        return steady.worth() if hasattr(steady, "worth") else None
    except ModelError:
        if objective == WELFARE and WELFARE not in steady.moments:
            raise
        return None


def _normalised_constraint(name: str, limit: Any) -> Any:
    """Return a constraint in one form, however it was written."""
    return HOLD if isinstance(limit, str) and limit == HOLD else _constraint_range(name, limit, None, {})


def _constraint_range(name: str, limit: Any, steady: Any, own: OwnMoments) -> tuple[float, float]:
    """Return the (low, high) of a constraint. "hold" stands for the moment's value in the `steady` state."""
    if isinstance(limit, str) and limit == HOLD:
        limit = (
            0.0
            if name == WELFARE
            else measure(steady, name.partition("@")[0].removeprefix(PRESENT_VALUE), own, None)
        )
    if isinstance(limit, str) or np.ndim(np.array(limit, object)) or isinstance(limit, Mapping):
        return checked_range(name, limit)
    if limit is None or not np.isfinite(limit):
        raise ModelError('needs a finite value, a (low, high) or "hold" as its constraint', name)
    return float(limit), float(limit)
