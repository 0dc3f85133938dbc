"""The portfolio model's grid in the default tests, which so share one compiled solver."""

SMALL_PORTFOLIO = {"grid.policy_points": 20, "grid.distribution_points": 80, "grid.top": 1e5}
