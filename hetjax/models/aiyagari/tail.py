"""The growth of the wealth of households so rich that earnings do not matter."""

import jax.numpy as jnp
from jax import Array

from hetjax.engine.language import tail
from hetjax.models.aiyagari.budget import Year


def growth_factors(year: Year) -> tuple[Array, Array]:
    """Return the growth factor of the richest's wealth by [β, shock], and the chance of each shock.

    The factor is their limiting saving rate times their gross return after tax.
    """
    rich = 1e18 * year.prices.capital
    outcomes, patience = year.outcomes(rich[None]), year.risks.patience
    returns, chances = jnp.maximum(outcomes.cash[0, :, 0] / rich, 1e-6), outcomes.probabilities
    discount = patience.values[:, None] * patience.transition
    rates = tail.saving_rates_of_the_rich(returns, chances, discount, year.utility.crra_of_the_rich)
    return rates[:, None] * returns, chances


def pareto_exponent(year: Year) -> Array:
    """Return the Pareto exponent that this year's prices would lead to."""
    return tail.pareto_exponent(*growth_factors(year), year.risks.patience.transition)
