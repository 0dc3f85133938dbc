"""Marks for tests that bring about one kind of warning on purpose. Any other warning is still an error."""

import pytest


def allowing(message):
    """Return a mark that lets through each `AccuracyWarning` whose start matches the pattern `message`."""
    return pytest.mark.filterwarnings(f"ignore:{message}:hetjax.AccuracyWarning")


FAILED_POINTS = allowing("No solution at")
FEW_STEPS = allowing("The search reached its limit of steps")
MISSED_TARGETS = allowing("The best fit misses")
AT_A_BOUND = allowing(r"\S+ is at its (lower|upper) bound")
SHORT_CHAINS = allowing(r"R-hat is above|There are under \d+ effective draws")
