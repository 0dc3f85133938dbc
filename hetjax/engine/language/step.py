"""What a model's `household` returns."""

from collections import OrderedDict
from collections.abc import Mapping, Sequence
from typing import Any

import equinox as eqx
import jax.numpy as jnp
from jax import Array
from jax.typing import ArrayLike

from hetjax.engine.language.moves import InTurn, Move


class Utility(eqx.Module):
    """A period's utility by state, which welfare needs.

    Attributes:
        consumption: What is consumed, whose utility is CRRA.
        crra: The relative risk aversion.
        discount: The weight on next period's utility, for those who live to see it.
        other: Any utility that is added to that of consumption, such as that of leisure.
        weight: The exponent of goods in `consumption`, if that is a Cobb-Douglas bundle of goods and leisure.
    """

    consumption: ArrayLike
    crra: ArrayLike
    discount: ArrayLike
    other: ArrayLike = 0.0
    weight: ArrayLike = 1.0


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
    """

    value: Any
    moves: InTurn
    outputs: dict[str, Array]
    utility: Utility | None
    heirs: InTurn | None
    survival: Array | None

    def __init__(
        self,
        value: Any,
        moves: Move | Sequence[Move],
        outputs: Mapping[str, ArrayLike],
        utility: Utility | None = None,
        *,
        heirs: Move | Sequence[Move] | None = None,
        survival: ArrayLike | None = None,
    ) -> None:
        self.heirs = None if heirs is None else InTurn(heirs)
        self.survival = None if survival is None else jnp.asarray(survival, float)
        self.value, self.moves, self.utility = value, InTurn(moves), utility
        self.outputs = OrderedDict((name, jnp.asarray(output, float)) for name, output in outputs.items())
