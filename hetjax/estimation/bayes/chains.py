"""Chains of BlackJAX's NUTS, run in short chunks so that they can show progress, be saved and resume.

The curvature at the peak is the first metric. Warm-up tunes each chain's step, and revises the metric once.
With several peaks, each has its own metric, and every draw ends with a proposed jump to one of them.
"""

import dataclasses
import time
from collections.abc import Callable, Iterator
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from hetjax.estimation.bayes.mixture import Mixture
from hetjax.estimation.bayes.posterior import Posterior, compiled_density_and_gradient, density_and_gradient
from hetjax.estimation.parallel import batches, threads

STATISTICS = ("log_density", "acceptance", "steps", "energy", "diverged", "unsolved")
_LONGEST_CHUNK, _SECONDS_A_CHUNK = 200, 3.0
# The part of the warm-up whose draws revise the metric, and how many draws the first one counts as.
_WINDOW, _FIRST_METRIC_DRAWS = (0.1, 0.6), 10
_MOST_DOUBLINGS = 8


@dataclasses.dataclass
class Run:
    """The state from which a sampler goes on. `rows` has coordinates and `STATISTICS`, by [chain, draw]."""

    centre: np.ndarray
    metric: np.ndarray
    chains: list[dict[str, Any]]
    rows: np.ndarray
    mixture: Mixture | None = None  # if there are several peaks; `metric` is then by peak

    @classmethod
    def of(cls, posterior: Posterior, mixture: Mixture, chains: int, seed: int) -> "Run":
        """Return chains that start at the peaks in turn, so that R-hat shows it if they stay apart.

        Each starts at a draw from its normal approximation, or nearer if that has no solution.
        """
        (count, size), random = mixture.centres.shape, np.random.default_rng(seed)
        states = []
        for number in range(chains):
            peak = number % count
            away = mixture.roots[peak] @ random.standard_normal(size)
            for reach in (1.0, 0.5, 0.1, 0.0):
                position = mixture.centres[peak] + reach * away
                height, gradient = map(
                    np.asarray, compiled_density_and_gradient(posterior, position, np.asarray(1.0))
                )
                if height > mixture.heights[peak] - 10 * size:
                    break
            tuning = _tuning(0.8)[0](size**-0.25)
            states.append(
                {
                    "number": np.array(number),
                    "at": (position, height, gradient),
                    "tuning": _tuning_arrays(tuning),
                }
            )
        metrics, rows = mixture.roots @ mixture.roots, np.zeros((chains, 0, size + len(STATISTICS)))
        if count == 1:
            return cls(mixture.centres[0], metrics[0], states, rows)
        return cls(mixture.centres[0], metrics, states, rows, mixture)

    def advancing(
        self, posterior: Posterior, seed: int, warmup: int, draws: int, acceptance: float
    ) -> Iterator[int]:
        """Advance the chains to `warmup` plus `draws` draws, and yield their number after each chunk."""
        first, last = (int(share * warmup) for share in _WINDOW)
        length, cores = 1, 0
        while (done := self.rows.shape[1]) < warmup + draws:
            count = min(length, *(end - done for end in (last, warmup, warmup + draws) if end > done))
            numbers = map(np.asarray, (seed, done, count, done < warmup, acceptance))
            shared = posterior, self.metric, self.mixture, *numbers
            cores = cores or self._thread_count(shared)
            began = time.monotonic()
            found = self._after_chunk(shared, cores)
            pace = (time.monotonic() - began) / count
            length = int(np.clip(_SECONDS_A_CHUNK / pace, 1, _LONGEST_CHUNK))
            self.chains = [chain for chain, _ in found]
            self.rows = np.concatenate([self.rows, np.array([rows[:count] for _, rows in found])], 1)
            if done + count == last and last - first >= 10:
                self._update_metric(self.rows[:, first:, : len(self.centre)].reshape(-1, len(self.centre)))
            yield done + count

    def _thread_count(self, shared: tuple[Any, ...]) -> int:
        """Return how many chains can run at once on threads."""
        first = self.chains[0]
        return threads.thread_count(len(self.chains), lambda: batches.bytes_needed(_run_chunk, shared, first))

    def _after_chunk(self, shared: tuple[Any, ...], cores: int) -> list[Any]:
        """Return each chain after one more chunk of draws, with its new rows."""
        if cores == 1:
            return batches.spread(_run_chunk, shared, self.chains, 1)
        return threads.each(
            lambda chain: batches.spread(_run_chunk, shared, [chain], 1)[0], self.chains, cores
        )

    def _update_metric(self, positions: np.ndarray) -> None:
        """Estimate the metric from the warm-up's `positions`, and start the tuning of each step again."""
        if self.mixture is None:
            self.metric = _shrunk_covariance(self.metric, positions)
        else:
            labels = np.asarray(jax.vmap(self.mixture.log_shares)(positions)).argmax(1)
            self.metric = np.array(
                [_shrunk_covariance(it, positions[labels == n]) for n, it in enumerate(self.metric)]
            )
        for chain in self.chains:
            chain["tuning"] = _tuning_arrays(_tuning(0.8)[0](np.exp(chain["tuning"][1])))


