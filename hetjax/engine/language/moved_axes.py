"""The check that a step moves people along the axes that change, and along no others."""

from collections.abc import Iterator

from hetjax.core.errors import ModelError
from hetjax.engine.language.axes import Axis, Chain, Types
from hetjax.engine.language.chosen import Choosing, Options
from hetjax.engine.language.iid_shocks import ShockLottery
from hetjax.engine.language.moves import (
    Branches,
    Choice,
    InTurn,
    Lottery,
    Markov,
    Move,
    Rebirth,
    checked_axis,
)
from hetjax.engine.language.step import Step


def require_right_moves(axes: dict[str, Axis], step: Step) -> None:
    """Refuse a `step` that moves people along permanent types, or never along another of its `axes`."""
    shape = tuple(map(len, axes.values()))
    if any(isinstance(move, Choosing) for move in step.moves.moves[1:]):
        raise ModelError("The move of an hj.Chosen must be the first, as its chances are by today's states.")
    moved = {axis for moves in (step.moves, step.heirs) if moves for axis in moved_axes(moves, shape)}
    several = [(index, name, axis) for index, (name, axis) in enumerate(axes.items()) if len(axis) > 1]
    for index, name, axis in several:
        if isinstance(axis, Types) and index in moved:
            raise ModelError(
                "is an hj.Types, whose shares never change, but household moves people along it. For a state "
                "that people choose, use hj.Chosen; for one that changes by chance, hj.MarkovChain.",
                name,
            )
    for index, name, axis in several:
        if not (isinstance(axis, Types) or index in moved or None in moved):
            raise ModelError(
                f"is never moved: add {_move_of(name, axis)} to the moves that household returns. For a "
                "state that never changes, use hj.Types.",
                name,
            )


def moved_axes(move: Move, shape: tuple[int, ...]) -> set[int | None]:
    """Return the axes along which `move` takes the living, among states of this `shape`."""
    return set(_axes_of(move, shape))


def _axes_of(move: Move, shape: tuple[int, ...]) -> Iterator[int | None]:
    """Yield the axes along which `move` takes the living. None stands for those of a user's own move."""
    match move:
        case InTurn() | Branches():
            # The last branch of a choice is the engine's own.
            for inner in move.moves[:-1] if isinstance(move, Choosing) else move.moves:
                yield from _axes_of(inner, shape)
        case Markov():
            yield move.axis_in(shape)
        case Choice():
            yield checked_axis(move.axis, len(move.probabilities), shape, "choice")
        case Lottery():
            yield from move.axes_in(shape)
        case ShockLottery():
            yield len(shape) - 1
        case Rebirth():
            pass
        case _:
            yield None


def _move_of(name: str, axis: Axis) -> str:
    if isinstance(axis, Chain):
        return f"self.{name}.move()"
    return f"self.{name}.move(chances)" if isinstance(axis, Options) else f"self.{name}.lottery(savings)"
