"""The one-asset economy of Hubmer, Krusell and Smith; with every option off, that of Aiyagari."""

from hetjax.aiyagari.earnings import Earnings, EarningsProcess
from hetjax.aiyagari.economy import Economy
from hetjax.aiyagari.grid import Grid
from hetjax.aiyagari.parameters import Assets
from hetjax.aiyagari.preferences import Preferences
from hetjax.aiyagari.returns import Returns
from hetjax.aiyagari.taxes import Taxes
from hetjax.aiyagari.technology import Prices, Technology

__all__ = [
    "Assets",
    "Earnings",
    "EarningsProcess",
    "Economy",
    "Grid",
    "Preferences",
    "Prices",
    "Returns",
    "Taxes",
    "Technology",
]
