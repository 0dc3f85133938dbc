"""Figures from results. matplotlib is imported on use."""

from hetjax.plots.all_figures import figures
from hetjax.plots.distributions import lorenz, outputs, policies, tail
from hetjax.plots.estimates import elasticities, progress, targets
from hetjax.plots.lines import by_age, paths, series, sweep

__all__ = [
    "by_age",
    "elasticities",
    "figures",
    "lorenz",
    "outputs",
    "paths",
    "policies",
    "progress",
    "series",
    "sweep",
    "tail",
    "targets",
]
