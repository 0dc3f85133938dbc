"""Chains that run in short chunks, so that they can show progress, be saved and resume.

The curvature at the peak is the first metric. Warm-up tunes each chain's step, and revises the metric, the
warp and any surrogate once. With several peaks, each has its own metric.
"""

import dataclasses
import time
from collections.abc import Iterator, Sequence
from typing import Any

import jax
import numpy as np

from hetjax.core.progress import Update
from hetjax.estimation.bayes.delayed_acceptance import corrected_chunk
from hetjax.estimation.bayes.mixture import Mixture
from hetjax.estimation.bayes.nuts import LONGEST_CHUNK, STATISTICS, Chain, Chunk, first_tuning, run_chunk
from hetjax.estimation.bayes.posterior import Posterior, compiled_density_and_gradient
from hetjax.estimation.bayes.surrogate import Surrogate, design_size, is_quick
from hetjax.estimation.bayes.warp import Warp
from hetjax.estimation.parallel import batches, threads

_SECONDS_A_CHUNK = 3.0
# The part of the warm-up whose draws revise the metric, and how many draws the first one counts as.
_WINDOW, _FIRST_METRIC_DRAWS = (0.1, 0.6), 10
# A surrogate is fitted on points this much wider apart than draws, so that it holds in the tails.
_OVERSPREAD = 1.3
# The second is fitted on so many times the points, as chains stick where a fit follows the grid's ripples.
_MORE_POINTS = 2.5
# A surrogate is given up if under this share of its proposals pass, of at least so many.
_LEAST_PASSING, _FEWEST_PROPOSALS = 1 / 3, 20
# A divergence shows a narrow region, which only short steps can enter. On a quick surrogate they cost little.
_CAUTIOUS_ACCEPTANCE, _ACCEPTANCE_IF_QUICK = 0.97, 0.99


