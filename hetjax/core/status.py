"""The codes that say how a solve ended. Traced code cannot raise, so it returns one in an array."""

import enum

import numpy as np
from jax import Array
from jax.typing import ArrayLike

from hetjax.numerics.loops import xp


class Status(enum.IntEnum):
    """A code that says how a solve ended. Saved results hold these numbers, so they never change."""

    OK = 0
    INVALID_PARAMETERS = 1
    NO_STATIONARY_DISTRIBUTION = 2
    INFEASIBLE = 3
    HOUSEHOLDS_NOT_CONVERGED = 4
    DISTRIBUTION_NOT_CONVERGED = 5
    MARKETS_NOT_CLEARED = 6
    INFINITE_WEALTH = 7
    INFINITE_UTILITY = 8
    PATH_NOT_CONVERGED = 9
    FAILED = 10
    INDETERMINATE = 11
    IDENTITY_BROKEN = 12
    POOR_FORECASTS = 13

    @classmethod
    def of(cls, code: ArrayLike) -> "Status":
        """Return the member for a concrete `code`. A code of a user's own model reads as FAILED."""
        number = int(np.asarray(code))
        return cls(number) if 0 <= number < len(cls) else cls.FAILED

    @property
    def label(self) -> str:
        """The name in lower case, as JSON output has it."""
        return self.name.lower()

    @property
    def advice(self) -> str:
        """A sentence on what the status means, and what to try."""
        return _ADVICE[self]


_ADVICE = {
    Status.OK: "The solve converged.",
    Status.INVALID_PARAMETERS: "A parameter is out of range. Set the same values outside jit to see which.",
    Status.NO_STATIONARY_DISTRIBUTION: (
        "Wealth grows without bound, so there is no stationary distribution. Lower patience or returns."
    ),
    Status.INFEASIBLE: (
        "Some households have no option that keeps consumption positive, as when their assets have lost too "
        "much value. Allow less debt, or raise the lowest income."
    ),
    Status.HOUSEHOLDS_NOT_CONVERGED: (
        "The households' policies did not converge. Try more policy points, or less extreme preferences."
    ),
    Status.DISTRIBUTION_NOT_CONVERGED: (
        "The wealth distribution did not converge. Try more distribution points, or less persistent shocks."
    ),
    Status.MARKETS_NOT_CLEARED: (
        "No prices were found that clear the markets. Solve a nearby economy, and pass it as the guess."
    ),
    Status.INFINITE_WEALTH: (
        "The Pareto exponent is 1 or less, so mean wealth is infinite and wealth shares do not exist."
    ),
    Status.INFINITE_UTILITY: "Lifetime utility is not finite. Lower patience or growth.",
    Status.PATH_NOT_CONVERGED: (
        "No path of prices was found that clears every year's markets. Try a smaller or slower change."
    ),
    Status.FAILED: "The model reported a failure.",
    Status.INDETERMINATE: "Near the steady state, the conditions do not pick out one bounded path.",
    Status.POOR_FORECASTS: (
        "No forecast rules were found that come true. Try smaller shocks, or other aggregates in forecast_by."
    ),
    Status.IDENTITY_BROKEN: (
        "One of the model's identities fails, so its budgets do not add up. Check each payment and each lag."
    ),
}


def first_failure(*checks: tuple[ArrayLike, Status]) -> Array:
    """Return the status of the first (passed, status) pair that did not pass, or OK."""
    code = xp.int32(Status.OK.value)
    for passed, status in reversed(checks):
        code = xp.where(passed, code, xp.int32(status.value))
    return code
