"""The moves that take people between states. Each is linear in the mass of people."""

import functools
import itertools
import math
from collections.abc import Sequence

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from jax.typing import ArrayLike, DTypeLike

from hetjax.core.errors import ModelError
from hetjax.numerics.arrays import cast
from hetjax.numerics.kernels.barrier import transposed
from hetjax.numerics.kernels.indexing import scattered


class Move(eqx.Module):
    """A linear map from the mass of people in each state to that after the move."""

    def spread(self, mass: Array, newborn: bool = True) -> Array:
        """Return where `mass` goes. Without `newborn`, those who die are not replaced."""
        raise NotImplementedError

    def expect(self, values: Array, newborn: bool = True) -> Array:
        """Return the mean of `values` after the move, from each state. Without `newborn`, the dead get 0."""
        return jax.linear_transpose(lambda mass: self.spread(mass, newborn), values)(values)[0]

    def leak(self, like: Array) -> Array:
        """Return how many people the move adds for each one in a state. `like` has the states' shape."""
        return self.expect(jnp.ones_like(like)) - 1

    def off_grid(self, mass: Array) -> Array:
        """Return the share of `mass`, or of its assets if that is more, that is sent beyond a grid's ends."""
        return jnp.zeros(())

    @property
    def quick_type(self) -> DTypeLike:
        """The type of number in which the move is fastest."""
        return jnp.float32

    def low_precision(self, *, expecting: bool) -> "Move":
        """Return the move in its `quick_type`, for `expect` if `expecting`, and otherwise for `spread`."""
        return cast(self, self.quick_type)


class Markov(Move):
    """A move along one axis by a matrix, which may depend on aggregates.

    Attributes:
        transition: Entry [i, j] is the chance of going from i to j.
        axis: The axis of the states along which people move, such as `self.employment.axis`.
    """

    transition: Array = eqx.field(converter=jnp.asarray)
    axis: int = eqx.field(default=0, static=True)

    def spread(self, mass: Array, newborn: bool = True) -> Array:
        return along(transposed(self.transition), mass, self.axis_in(mass.shape))

    def expect(self, values: Array, newborn: bool = True) -> Array:
        return along(self.transition, values, self.axis_in(values.shape))

    def axis_in(self, shape: tuple[int, ...]) -> int:
        """Return the axis, once it is checked against states of this `shape`."""
        if self.transition.shape != (size := len(self.transition),) * 2:
            raise ModelError(f"A transition matrix must be square, not of the shape {self.transition.shape}.")
        return checked_axis(self.axis, size, shape, "Markov move")


class Choice(Move):
    """A move along one axis by chances that differ by state, as after a discrete choice.

    Attributes:
        probabilities: Entry k is the chance, by state, of going to entry k of the axis.
        axis: The axis of the states along which people move, such as `self.health.axis`.
    """

    probabilities: Array = eqx.field(converter=jnp.asarray)
    axis: int = eqx.field(default=0, static=True)

    def spread(self, mass: Array, newborn: bool = True) -> Array:
        axis = checked_axis(self.axis, len(self.probabilities), mass.shape, "choice")
        chances = jax.vmap(lambda row: by_state(row, mass.shape, "Each chance of a Choice"))
        return jnp.moveaxis((chances(self.probabilities) * mass).sum(axis + 1), 0, axis)


class Rebirth(Move):
    """A move that replaces people by newborn, whom their welfare does not count.

    Attributes:
        newborn: The share of the newborn that starts in each state.
        keep: The axes along which a child takes its parent's place, such as that of permanent types.
            `newborn` sums to 1 over the others.
    """

    newborn: Array = eqx.field(converter=jnp.asarray)
    keep: tuple[int, ...] = eqx.field(default=(), static=True, converter=tuple)

    def spread(self, mass: Array, newborn: bool = True) -> Array:
        lost = tuple(set(range(mass.ndim)) - {axis % mass.ndim for axis in self.keep})
        shares = by_state(self.newborn, mass.shape, "The newborn's shares")
        return newborn * shares * mass.sum(lost, keepdims=True)


class Lottery(Move):
    """A move to a few neighbouring nodes on each of `axes`, from `first` on, by `weights`."""

    first: tuple[Array, ...]
    weights: tuple[Array, ...]
    points: tuple[Array, ...]
    outside: tuple[Array, ...]
    axes: tuple[int, ...] = eqx.field(static=True)
    sizes: tuple[int, ...] = eqx.field(static=True)

    def axes_in(self, shape: tuple[int, ...]) -> list[int]:
        """Return the axes, once they are checked against states of this `shape`."""
        axes = [checked_axis(*pair, shape, "lottery") for pair in zip(self.axes, self.sizes, strict=True)]
        if len(set(axes)) < len(axes):
            raise ModelError("Two lotteries in a row are on the same axis. Give each its own axis.")
        return axes

    def spread(self, mass: Array, newborn: bool = True) -> Array:
        axes = self.axes_in(mass.shape)
        strides = [math.prod(mass.shape[axis + 1 :]) for axis in axes]
        places = np.arange(mass.size, dtype=np.int32).reshape(mass.shape)
        first = places[tuple(slice(1 if axis in axes else None) for axis in range(mass.ndim))]
        amounts = [mass]
        for start, weights, stride in zip(self.first, self.weights, strides, strict=True):
            first = first + stride * by_state(start, mass.shape, "A lottery's points")
            amounts = [amount * weight for amount in amounts for weight in jnp.unstack(weights, axis=-1)]
        windows = itertools.product(*(range(weights.shape[-1]) for weights in self.weights))
        return scattered(first, jnp.stack(amounts, -1), [int(np.dot(window, strides)) for window in windows])

    def off_grid(self, mass: Array) -> Array:
        shares = map(functools.partial(share_outside, mass), self.points, self.outside)
        return functools.reduce(jnp.maximum, shares)

    def joined(self, other: "Lottery") -> "Lottery":
        """Return the lottery that draws this one and the `other` together, from the same state."""
        names = ("first", "weights", "points", "outside", "axes", "sizes")
        return Lottery(*(getattr(self, name) + getattr(other, name) for name in names))


