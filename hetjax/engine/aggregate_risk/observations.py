"""The series and the measurement errors that a likelihood is given, checked and aligned."""

from collections.abc import Collection, Mapping
from typing import Any

import jax.numpy as jnp
import numpy as np
from jax import Array

from hetjax.core.errors import DataError, ModelError, suggestion
from hetjax.core.labels import aligned, as_pandas_columns, is_series
from hetjax.core.schema import as_parameter, is_traced
from hetjax.engine.aggregate_risk.logs import LOG, moment_of

# Their covariance is dense: this many take 0.8 GB a copy.
_MOST_OBSERVATIONS = 10_000


def checked_series(data: Any, outputs: Collection[str] | None = None) -> dict[str, Array]:
    """Return `data` as arrays with an entry for each period. Each must observe one of `outputs`, if given."""
    data = as_pandas_columns(data)
    if not hasattr(data, "keys") or is_series(data) or not len(data.keys()):
        raise DataError("data must be a mapping or a data frame, from the names of moments to their series")
    if any(is_series(values) for _, values in data.items()):
        # pandas takes long to import, and plain arrays do without it.
        from hetjax.core.timeline import by_date

        data = by_date(data, outputs or ())
    for name in data:
        if outputs is not None and moment_of(name, outputs) not in outputs:
            raise DataError(
                f"data have {name!r}, which is no output of this cycle. {suggestion(str(name), outputs)}"
            )
    series = {name: _with_nan(values, name) for name, values in aligned(data).items()}
    if not series:
        raise DataError("the data have no series beside their dates")
    if len(lengths := {len(values) for values in series.values()}) > 1:
        raise DataError(f"the series have the lengths {sorted(lengths)}: fill the shorter with NaN")
    if max(lengths) * len(series) > _MOST_OBSERVATIONS:
        raise DataError(f"series times periods may be {_MOST_OBSERVATIONS:,} at the most")
    for name, values in series.items():
        if not is_traced(values) and np.isinf(values).any():
            raise DataError(f"the series {name} has an infinite value")
    return series


def _with_nan(values: Any, name: str) -> Array:
    """Return a series as floats, with NaN where a mask, None or pandas' NA marks a value as missing."""
    if is_series(values):
        values = values.astype(object).where(values.notna(), None).tolist()
    elif isinstance(values, np.ndarray) and (np.ma.isMaskedArray(values) or values.dtype == object):
        values = values.tolist()
    if isinstance(values, list | tuple):
        if words := [value for value in values if isinstance(value, str)]:
            raise DataError(
                f"the series {name} holds text, such as {words[0]!r}. Leave out a column that is no series, "
                "or let read_series read the numbers."
            )
        values = [np.nan if value is None or value is np.ma.masked else value for value in values]
    return as_parameter(values, name, (1,))


def checked_noise(errors: Mapping[str, Any], series: Mapping[str, Array], shocks: int) -> Array:
    """Return the sd of the error in each of `series`. That of log_output may be given as that of output."""
    sizes = dict.fromkeys(series, jnp.zeros(()))
    for name, size in errors.items():
        observed = name if name in series else f"{LOG}{name}"
        if observed not in series:
            raise ModelError(
                f"has {name!r}, which is not in the data. {suggestion(str(name), series)}", "measurement_sd"
            )
        sizes[observed] = as_parameter(size, f"measurement_sd.{name}", (0,))
    known = {name: float(np.asarray(size)) for name, size in sizes.items() if not is_traced(size)}
    if not all(0 <= size < np.inf for size in known.values()):
        raise ModelError("must be finite and not negative", "measurement_sd")
    exact = [series[name] for name, size in known.items() if size == 0 and not is_traced(series[name])]
    # Spliced series have a density, even with a short overlap. The covariance itself settles such cases.
    at_once = np.sum([~np.isnan(values) for values in exact], axis=0)
    if 2 * np.sum(at_once > shocks) > np.sum(at_once > 0):
        raise ModelError(
            f"In most periods there are more series without measurement error ({at_once.max()}) than shocks "
            f"({shocks}), so the data have no density. Add measurement_sd or another shock."
        )
    return jnp.array(list(sizes.values()))
