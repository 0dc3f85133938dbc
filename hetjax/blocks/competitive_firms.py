"""Competitive firms with a Cobb-Douglas technology."""

import functools

import jax.numpy as jnp
from jax import Array

from hetjax.engine.language.block import Block, kinds_of
from hetjax.engine.language.firms import Technology
from hetjax.engine.language.kinds import kind_axis
from hetjax.engine.language.now import Now
from hetjax.engine.language.unknown import Unknown

# The first guess of the interest rate lies this far from the highest towards the lowest.
_PRECAUTION = 0.08
# The first guess where households' savings are finite at any rate.
_USUAL_RATE = 0.04


class MarginalProducts(Technology, Block):
    """Firms that read the `capital` and `labour` in use, and give `output`, `interest_rate` and `wage`."""

    def prices(self, now: Now) -> dict[str, Array]:
        return self.factor_prices(now.capital, now.labour)


class CobbDouglasFirms(Technology, Block):
    """Firms that rent `capital` at the unknown `interest_rate`, and hire the unknown `labour`.

    They give `capital`, `output` and `wage`, and clear the labour market against the households' `work`. The
    model adds the market for assets.
    """

    @property
    def unknowns(self) -> dict[str, Unknown]:
        kinds, lowest = kinds_of(self.model), -self.depreciation
        rates = [it for kind in kinds.values() if (it := kind.highest_interest_rate) is not None]
        rate = Unknown(_USUAL_RATE, above=lowest)
        if rates:
            highest = jnp.asarray(functools.reduce(jnp.minimum, rates))
            rate = Unknown(highest - _PRECAUTION * (highest - lowest), above=lowest, below=highest)
        guesses = jnp.array([kind.labour_guess for kind in kinds.values()] or [1.0])
        labour = guesses @ kind_axis(kinds).shares if len(kinds) > 1 else guesses[0]
        return {"interest_rate": rate, "labour": Unknown(labour, above=0.0)}

    def prices(self, now: Now) -> dict[str, Array]:
        capital = self.capital_at(now.interest_rate, now.labour)
        found = self.factor_prices(capital, now.labour)
        return {"capital": capital, "output": found["output"], "wage": found["wage"]}

    def conditions(self, now: Now) -> dict[str, Array]:
        return {"labour_market": now.work - now.labour}
