"""Projected gradient descent with any optax optimiser."""

from collections.abc import Sequence
from typing import Any

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
import optax
from jax import Array

from hetjax.estimation.levenberg import is_minimum
from hetjax.estimation.moment_map import Point, evaluate
from hetjax.estimation.objective import Objective, Search

_HALVINGS = 12
_PATIENCE = 10


class Descent:
    """The optimiser sees each parameter scaled to [0, 1], so a learning rate is a fraction of the range."""

    steps = 1000

    def __init__(
        self, objective: Objective, tolerance: float, optimizer: optax.GradientTransformation
    ) -> None:
        self.objective, self.bounds, self.tolerance = objective, objective.bounds, tolerance
        self.optimizer = optax.with_extra_args_support(optimizer)
        self.origin = np.where(np.isfinite(self.bounds.low), self.bounds.low, 0.0)
        state, self._structure = jax.tree.flatten(self.optimizer.init(jnp.asarray(self.origin)))
        self.name = f"optax, with {len(state)} arrays of state"
        self._latest: dict[int, tuple[Point, np.ndarray]] = {}

    def advance(self, searches: Sequence[Search]) -> None:
        for search in searches:
            self._step(search)

    def _step(self, search: Search) -> None:
        values = search.trail[-1][1:]
        point, gradient = self._look(search, values)
        position = (values - self.origin) / self.bounds.width
        state = jax.tree.unflatten(self._structure, search.memory.get("state") or self._first_state(position))
        loss = self.objective.loss(point, search.aim)
        box = (self.origin, self.bounds.width, self.bounds.low, self.bounds.high)
        problem = (self.objective.moment_map, point.result, search.aim, self.objective.root, box)
        update, state = _update(self.optimizer, state, position, np.array(loss), gradient, problem)
        step = np.nan_to_num(np.asarray(update)) * self.bounds.width
        step = self.bounds.clip(values + step) - values
        for halving in range(_HALVINGS):
            trial, _ = self._look(search, self.bounds.clip(values + step / 2**halving))
            if trial.ok:
                break
        else:
            search.outcome = "edge"
            return
        self.objective.record(search, trial)
        search.memory["state"] = [np.asarray(leaf) for leaf in jax.tree.leaves(state)]
        recent = [row[0] for row in search.trail[-_PATIENCE:]]
        if len(recent) == _PATIENCE and np.ptp(recent) <= self.tolerance * (min(recent) + 1e-4):
            self.objective.differentiate([search])
            search.outcome = "converged" if is_minimum(self.objective, search) else "stalled"

    def _first_state(self, position: np.ndarray) -> list[np.ndarray]:
        return [np.asarray(leaf) for leaf in jax.tree.leaves(self.optimizer.init(jnp.asarray(position)))]

    def _look(self, search: Search, values: np.ndarray) -> tuple[Point, np.ndarray]:
        """A point and the gradient there. The last good one is kept, as a guess and to save a solve."""
        latest = self._latest.get(id(search))
        if latest is not None and np.all(np.abs(latest[0].values - values) <= 1e-14 * self.bounds.width):
            return latest
        point = self.objective.solve([values], [(search.best if latest is None else latest[0]).result])[0]
        if not point.ok:
            return point, np.zeros_like(values)
        self._latest[id(search)] = point, self.objective.gradient(point, search.aim) * self.bounds.width
        return self._latest[id(search)]


@eqx.filter_jit
def _update(
    optimizer: Any, state: Any, position: Any, loss: Any, gradient: Any, problem: Any
) -> tuple[Array, Any]:
    moment_map, guess, aim, root, (origin, width, low, high) = problem

    def loss_at(position: Array) -> Array:
        """Only an optimiser with a line search calls this, and so compiles the model once more."""
        values = origin + position * width
        values = jnp.where(values < low, low, jnp.where(values > high, high, values))
        moments, result = evaluate(moment_map, (values, guess))
        return jnp.where(result.status == 0, jnp.sum((root @ (moments - aim)) ** 2), jnp.inf)

    return optimizer.update(gradient, state, position, value=loss, grad=gradient, value_fn=loss_at)
