"""Projected gradient descent with any optax optimiser."""

from collections.abc import Sequence
from typing import Any

import jax.numpy as jnp
import numpy as np
import optax
from jax import Array

from hetjax.core.compiling import compiled
from hetjax.estimation.gmm.objective import Objective, Search
from hetjax.estimation.moment_map import evaluate
from hetjax.estimation.optimizers import optax_state
from hetjax.estimation.optimizers.levenberg_marquardt import is_minimum
from hetjax.estimation.point import Point

_HALVINGS = 12
_PATIENCE = 10  # steps over which a loss must be flat to be a minimum
_STALLED = 200  # and to be given up: some optimisers take many steps to gather speed
_MOST_WAITS = 1000


class Descent:
    """The optimiser sees each parameter scaled to [0, 1], so a learning rate is a fraction of the range."""

    steps = 1000

    def __init__(
        self, objective: Objective, tolerance: float, optimizer: optax.GradientTransformation
    ) -> None:
        self.objective, self.bounds, self.tolerance = objective, objective.bounds, tolerance
        self.states = optax_state.OptaxState(optimizer, len(self.bounds.paths))
        self.origin = np.where(np.isfinite(self.bounds.low), self.bounds.low, 0.0)
        self.name = f"optax, with {self.states.arrays} arrays of state"
        self._latest: dict[int, tuple[Point, np.ndarray]] = {}

    def advance(self, searches: Sequence[Search]) -> None:
        for search in searches:
            self._step(search)

    def _step(self, search: Search) -> None:
        values = search.history[-1][1:]
        point, gradient = self._look(search, values)
        # A parameter that the gradient presses against a bound is held there, and the others go on.
        held = np.where(gradient > 0, values <= self.bounds.low, values >= self.bounds.high) & (gradient != 0)
        step, state = self._proposal(search, point, np.where(held, 0.0, gradient), held)
        step = self.bounds.clip(values + step) - values
        for halving in range(_HALVINGS):
            trial, _ = self._look(search, self.bounds.clip(values + step / 2**halving))
            if trial.ok:
                break
        else:
            search.outcome = "edge"
            return
        self.objective.record(search, trial)
        search.memory.update(state=state, held=held)
        if self._is_flat(search, _PATIENCE):
            self.objective.differentiate([search])
            if is_minimum(self.objective, search):
                search.outcome = "converged"
            elif self._is_flat(search, _PATIENCE if self.states.searches_lines else _STALLED):
                search.outcome = "stalled"

    def _proposal(
        self, search: Search, point: Point, gradient: np.ndarray, held: np.ndarray
    ) -> tuple[np.ndarray, list[np.ndarray]]:
        """The optimiser's next step, and its state after it."""
        bounds, memory = self.bounds, search.memory
        position = (point.values - self.origin) / bounds.width
        # What a line search remembers of slopes and curvature holds only for one set of free parameters.
        outdated = self.states.searches_lines and not np.array_equal(memory.get("held", held), held)
        stored = self.states.first(position) if outdated or "state" not in memory else memory["state"]
        box = (self.origin, bounds.width, bounds.low, bounds.high, held, point.values)
        problem = (self.objective.moment_map, point.result, search.target, self.objective.root, box)
        loss = np.array(self.objective.loss(point, search.target))
        # One that accumulates gradients answers with zeros until it has enough, and those are no steps.
        for _ in range(_MOST_WAITS if gradient.any() and not self.states.searches_lines else 1):
            update, state = _update(
                self.states.optimizer, self.states.restored(stored), position, loss, gradient, problem
            )
            stored = self.states.stored(state)
            if np.any(update):
                break
        return np.where(held, 0.0, np.nan_to_num(np.asarray(update))) * bounds.width, stored

    def _is_flat(self, search: Search, steps: int) -> bool:
        recent = [row[0] for row in search.history[-steps:]]
        return len(recent) == steps and np.ptp(recent) <= self.tolerance * (min(recent) + 1e-4)

    def _look(self, search: Search, values: np.ndarray) -> tuple[Point, np.ndarray]:
        """A point and the gradient there. The last good one is kept, as a guess and to save a solve."""
        latest = self._latest.get(id(search))
        if latest is not None and np.all(np.abs(latest[0].values - values) <= 1e-14 * self.bounds.width):
            return latest
        point = self.objective.solve([values], [(search.best if latest is None else latest[0]).result])[0]
        if not point.ok:
            return point, np.zeros_like(values)
        self._latest[id(search)] = point, self.objective.gradient(point, search.target) * self.bounds.width
        return self._latest[id(search)]


@compiled
def _update(
    optimizer: Any, state: Any, position: Any, loss: Any, gradient: Any, problem: Any
) -> tuple[Array, Any]:
    moment_map, guess, target, root, (origin, width, low, high, held, now) = problem

    def loss_at(position: Array) -> Array:
        """An optimiser that calls this, as a line search does, compiles the model once more."""
        values = jnp.where(held, now, origin + position * width)
        values = jnp.where(values < low, low, jnp.where(values > high, high, values))
        moments, result = evaluate(moment_map, (values, guess))
        return jnp.where(result.status == 0, jnp.sum((root @ (moments - target)) ** 2), jnp.inf)

    return optax_state.update(optimizer, state, position, loss, gradient, loss_at)
