"""Marks for the tests whose economies may rightly warn. Each allows its own messages, and no other."""

import pytest

allow = pytest.mark.filterwarnings

AT_THE_CAP = allow("ignore:.*of wealth sits at the cap")
COARSE_GRID = allow("ignore:The mean Euler error", "ignore:One cell of the grid", "ignore:The grid's error")
JUST_CONSTRAINED = allow("ignore:Many households are only just at the borrowing limit")
NO_RISK = allow("ignore:Households face no risk")
# The years shown end before the new steady state; and the years solved end too soon for those shown.
FEW_PERIODS = allow("ignore:.*periods are too short a horizon to reach")
SHORT_HORIZON = allow("ignore:The horizon .*is too short")
# A grid that was given has few nodes on purpose.
GRID_ERROR = allow("ignore:The grid's error", "ignore:Savings fall off the grid")
# Economies on a few nodes and over a few periods, for tests that do not need their accuracy.
SMALL_CASES = allow(
    *(it for mark in (GRID_ERROR, COARSE_GRID, FEW_PERIODS, SHORT_HORIZON) for it in mark.args)
)
