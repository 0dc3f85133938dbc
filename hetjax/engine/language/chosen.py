"""A state that people choose, such as tenure or occupation."""

import functools
from collections.abc import Iterator, Sequence
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from jax.typing import ArrayLike

from hetjax.core.errors import ModelError
from hetjax.core.schema import Requirement, is_traced, parameter
from hetjax.engine.language.axes import Axis, entry_requirements
from hetjax.engine.language.moves import Branches, InTurn, Lottery, Markov, Move, on_axis

# In cells: the logistic scale at which a threshold's derivative ripples by about 1% as it passes the nodes.
_SPREAD = 0.4
_MOST_LOG_ODDS = 200.0
# A gap in values may change this many times as fast at a node as it does within so many cells of it.
_STEEPER, _NEARBY = 2.0, 3


class Options(Axis):
    """The base of `hj.Chosen`, and of any axis of chosen states with its own `labels` and `__len__`.

    An array by option has the shape of the states, with the options on one more axis before them.
    """

    @property
    def at_birth(self) -> Array:
        return jnp.eye(len(self))[0]

    @property
    def options(self) -> Array:
        """The number that each option stands for, ready to broadcast to an array by option."""
        return on_axis(self.labels, 0, 1 + self._placed.ndim)

    def by_option(self, values: Array) -> Array:
        """Return next period's `values`, which are by state, as an array by the option that leads there."""
        if values.ndim != self._placed.ndim or values.shape[self.axis] != len(self):
            raise ModelError(f"by_option needs an array by state, not one of the shape {values.shape}.")
        return jnp.swapaxes(values[None], 0, 1 + self.axis)

    def choose(
        self, values: ArrayLike, scale: ArrayLike = 0.0, available: ArrayLike = True
    ) -> tuple[Array, Array]:
        """Return the expected best of the options' values by state, and the chance of each option.

        Where no option is available, the best is −inf and every chance is 0. Nobody may reach such a state.

        Args:
            values: The value of each option, by option.
            scale: That of the Gumbel shock to each value. At 0 everyone takes the best. However small it is,
                the people of an asset node are shared out as a threshold passes it, so moments stay smooth.
            available: Whether each option is within reach. Elsewhere its value may be anything, even NaN.
                An option whose value is −inf is out of reach too.
        """
        if not is_traced(scale) and np.any(np.asarray(scale) < 0):
            raise ModelError(f"The scale of taste shocks cannot be negative, but is {np.min(scale):g}.")
        values, available = jnp.broadcast_arrays(jnp.asarray(values, float), jnp.asarray(available, bool))
        available = self._checked(available, "choose") & (values != -jnp.inf)
        values, scale = jnp.where(available, values, 0.0), jnp.asarray(scale, float)
        winner = jnp.argmax(jnp.where(available, values, -jnp.inf), 0, keepdims=True)
        best, has_option = jnp.take_along_axis(values, winner, 0), available.any(0)

        width = jnp.where(scale > 0, scale, 1.0)
        odds = jnp.where(available, jnp.exp(jnp.where(available, values - best, 0.0) / width), 0.0)
        along_grid, refusal = self._placed.ends_in_grid, jnp.where(scale < 0, jnp.nan, 1.0)
        shocked = chances_in_cells(values, available, width) if along_grid and values.shape[-1] > 1 else odds
        weights = jnp.where(scale > 0, shocked, _shares_of_wins(values, available, along_grid))
        all_odds, total = (refusal * jnp.where(has_option, it.sum(0), 1.0) for it in (odds, weights))
        expected = best[0] + jnp.where(scale == 0, 0.0, width * jnp.log(all_odds))
        return jnp.where(has_option, expected, -jnp.inf), weights / total

    def mean(self, chances: Array, values: ArrayLike) -> Array:
        """Return the mean of `values`, which are by option, under these `chances`, in each state.

        An option that nobody takes does not count, even if its value is NaN.
        """
        return (self._checked(chances, "mean") * jnp.where(chances == 0, 0.0, values)).sum(0)

    def move(self, chances: Array, moves: Sequence[Move | Sequence[Move]] | None = None) -> "Choosing":
        """Return the move that takes people to each option by its `chances`. It comes first among the moves.

        `moves` has the own moves of those who take each option, such as the lottery of its savings.
        """
        count, chances = len(self), self._checked(jnp.asarray(chances, float), "move")
        if moves is not None and (not isinstance(moves, Sequence) or len(moves) != count):
            raise ModelError(f"moves must be a list of {count}, one for each option.")
        branches = []
        for option, own in enumerate([()] * count if moves is None else moves):
            taken = [_only_where(chances[option] != 0, move) for move in InTurn(own).moves]
            branches.append(
                (chances[option], [*taken, Markov(jnp.asarray(np.eye(count)[[option] * count]), self.axis)])
            )
        stuck = (chances == 0).all(0)
        return Choosing(branches, stuck, self._way_out(stuck))

    def _way_out(self, stuck: Array) -> list[Move]:
        """Return the moves of those who are `stuck`: to any option, with the least assets that leave one.

        A search starts with people in every state, and must be able to empty those that nobody reaches.
        """
        anywhere, size = Markov(jnp.full((len(self),) * 2, 1 / len(self)), self.axis), stuck.shape[-1]
        if not self._placed.ends_in_grid or size == 1:
            return [anywhere]
        node = jnp.maximum(np.arange(size), jnp.argmin(stuck, -1, keepdims=True)).astype(jnp.int32)
        return [
            anywhere,
            Lottery((node,), (jnp.ones(1),), (jnp.zeros(()),), (jnp.array(False),), (-1,), (size,)),
        ]

    def _checked(self, by_option: Array, method: str) -> Array:
        if by_option.ndim != 1 + self._placed.ndim or len(by_option) != len(self):
            raise ModelError(
                f"{method} needs the {len(self)} options on a first axis, before the {self._placed.ndim} of "
                f"the states, but the shape given is {by_option.shape}."
            )
        return by_option


