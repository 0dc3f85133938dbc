"""Whether a linear model has one bounded path."""

from jax import Array

from hetjax.numerics.loops import xp

# The fewest periods from which the count of bounded paths can be read.
ENOUGH_PERIODS = 100


def bounded_paths(gaps: Array) -> Array:
    """0 if the linear system has one bounded solution, less if it has many, and more if it has none.

    This is the winding number of Onatski, "Winding Number Criterion for Existence and Uniqueness of
    Equilibrium in Linear Rational Expectations Models". Far from both ends, the matrix is one of lags alone.
    """
    count, periods = gaps.shape[:2]
    by_lag = gaps[:, :, :count, periods // 2].swapaxes(0, 1)
    padded = xp.roll(xp.pad(by_lag, [(0, 15 * periods), (0, 0), (0, 0)]), -(periods // 2), 0)
    symbol = xp.linalg.det(xp.fft.rfft(padded, axis=0))
    return -xp.round(xp.angle(symbol[1:] / symbol[:-1]).sum() / xp.pi)


def indeterminacy(winding: float) -> str:
    if winding < 0:
        return (
            "The path is indeterminate: near the steady state, many bounded paths meet the conditions. Check "
            "each lag and lead, and whether a policy rule reacts strongly enough."
        )
    return (
        "Near the steady state, no bounded path meets the conditions: some aggregate, such as debt, explodes "
        "after a shock, or is not set by any condition. Check each lag and lead, and the policy rules."
    )
