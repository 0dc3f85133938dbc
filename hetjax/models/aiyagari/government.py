"""Public debt and purchases, which the transfer pays for."""

from jax import Array

from hetjax.core.schema import Section, parameter


class Government(Section):
    """The `[government]` table: public debt and purchases. The transfer balances the budget each year."""

    debt: Array | None = parameter("bonds at the end of the year, over output", None)
    spending: Array | None = parameter("purchases, over output", None, within="[0, 1)")
    purchases: Array | None = parameter("further purchases, which do not move with output", None)
