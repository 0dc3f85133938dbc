"""Households with a liquid and an illiquid asset, by the endogenous grid method in two dimensions.

The method is that of Auclert, Bardóczy, Rognlie and Straub, "Using the Sequence-Space Jacobian". Arrays are
by [..., liquid, illiquid].
"""

from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from hetjax.blocks.households import Earners
from hetjax.blocks.portfolio import Portfolio
from hetjax.core.schema import parameter
from hetjax.engine.language.grid import AssetGrid, interp
from hetjax.engine.language.now import Now
from hetjax.engine.language.step import Step, Utility

# A first deposit is far smaller than a grid's first interval, within which it would be rounded away.
_CORNER = 1e-4
# The multipliers on the liquid limit run from 1 to 0, and their gaps shrink by this many e-folds.
_MULTIPLIER_CROWDING = 5.0
# The shares of liquid and of illiquid wealth that people consume in the first guess.
_FIRST_SPENDING = (0.05, 0.03)


class TwoAssetHouseholds(Earners):
    """Households who hold the assets of the model's `Portfolio`, on its last two grids: liquid first.

    Their hours are set by `Unions`. They read `liquid_return`, `illiquid_return`, `labour` and `pay`, which
    is mean earnings after taxes.
    """

    beta: Any = parameter("discount factor: solved for, from this guess", 0.975, within="(0, inf)")
    frisch: Any = parameter("ν, the Frisch elasticity of hours", 1.0, within="(0, inf)")
    disutility: Any = parameter("φ: solved for, from this guess", 1.7, within="(0, inf)")
    share_moments = ("mpc", "poor_hand_to_mouth", "wealthy_hand_to_mouth")

    def first_grids(self) -> dict[str, Any]:
        liquid, illiquid = self.last_grids(2)
        settings = {liquid: (50.0, 48, 11.0), illiquid: (200.0, 128, 6.0)}
        keys = ("high", "points", "crowding")
        return {
            f"{name}.{key}": it for name, row in settings.items() for key, it in zip(keys, row, strict=True)
        }

    def first_value(self, now: Now) -> tuple[Array, Array]:
        liquid, illiquid = (grid.by_state for grid in self.last_grids(2).values())
        spending = now.pay * self.skill.by_state + _FIRST_SPENDING[0] * liquid + _FIRST_SPENDING[1] * illiquid
        shape = [1 if name == "kind" else len(axis) for name, axis in self.model.axes.items()]
        return (jnp.broadcast_to(spending**-self.crra, shape),) * 2

    def household(self, marginal_values: tuple[Array, Array], now: Now) -> Step:
        (liquid, illiquid), portfolio = self.last_grids(2).values(), self.require(Portfolio)
        skill = self.skill.by_state / self.skill.mean
        cash, held = (1 + now.liquid_return) * liquid.nodes, (1 + now.illiquid_return) * illiquid.nodes
        needed, illiquid_targets = self._endogenous_grid(marginal_values, held, now.pay * skill)

        def choices(cash: Array) -> tuple[Array, Array, Array, Array]:
            liquid_target = interp(cash, needed[..., -len(liquid) :], liquid.nodes).mT
            illiquid_target = interp(cash, needed, illiquid_targets.mT).mT
            kept, locked = liquid.limited(liquid_target), illiquid.limited(illiquid_target, _CORNER)
            spent = cash[:, None] + held + now.pay * skill - kept - locked - portfolio.cost(locked, held)
            return spent, kept, locked, jnp.stack([liquid_target, illiquid_target])

        (consumption, kept, locked, targets), (mpc, *_) = jax.jvp(choices, (cash,), (jnp.ones_like(cash),))
        marginal_utility = jnp.exp(-self.crra * jnp.log(consumption))
        deposit_rate = (locked - held) / (held + portfolio.cost_offset)
        cost_saved = portfolio.adjustment_cost * (deposit_rate + deposit_rate**2 / 2)
        no_liquid, no_illiquid = _at_limit(liquid, targets[0].mT).mT, _at_limit(illiquid, targets[1])
        labour_disutility = self.disutility * now.labour ** (1 + 1 / self.frisch) / (1 + 1 / self.frisch)
        return Step(
            value=(
                (1 + now.liquid_return) * marginal_utility,
                (1 + now.illiquid_return) * (1 + cost_saved) * marginal_utility,
            ),
            moves=[liquid.lottery(kept), illiquid.lottery(locked), *self.chain_moves],
            outputs={
                "liquid_savings": kept,
                "illiquid_savings": locked,
                "wealth": liquid.by_state + illiquid.by_state,
                "consumption": consumption,
                "adjustment": portfolio.cost(locked, held),
                "worth_of_pay": skill * marginal_utility,
                "mpc": mpc,
                "poor_hand_to_mouth": no_liquid * no_illiquid,
                "wealthy_hand_to_mouth": no_liquid * (1 - no_illiquid),
            },
            utility=Utility(consumption, self.crra, self.beta, other=-labour_disutility),
        )

    def _endogenous_grid(
        self, marginal_values: tuple[Array, Array], held: Array, income: Array
    ) -> tuple[Array, Array]:
        """Return the liquid cash that each choice of liquid savings needs, and its best illiquid savings.

        The choices are the limit, with each of several multipliers on it, and then the nodes. The cash is by
        [..., illiquid, choice], and the savings, which ignore their own limit, by [..., choice, illiquid].
        """
        (liquid, illiquid), portfolio = self.last_grids(2).values(), self.require(Portfolio)
        steps = np.linspace(_MULTIPLIER_CROWDING, 0, len(liquid) // 2, endpoint=False)
        multipliers = np.expm1(steps)[:, None] / np.expm1(_MULTIPLIER_CROWDING)
        of_liquid, of_illiquid = (self.beta * self.expect(part) for part in marginal_values)
        marginal_utility = jnp.concatenate([of_liquid[..., :1, :] * (1 + multipliers), of_liquid], -2)
        of_illiquid = jnp.concatenate([of_illiquid[..., :1, :] + 0 * multipliers, of_illiquid], -2)
        kept = jnp.append(liquid.low + 0 * multipliers, liquid.nodes)[:, None]

        # The marginal cost of a deposit equals its premium, which gives the holding that leads to each node.
        deposit_rate = (of_illiquid / marginal_utility - 1) / portfolio.adjustment_cost
        origins = (illiquid.nodes - deposit_rate * portfolio.cost_offset) / (1 + deposit_rate)
        targets = interp(held, origins, illiquid.nodes)
        locked = illiquid.limited(targets, _CORNER)
        consumption = interp(locked, illiquid.nodes, jnp.exp(-jnp.log(marginal_utility) / self.crra))
        return (consumption + kept + locked + portfolio.cost(locked, held) - held - income).mT, targets


def _at_limit(grid: AssetGrid, targets: Array) -> Array:
    """Return the share of each state's people whose `targets` for savings lie under the limit of `grid`."""
    return jax.nn.sigmoid((grid.low - targets) / grid.blur(targets - grid.low))
