"""Atkeson and Irie's random-growth model of family firms and diversified dynasties."""

from hetjax.models.random_growth.analytic import brownian_above, mass_above
from hetjax.models.random_growth.economy import Economy
from hetjax.models.random_growth.mixture import ParetoMixture
from hetjax.models.random_growth.spectrum import Spectrum, spectrum
from hetjax.models.random_growth.transition import exponent_of_ratio
from hetjax.models.random_growth.walk import Walk

__all__ = [
    "Economy",
    "ParetoMixture",
    "Spectrum",
    "Walk",
    "brownian_above",
    "exponent_of_ratio",
    "mass_above",
    "spectrum",
]
