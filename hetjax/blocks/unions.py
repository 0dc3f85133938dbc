"""Unions, which set wages."""

from typing import Any

import jax.numpy as jnp
from jax import Array

from hetjax.blocks.two_assets import TwoAssetHouseholds
from hetjax.core.schema import parameter
from hetjax.engine.language.block import Block
from hetjax.engine.language.now import Now
from hetjax.engine.language.unknown import Unknown


class Unions(Block):
    """Unions that set a sticky wage for the model's `TwoAssetHouseholds`, who all work the same hours.

    They read `wage`, `labour`, `inflation` and `taxes`, and give `wage_inflation` and `pay`, which is
    earnings less taxes. The households' `disutility` is solved for, so that labour is 1 in the steady state.
    """

    markup: Any = parameter("μw, of the wage", 1.1, within="[1, inf)")
    phillips_slope: Any = parameter("κw, of wages", 0.1, within="(0, inf)")

    @property
    def calibrated(self) -> dict[str, Unknown]:
        members = self.require(TwoAssetHouseholds)
        return {members.key("disutility"): Unknown(members.disutility)}

    def prices(self, now: Now) -> dict[str, Array]:
        return {
            "pay": now.wage * now.labour - now.taxes,
            "wage_inflation": (1 + now.inflation) * now.wage / now.lag("wage") - 1,
        }

    def conditions(self, now: Now) -> dict[str, Array]:
        members = self.require(TwoAssetHouseholds)
        cost = members.disutility * now.labour ** (1 + 1 / members.frisch)
        pressure = self.phillips_slope * (cost - now.pay * now.worth_of_pay / self.markup)
        expected = members.beta * jnp.log1p(now.lead("wage_inflation"))
        return {"wage_curve": pressure + expected - jnp.log1p(now.wage_inflation)}

    def targets(self, now: Now) -> dict[str, Array]:
        return {"unit_labour": now.labour - 1}
