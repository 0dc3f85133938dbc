"""`Step` and `Utility`, which a model's `household` returns."""

from collections import OrderedDict
from collections.abc import Mapping, Sequence
from typing import Any

import equinox as eqx
import jax.numpy as jnp
from jax import Array
from jax.typing import ArrayLike

from hetjax.core.errors import ModelError
from hetjax.engine.language.generations import Generations
from hetjax.engine.language.iid_shocks import AfterShocks, ShockLottery
from hetjax.engine.language.moves import InTurn, Move


class Utility(eqx.Module):
    """A period's utility by state, which welfare needs.

    Utility is by shock if the step has outputs by shock and the model has no ages.

    Attributes:
        consumption: What is consumed, whose utility is CRRA.
        crra: The relative risk aversion.
        discount: The weight on next period's utility, for those who live to see it. It is always by state.
        other: Any utility that is added to that of consumption, such as that of leisure.
        weight: The exponent of goods in `consumption`, if that is a Cobb-Douglas bundle of goods and leisure.
        function: In place of CRRA utility, a pytree whose methods `level`, `marginal` and `aversion` give
            utility, its slope and relative risk aversion at any consumption.
    """

    consumption: ArrayLike
    crra: ArrayLike
    discount: ArrayLike
    other: ArrayLike = 0.0
    weight: ArrayLike = 1.0
    function: Any = None


class Step(eqx.Module):
    """One period of the household's problem.

    Attributes:
        value: What the period before needs to know, such as the marginal value of assets. It is an array, or
            a pytree of them.
        moves: The moves that take people, in order, from their states at the start of this period to those
            at the start of the next. Lotteries that follow each other are all drawn from the same state.
        outputs: Arrays by state. The mean of each becomes an aggregate of the same name.
        utility: This period's `hj.Utility`, which only welfare needs.
        heirs: With `hj.Ages`, the moves that take those who die from their states at the start of this
            period to their heirs' at birth. By default the newborn own nothing, whoever their parents were.
        survival: With `hj.Ages`, the chance of living on by state, in place of that of the age.
        by_shock: Further outputs, which are by shock. The first move must be the lottery of `hj.IidShocks`.
        details: Any pytree that the model's statistics need, which they find in `people.details`.
        infeasible: Whether a household has no solution in each state, which nobody may then reach. With
            `hj.Ages` or `hj.Chosen`, the engine finds such states itself.
    """

    value: Any
    moves: InTurn
    outputs: dict[str, Array]
    utility: Utility | None
    heirs: InTurn | None
    survival: Array | None
    by_shock: dict[str, Array]
    details: Any
    infeasible: Array | None

    def __init__(
        self,
        value: Any,
        moves: Move | Sequence[Move],
        outputs: Mapping[str, ArrayLike],
        utility: Utility | None = None,
        *,
        heirs: Move | Sequence[Move] | None = None,
        survival: ArrayLike | None = None,
        by_shock: Mapping[str, ArrayLike] | None = None,
        details: Any = None,
        infeasible: ArrayLike | None = None,
    ) -> None:
        self.infeasible = None if infeasible is None else jnp.asarray(infeasible, bool)
        self.heirs = None if heirs is None else InTurn(heirs)
        self.survival = None if survival is None else jnp.asarray(survival, float)
        self.value, self.moves, self.utility, self.details = value, InTurn(moves), utility, details
        self.outputs, self.by_shock = _as_arrays(outputs), _as_arrays(by_shock or {})

    @property
    def after_shocks(self) -> AfterShocks | None:
        """The outputs `by_shock`, with the chances of those shocks; or None if there are none."""
        if not self.by_shock:
            return None
        move = self.first_move
        if not isinstance(move, ShockLottery):
            raise ModelError("Outputs by_shock need the lottery of an hj.IidShocks as the first move.")
        link, chances, ndim = None if move.shared is None else move.link, move.chances, move.savings.ndim
        if chances.ndim > 1:
            # Each age has its own, and the age is the first axis of the states.
            chances = chances.reshape(len(chances), *[1] * (ndim - 2), -1)
        return AfterShocks(self.by_shock, chances, link, ndim)

    @property
    def first_move(self) -> Move | None:
        """The first of the moves; or among generations, the first of each age's, stacked."""
        moves = self.moves.moves
        moves = moves[0].moves.moves if moves and isinstance(moves[0], Generations) else moves
        return moves[0] if moves else None

    def for_markets(self) -> "Step":
        """Return the step without what the conditions cannot read, so that no part computes that."""
        return Step(
            None,
            self.moves.moves,
            self.outputs,
            by_shock=self.by_shock,
            details=self.details,
            infeasible=self.infeasible,
        )


def _as_arrays(outputs: Mapping[str, ArrayLike]) -> dict[str, Array]:
    return OrderedDict((name, jnp.asarray(output, float)) for name, output in outputs.items())
