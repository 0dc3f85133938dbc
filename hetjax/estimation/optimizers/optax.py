"""Projected gradient descent with any optax optimiser."""

import inspect
from collections.abc import Callable, Sequence
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
import optax
from jax import Array

from hetjax.core.compiling import compiled
from hetjax.core.errors import ModelError
from hetjax.estimation.gmm.objective import Objective, Search
from hetjax.estimation.optimizers.levenberg_marquardt import is_minimum
from hetjax.estimation.point import Point

_HALVINGS = 12
_PATIENCE = 10  # steps over which a loss must be flat to be a minimum
_STALLED = 200  # steps of flat loss before a search is given up, as some optimisers gather speed slowly
_MOST_WAITS = 1000


class OptaxOptimiser:
    """Projected gradient descent whose steps an optax `optimizer` chooses.

    It sees each parameter scaled to [0, 1], so a learning rate is a fraction of the range.
    """

    steps = 1000

    def __init__(
        self, objective: Objective, tolerance: float, optimizer: optax.GradientTransformation
    ) -> None:
        self.objective, self.bounds, self.tolerance = objective, objective.bounds, tolerance
        self.states = OptaxState(optimizer, len(self.bounds.paths))
        self.origin = np.where(np.isfinite(self.bounds.low), self.bounds.low, 0.0)
        self.name = f"optax, with {self.states.arrays} arrays of state"
        self._latest: dict[int, tuple[Point, np.ndarray]] = {}

    def advance(self, searches: Sequence[Search]) -> None:
        """Take one step in each of the `searches`, or set its outcome."""
        for search in searches:
            self._step(search)

    def _step(self, search: Search) -> None:
        """Take one step in `search`, which is halved until the model has a solution."""
        values = search.history[-1][1:]
        point, gradient = self._point_and_gradient(search, values)
        # A parameter that the gradient presses against a bound is held there, and the others go on.
        at_bound = np.where(gradient > 0, values <= self.bounds.low, values >= self.bounds.high) & (
            gradient != 0
        )
        step, state = self._proposal(search, point, np.where(at_bound, 0.0, gradient), at_bound)
        step = self.bounds.clip(values + step) - values
        for halving in range(_HALVINGS):
            trial, _ = self._point_and_gradient(search, self.bounds.clip(values + step / 2**halving))
            if trial.ok:
                break
        else:
            search.outcome = "edge"
            return
        self.objective.record(search, trial)
        search.memory.update(state=state, held=at_bound)
        if self._is_flat(search, _PATIENCE):
            self.objective.differentiate([search])
            if is_minimum(self.objective, search):
                search.outcome = "converged"
            elif self._is_flat(search, _PATIENCE if self.states.searches_lines else _STALLED):
                search.outcome = "stalled"

    def _proposal(
        self, search: Search, point: Point, gradient: np.ndarray, at_bound: np.ndarray
    ) -> tuple[np.ndarray, list[np.ndarray]]:
        """Return the optimiser's next step, and its state after it."""
        bounds, memory = self.bounds, search.memory
        position = (point.values - self.origin) / bounds.width
        # What a line search remembers of slopes and curvature holds only for one set of free parameters.
        outdated = self.states.searches_lines and not np.array_equal(memory.get("held", at_bound), at_bound)
        stored = self.states.first(position) if outdated or "state" not in memory else memory["state"]
        box = (self.origin, bounds.width, bounds.low, bounds.high, at_bound, point.values)
        problem = (self.objective.moment_map, point.result, search.target, self.objective.root, box)
        loss = np.array(self.objective.loss(point, search.target))
        # One that accumulates gradients answers with zeros until it has enough, and those are no steps.
        for _ in range(_MOST_WAITS if gradient.any() and not self.states.searches_lines else 1):
            update, state = _compiled_update(
                self.states.optimizer, self.states.restored(stored), position, loss, gradient, problem
            )
            stored = self.states.stored(state)
            if np.any(update):
                break
        return np.where(at_bound, 0.0, np.nan_to_num(np.asarray(update))) * bounds.width, stored

    def _is_flat(self, search: Search, steps: int) -> bool:
        """Return whether the loss has stayed within the tolerance over so many of the last `steps`."""
        recent = [row[0] for row in search.history[-steps:]]
        return len(recent) == steps and np.ptp(recent) <= self.tolerance * (min(recent) + 1e-4)

    def _point_and_gradient(self, search: Search, values: np.ndarray) -> tuple[Point, np.ndarray]:
        """Return the point at `values`, and the gradient there.

        The last one with a solution is kept, as a guess and to save a solve.
        """
        latest = self._latest.get(id(search))
        if latest is not None and np.all(np.abs(latest[0].values - values) <= 1e-14 * self.bounds.width):
            return latest
        point = self.objective.solve([values], [(search.best if latest is None else latest[0]).result])[0]
        if not point.ok:
            return point, np.zeros_like(values)
        self._latest[id(search)] = point, self.objective.gradient(point, search.target) * self.bounds.width
        return self._latest[id(search)]


