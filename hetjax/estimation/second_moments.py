"""A business cycle's moments by name, such as `sd_output` or `correlation_output_inflation_lag_4`."""

import re
from collections.abc import Collection, Iterable, Mapping
from typing import Any

import jax.numpy as jnp
from jax import Array

from hetjax.core.errors import ModelError, suggestion
from hetjax.engine.aggregate_risk.cycle import business_cycle

NAME = re.compile(r"(sd|autocorrelation|correlation|covariance)_(.+?)(?:_lag_(\d+))?")


def second_moments(
    steady: Any, names: Iterable[str], shocks: Mapping[str, Any], periods: int
) -> dict[str, Array]:
    """Return the values of the second moments among `names`. With a lag, the second series is the later."""
    asked = {name: found for name in names if name not in steady.moments and (found := NAME.fullmatch(name))}
    pairs = {name: _pair(found, steady.moments) for name, found in asked.items()}
    if not pairs:
        return {}
    cycle = business_cycle(steady, shocks, [series for pair in pairs.values() for series in pair], periods)
    moments = {}
    for name, (first, second) in pairs.items():
        kind, _, lag = asked[name].groups()
        lag = int(lag or kind == "autocorrelation")
        covariance = cycle.autocovariance(lag)[cycle.outputs.index(first), cycle.outputs.index(second)]
        if kind.endswith("correlation"):
            covariance /= cycle.sd[first] * cycle.sd[second]
        moments[name] = jnp.sqrt(covariance) if kind == "sd" else covariance
    return moments


def _pair(found: re.Match[str], known: Collection[str]) -> tuple[str, str]:
    """Return the two series in a second moment's name, which are the same for an sd or an autocorrelation."""
    kind, series, lag = found.groups()
    if kind == "sd" and lag:
        raise ModelError("is a standard deviation, which has no lag", found[0])
    if kind in ("sd", "autocorrelation"):
        if series not in known:
            raise ModelError(f"names no moment of this model. {suggestion(series, known)}", found[0])
        return series, series
    pairs = [(one, other) for one in known for other in known if f"{one}_{other}" == series]
    if len(pairs) != 1:
        raise ModelError(f"must name one pair of moments, as in {kind}_output_consumption", found[0])
    return pairs[0]
