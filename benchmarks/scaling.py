"""How the cost of the aiyagari model grows, and its time against its error beside each peer's."""

from collections.abc import Iterator
from typing import Any

import equinox as eqx
import jax
import jax.numpy as jnp

import hetjax as hj
from benchmarks import numba_baseline, peer
from benchmarks.aiyagari import on_grid, share_error
from benchmarks.engine import search_memory
from benchmarks.measure import Point, Ratio, timed
from hetjax.models.aiyagari.flow import flow_under
from hetjax.models.aiyagari.markets import Markets

BETA = "preferences.beta_mean"


def working_megabytes(economy: Any) -> float:
    """Return the memory that the compiler sets aside for the search."""
    sizes = search_memory(economy)
    return (sizes.temp_size_in_bytes + sizes.argument_size_in_bytes + sizes.output_size_in_bytes) / 2**20


def seconds(economy: Any) -> float:
    """Return the seconds of a warm solve of `economy` from no guess."""
    return timed(lambda: hj.solve(economy)).warm


def ten_times_the_grid(preset: str, repeats: int) -> Iterator[Ratio]:
    """Yield the time and the memory of a `preset` on ten times its nodes, against its own grid."""
    economy = hj.load(preset)
    finer, work = on_grid(economy, 10), f"{preset} with ten times the grid points"
    ours = timed(lambda: hj.solve(finer), repeats).warm
    yield Ratio(f"{work}: seconds", "the default grid", ours, seconds(economy), 1 / 15)
    yield Ratio(f"{work}: megabytes", "the default grid", *map(working_megabytes, (finer, economy)), 1 / 15)


def growth() -> Iterator[Point]:
    """Yield the seconds by the number of nodes, of earnings states, of parameters, and in a batch."""
    economy = hj.load("aiyagari-1994")
    for factor in (1, 3, 10):
        yield Point("Cost by grid points", "solve", 200 * factor, seconds(on_grid(economy, factor)))
    for states in (7, 63, 255):
        many = hj.replace(economy, {"grid.rouwenhorst_states": states})
        yield Point("Cost by earnings states", "solve", states, seconds(many))
    keys = [key for key in hj.parameters(economy) if not key.endswith("substitution")]
    steady = hj.solve(economy)
    for count in (1, len(keys)):

        def top_1(values: dict[str, Any]) -> Any:
            return steady.with_derivatives(hj.replace(economy, values)).moments["top_1"]

        gradient, values = jax.jit(jax.grad(top_1)), {key: hj.get(economy, key) for key in keys[:count]}
        yield Point("Cost by parameters", "gradient", count, timed(lambda g=gradient, v=values: g(v)).warm)
    batch = jax.jit(jax.vmap(lambda beta: hj.solve(hj.replace(economy, {BETA: beta})).moments["top_1"]))
    for size in (2, 8, 32):
        yield Point(
            "Cost by batch size", "vmap", size, timed(lambda n=size: batch(jnp.linspace(0.95, 0.97, n))).warm
        )


def time_against_error() -> Iterator[Point]:
    """Yield the seconds and the errors of ours and of each peer, on several grids."""
    economy, title = hj.load("aiyagari-1994"), "Textbook: time by error in capital"
    converged = float(hj.solve(on_grid(economy, 10)).moments["capital"])
    for factor in (0.3, 0.5, 1, 3):
        ours = timed(lambda coarse=on_grid(economy, factor): hj.solve(coarse).moments["capital"])  # noqa: B008
        yield Point(title, "hetjax", abs(float(ours.value) / converged - 1), ours.warm)
    for points in (125, 500, 2000):
        theirs = timed(lambda points=points: peer.steady_state(points)["K"], repeats=1)
        yield Point(title, "sequence-jacobian", abs(theirs.value / converged - 1), theirs.warm)
    economy, title = hj.load("hks-1967-single-beta"), "One discount factor: time by error in wealth shares"
    finest = hj.solve(on_grid(economy, 10)).moments
    for factor in (0.5, 1):
        ours = timed(lambda coarse=on_grid(economy, factor): hj.solve(coarse).moments)  # noqa: B008
        yield Point(title, "hetjax", share_error(ours.value, finest), ours.warm)
    theirs = timed(lambda: numba_baseline.solve(economy), repeats=1)
    yield Point(title, "Numba baseline", share_error(theirs.value, finest), theirs.warm)


def main_step() -> Iterator[Ratio]:
    """Yield the time of a full-size step of the distribution, against its arithmetic and its reading.

    Each of those is the least that it could take on this machine.
    """
    steady = hj.solve(hj.load("hks-1967"))
    mass, steps = steady.people.mass, 200
    flow = flow_under(Markets(steady.economy).steady_year(steady.prices), steady.policy)
    repeat = eqx.filter_jit(
        lambda flow, mass: jax.lax.fori_loop(0, steps, lambda _, m: flow.moves.spread(m), mass)
    )
    ours = timed(lambda: repeat(flow, mass)).warm / steps
    square, long = jnp.ones((1500, 1500)), jnp.ones(2**25)
    per_operation = timed(lambda: square @ square).warm / (2 * 1500**3)
    per_byte = timed(lambda: long @ long).warm / long.nbytes
    operations = 2 * mass.size * (sum(mass.shape) + 4)
    read = sum(leaf.nbytes for leaf in jax.tree.leaves((flow.cash.link, flow.landing, mass, mass)))
    work = "One distribution step of hks-1967"
    yield Ratio(work, "its arithmetic at the matrix-product rate", ours, operations * per_operation, 0)
    yield Ratio(work, "its reading at the memory rate", ours, read * per_byte, 0)


def run() -> list[Ratio | Point]:
    """Return the ratios of scaling, and the points of its charts."""
    repeats = {"aiyagari-1994": 3, "hks-1967-single-beta": 3, "hks-1967": 1}
    tenfold = [ratio for preset in repeats.items() for ratio in ten_times_the_grid(*preset)]
    return [*tenfold, *main_step(), *growth(), *time_against_error()]
