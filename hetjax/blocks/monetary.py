"""The central bank."""

from typing import Any

import jax.numpy as jnp
from jax import Array

from hetjax.core.schema import parameter
from hetjax.engine.language.block import Block, Households
from hetjax.engine.language.now import Now
from hetjax.engine.language.unknown import Unknown

# The highest first guess of β, as a share of the one at which savings would be infinite.
_MOST_PATIENCE = 0.995


class TaylorRule(Block):
    """A nominal rate of r* + `shock` + φπ π, which next period's inflation makes the real `interest_rate`.

    `inflation` is an unknown. The `beta` of the model's first households is solved for, so that prices are
    stable in the steady state.
    """

    interest_rate: Any = parameter("r*, the real rate of the steady state", 0.005, within="(-1, inf)")
    inflation_weight: Any = parameter("φπ, in the Taylor rule", 1.5)
    shock: Any = parameter("added to the nominal rate", 0.0)

    @property
    def steady_rate(self) -> Array:
        """The real interest rate in the steady state."""
        return self.interest_rate + self.shock

    @property
    def unknowns(self) -> dict[str, Unknown]:
        return {"inflation": Unknown(0.0, meets="stable_prices")}

    @property
    def calibrated(self) -> dict[str, Unknown]:
        households: Any = self.require(Households)
        highest = 1 / (1 + self.steady_rate)
        guess = jnp.minimum(households.beta, _MOST_PATIENCE * highest)
        return {households.key("beta"): Unknown(guess, below=highest)}

    def prices(self, now: Now) -> dict[str, Array]:
        rate, weight, shock = (now.lag(self.key(it)) for it in ("interest_rate", "inflation_weight", "shock"))
        nominal = rate + shock + weight * now.lag("inflation")
        return {"interest_rate": (1 + nominal) / (1 + now.inflation) - 1}

    def targets(self, now: Now) -> dict[str, Array]:
        return {"stable_prices": now.inflation}
