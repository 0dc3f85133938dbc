"""Marks for the tests whose economies may rightly warn. Each allows its own messages, and no other."""

import pytest

allow = pytest.mark.filterwarnings

AT_THE_CAP = allow("ignore:.*of wealth sits at the cap")
COARSE_GRID = allow("ignore:The mean Euler error", "ignore:One cell of the grid")
JUST_CONSTRAINED = allow("ignore:Many households are only just at the borrowing limit")
NO_RISK = allow("ignore:Households face no risk")
# The years shown end before the new steady state; and the years solved end too soon for those shown.
FEW_PERIODS = allow("ignore:.*periods are too short a horizon to reach")
SHORT_HORIZON = allow("ignore:The horizon .*is too short")
