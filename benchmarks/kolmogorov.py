"""The forward equation against particles, the bootstrap against its budget, and how both scale."""

import dataclasses
import itertools
from collections.abc import Callable
from typing import Any

import numpy as np

from benchmarks.measure import Ratio, timed
from hetjax.models import kolmogorov as model
from hetjax.models.kolmogorov.smoothing import interpolate

PEOPLE = 50_000
# "About ten times" is read as at most fifteen.
LINEAR = 10 / 15


def run() -> list[Ratio]:
    """Return the ratios of the forward equation, the bootstrap and the estimate."""
    data = model.example()
    dynamics = model.estimate_dynamics(data)
    draws = timed(lambda: model.bootstrap(dynamics, 500), 1)
    budget = Ratio("kolmogorov: 500 bootstrap draws", "a minute", draws.warm, 60.0, 1.0)
    return [_against_particles(dynamics), budget, *_forward_scaling(dynamics), *_estimate_scaling(data)]


def _against_particles(dynamics: model.Dynamics) -> Ratio:
    """Return the time of the forward equation, against a simulation of particles.

    The particles' error is the larger, so the ratio at equal error is higher than this one.
    """
    exact = model.forward(model.history(dynamics, refine=16).process(), 32).moments["top_0_1"][-1]
    process, seeds, shares = model.history(dynamics).process(), itertools.count(), []

    def sample() -> None:
        wealth = np.sort(model.simulate(process, PEOPLE, seed=next(seeds)).last)
        shares.append(wealth[-PEOPLE // 1000 :].sum() / wealth.sum())

    ours, theirs = timed(lambda: model.forward(process).moments["top_0_1"][-1], 9), timed(sample)
    errors = float(abs(ours.value - exact)), float(np.sqrt(np.mean((np.array(shares) - exact) ** 2)))
    # Were ours the larger error, only a share of the particles would count.
    needed = min(1.0, (errors[1] / errors[0]) ** 2)
    work, against = "kolmogorov: top 0.1% share after 57 years", f"{PEOPLE:,} particles"
    return Ratio(work, against, ours.warm, needed * theirs.warm, 100.0, ours.first - ours.warm, *errors)


def _forward_scaling(dynamics: model.Dynamics) -> list[Ratio]:
    def solver(**size: int) -> Callable[[], Any]:
        process = model.history(dynamics, **size).process()
        return lambda: model.forward(process)

    return _scaling("forward equation", solver(), bins=solver(refine=20), years=solver(until=1962 + 570))


def _estimate_scaling(data: model.Observations) -> list[Ratio]:
    def stretched(axis: int, **changes: Any) -> Callable[[], Any]:
        size = data.density.shape[axis]

        def stretch(values: np.ndarray) -> np.ndarray:
            return interpolate(np.arange(10 * size - 9) / 10, np.arange(size), values, axis)

        tables = {key: {k: stretch(v) for k, v in getattr(data, key).items()} for key in ("income", "events")}
        rates = {name: stretch(values) if axis == 0 else values for name, values in data.rates.items()}
        large = dataclasses.replace(data, density=stretch(data.density), rates=rates, **tables, **changes)
        return lambda: model.estimate_dynamics(large, breaks=[2122 if axis == 0 else 1978])

    bins = stretched(
        1, wealth_bin=np.arange(10 * data.wealth_bin[0], 10 * data.wealth_bin[-1] + 1), bin_width=0.01
    )
    years = stretched(0, years=1962 + np.arange(10 * len(data.years) - 9))
    return _scaling("estimate", lambda: model.estimate_dynamics(data), bins=bins, years=years)


def _scaling(work: str, small: Callable[[], Any], **large: Callable[[], Any]) -> list[Ratio]:
    once = timed(small, 9).warm
    return [
        Ratio(
            f"kolmogorov: {work}, ten times the {name}",
            "ten runs of the usual size",
            timed(call).warm,
            10 * once,
            LINEAR,
        )
        for name, call in large.items()
    ]
