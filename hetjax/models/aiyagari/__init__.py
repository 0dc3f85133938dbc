"""The one-asset economy of Hubmer, Krusell and Smith, which is Aiyagari's when every option is off."""

from hetjax.models.aiyagari.earnings import Earnings, EarningsProcess
from hetjax.models.aiyagari.economy import Economy
from hetjax.models.aiyagari.grid import Grid
from hetjax.models.aiyagari.parameters import Assets, Government
from hetjax.models.aiyagari.preferences import Preferences
from hetjax.models.aiyagari.returns import Returns
from hetjax.models.aiyagari.taxes import Taxes
from hetjax.models.aiyagari.technology import Prices, Technology

__all__ = [
    "Assets",
    "Earnings",
    "EarningsProcess",
    "Economy",
    "Government",
    "Grid",
    "Preferences",
    "Prices",
    "Returns",
    "Taxes",
    "Technology",
]
