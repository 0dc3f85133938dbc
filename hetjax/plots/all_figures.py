"""Every figure that a result supports, chosen by what it holds."""

from typing import TYPE_CHECKING, Any

import numpy as np

from hetjax.core.errors import ModelError
from hetjax.core.schema import is_traced
from hetjax.plots import distributions, estimates, lines, posteriors

if TYPE_CHECKING:
    from matplotlib.figure import Figure


def figures(result: Any, *, data: Any = None) -> dict[str, "Figure"]:
    """Return every figure that `result` supports, by name, with any `data` as in `paths` or `lorenz`.

    A result that has a `figures()` method of its own, as a replication does, is asked for them.
    """
    if is_traced(result):
        raise ModelError("figures need numbers: draw them outside jit, grad and vmap")
    if callable(getattr(result, "figures", None)):
        return dict(result.figures())
    found, survey = {}, data if hasattr(data, "reading") else None
    if hasattr(result, "elasticity"):
        found["elasticities"] = estimates.elasticities(result)
    if hasattr(result, "targets") and hasattr(result, "history"):
        found |= {"targets": estimates.targets(result), "progress": estimates.progress(result)}
        found |= figures(result.solution, data=data)
    if hasattr(result, "priors"):
        found["posterior"] = posteriors.posterior(result)
    if hasattr(result, "variance_decomposition"):
        found["responses"] = posteriors.responses(result)
    if hasattr(result, "points") and result.moments and sum(length > 1 for length in result.shape) <= 2:
        found["sweep"] = lines.sweep(result)
    if hasattr(result, "years") and hasattr(result, "moments"):
        found["paths"] = lines.paths(result, data=None if survey else data)
    if getattr(getattr(result, "people", None), "ages", None) and np.ndim(result.status) == 0:
        found["by_age"] = lines.by_age(result, data=survey)
    return found | _of_distribution(result, survey)


def _of_distribution(result: Any, data: Any) -> dict[str, "Figure"]:
    distribution = getattr(result, "distribution", result)
    rows = data if getattr(data, "distribution", None) else None
    has_shares = not np.isnan(getattr(result, "moments", {}).get("gini", 0.0)).all()
    if hasattr(result, "years") and callable(distribution):
        if hasattr(result, "people") and "gini" not in result.moments:  # a model without an asset
            return {}
        ends = {str(year): distribution(int(year)) for year in np.asarray(result.years)[[0, -1]]}
        return ({"lorenz": distributions.lorenz(ends, data=data)} if has_shares else {}) | {
            "tail": distributions.tail(ends, data=rows)
        }
    # A distribution with an axis for years or for a batch has no one curve.
    if not hasattr(distribution, "lorenz") or np.ndim(getattr(distribution, "mass", 0)) > 1:
        return {}
    found = (
        {"lorenz": distributions.lorenz(result, data=data)}
        if np.isfinite(distribution.mean) and has_shares
        else {}
    )
    found["tail"] = distributions.tail(result, data=rows)
    if distributions.has_outputs(result):
        found["outputs"] = distributions.outputs(result)
    if distributions.has_policies(result):
        found["policies"] = distributions.policies(result)
    return found
