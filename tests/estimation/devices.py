"""Run by test_sweep.py in other processes, with several CPU devices or as the tasks of a mock Slurm job.

With arguments it runs that command. With none it prints the results of `work`.
"""

import functools
import json
import os
import sys
import warnings
from unittest import mock

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jaxlib import _jax

import hetjax as hj
from hetjax.cli import main
from hetjax.cli.cluster import cluster
from hetjax.core.table import plain
from hetjax.estimation.parallel import batches
from tests.estimation.toys import FREE, TARGETS, Solow


class Hollow(eqx.Module):
    """Its result has an empty array, as a built-in model's may, and every third point fails when warm."""

    level: float = 0.0

    def solve(self, guess=None):
        status = jnp.where((self.level % 3 == 0) & (guess is not None), 6, 0)
        return hj.Solution({"level": self.level}, status=status, diagnostics={"none": jnp.zeros(0)})


def work():
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", "No solution at", hj.AccuracyWarning)
        swept = hj.sweep(Solow(), {"saving": np.linspace(0.1, 0.9, 14)})
    targets = {name: {"value": value, "standard_error": 0.01} for name, value in TARGETS.items()}
    fit = hj.estimate(Solow(), FREE, targets, starts=[{}, {"saving": 0.5}, {"share": 0.6}, {"spread": 1.9}])
    return {
        "capital": swept.moments["capital"],
        "status": swept.status,
        "levels": hj.sweep(Hollow(), {"level": np.arange(22.0)}, batch=2).moments["level"],
        "starts": [list(end["parameters"].values()) for end in fit.starts],
        "draws": fit.bootstrap(6).parameters["share"],
    }


def stay_on_loopback():
    """JAX has no setting for the address on which its CPU collectives listen."""
    _jax.make_gloo_tcp_collectives = functools.partial(_jax.make_gloo_tcp_collectives, hostname="127.0.0.1")


if __name__ == "__main__":
    stay_on_loopback()
    if sys.argv[1:]:
        main()
    with (
        cluster(int(os.environ["SLURM_NTASKS"]) > 1),
        mock.patch.object(batches, "spread", wraps=batches.spread) as spread,
    ):
        found = plain(work())
    print(json.dumps(found | {"devices": jax.device_count(), "sharded calls": spread.call_count}))
