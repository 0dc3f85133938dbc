"""Figures of a posterior, and of the business cycles that it implies."""

from collections.abc import Mapping, Sequence
from typing import TYPE_CHECKING, Any

import numpy as np

from hetjax.core.errors import ModelError
from hetjax.plots import style
from hetjax.plots.lines import Names, moments_to_draw

if TYPE_CHECKING:
    from matplotlib.figure import Figure


def posterior(draws: Any) -> "Figure":
    """Draw the histogram of each parameter in `draws`, the result of `hj.sample`, beside its prior."""
    figure, panels = style.panels(len(draws.parameters), "Priors and posteriors", size=(3.6, 2.2))
    for (key, values), axes in zip(draws.parameters.items(), panels, strict=True):
        axes.hist(np.ravel(values), 30, density=True, alpha=0.75, label="Posterior")
        if prior := draws.priors.get(key):
            low, high = prior.quantile([0.005, 0.995])
            points = np.linspace(min(low, values.min()), max(high, values.max()), 200)
            axes.plot(points, np.exp(prior.log_density(points)), color=style.INK, label="Prior")
        style.label(axes, xlabel=key).set_yticks([])
    style.legend(panels[0])
    return figure


def responses(cycles: Any, of: Names = None, *, periods: int = 40, level: float = 0.9) -> "Figure":
    """Draw the response of each output to each shock, with a band if there are several cycles.

    Args:
        cycles: The result of `hj.business_cycle`, or the list that `hj.posterior_cycles` gives.
        of: The outputs to draw. By default, up to six.
        periods: How many periods are shown.
        level: The share of the cycles that the band holds in each period. The line is their median.
    """
    cycles = cycles if isinstance(cycles, Sequence) else [cycles]
    if not (cycles and 0 < level < 1):
        raise ModelError("a figure of responses needs at least one cycle, and a level between 0 and 1")
    outputs, shocks = cycles[0].outputs, cycles[0].shocks
    ranks = [(1 - level) / 2, 0.5, (1 + level) / 2]
    low, middle, high = np.quantile([cycle.responses[:periods] for cycle in cycles], ranks, 0)
    pairs = [(name, shock) for name in moments_to_draw(outputs, of, most=6) for shock in shocks]
    title = "Responses to one standard deviation"
    figure, panels = style.panels(len(pairs), title, columns=len(shocks), size=(3.6, 2.2))
    for (name, shock), axes in zip(pairs, panels, strict=True):
        at = np.s_[:, outputs.index(name), shocks.index(shock)]
        axes.fill_between(range(len(middle)), low[at], high[at], alpha=0.25, linewidth=0)
        axes.plot(middle[at])
        axes.axhline(0, **style.REFERENCE)
        style.whole_numbers(style.label(axes, shock, "Period", name).xaxis)
    return figure


def history(parts: Mapping[str, Any], dates: Any = None, title: str = "Each shock's part") -> "Figure":
    """Draw each shock's part in one series as stacked areas, and their sum as a line.

    Args:
        parts: By shock, its part in each period: one entry of `cycle.historical_decomposition(data)`.
        dates: The date of each period. By default they are counted from 0.
        title: The figure's title.
    """
    values = np.array([np.asarray(part) for part in parts.values()])
    dates = np.arange(values.shape[1]) if dates is None else dates
    figure, axes = style.figure(title, ylabel="Deviation from the steady state", size=(8.0, 3.6))
    colors = [style.COLORS[index % len(style.COLORS)] for index in range(len(values))]
    axes.stackplot(dates, np.maximum(values, 0), colors=colors, labels=map(style.literal, parts), alpha=0.8)
    axes.stackplot(dates, np.minimum(values, 0), colors=colors, alpha=0.8)
    axes.plot(dates, values.sum(0), color=style.INK, label="All shocks")
    style.legend(axes)
    return figure