def _shrunk_covariance(metric: np.ndarray, positions: np.ndarray) -> np.ndarray:
    """Return the covariance of the `positions`, shrunk towards the first `metric`."""
    if len(positions) < 2:
        return metric
    share = len(positions) / (len(positions) + _FIRST_METRIC_DRAWS * len(metric))
    return share * np.atleast_2d(np.cov(positions, rowvar=False)) + (1 - share) * metric


def _tuning(acceptance: Any) -> tuple[Callable[..., Any], ...]:
    """Return BlackJAX's functions that tune a step size towards this `acceptance` rate."""
    from blackjax.adaptation.step_size import dual_averaging_adaptation

    # Damped, as a first step that suits the curvature needs no wide search, and small steps are costly.
    return dual_averaging_adaptation(acceptance, gamma=0.15)


def _tuning_arrays(tuning: Any) -> tuple[np.ndarray, ...]:
    """Return the state of the `tuning` as NumPy arrays.

    The mean step starts at the step itself, for a run with no warm-up.
    """
    return tuple(np.asarray(part, float) for part in tuning._replace(log_step_size_avg=tuning.log_step_size))


def _run_chunk(shared: tuple[Any, ...], chain: dict[str, Any]) -> tuple[dict[str, Any], Array]:
    """Return a `chain` after one chunk of draws, and a row for each draw. Rows beyond them are zeros."""
    from blackjax.adaptation.step_size import DualAveragingAdaptationState
    from blackjax.mcmc.hmc import HMCState

    posterior, metric, mixture, seed, done, count, is_warming_up, acceptance = shared

    @jax.custom_vjp
    def log_density(position: Array) -> Array:
        return density_and_gradient(posterior, position)[0]

    log_density.defvjp(
        lambda at: density_and_gradient(posterior, at), lambda slope, change: (change * slope,)
    )

    def draw(index: Array, carried: tuple[Any, Any, Array]) -> tuple[Any, Any, Array]:
        at, tuning, rows = carried
        key = jax.random.fold_in(jax.random.fold_in(jax.random.key(seed), chain["number"]), done + index)
        step = jnp.exp(jnp.where(is_warming_up, tuning.log_step_size, tuning.log_step_size_avg))
        if mixture is None:
            at, info = _nuts(key, at, log_density, step, metric)
        else:
            at, info = _nuts_with_jump(key, at, log_density, step, metric, mixture)
        tuned = _tuning(acceptance)[1](tuning, info.acceptance_rate)
        tuning = jax.tree.map(lambda new, old: jnp.where(is_warming_up, new, old), tuned, tuning)
        # A trajectory ends at the first point that has no solution.
        ends = info.trajectory_leftmost_state, info.trajectory_rightmost_state
        unsolved = jnp.isinf(ends[0].logdensity) | jnp.isinf(ends[1].logdensity)
        counts = info.acceptance_rate, info.num_integration_steps, info.energy, info.is_divergent & ~unsolved
        return (
            at,
            tuning,
            rows.at[index].set(jnp.append(at.position, jnp.array([at.logdensity, *counts, unsolved]))),
        )

    rows = jnp.zeros((_LONGEST_CHUNK, metric.shape[-1] + len(STATISTICS)))
    first = HMCState(*chain["at"]), DualAveragingAdaptationState(*chain["tuning"]), rows
    at, tuning, rows = jax.lax.fori_loop(0, count, draw, first)
    return chain | {"at": tuple(at), "tuning": tuple(tuning)}, rows


def _nuts(key: Array, at: Any, log_density: Callable[[Array], Array], step: Array, metric: Array) -> Any:
    """Return the state after one NUTS draw, and NUTS's record of it."""
    from blackjax import nuts

    return nuts.build_kernel()(key, at, log_density, step, metric, _MOST_DOUBLINGS)


def _nuts_with_jump(
    key: Array, at: Any, log_density: Callable[[Array], Array], step: Array, metrics: Array, mixture: Mixture
) -> tuple[Any, Any]:
    """Return the next state and NUTS's record: draw a label, move around its peak, and then try a jump."""
    label_key, move_key, target_key, accept_key = jax.random.split(key, 4)
    label = jax.random.categorical(label_key, mixture.log_shares(at.position))

    def log_share(position: Array) -> Array:
        return mixture.log_shares(position)[label]

    def with_share(at: Any, sign: float) -> Any:
        share, slope = jax.value_and_grad(log_share)(at.position)
        return type(at)(at.position, at.logdensity + sign * share, at.logdensity_grad + sign * slope)

    at, info = _nuts(
        move_key, with_share(at, 1), lambda x: log_density(x) + log_share(x), step, metrics[label]
    )
    at = with_share(at, -1)
    # The target may be the chain's own peak, or it would swap between two equal ones at every draw.
    target = jax.random.randint(target_key, (), 0, len(metrics))
    proposal, log_factor = mixture.jumped(at.position, label, target)
    proposed = type(at)(proposal, *jax.value_and_grad(log_density)(proposal))
    is_accepted = jnp.log(jax.random.uniform(accept_key)) < proposed.logdensity - at.logdensity + log_factor
    return jax.tree.map(lambda new, old: jnp.where(is_accepted, new, old), proposed, at), info
