"""The random-growth model: a transition against stepping through it, and a compiled calibration."""

import equinox as eqx
import jax.numpy as jnp
import numpy as np

import hetjax as hj
from benchmarks.measure import Ratio, timed
from hetjax.models.random_growth import ParetoMixture, Walk
from hetjax.replication.atkeson_irie import PARAMETERS, calibrate

YEARS, START_EXPONENT = 50, 1.93
GROUPS = {"top_1": 0.01, "top_0_1": 1e-3, "top_0_01": 1e-4}


def transition() -> Ratio:
    """Return the time of a transition of 50 years, against stepping through it."""
    economy = hj.replace(hj.load("atkeson-irie"), {"start.exponent": START_EXPONENT})
    ours = timed(lambda: hj.transition(economy, {"year": [0]}, periods=YEARS + 1).moments, repeats=5)

    walk = economy.walk()
    nodes = walk.spacing * np.arange(round(50 * walk.steps**0.5) + 1)
    start = walk.spacing * ParetoMixture.single(START_EXPONENT, walk.shares, walk.spacing).density(nodes).T
    stepped = eqx.filter_jit(Walk.stepped)
    stepped(walk, start, jnp.int64(1)).block_until_ready()
    theirs = timed(lambda: stepped(walk, start, jnp.int64(YEARS * walk.steps)), repeats=0)

    end = hj.WealthDistribution(jnp.exp(nodes), theirs.value.sum(axis=0))
    error = max(float(abs(ours.value[name][-1] - end.top_share(group))) for name, group in GROUPS.items())
    return Ratio(
        "random-growth: 50 years at a time step of 1/15000",
        "750,000 compiled steps",
        ours.warm,
        theirs.warm,
        target=100,
        compile_seconds=ours.first - ours.warm,
        our_error=error,
    )


def calibration() -> Ratio:
    """Return the time of calibration A from a start 30% away, against one second."""
    economy = hj.load("atkeson-irie")
    away = hj.replace(economy, {path: 1.3 * hj.get(economy, path) for path in PARAMETERS})
    ours = timed(lambda: calibrate("A", away).misses)
    return Ratio(
        "random-growth: calibration A from 30% away",
        "one second",
        ours.warm,
        1.0,
        target=1,
        compile_seconds=ours.first - ours.warm,
        our_error=float(np.abs(ours.value).max()),
    )


def run() -> list[Ratio]:
    """Return the ratios of the transition and of the calibration."""
    return [transition(), calibration()]
