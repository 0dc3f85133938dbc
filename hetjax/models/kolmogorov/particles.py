"""A simulation of individuals, which checks the forward equation and shows who moves where."""

import functools
from collections.abc import Sequence
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from numpy.typing import ArrayLike

from hetjax.core.errors import DataError, ModelError
from hetjax.models.kolmogorov.drivers import history
from hetjax.models.kolmogorov.dynamics import Dynamics
from hetjax.models.kolmogorov.process import INVALID, MAX_STEPS_PER_YEAR, Process, check_count
from hetjax.numerics.implicit import stop_gradient
from hetjax.numerics.no_derivative import nan_derivatives

MAX_PEOPLE = 20_000_000
RANK_EDGES = (0.0, 0.1, 0.2, 0.3, 0.4, 0.5, 0.6, 0.7, 0.8, 0.9, 0.95, 0.99, 0.999, 1.0)


class Panel(NamedTuple):
    """A simulated sample, at its start and at its end.

    Attributes:
        first: Each member's wealth in the first year.
        last: The wealth of whoever has that place in the last year.
        same_person: Whether that is still the same person.
    """

    first: Array
    last: Array
    same_person: Array


def simulate(process: Process, people: int = 100_000, *, steps_per_year: int = 12, seed: int = 0) -> Panel:
    """Follow a sample of fixed size through the years of a process, by Euler steps.

    The dead give way to a copy of someone drawn at random, and the newborn displace someone at random, which
    keeps the sample representative as the population grows.

    Args:
        process: The law of motion.
        people: The size of the sample.
        steps_per_year: The number of time steps in a year.
        seed: The seed of the draws.
    """
    check_count(people, "people", MAX_PEOPLE, 2)
    check_count(steps_per_year, "steps_per_year", MAX_STEPS_PER_YEAR)
    check_count(seed, "seed", 2**63 - 1, 0)
    if not process.is_valid():
        raise ModelError(INVALID)
    # A draw's derivative would miss every event that a change brings on or prevents.
    return nan_derivatives(
        _simulate(stop_gradient(process), jax.random.key(seed), people, steps_per_year), process
    )


@functools.partial(jax.jit, static_argnums=(2, 3))
def _simulate(process: Process, key: Array, people: int, steps: int) -> Panel:
    span, centers = 1 / steps, process.asinh_wealth
    edges = jnp.append(centers, centers[-1] + process.width) - process.width / 2

    def quantile(mass: Array, rank: Array) -> Array:
        return jnp.interp(rank, jnp.append(0.0, jnp.cumsum(mass)), edges)

    def year(state: tuple[Array, Array], inputs: Any) -> tuple[tuple[Array, Array], None]:
        key, now = inputs
        _, diffusion, births, death_hazard, jump_hazard, destination, _, _ = now
        cell = jnp.clip((state[0] - edges[0]) / process.width, 0, len(centers) - 1).astype(int)
        drift = now.total_drift(centers, jnp.bincount(cell, length=len(centers)) / people)

        def step(index: int, state: tuple[Array, Array]) -> tuple[Array, Array]:
            position, same = state
            keys = jax.random.split(jax.random.fold_in(key, index))
            below, weight = process.neighbours(position)

            def own(table: Array) -> Array:
                return (1 - weight) * table[..., below] + weight * table[..., below + 1]

            shock = jnp.sqrt(2 * span * own(diffusion)) * jax.random.normal(keys[0], (people,))
            moved = position + span * own(drift) + shock
            moved = edges[0] + jnp.abs(moved - edges[0])
            moved = edges[-1] - jnp.abs(edges[-1] - moved)
            # Each event takes a slice of one uniform draw, and the place within the slice is a fresh draw.
            draw = jax.random.uniform(keys[1], (people,)) / span
            if jump_hazard is not None:
                reached = jnp.cumsum(own(jump_hazard), 0)
                kind = jnp.argmax(draw < reached, 0)
                target = jnp.take_along_axis(own(destination), kind[None], 0)[0]
                moved = jnp.where(draw < reached[-1], moved + target - position, moved)
                moved, draw = jnp.clip(moved, edges[0], edges[-1]), draw - reached[-1]
            if death_hazard is not None:
                hazard = own(death_hazard)
                dies = (draw >= 0) & (draw < hazard)
                other = (jnp.where(dies, draw / hazard, 0.0) * people).astype(int)
                moved, same, draw = jnp.where(dies, moved[other], moved), same & ~dies, draw - hazard
            if births is not None:
                displaced = (draw >= 0) & (draw < births.sum())
                moved, same = jnp.where(displaced, quantile(births, draw), moved), same & ~displaced
            return moved, same

        return jax.lax.fori_loop(0, steps, step, state), None

    # Evenly spaced ranks: the start adds no sampling error of its own.
    start = quantile(process.start, (jnp.arange(people) + 0.5) / people)
    inputs = jax.random.split(key, len(process.drift)), process.yearly
    (end, same), _ = jax.lax.scan(year, (start, jnp.ones(people, bool)), inputs)
    return Panel(jnp.sinh(start), jnp.sinh(end), same)