@compiled
def _compiled_update(
    optimizer: Any, state: Any, position: Any, loss: Any, gradient: Any, problem: Any
) -> tuple[Array, Any]:
    """Return the update of an optax `optimizer` and its new state, with the loss of a `problem` to call."""
    moment_map, guess, target, root, (origin, width, low, high, at_bound, now) = problem

    def loss_at(position: Array) -> Array:
        """Return the loss at `position`. An optimiser that calls this compiles the model once more."""
        values = jnp.where(at_bound, now, origin + position * width)
        values = jnp.where(values < low, low, jnp.where(values > high, high, values))
        moments, result = moment_map.evaluate((values, guess))
        return jnp.where(result.status == 0, jnp.sum((root @ (moments - target)) ** 2), jnp.inf)

    return _optax_update(optimizer, state, position, loss, gradient, loss_at)


def _optax_update(
    optimizer: Any, state: Any, position: Any, loss: Any, gradient: Any, loss_at: Callable[[Any], Array]
) -> tuple[Array, Any]:
    """Return the update of an `optimizer` and its new state, passing each extra argument that it takes."""
    extras = {"value": loss, "grad": gradient, "value_fn": loss_at}
    if not _searches_lines(state):  # which would refuse these
        extras |= {"obj_fn": loss_at, "grad_fn": lambda at, *_: jax.grad(loss_at)(at)}
    taken = inspect.signature(optimizer.update).parameters
    if not any(parameter.kind is parameter.VAR_KEYWORD for parameter in taken.values()):
        extras = {name: extra for name, extra in extras.items() if name in taken}
    return optimizer.update(gradient, state, position, **extras)


def _searches_lines(state: Any) -> bool:
    """Return whether the optimiser with this `state` does a line search."""
    return any("linesearch" in kind.lower() for kind in _class_names(state))


class OptaxState:
    """The conversion of an optax `optimizer`'s state to and from plain arrays, which a checkpoint can hold.

    It tries the optimiser on `size` numbers, and refuses one that cannot minimise a function of them.
    """

    def __init__(self, optimizer: Any, size: int) -> None:
        self.optimizer = optax.with_extra_args_support(optimizer)
        position, state = jnp.zeros(size), None

        def once(state: Any) -> tuple[Array, Any]:
            return _optax_update(
                self.optimizer, state, position, jnp.zeros(()), position, lambda at: jnp.sum(at**2)
            )

        try:
            state = self.optimizer.init(position)
            step, after = jax.eval_shape(once, state)
            if getattr(step, "shape", None) != position.shape:
                raise ValueError("its update does not have the shape of the parameters")
            jax.tree.map(lambda *_: None, state, after)  # which raises if the state changes its structure
        except Exception as error:
            named = f"with {kinds[0]} " if (kinds := _class_names(state)) else ""
            reason = (str(error) or type(error).__name__).splitlines()[0].rstrip(".")
            problem = f"{named}cannot take one vector of parameters and its gradient: {reason}."
            raise ModelError(f"{problem} Try optax.adam(0.02), or the default.", "optimizer") from None
        self._like, self.arrays = state, len(jax.tree.leaves(state))
        self.searches_lines = _searches_lines(state)

    def first(self, position: np.ndarray) -> list[np.ndarray]:
        """Return the optimiser's first state at `position`, as plain arrays."""
        return self.stored(self.optimizer.init(jnp.asarray(position)))

    def stored(self, state: Any) -> list[np.ndarray]:
        """Return a `state` as plain arrays."""
        return [
            np.asarray(jax.random.key_data(leaf) if _is_key(leaf) else leaf)
            for leaf in jax.tree.leaves(state)
        ]

    def restored(self, arrays: Sequence[np.ndarray]) -> Any:
        """Return the state that was stored as these `arrays`."""

        def leaf(array: np.ndarray, like: Any) -> Any:
            if _is_key(like):
                return jax.random.wrap_key_data(jnp.asarray(array), impl=jax.random.key_impl(like))
            # A file holds types that NumPy lacks, such as bfloat16, as raw bytes.
            return array.view(like.dtype) if array.dtype.kind == "V" else array

        likes, structure = jax.tree.flatten(self._like)
        return jax.tree.unflatten(structure, [leaf(*pair) for pair in zip(arrays, likes, strict=True)])


def _is_key(leaf: Any) -> bool:
    """Return whether `leaf` is a random key."""
    return hasattr(leaf, "dtype") and jax.dtypes.issubdtype(leaf.dtype, jax.dtypes.prng_key)


def _class_names(state: Any) -> list[str]:
    """Return the names of the classes in a `state`.

    They are all that names an optimiser, which is a pair of closures.
    """
    if not isinstance(state, tuple | list):
        return []
    own = [type(state).__name__] if hasattr(state, "_fields") and state else []
    return own + [kind for part in state for kind in _class_names(part)]