class InTurn(Move):
    """A sequence of moves. Lotteries that follow each other are all drawn from the same state."""

    moves: tuple[Move, ...]

    def __init__(self, moves: Move | Sequence[Move]) -> None:
        joined: list[Move] = []
        for move in moves if isinstance(moves, list | tuple) else [moves]:
            if not isinstance(move, Move):
                raise ModelError(
                    f"moves must be such as grid.lottery(savings) or chain.move(), not {type(move).__name__}."
                )
            if joined and isinstance(move, Lottery) and isinstance(last := joined[-1], Lottery):
                joined[-1] = last.joined(move)
            else:
                joined.append(move)
        self.moves = tuple(joined)

    def spread(self, mass: Array, newborn: bool = True) -> Array:
        return functools.reduce(lambda mass, move: move.spread(mass, newborn), self.moves, mass)

    def expect(self, values: Array, newborn: bool = True) -> Array:
        return functools.reduce(lambda values, move: move.expect(values, newborn), self.moves[::-1], values)

    @property
    def quick_type(self) -> DTypeLike:
        return np.result_type(jnp.float32, *(move.quick_type for move in self.moves))

    def low_precision(self, *, expecting: bool) -> "InTurn":
        if self.quick_type != jnp.float32:
            return self
        return InTurn([move.low_precision(expecting=expecting) for move in self.moves])

    def leak(self, like: Array) -> Array:
        return self.moves[0].leak(like) if len(self.moves) == 1 else super().leak(like)

    def off_grid(self, mass: Array) -> Array:
        share = jnp.zeros(())
        for move in self.moves:
            share, mass = share + move.off_grid(mass), move.spread(mass)
        return share


class Branches(Move):
    """A move that splits people among `branches`, each a pair of its chance by state and its moves.

    It serves for a discrete choice whose options have their own savings, and for death.

    Attributes:
        chances: Each branch's chance, by state.
        moves: Each branch's moves.
    """

    chances: tuple[Array, ...]
    moves: tuple[InTurn, ...]

    def __init__(self, *branches: tuple[ArrayLike, Move | Sequence[Move]]) -> None:
        self.chances = tuple(jnp.asarray(chance, float) for chance, _ in branches)
        self.moves = tuple(InTurn(moves) for _, moves in branches)

    def spread(self, mass: Array, newborn: bool = True) -> Array:
        return functools.reduce(jnp.add, [moves.spread(part, newborn) for moves, part in self._split(mass)])

    def off_grid(self, mass: Array) -> Array:
        return functools.reduce(jnp.add, [moves.off_grid(part) for moves, part in self._split(mass)])

    @property
    def quick_type(self) -> DTypeLike:
        return np.result_type(*(moves.quick_type for moves in self.moves))

    def _split(self, mass: Array) -> list[tuple[InTurn, Array]]:
        parts = [mass * by_state(chance, mass.shape, "A branch's chance") for chance in self.chances]
        return list(zip(self.moves, parts, strict=True))


def along(matrix: Array, values: Array, axis: int) -> Array:
    """Return the product of `matrix` with each line of `values` along `axis`."""
    if len(matrix) == 1:
        return matrix[0, 0] * values
    # Without the precision, a GPU would keep three digits of a product in 32 bits.
    if 0 < axis % values.ndim == values.ndim - 2:
        matrices = jnp.broadcast_to(matrix, (*values.shape[:-2], *matrix.shape))
        return jnp.matmul(matrices, values, precision="highest")
    return jnp.moveaxis(jnp.tensordot(matrix, values, (1, axis), precision="highest"), 0, axis)


def on_axis(values: ArrayLike, axis: int, ndim: int) -> Array:
    """Return `values`, shaped to broadcast along `axis` of states that have `ndim` axes."""
    return jnp.asarray(values).reshape(-1, *[1] * (ndim - 1 - axis))


def share_outside(mass: Array, savings: Array, outside: Array) -> Array:
    """Return the share of `mass`, or of its `savings` if that is more, which is `outside` a grid."""
    held = jnp.abs(mass * savings)
    assets = mass.sum() * (held * outside).sum() / (held.sum() + 1e-300)
    return jnp.maximum(jnp.abs(mass * outside).sum(), assets)


def by_state(values: ArrayLike, shape: tuple[int, ...], what: str) -> Array:
    """Return `values` broadcast to the states' `shape`, or raise an error that calls them `what`."""
    try:
        return jnp.broadcast_to(values, shape)
    except ValueError:
        raise ModelError(
            f"{what} must fit the states' shape {shape}, but the shape given is {jnp.shape(values)}."
        ) from None


def checked_axis(axis: int, size: int, shape: tuple[int, ...], what: str) -> int:
    """Return `axis`, counted from the start, if states of this `shape` have so many entries on it."""
    if not -len(shape) <= axis < len(shape) or shape[axis] != size:
        raise ModelError(
            f"A {what} among {size} states is on axis {axis}, but the states have the shape {shape}. "
            "Give it the right axis."
        )
    return axis % len(shape)
