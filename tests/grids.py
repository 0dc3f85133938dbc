"""Sizes and options that several test files use, which so share their compiled programs."""

import pytest

# For tests whose economies have few nodes on purpose. Every other warning is still an error there.
ROUGH_GRIDS = pytest.mark.filterwarnings("ignore:The grid's error")
SMALL_PORTFOLIO = {"grid.policy_points": 20, "grid.distribution_points": 80, "grid.top": 1e5}
TINY_TEXTBOOK = {
    "grid.policy_points": 24,
    "grid.distribution_points": 36,
    "grid.rouwenhorst_states": 3,
    "grid.top": 300.0,
    "grid.tolerance": 1e-12,
}
NOTEBOOK_YEARS = 30
# For a program that runs once or twice. It compiles in half the time, and runs nine times slower.
UNOPTIMISED = {"xla_backend_optimization_level": 0}
