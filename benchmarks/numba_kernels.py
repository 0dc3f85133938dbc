"""The inner loops of `numba_baseline`. Arrays are indexed by (earnings state, β, [shock,] wealth)."""

import numpy as np
from numba import njit, prange

serial = njit(fastmath=True, error_model="numpy", cache=True)
parallel = njit(fastmath=True, error_model="numpy", cache=True, parallel=True)


@serial
def interpolate(points: np.ndarray, nodes: np.ndarray, cubic: np.ndarray, out: np.ndarray) -> None:
    """Write to `out` the values at `points` of a `cubic` from `fit_cubic`, linear above the nodes.

    The points mostly rise, so a walk finds each cell.
    """
    cell, last = 0, len(nodes) - 1
    for i in range(len(points)):
        while cell < last and points[i] >= nodes[cell + 1]:
            cell += 1
        while cell > 0 and points[i] < nodes[cell]:
            cell -= 1
        gap = points[i] - nodes[cell]
        out[i] = cubic[cell, 0] + gap * (cubic[cell, 1] + gap * (cubic[cell, 2] + gap * cubic[cell, 3]))


@serial
def fit_cubic(nodes: np.ndarray, values: np.ndarray) -> np.ndarray:
    """Return each cell's coefficients of a piecewise cubic through `values` at the `nodes`.

    The slope at a node is that of the parabola through it and its neighbours.
    """
    widths = np.diff(nodes)
    chords = np.diff(values) / widths
    cubic = np.zeros((len(nodes), 4))
    cubic[:, 0], cubic[0, 1], cubic[-1, 1] = values, chords[0], chords[-1]
    for i in range(1, len(widths)):
        cubic[i, 1] = (widths[i] * chords[i - 1] + widths[i - 1] * chords[i]) / (widths[i - 1] + widths[i])
    for i in range(len(widths)):
        cubic[i, 2] = (3 * chords[i] - 2 * cubic[i, 1] - cubic[i + 1, 1]) / widths[i]
        cubic[i, 3] = (cubic[i, 1] + cubic[i + 1, 1] - 2 * chords[i]) / widths[i] ** 2
    return cubic


@parallel
def mix(values: np.ndarray, earnings_chain: np.ndarray, beta_chain: np.ndarray, out: np.ndarray) -> None:
    """Write to `out` the product of `values` with the two chains, taken one after the other."""
    states, betas, points = values.shape
    for beta in prange(betas):
        over_beta = np.zeros((states, points))
        for state in range(states):
            for other in range(betas):
                weight = beta_chain[beta, other]
                for i in range(points):
                    over_beta[state, i] += weight * values[state, other, i]
        for state in range(states):
            out[state, beta] = 0.0
            for other in range(states):
                weight = earnings_chain[state, other]
                for i in range(points):
                    out[state, beta, i] += weight * over_beta[other, i]


@parallel
def marginal_value(
    assets: np.ndarray,
    consumption: np.ndarray,
    cash: np.ndarray,
    weighted_return: np.ndarray,
    crra: float,
    out: np.ndarray,
) -> None:
    """Write to `out` E[u′(c) dx/da] over the i.i.d. shocks, for each of `assets` in each state."""
    states, betas, points = consumption.shape
    for pair in prange(states * betas):
        state, beta = pair // betas, pair % betas
        endogenous = assets + consumption[state, beta]
        cubic, spent = fit_cubic(endogenous, consumption[state, beta]), np.empty(points)
        out[state, beta] = 0.0
        for shock in range(cash.shape[1]):
            interpolate(cash[state, shock], endogenous, cubic, spent)
            for i in range(points):
                is_constrained = cash[state, shock, i] < endogenous[0]
                c = cash[state, shock, i] - assets[0] if is_constrained else spent[i]
                out[state, beta, i] += weighted_return[state, shock, i] * np.exp(-crra * np.log(c))


@parallel
def invert_savings(
    assets: np.ndarray,
    consumption: np.ndarray,
    wealth: np.ndarray,
    cash: np.ndarray,
    cell: np.ndarray,
    fraction: np.ndarray,
) -> None:
    """Write the appendix's s⁻¹ as a `cell` of the fine grid and a `fraction` of it.

    Cell 0 is below the limit.
    """
    states, betas, shocks, points = cell.shape
    for pair in prange(states * betas):
        state, beta = pair // betas, pair % betas
        needed = np.empty(points)
        interpolate(wealth, assets, fit_cubic(assets, assets + consumption[state, beta]), needed)
        for shock in range(shocks):
            had, j = cash[state, shock], 0
            for i in range(points):
                while j < points - 1 and had[j] <= needed[i]:
                    j += 1
                inside = (needed[i] - had[j - 1]) / (had[j] - had[j - 1]) if j else 0.0
                cell[state, beta, shock, i] = j
                fraction[state, beta, shock, i] = min(max(inside, 0.0), 1.0)


@parallel
def save(
    above: np.ndarray, cell: np.ndarray, fraction: np.ndarray, weights: np.ndarray, out: np.ndarray
) -> None:
    """Write to `out` the inner sums of the appendix's equation 6, for 1 − G.

    Nobody lies above the last point.
    """
    states, betas, shocks, points = cell.shape
    for pair in prange(states * betas):
        state, beta = pair // betas, pair % betas
        start, change, total = np.ones(points), np.zeros(points), np.zeros(points)
        for j in range(1, points):
            start[j] = above[state, beta, j - 1]
            change[j] = above[state, beta, j] - start[j]
        for shock in range(shocks):
            weight, cells, fractions = weights[shock], cell[state, beta, shock], fraction[state, beta, shock]
            for i in range(points - 1):
                total[i] += weight * (start[cells[i]] + fractions[i] * change[cells[i]])
        out[state, beta] = total
