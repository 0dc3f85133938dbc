"""A wealth tax, and how people respond to it."""

from collections.abc import Callable, Iterator

import jax.numpy as jnp
from jax import Array

from hetjax.core.schema import Requirement, Section, parameter


class WealthTax(Section):
    """A yearly tax with a marginal rate for each bracket. Any Module from wealth to tax can replace it."""

    thresholds: Array = parameter(
        "where each bracket starts, in multiples of average income", within="[0, inf)", ndim=(1,)
    )
    rates: Array = parameter("the marginal rate in each bracket", within="[0, 1)", ndim=(1,))

    def requirements(self) -> Iterator[Requirement]:
        yield Requirement(self.rates.shape == self.thresholds.shape, "rates", "needs one rate a threshold")
        yield Requirement(self.thresholds[1:] > self.thresholds[:-1], "thresholds", "must rise")

    def __call__(self, wealth: Array) -> Array:
        return jnp.maximum(wealth[..., None] - self.thresholds, 0) @ jnp.diff(self.rates, prepend=0.0)


class Responses(Section):
    """The responses of people to a wealth tax, as elasticities to one minus its marginal rate, τ'."""

    avoidance: Array = parameter("ε: people declare (1 - τ')^ε of their wealth", 0.0, within="[0, 100]")
    saving: Array = parameter("η: people consume (1 - τ')^(-η) times as much", 0.0, within="[-100, 100]")


def tax_flows(
    tax: Callable[[Array], Array], responses: Responses, asinh_wealth: Array
) -> tuple[Array, Array]:
    """Return the tax paid in each cell, and the factor by which its consumption rises.

    The marginal rate is the mean over the cell, so that results are continuous in a threshold.
    """
    width = asinh_wealth[1] - asinh_wealth[0]
    edges = jnp.sinh(jnp.append(asinh_wealth, asinh_wealth[-1] + width) - width / 2)
    log_kept = jnp.log1p(-jnp.diff(tax(edges)) / jnp.diff(edges))
    declared = jnp.exp(responses.avoidance * log_kept) * jnp.sinh(asinh_wealth)
    return tax(declared), jnp.exp(-responses.saving * log_kept)