def rank_mobility(
    before: ArrayLike, after: ArrayLike, weight: ArrayLike = 1.0, *, edges: Sequence[float] = RANK_EDGES
) -> dict[str, np.ndarray]:
    """Return the quartiles of people's later ranks in a panel, for each group of earlier ranks.

    Args:
        before: Each person's earlier wealth.
        after: Each person's later wealth.
        weight: A survey's weights, or `same_person` of a simulated panel.
        edges: The ranks between which the groups lie.
    """
    first, last, weights = (np.asarray(column, float) for column in (before, after, weight))
    if first.ndim != 1 or last.shape != first.shape or weights.shape not in ((), first.shape):
        raise DataError("a panel needs one earlier wealth, later wealth and weight for each person")
    weights = np.broadcast_to(weights, first.shape)
    if not np.isfinite(first + last + weights).all() or np.any(weights < 0) or not weights.any():
        raise DataError("a panel cannot have missing values or negative weights, and needs some weight")
    if len(edges) < 2 or np.any(np.diff(edges) <= 0) or edges[0] < 0 or edges[-1] > 1:
        raise ModelError("must be rising ranks from 0 to 1", "edges")
    earlier, later = _ranks(first, weights), _ranks(last, weights)
    quartiles = np.full((3, len(edges) - 1), np.nan)
    for group, (low, high) in enumerate(zip(edges[:-1], edges[1:], strict=True)):
        inside = (earlier >= low) & (earlier < high) & (weights > 0)
        if inside.any():
            quartiles[:, group] = np.quantile(
                later[inside], [0.25, 0.5, 0.75], weights=weights[inside], method="inverted_cdf"
            )
    groups = {"from_rank": np.array(edges[:-1]), "to_rank": np.array(edges[1:])}
    return groups | dict(zip(("lower_quartile", "median", "upper_quartile"), quartiles, strict=True))


def simulated_mobility(
    dynamics: Dynamics, years: int, *, since: int | None = None, people: int = 200_000, seed: int = 0
) -> dict[str, np.ndarray]:
    """Return the `rank_mobility` of a simulated sample, among those who live to its end.

    Args:
        dynamics: An estimate, from `estimate_dynamics`.
        years: How long the sample is followed.
        since: The year in which it starts. By default, the data's last.
        people: The size of the sample.
        seed: The seed of the draws.
    """
    check_count(years, "the years of mobility", 100)
    since = int(dynamics.data.years[-1]) if since is None else since
    return rank_mobility(
        *simulate(history(dynamics, since=since, until=since + years).process(), people, seed=seed)
    )


def _ranks(values: np.ndarray, weights: np.ndarray) -> np.ndarray:
    """Return each person's weighted rank among `values`. People who tie share their middle rank."""
    level = np.unique(values, return_inverse=True)[1]
    shares = np.bincount(level, weights) / weights.sum()
    return (np.cumsum(shares) - shares / 2)[level]
