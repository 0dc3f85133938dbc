"""Households, firms, unions, governments and a central bank, from which to build a model."""

from hetjax.blocks.competitive_firms import CobbDouglasFirms, MarginalProducts
from hetjax.blocks.government import ConstantDebt, FiscalRule, FlatTaxes
from hetjax.blocks.households import Budget, Savers, Workers
from hetjax.blocks.monetary import TaylorRule
from hetjax.blocks.portfolio import Portfolio
from hetjax.blocks.price_setters import InvestingFirms, StickyPrices
from hetjax.blocks.two_assets import TwoAssetHouseholds
from hetjax.blocks.unions import Unions

__all__ = [
    "Budget",
    "CobbDouglasFirms",
    "ConstantDebt",
    "FiscalRule",
    "FlatTaxes",
    "InvestingFirms",
    "MarginalProducts",
    "Portfolio",
    "Savers",
    "StickyPrices",
    "TaylorRule",
    "TwoAssetHouseholds",
    "Unions",
    "Workers",
]
