"""Progressive taxes on income and on wealth."""

from collections.abc import Iterator
from typing import Any

import jax.numpy as jnp
from jax import Array

from hetjax.core.errors import ModelError
from hetjax.core.schema import Requirement, Section, parameter
from hetjax.models.aiyagari.technology import Prices
from hetjax.numerics.interpolation import broken_line_integral


class Taxes(Section):
    """The `[taxes]` table: taxes on income, capital gains and wealth, and the transfer that they pay for."""

    income: Array | None = parameter("knots, as multiples of net output", None, within="[0, inf)", ndim=(1,))
    marginal: Array | None = parameter("the marginal rate at each knot", None, within="(-1, 1)", ndim=(1,))
    gains: Array = parameter("the tax rate on capital gains", 0.0, within="[0, 1]")
    transfer_share: Array = parameter("the share of revenue paid back lump sum", 0.0, within="[0, 1]")
    wealth: Array | None = parameter(
        "where wealth-tax brackets start, as multiples of capital", None, within="[0, inf)", ndim=(1,)
    )
    wealth_marginal: Array | None = parameter("the rate in each bracket", None, within="(-1, 1)", ndim=(1,))
    wealth_avoidance: Array | None = parameter(
        "ε: of the wealth in a bracket with the rate τ, (1 − τ)^ε is declared", None, within="[0, 100]"
    )

    def owed(self, income: Array, wealth: Array, prices: Prices) -> Array:
        """Return the tax on ordinary `income` and beginning-of-year `wealth`, which broadcast together.

        The year's `prices` set the scale of the knots and brackets.
        """
        tax = jnp.zeros_like(income)
        if self.income is not None and self.marginal is not None:
            relative = jnp.maximum(income / prices.net_output, 0.0)
            tax = broken_line_integral(relative, self.income, self.marginal) * prices.net_output
        if self.wealth is not None:
            tax = tax + self.owed_on_wealth(wealth, prices)
        return tax

    def owed_on_wealth(self, wealth: Array, prices: Prices) -> Array:
        """Return the part of `owed` that is the tax on `wealth`, under the year's `prices`."""
        if self.wealth is None or (rates := self.wealth_marginal) is None:
            return jnp.zeros_like(wealth)
        if self.wealth_avoidance is not None:
            rates = rates * (1 - rates) ** self.wealth_avoidance
        above = jnp.maximum(wealth[..., None] - self.wealth * prices.capital, 0.0)
        return above @ jnp.diff(rates, prepend=0.0)

    def requirements(self) -> Iterator[Requirement]:
        for key, rates_key in (("income", "marginal"), ("wealth", "wealth_marginal")):
            knots, rates = getattr(self, key), getattr(self, rates_key)
            if (knots is None) != (rates is None):
                raise ModelError(f"and {rates_key} must be given together", key)
            if knots is not None:
                if len(knots) != len(rates):
                    raise ModelError(f"has {len(rates)} entries, but {key} has {len(knots)}", rates_key)
                if len(knots) > 100:
                    raise ModelError("may have at most 100 knots", key)
                yield Requirement(jnp.diff(knots) > 0, key, "must rise from each knot to the next")


def is_taxed(taxes: Any) -> bool:
    """Return whether `taxes` may take anything from income or wealth, as a user's own always may."""
    return not (isinstance(taxes, Taxes) and taxes.marginal is None and taxes.wealth_marginal is None)