@dataclasses.dataclass
class Run:
    """The state from which a sampler goes on. `rows` has coordinates and `STATISTICS`, by [chain, draw]."""

    centre: np.ndarray
    metric: np.ndarray
    chains: list[Chain]
    rows: np.ndarray
    mixture: Mixture | None = None  # if there are several peaks; `metric` is then by peak
    design: np.ndarray | None = None  # the coordinates at which a surrogate is fitted, if there is one
    warp: Warp | None = None  # if there is one peak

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
                at = _state_at(posterior, mixture.centres[peak] + reach * away)
                if at[1] > mixture.heights[peak] - 10 * size:
                    break
            states.append({"number": np.array(number), "at": at, "tuning": first_tuning(size**-0.25)})
        peaks, design = np.arange(design_size(posterior)) % count, None
        if len(peaks):
            offsets = mixture.roots[peaks] @ random.standard_normal((len(peaks), size, 1))
            design = mixture.centres[peaks] + _OVERSPREAD * offsets[..., 0]
        metrics, rows = mixture.roots @ mixture.roots, np.zeros((chains, 0, size + len(STATISTICS)))
        if count == 1:
            return cls(
                mixture.centres[0], metrics[0], states, rows, None, design, Warp.none(mixture.centres[0])
            )
        return cls(mixture.centres[0], metrics, states, rows, mixture, design)

    @property
    def last_draw(self) -> tuple[np.ndarray, np.ndarray]:
        """The first chain's coordinates, and the exact log density there."""
        chain = self.chains[0]
        return chain["at"][0], chain.get("exact", chain["at"][1])

    def advancing(
        self, posterior: Posterior, seed: int, warmup: int, draws: int, acceptance: float, show: Update
    ) -> Iterator[int]:
        """Advance the chains to `warmup` plus `draws` draws, and yield their number after each chunk."""
        first, last = (int(share * warmup) for share in _WINDOW)
        # Chains start with their exact heights, and those that resume are on their target already.
        target = self._target(posterior, show, moves_chains=self.design is not None and not self.rows.size)
        length, cores = 1, 0
        while (done := self.rows.shape[1]) < warmup + draws:
            count = min(length, *(end - done for end in (first, last, warmup, warmup + draws) if end > done))
            aim = max(acceptance, self._least_acceptance(target, first, last) if done >= last else 0.0)
            numbers = map(np.asarray, (seed, done, count, done < warmup, aim))
            chunk = Chunk(target, self.metric, self.mixture, self.warp, *numbers)
            cores = cores or self._thread_count(posterior, chunk)
            began = time.monotonic()
            self._advance(posterior, chunk, cores)
            length = int(np.clip(_SECONDS_A_CHUNK * count / (time.monotonic() - began), 1, LONGEST_CHUNK))
            done, design = done + count, self.design
            if done == last and last - first >= 10:
                self._revise(self._positions(first).reshape(-1, len(self.centre)), seed)
            elif done in (first, warmup) and design is not None:
                self._give_up_if_stuck(since=0 if done == first else last)
            if self.design is not design:
                target, length, cores = self._target(posterior, show, moves_chains=True), 1, 0
            yield done

    def _least_acceptance(self, target: Posterior | Surrogate, first: int, last: int) -> float:
        """Return the least acceptance to tune steps on `target` to, after the draws `first` to `last`."""
        if is_quick(target):
            return _ACCEPTANCE_IF_QUICK
        diverged = self.rows[:, first:last, len(self.centre) + STATISTICS.index("diverged")].any()
        return _CAUTIOUS_ACCEPTANCE if diverged else 0.0

    def _target(self, posterior: Posterior, show: Update, moves_chains: bool) -> Posterior | Surrogate:
        """Return the density on which NUTS moves. If it `moves_chains`, give them their heights on it."""
        surrogate = None if self.design is None else Surrogate.fit(posterior, self.design, show)
        if surrogate is None:
            self.design = None
        for chain in self.chains if moves_chains else ():
            position, height = chain["at"][0], chain.pop("exact", chain["at"][1])
            chain["at"] = _state_at(surrogate or posterior, position)
            if surrogate is not None:
                chain["exact"] = height
        return surrogate or posterior

    def _thread_count(self, posterior: Posterior, chunk: Chunk) -> int:
        """Return how many chains can run at once on threads."""
        chain = self.chains[0]

        def try_one() -> int:
            needed = batches.bytes_needed(run_chunk, chunk, chain)
            if isinstance(chunk.target, Surrogate):
                return max(needed, posterior.bytes_needed(chain["at"][0]))
            return needed

        return threads.thread_count(len(self.chains), try_one)

    def _advance(self, posterior: Posterior, chunk: Chunk, cores: int) -> None:
        """Add a `chunk` of draws to each chain."""

        def advanced(chains: Sequence[Chain]) -> list[Any]:
            if isinstance(chunk.target, Surrogate):
                return corrected_chunk(posterior, chunk, chains)
            return batches.spread(run_chunk, chunk, chains, 1)

        if cores == 1:
            found = advanced(self.chains)
        else:
            found = threads.each(lambda chain: advanced([chain])[0], self.chains, cores)
        self.chains = [chain for chain, _ in found]
        self.rows = np.concatenate([self.rows, np.array([rows[: chunk.length] for _, rows in found])], 1)

    def _positions(self, since: int) -> np.ndarray:
        """Return the coordinates from the draw `since` on, by [chain, draw, parameter]."""
        return self.rows[:, since:, : len(self.centre)]

    def _give_up_if_stuck(self, since: int) -> None:
        """Drop the surrogate, and the steps tuned to it, if most proposals fail from the draw `since` on."""
        moved = np.diff(self._positions(since), axis=1).any(-1)
        if moved.size >= _FEWEST_PROPOSALS and moved.mean() < _LEAST_PASSING:
            self.design = None
            self.chains = [
                chain | {"tuning": first_tuning(len(self.centre) ** -0.25)} for chain in self.chains
            ]

    def _revise(self, positions: np.ndarray, seed: int) -> None:
        """Take the metric, the warp and any design from the warm-up's `positions`, and tune steps afresh."""
        if self.warp is not None:
            self.warp = Warp.fit(positions)
            positions = np.asarray(self.warp.warped(positions))
        labels = np.zeros(len(positions), int)
        if self.mixture is None:
            self.metric = _shrunk_covariance(self.metric, positions)
        else:
            labels = np.asarray(jax.vmap(self.mixture.log_shares)(positions)).argmax(1)
            self.metric = np.array(
                [_shrunk_covariance(it, positions[labels == n]) for n, it in enumerate(self.metric)]
            )
        if self.design is not None:
            # Draws show a skew that a normal approximation misses, and noise widens them.
            random, size = np.random.default_rng([seed, len(positions)]), len(self.centre)
            chosen = random.integers(len(positions), size=int(_MORE_POINTS * len(self.design)))
            roots = np.linalg.cholesky(self.metric.reshape(-1, size, size))[labels[chosen]]
            noise = (roots @ random.standard_normal((len(chosen), size, 1)))[..., 0]
            self.design = positions[chosen] + np.sqrt(_OVERSPREAD**2 - 1) * noise
            if self.warp is not None:
                self.design = np.asarray(self.warp.position(self.design))
        for chain in self.chains:
            chain["tuning"] = first_tuning(np.exp(chain["tuning"][1]))


def _state_at(target: Posterior | Surrogate, position: np.ndarray) -> tuple[np.ndarray, ...]:
    """Return a `position`, with the `target`'s log density and its gradient there."""
    return position, *map(np.asarray, compiled_density_and_gradient(target, position, np.asarray(1.0)))


def _shrunk_covariance(metric: np.ndarray, positions: np.ndarray) -> np.ndarray:
    """Return the covariance of the `positions`, shrunk towards the first `metric`."""
    if len(positions) < 2:
        return metric
    share = len(positions) / (len(positions) + _FIRST_METRIC_DRAWS * len(metric))
    return share * np.atleast_2d(np.cov(positions, rowvar=False)) + (1 - share) * metric
