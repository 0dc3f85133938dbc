"""Fernández-Villaverde and Levintal's economy: Epstein-Zin households, equity, bonds and rare disasters."""

from hetjax.models.portfolio.economy import Economy
from hetjax.models.portfolio.price_earnings import composite_price_earnings, match_price_earnings
from hetjax.models.portfolio.simulation import Simulation, draw_shocks
from hetjax.models.portfolio.steady_state import SteadyState

__all__ = [
    "Economy",
    "Simulation",
    "SteadyState",
    "composite_price_earnings",
    "draw_shocks",
    "match_price_earnings",
]
