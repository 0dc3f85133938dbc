"""The work that is timed. Each function takes `small`, for tiny grids and few points."""

import multiprocessing
from collections.abc import Mapping
from typing import Any

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np

import hetjax as hj
from benchmarks.gpu import economies
from benchmarks.gpu.job import Work
from hetjax.core.devices import cores
from hetjax.engine.language.moves import InTurn
from hetjax.io.files.model_file import read_document
from hetjax.models.aiyagari.flow import flow_under
from hetjax.models.aiyagari.markets import Markets


def equilibrium(small: bool, factor: int = 1) -> Work:
    """Return the work of solving `hks-1967` from no guess, with `factor` times its wealth nodes."""
    economy, sizes = economies.hks(small), ("grid.policy_points", "grid.distribution_points")
    economy = hj.replace(economy, {key: factor * hj.get(economy, key) for key in sizes})

    def call() -> dict[str, Any]:
        steady = jax.block_until_ready(hj.solve(economy))
        return {"nodes": steady.people.mass.size, "top_1": float(steady.moments["top_1"])}

    return Work(call)


def hks_sweep(small: bool) -> Work:
    """Return the work of sweeping `hks-1967` over patience and return risk."""
    ranges = {"preferences.beta_mean": (0.94, 0.946), "returns.private_scale": (0.45, 0.55)}
    return _sweep(economies.hks(small), ranges, 2 if small else 16)


def textbook_sweep(small: bool) -> Work:
    """Return the work of sweeping the textbook economy over patience and risk aversion."""
    ranges = {"preferences.beta_mean": (0.955, 0.965), "preferences.crra": (2.5, 3.5)}
    return _sweep(economies.textbook(small), ranges, 4 if small else 64)


def _sweep(economy: Any, ranges: Mapping[str, tuple[float, float]], side: int) -> Work:
    over = {path: np.linspace(*ends, side) for path, ends in ranges.items()}

    def call() -> dict[str, Any]:
        found = hj.sweep(economy, over, progress=False)
        status = next((label for label in found.statuses if label != "ok"), "ok")
        return {"points": found.ok.size, "solved": int(found.ok.sum()), "status": status}

    return Work(call)


def peer_sweep(small: bool) -> Work:
    """Return the work of solving the centre of `textbook_sweep` many times in sequence-jacobian.

    One process runs on each core.
    """
    points, count = (50, cores()) if small else (500, 4 * cores())
    _peer_capital(points)
    # Forked after that call, the processes need not each wait for Numba.
    pool = multiprocessing.get_context("fork").Pool(cores())

    def call() -> dict[str, Any]:
        capitals = pool.map(_peer_capital, [points] * count, chunksize=1)
        return {"solved": len(capitals), "capital": capitals[0]}

    return Work(call)


def _peer_capital(points: int) -> float:
    from benchmarks import peer

    return float(peer.steady_state(points)["K"])


def estimate(small: bool) -> Work:
    """Return the work of the 1967 estimate from many starts."""
    economy, table = economies.hks(small), read_document("hks-1967")["estimate"]

    def call(steps: int | None = 2 if small else None) -> dict[str, Any]:
        starts = 2 if small else 32
        fit = hj.estimate(
            economy, table["free"], table["targets"], starts=starts, steps=steps, progress=False
        )
        return {"starts": len(fit.starts), "status": fit.status, "loss": fit.loss, "solves": fit.evaluations}

    return Work(call, brief=lambda: call(1))


def main_step(small: bool, batch: int | None = None) -> Work:
    """Return the work of stepping the distribution of `hks-1967` forward.

    One economy fits in a card's cache, and a `batch` does not.
    """
    steady, steps = hj.solve(economies.hks(small)), 10 if small else 200

    flow = flow_under(Markets(steady.economy).steady_year(steady.prices), steady.policy).moves
    mass, step = steady.people.mass, InTurn.spread
    if batch is not None:
        copies, step = 2 if small else batch, eqx.filter_vmap(step)
        flow, mass = eqx.filter_vmap(lambda _: (flow, mass))(jnp.arange(copies))
    # The least that a step can move: its weights, the masses that it reads, and those that it writes.
    moved = sum(
        leaf.nbytes for leaf in jax.tree.leaves((flow.moves[0].link, flow.moves[0].landing, mass, mass))
    )

    @eqx.filter_jit
    def people_after(flow: InTurn, mass: jax.Array) -> jax.Array:
        return jax.lax.fori_loop(0, steps, lambda _, held: step(flow, held), mass).sum()

    return Work(lambda: {"steps": steps, "bytes": steps * moved, "people": float(people_after(flow, mass))})


def memory_rate(small: bool) -> Work:
    """Return the work of passing over an array that is far larger than any cache.

    It counts the bytes read and those written.
    """
    size, passes = (2**22, 10) if small else (2**27, 200)
    values = jnp.asarray(np.random.default_rng(0).random(size))
    repeat = jax.jit(lambda start: jax.lax.fori_loop(0, passes, lambda _, last: 1 - 0.999 * last, start))

    def call() -> dict[str, Any]:
        repeat(values).block_until_ready()
        return {"bytes": 2 * passes * values.nbytes}

    return Work(call)
