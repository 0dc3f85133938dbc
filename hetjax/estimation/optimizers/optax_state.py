"""Any optax optimiser behind one interface, with a state of plain arrays that a checkpoint can hold."""

import inspect
from collections.abc import Callable, Sequence
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
import optax
from jax import Array

from hetjax.core.errors import ModelError


def update(
    optimizer: Any, state: Any, position: Any, loss: Any, gradient: Any, loss_at: Callable[[Any], Array]
) -> tuple[Array, Any]:
    """One step, with every extra argument that some optimiser asks for."""
    extras = {"value": loss, "grad": gradient, "value_fn": loss_at}
    if not searches_lines(state):  # which would refuse these
        extras |= {"obj_fn": loss_at, "grad_fn": lambda at, *_: jax.grad(loss_at)(at)}
    taken = inspect.signature(optimizer.update).parameters
    if not any(parameter.kind is parameter.VAR_KEYWORD for parameter in taken.values()):
        extras = {name: extra for name, extra in extras.items() if name in taken}
    return optimizer.update(gradient, state, position, **extras)


def searches_lines(state: Any) -> bool:
    return any("linesearch" in kind.lower() for kind in _kinds(state))


class OptaxState:
    """Tries `optimizer` on `size` numbers, and refuses one that cannot minimise a function of them."""

    def __init__(self, optimizer: Any, size: int) -> None:
        self.optimizer = optax.with_extra_args_support(optimizer)
        position, state = jnp.zeros(size), None

        def once(state: Any) -> tuple[Array, Any]:
            return update(self.optimizer, state, position, jnp.zeros(()), position, lambda at: jnp.sum(at**2))

        try:
            state = self.optimizer.init(position)
            step, after = jax.eval_shape(once, state)
            if getattr(step, "shape", None) != position.shape:
                raise ValueError("its update does not have the shape of the parameters")
            jax.tree.map(lambda *_: None, state, after)  # which raises if the state changes its structure
        except Exception as error:
            named = f"with {kinds[0]} " if (kinds := _kinds(state)) else ""
            reason = (str(error) or type(error).__name__).splitlines()[0].rstrip(".")
            problem = f"{named}cannot take one vector of parameters and its gradient: {reason}."
            raise ModelError(f"{problem} Try optax.adam(0.02), or the default.", "optimizer") from None
        self._like, self.arrays = state, len(jax.tree.leaves(state))
        self.searches_lines = searches_lines(state)

    def first(self, position: np.ndarray) -> list[np.ndarray]:
        return self.stored(self.optimizer.init(jnp.asarray(position)))

    def stored(self, state: Any) -> list[np.ndarray]:
        return [
            np.asarray(jax.random.key_data(leaf) if _is_key(leaf) else leaf)
            for leaf in jax.tree.leaves(state)
        ]

    def restored(self, arrays: Sequence[np.ndarray]) -> Any:
        def leaf(array: np.ndarray, like: Any) -> Any:
            if _is_key(like):
                return jax.random.wrap_key_data(jnp.asarray(array), impl=jax.random.key_impl(like))
            # A file holds types that NumPy lacks, such as bfloat16, as raw bytes.
            return array.view(like.dtype) if array.dtype.kind == "V" else array

        likes, structure = jax.tree.flatten(self._like)
        return jax.tree.unflatten(structure, [leaf(*pair) for pair in zip(arrays, likes, strict=True)])


def _is_key(leaf: Any) -> bool:
    return hasattr(leaf, "dtype") and jax.dtypes.issubdtype(leaf.dtype, jax.dtypes.prng_key)


def _kinds(state: Any) -> list[str]:
    """The classes in a state. They are all that names an optimiser, which is a pair of closures."""
    if not isinstance(state, tuple | list):
        return []
    own = [type(state).__name__] if hasattr(state, "_fields") and state else []
    return own + [kind for part in state for kind in _kinds(part)]