class Chosen(Options):
    """A state that people choose. This period's choice among `values` is the state of the next."""

    values: Array = parameter("the number that each option stands for", ndim=(1,))
    at_entry: Any = parameter(
        "with ages, the newborn's shares; by default all have the first", None, within="[0, 1]", ndim=(1,)
    )

    def __len__(self) -> int:
        return len(self.values)

    @property
    def labels(self) -> Array:
        return self.values

    @property
    def at_birth(self) -> Array:
        return super().at_birth if self.at_entry is None else self.at_entry / self.at_entry.sum()

    def requirements(self) -> Iterator[Requirement]:
        yield from entry_requirements(self.at_entry, len(self))


class Choosing(Branches):
    """A branch for each option of an `hj.Chosen`, and a last one for people who have no option."""

    def __init__(self, options: list[tuple[Array, list[Move]]], stuck: Array, way_out: list[Move]) -> None:
        super().__init__(*options, (stuck, way_out))

    @property
    def stuck(self) -> Array:
        """Whether each state leaves no option."""
        return self.chances[-1] > 0


def _only_where(taken: Array, move: Move) -> Move:
    """Return `move` without the savings of an option that is not `taken`, which may be NaN."""
    if not isinstance(move, Lottery):
        return move
    first, points, outside = jax.tree.map(
        lambda array: jnp.where(taken, array, jnp.zeros_like(array)), (move.first, move.points, move.outside)
    )
    weights = tuple(jnp.where(taken[..., None], it, 1 / it.shape[-1]) for it in move.weights)
    return Lottery(first, weights, points, outside, move.axes, move.sizes)


def chances_in_cells(values: Array, available: Array, scale: Array) -> Array:
    """Return the logit chances, with `scale` raised for each pair to the spread of its gap within a cell."""
    gaps, both = values[:, None] - values, available[:, None] & available
    steps = jnp.where(both[..., 1:] & both[..., :-1], jnp.abs(jnp.diff(gaps)), jnp.inf)
    steps = jnp.pad(steps, [(0, 0)] * (gaps.ndim - 1) + [(_NEARBY, _NEARBY)], constant_values=jnp.inf)
    nearby = [steps[..., shift : shift + values.shape[-1]] for shift in range(2 * _NEARBY)]
    # A value falls without bound where its option leaves little to consume. Such a slope is no sign of a
    # threshold, so that of calmer cells takes its place. The first node's people are an atom.
    calmer = jnp.minimum(nearby[_NEARBY - 1], nearby[_NEARBY])
    calmer = jnp.minimum(calmer, _STEEPER * functools.reduce(jnp.minimum, nearby)).at[..., 0].set(0.0)
    widths = jnp.maximum(scale, _SPREAD * jnp.where(jnp.isinf(calmer), 0.0, calmer))
    against = jnp.where(
        both, jnp.exp(jnp.clip(jnp.where(both, -gaps, 0.0) / widths, max=_MOST_LOG_ODDS)), 0.0
    )
    return jnp.where(available, 1 / jnp.where(available, against.sum(1), 1.0), 0.0)


def _shares_of_wins(values: Array, available: Array, along_grid: bool) -> Array:
    """Return, by option, the product over the others of the share of a state's people who prefer it."""
    gaps, both = values[:, None] - values, available[:, None] & available
    wins = (1 + jnp.sign(gaps)) / 2
    if along_grid:
        # A node's people lie under a hat that reaches its neighbours, and the gap is linear between nodes.
        padding = [(0, 0)] * (gaps.ndim - 1) + [(1, 1)]
        padded, known = jnp.pad(gaps, padding, "reflect"), jnp.pad(both, padding, "reflect")
        for side in (slice(None, -2), slice(2, None)):
            beside = padded[..., side]
            crosses = known[..., side] & (gaps * jnp.sign(beside) < 0)
            beyond = jnp.where(crosses, beside, 0.0) / jnp.where(crosses, beside - gaps, 1.0)
            wins -= jnp.sign(gaps) * beyond**2 / 2
    return jnp.where(available, jnp.where(both, wins, 1.0).prod(1), 0.0)
