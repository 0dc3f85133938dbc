"""The jobs, and the figures that are made of them. A new model is one more line of `MODELS`."""

from collections.abc import Callable, Iterator
from functools import partial
from typing import Any, NamedTuple

from benchmarks.gpu import agreement, economies, workloads
from benchmarks.gpu.job import ON_CPU, Job, Record

# Each model's economy, and the parameters of its gradients: None for all of them.
MODELS = {
    "aiyagari": (economies.hks, None),
    **{name: (partial(economies.gallery, name), None) for name in economies.SMALL_GALLERY},
    "portfolio": (economies.portfolio, None),
    "random-growth": (economies.dynasties, None),
    "kolmogorov": (economies.taxed, ("tax", "responses", "rebate")),
}
AGREEMENT = {
    model + side: Job(partial(agreement.reading, *line), environment, timed=False)
    for side, environment in (("", {}), ("/cpu", ON_CPU))
    for model, line in MODELS.items()
}
_ONE_THREAD = dict.fromkeys(("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "NUMBA_NUM_THREADS"), "1")

# They take their turns in this order, the longest last. A name also selects those that follow it with a "/".
JOBS = AGREEMENT | {
    "equilibrium": Job(workloads.equilibrium),
    "step": Job(workloads.main_step),
    "step/batch": Job(partial(workloads.main_step, batch=256)),
    "step/memory": Job(workloads.memory_rate),
    "textbook": Job(workloads.textbook_sweep),
    "textbook/peer": Job(workloads.peer_sweep, ON_CPU | _ONE_THREAD, needs=("sequence_jacobian", "numba")),
    "sweep": Job(workloads.hks_sweep),
    "large": Job(partial(workloads.equilibrium, factor=16)),
    "large/cpu": Job(partial(workloads.equilibrium, factor=16), ON_CPU),
    "estimate": Job(workloads.estimate),
}


class Figure(NamedTuple):
    """`value` takes the records of `jobs`, the first of which is the device's."""

    work: str
    jobs: tuple[str, ...]
    value: Callable[..., Any]
    at_most: float | None = None
    at_least: float | None = None


def _seconds(record: Record) -> float:
    return record["seconds"]


def _rate(key: str, unit: float = 1.0) -> Callable[[Record], float]:
    return lambda record: record["found"][key] / unit / record["seconds"]


def _ratio(value: Callable[[Record], float]) -> Callable[[Record, Record], float]:
    return lambda ours, theirs: value(ours) / value(theirs)


def _beside_cpu(model: str) -> Iterator[Figure]:
    def figure(work: str, gap: Callable[..., float], at_most: float) -> Figure:
        def value(ours: Record, theirs: Record) -> float:
            return gap(ours["found"], theirs["found"])

        return Figure(f"{model}: {work}", (model, f"{model}/cpu"), value, at_most)

    yield figure("moments, gap to the CPU's", agreement.moment_gap, agreement.MOMENT_TOLERANCE)
    yield figure("gradients, gap to the CPU's", agreement.gradient_gap, agreement.GRADIENT_TOLERANCE)
    yield figure("statuses unlike the CPU's", lambda ours, theirs: int(ours["status"] != theirs["status"]), 0)


_SOLVES, _GIGABYTES = _rate("solved"), _rate("bytes", 1e9)
FIGURES = [
    *(figure for model in MODELS for figure in _beside_cpu(model)),
    Figure("One hks-1967 equilibrium, seconds", ("equilibrium",), _seconds, at_most=0.1),
    Figure("A sweep of hks-1967, solves a second", ("sweep",), _SOLVES, at_least=100),
    Figure("A textbook sweep, solves a second", ("textbook",), _SOLVES, at_least=3000),
    Figure("The same, times sequence-jacobian", ("textbook", "textbook/peer"), _ratio(_SOLVES), at_least=50),
    Figure("The 1967 estimate from many starts, seconds", ("estimate",), _seconds, at_most=20),
    Figure("hks-1967 with 16 times the nodes, seconds", ("large",), _seconds),
    Figure("The same, times the CPUs", ("large", "large/cpu"), _ratio(_rate("nodes")), at_least=10),
    Figure("The memory rate, GB a second", ("step/memory",), _GIGABYTES),
    Figure("The main step, steps a second", ("step",), _rate("steps")),
    Figure("The same, share of the memory rate", ("step", "step/memory"), _ratio(_GIGABYTES)),
    Figure("The same in a batch", ("step/batch", "step/memory"), _ratio(_GIGABYTES)),
]
