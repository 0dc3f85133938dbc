"""Moving averages and slopes that skip missing values, at a cost linear in the number of points."""

import numpy as np

CENTERS = 200


def local_mean(points: np.ndarray, values: np.ndarray, half_width: float, axis: int = -1) -> np.ndarray:
    """Return the mean of `values` at points nearer than `half_width`. A half-width of 0 only fills gaps.

    As in Blanchet, windows sit on evenly spaced centres and are interpolated back to `points`.
    """
    if half_width == 0 or len(points) == 1:
        return filled(points, values, axis)
    values = np.moveaxis(values, axis, -1)
    known = np.isfinite(values)
    centers, (count, total) = _window_sums(points, half_width, known, np.where(known, values, 0.0))
    return np.moveaxis(interpolate(points, centers, filled(centers, ratio(total, count))), -1, axis)


def local_slope(points: np.ndarray, values: np.ndarray, half_width: float, axis: int = -1) -> np.ndarray:
    """Return the least-squares slope in the windows of `local_mean`, widened to hold a neighbour."""
    values = np.moveaxis(values, axis, -1)
    known = np.isfinite(values)
    x, y = known * (points - points.mean()), np.where(known, values, 0.0)
    half_width = max(half_width, 1.5 * np.diff(points).min())
    centers, (count, sx, sy, sxx, sxy) = _window_sums(points, half_width, known, x, y, x * x, x * y)
    slope = ratio(count * sxy - sx * sy, np.where(count > 1, count * sxx - sx * sx, 0.0))
    return np.moveaxis(interpolate(points, centers, filled(centers, slope)), -1, axis)


def ratio(top: np.ndarray, bottom: np.ndarray) -> np.ndarray:
    """Return `top` over `bottom`, which is missing where `bottom` is zero."""
    return top / np.where(bottom == 0, np.nan, bottom)


def known_mean(values: np.ndarray, axis: int) -> np.ndarray:
    """Return the mean of the values that are not missing."""
    known = np.isfinite(values)
    return ratio(np.where(known, values, 0.0).sum(axis), known.sum(axis))


def interpolate(targets: np.ndarray, points: np.ndarray, values: np.ndarray, axis: int = -1) -> np.ndarray:
    """Return `values` at `targets`, linear between their `points` along an axis and constant beyond."""
    values = np.moveaxis(values, axis, -1)
    place = np.interp(targets, points, np.arange(len(points)))
    below = np.floor(place).astype(int)
    low, high = values[..., below], values[..., np.ceil(place).astype(int)]
    return np.moveaxis(low + (place - below) * (high - low), -1, axis)


def filled(points: np.ndarray, values: np.ndarray, axis: int = -1) -> np.ndarray:
    """Return `values` with missing ones interpolated along an axis, and constant beyond the last known."""
    if np.isfinite(values).all():
        return values
    values = np.moveaxis(values, axis, -1)
    known, size = np.isfinite(values), len(points)
    before = np.maximum.accumulate(np.where(known, np.arange(size), -1), -1)
    after = np.minimum.accumulate(np.where(known, np.arange(size), size)[..., ::-1], -1)[..., ::-1]
    before, after = np.where(before < 0, after, before), np.where(after == size, before, after)
    before, after = before.clip(0, size - 1), after.clip(0, size - 1)
    low, high = np.take_along_axis(values, before, -1), np.take_along_axis(values, after, -1)
    weight = (points - points[before]) / np.where(after > before, points[after] - points[before], np.inf)
    return np.moveaxis(low + weight * (high - low), -1, axis)


def _window_sums(
    points: np.ndarray, half_width: float, *terms: np.ndarray
) -> tuple[np.ndarray, list[np.ndarray]]:
    """Return evenly spaced centres, and the sum of each of `terms` in the window around each centre."""
    # This count keeps inner centres off the points, so only the two end windows can tie with one.
    centers = np.linspace(points[0], points[-1], max(CENTERS, 2 * len(points)))
    reach = max(half_width, (centers[1] - centers[0]) * 0.51)
    first, last = np.searchsorted(points, centers - reach, "right"), np.searchsorted(points, centers + reach)
    sums = []
    for term in terms:
        running = np.concatenate([np.zeros_like(term[..., :1], float), np.cumsum(term, -1)], -1)
        sums.append(running[..., last] - running[..., first])
    return centers, sums
