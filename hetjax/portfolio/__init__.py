"""Fernández-Villaverde and Levintal's economy: Epstein-Zin households, equity, bonds and rare disasters."""

from hetjax.portfolio.economy import Economy
from hetjax.portfolio.price_earnings import composite_price_earnings, match_price_earnings
from hetjax.portfolio.simulation import Simulation, draw_shocks
from hetjax.portfolio.steady_state import SteadyState

__all__ = [
    "Economy",
    "Simulation",
    "SteadyState",
    "composite_price_earnings",
    "draw_shocks",
    "match_price_earnings",
]
