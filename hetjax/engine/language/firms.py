"""Competitive firms, which most models share."""

from typing import Any

from jax import Array
from jax.typing import ArrayLike

from hetjax.core.schema import Section, parameter


class Technology(Section):
    """The base of firms whose output is Y = Z K^α L^(1−α), and who pay the marginal products."""

    capital_share: Any = parameter("α in Y = Z K^α L^(1−α)", 0.36, within="(0, 1)")
    depreciation: Any = parameter("share of capital lost in a period", 0.08, within="[0, 1]")
    productivity: Any = parameter("Z", 1.0, within="(0, inf)")

    def factor_prices(self, capital: Array, labour: Array) -> dict[str, Array]:
        """Return the output, the net interest rate and the wage, for this `capital` and `labour`."""
        output = self.productivity * labour * (capital / labour) ** self.capital_share
        return {
            "output": output,
            "interest_rate": self.capital_share * output / capital - self.depreciation,
            "wage": (1 - self.capital_share) * output / labour,
        }

    def capital_at(self, interest_rate: ArrayLike, labour: Array) -> Array:
        """Return the capital that firms rent at this net `interest_rate`, when they hire `labour`."""
        rent = interest_rate + self.depreciation
        return labour * (self.capital_share * self.productivity / rent) ** (1 / (1 - self.capital_share))


class CobbDouglas(Technology):
    """A table of parameters for a model that writes its own firms' equations. It is no block."""

    def prices(self, capital: Array, labour: Array) -> dict[str, Array]:
        """Return the output, the net interest rate and the wage, for this `capital` and `labour`."""
        return self.factor_prices(capital, labour)
