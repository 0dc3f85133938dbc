"""Production, and the prices that households face."""

from collections.abc import Iterator
from typing import NamedTuple

import jax.numpy as jnp
from jax import Array

from hetjax.core.schema import Requirement, Section, parameter
from hetjax.numerics.ces import ces


class Prices(NamedTuple):
    """One year's prices and aggregates.

    Attributes:
        capital: The capital stock, K.
        base_return: The return that everyone earns, before the excess return of their wealth.
        transfer: The lump sum that each household receives.
        knots: The return knots that are placed by rank, as asinh(10 a / K).
        wage: The wage of a unit of labour.
        interest_rate: The marginal product of capital, less depreciation.
        net_output: Output, less depreciation.
        public_debt: The bonds that the government owes at the beginning of the year, if it has any.
        labour: The labour that firms hire, L, if hours are chosen.
    """

    capital: Array
    base_return: Array
    transfer: Array
    knots: Array
    wage: Array
    interest_rate: Array
    net_output: Array
    public_debt: Array | None = None
    labour: Array | None = None

    @property
    def hired(self) -> Array:
        """The labour that firms hire, which is 1 if hours are fixed."""
        return jnp.ones(()) if self.labour is None else self.labour

    @property
    def earnings(self) -> Array:
        """The mean earnings of a household."""
        return self.wage if self.labour is None else self.wage * self.labour

    @property
    def assets(self) -> Array:
        """The supply of assets for households to own, which is capital plus public debt."""
        return self.capital if self.public_debt is None else self.capital + self.public_debt


class Technology(Section):
    """The `[technology]` table: Cobb-Douglas or CES production."""

    capital_share: Array = parameter("capital's share of output", 0.36, within="(0, 1)")
    depreciation: Array = parameter("the yearly rate of depreciation", 0.048, within="[0, 1]")
    productivity: Array = parameter("total factor productivity", 1.0, within="(0, inf)")
    substitution: Array = parameter("elasticity between capital and labour", 1.0, within="(0, inf)")
    reference_capital: Array | None = parameter(
        "the capital at which CES prices equal Cobb-Douglas ones", None, within="(0, inf)"
    )

    def requirements(self) -> Iterator[Requirement]:
        if self.reference_capital is None:
            yield Requirement(self.substitution == 1, "reference_capital", "is required if substitution ≠ 1")

    def factor_prices(self, capital: Array) -> tuple[Array, Array, Array]:
        """Return the wage, the market interest rate and net output, at `capital` and with labour 1.

        Y = Z K₀^α [α (K/K₀)^e + 1 − α]^(1/e), where e = 1 − 1/σ; at e = 0 this is Z K^α.
        """
        alpha = self.capital_share
        if self.reference_capital is None:
            log_output, share = alpha * jnp.log(capital), alpha
        else:
            reference = self.reference_capital
            log_ratio, share = ces(jnp.log(capital / reference), alpha, self.substitution)
            log_output = alpha * jnp.log(reference) + log_ratio
        output = self.productivity * jnp.exp(log_output)
        rate = share * output / capital - self.depreciation
        return (1 - share) * output, rate, output - self.depreciation * capital

    def output(self, prices: Prices) -> Array:
        """Return gross output in a year with these `prices`."""
        return prices.net_output + self.depreciation * prices.capital

    def capital_near(self, interest_rate: Array) -> Array:
        """Return the capital at which Cobb-Douglas firms pay `interest_rate`, which is a guess under CES."""
        rental = jnp.maximum(interest_rate + self.depreciation, 1e-3)
        return (self.capital_share * self.productivity / rental) ** (1 / (1 - self.capital_share))
