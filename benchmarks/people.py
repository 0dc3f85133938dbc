"""A million persons over 57 years against plain NumPy, and their memory against a tenth as many."""

from typing import Any
from unittest import mock

import numpy as np

from benchmarks.measure import Ratio, timed
from benchmarks.numpy_people import People
from hetjax.models import kolmogorov as model
from hetjax.models.kolmogorov import lifetimes, persons

PEOPLE = 1_000_000


def run() -> list[Ratio]:
    """Return the time of a million persons against NumPy's, and how their memory grows."""
    random = np.random.default_rng(0)
    survey = model.Survey(age := random.integers(20, 90, 5000), age * random.lognormal(size=5000))
    given = model.estimate_dynamics(model.example()), model.Demography.example(), survey

    def needed(people: int) -> int:
        with mock.patch.object(persons, "simulate_years", wraps=lifetimes.simulate_years) as called:
            model.simulate_people(*given, people)
        use: Any = lifetimes.simulate_years.lower(*called.call_args.args).compile().memory_analysis()
        return use.temp_size_in_bytes + use.argument_size_in_bytes + use.output_size_in_bytes

    ours = timed(lambda: model.simulate_people(*given, PEOPLE).moments)
    theirs = timed(lambda: People(*given, int(ours.value["people"][0]), 0).run(), 0)
    return [
        Ratio("A million persons, 57 years", "NumPy", ours.warm, theirs.warm, 10, ours.first - ours.warm),
        Ratio("Their bytes", "ten times a tenth's", needed(PEOPLE), 10 * needed(PEOPLE // 10), 10 / 15),
    ]
