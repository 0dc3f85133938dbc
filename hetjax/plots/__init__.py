"""Figures from results. matplotlib is imported on use."""

from hetjax.plots.all_figures import figures
from hetjax.plots.distributions import lorenz, outputs, policies, tail
from hetjax.plots.estimates import elasticities, progress, targets
from hetjax.plots.lines import by_age, paths, series, sweep
from hetjax.plots.posteriors import history, posterior, responses

__all__ = [
    "by_age",
    "elasticities",
    "figures",
    "history",
    "lorenz",
    "outputs",
    "paths",
    "policies",
    "posterior",
    "progress",
    "responses",
    "series",
    "sweep",
    "tail",
    "targets",
]
