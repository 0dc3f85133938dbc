"""The choice of hours within a period, under two kinds of preferences."""

from typing import NamedTuple

import jax.numpy as jnp
from jax import Array

from hetjax.numerics.bracketed import bracketed_root

# Consumption is looked for down to this many e-folds under the most that it can be.
_LOG_RANGE = 20.0
_FAR_ABOVE = 1e3
# These stand for zero, where a logarithm or a quotient must stay finite.
_NO_PAY, _NO_LEISURE_WEIGHT, _NO_MARGINAL_UTILITY, _NO_SPENDING = 1e-100, 1e-12, 1e-200, 1e-9


class SeparableHours(NamedTuple):
    """Hours n for `pay` an hour, under the utility u(c) − φ n^(1+1/ν) / (1 + 1/ν)."""

    pay: Array
    crra: Array
    frisch: Array  # ν
    disutility: Array  # φ

    def hours(self, log_consumption: Array | float) -> Array:
        """Return the hours at which one more costs as much utility as its pay brings."""
        log_scale = self.frisch * jnp.log(jnp.maximum(self.pay, _NO_PAY) / self.disutility)
        return jnp.exp(log_scale - self.crra * self.frisch * log_consumption)

    def net_spending(self, log_consumption: Array) -> Array:
        """Return consumption less earnings."""
        return jnp.exp(log_consumption) - self.pay * self.hours(log_consumption)

    def log_consumption(self, net_spending: Array, guess: Array) -> Array:
        """Return the log of the consumption that goes with this `net_spending`, searched from a `guess`."""
        # With nothing to spare, people consume what they earn.
        hand_to_mouth = (self.pay * self.hours(0.0)) ** (1 / (1 + self.crra * self.frisch))
        most = jnp.log(2 * (hand_to_mouth + jnp.abs(net_spending)))
        return bracketed_root(
            lambda log: self.net_spending(log) - net_spending, most - _LOG_RANGE, most, guess, tolerance=1e-8
        )

    def share_consumed(self, consumption: Array, hours: Array) -> Array:
        """Return the share of any rise in net spending that is consumed. The rest goes to working less."""
        return consumption / (consumption + self.crra * self.frisch * self.pay * hours)

    def labour_disutility(self, hours: Array) -> Array:
        """Return the utility that these `hours` cost."""
        return self.disutility * hours ** (1 + 1 / self.frisch) / (1 + 1 / self.frisch)


class CobbDouglasLeisure(NamedTuple):
    """Consumption c and leisure l ≤ 1 under the utility u(c^γ l^(1−γ)).

    Leisure costs `pay` in the `working` part of the period, and is 1 in the rest. *Spending* is on both
    goods.
    """

    pay: Array
    working: Array
    crra: Array | float
    consumption_weight: Array | float  # γ

    def spending(self, marginal_utility: Array, highest_assets: Array) -> Array:
        """Return the spending at which consumption has this `marginal_utility`.

        With no reason to save that would be infinite, so it is capped far above a grid's `highest_assets`.
        """
        ratio, weight = self._leisure_ratio, self.consumption_weight
        log = jnp.log(jnp.maximum(marginal_utility, _NO_MARGINAL_UTILITY) / weight)
        of_leisure = (1 - weight) * (1 - self.crra)
        at_work = (self.working * of_leisure * jnp.log(ratio) - log) / (
            self.crra + (1 - self.working) * of_leisure
        )
        idle = -log / (self.crra + of_leisure)
        most = jnp.log(_FAR_ABOVE * highest_assets)
        consumption = jnp.exp(jnp.where(at_work < -jnp.log(ratio), at_work, idle).clip(max=most))
        return consumption + self.working * self.pay * jnp.minimum(ratio * consumption, 1.0)

    def split(self, spending: Array) -> tuple[Array, Array]:
        """Return the best consumption and leisure for this `spending`."""
        spending, weight = jnp.maximum(spending, _NO_SPENDING), self.consumption_weight
        interior = self._leisure_ratio * weight * spending / (self.working + (1 - self.working) * weight)
        leisure = jnp.minimum(interior, 1.0)
        return spending - self.working * self.pay * leisure, leisure

    def bundle(self, consumption: Array, leisure: Array) -> Array:
        """Return the Cobb-Douglas mean of `consumption` and `leisure`."""
        weight = self.consumption_weight
        return jnp.exp(weight * jnp.log(consumption) + self.working * (1 - weight) * jnp.log(leisure))

    @property
    def _leisure_ratio(self) -> Array:
        """Leisure over consumption, for those who work at all."""
        weight = self.consumption_weight
        pay = jnp.where(self.pay > 0, self.pay, _NO_PAY)
        return jnp.maximum(1 - weight, _NO_LEISURE_WEIGHT) / (weight * pay)
