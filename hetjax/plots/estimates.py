"""Figures of what moves the moments, how well an estimate fits, and how its search went."""

from collections.abc import Iterable
from typing import TYPE_CHECKING, Any

import numpy as np

from hetjax.plots import style
from hetjax.plots.lines import moments_to_draw

if TYPE_CHECKING:
    from matplotlib.figure import Figure

MOST_BARS = 15


def elasticities(
    sensitivity: Any,
    of: str | Iterable[str] | None = None,
    to: Iterable[str] | None = None,
    *,
    most: int = MOST_BARS,
) -> "Figure":
    """Draw, for each moment, the parameters to which it is most elastic, the largest on top.

    Args:
        sensitivity: The result of `hj.sensitivity`.
        of: The moments to draw. By default up to six, the measures of inequality first.
        to: The parameters to choose among. By default, all of them.
        most: The most parameters shown for one moment.
    """
    table = sensitivity.elasticity
    names, paths = moments_to_draw(table, of, most=6), set(sensitivity.parameters if to is None else to)
    bars = min(most, len(paths))
    figure, panels = style.panels(len(names), "Elasticities", columns=2, size=(5.2, 1.1 + 0.26 * bars))
    for name, axes in zip(names, panels, strict=True):
        finite = {path: value for path, value in table[name].items() if path in paths and np.isfinite(value)}
        ranked = sorted(finite, key=lambda path: -abs(finite[path]))[:most]
        values = [finite[path] for path in ranked]
        drawn = axes.barh(range(len(ranked)), values, 0.7, color=[style.COLORS[int(v < 0)] for v in values])
        axes.bar_label(drawn, fmt="{:.3g}", padding=3, fontsize=8, color=style.INK)
        axes.use_sticky_edges = False
        axes.margins(x=0.25)
        axes.axvline(0, color=style.MUTED, linewidth=0.9)
        style.name_rows(axes, ranked)
        title = name if finite else f"{name}: none, as it is 0 or does not exist"
        style.label(axes, title, "Per cent change for 1% more of the parameter")
    return figure


def targets(fit: Any) -> "Figure":
    """Draw each miss of a `fit` in units of its scale, with two standard errors either side if known."""
    aims = fit.targets
    misses, rows = fit.misses / aims.scales, range(len(aims.names))
    figure, axes = style.figure(
        "Fit to targets",
        "Model less target, in units of the target's scale",
        size=(7.0, 1.5 + 0.32 * len(rows)),
    )
    if aims.standard_errors is not None:
        reach = 2 * aims.standard_errors / aims.scales
        band: dict[str, Any] = {"color": style.COLORS[5], "alpha": 0.3, "label": "Two standard errors"}
        axes.barh(rows, 2 * reach, 0.6, left=-reach, **band)
        style.legend(axes, loc="lower right", bbox_to_anchor=(1, 1), borderaxespad=0)
    axes.axvline(0, **style.REFERENCE)
    missed = fit.missed
    axes.scatter(misses, rows, color=[style.COLORS[name in missed] for name in aims.names], zorder=3)
    # A fixed least width keeps a miss of 1e-12 from looking large.
    width = 1.15 * max(1.0, *np.abs(axes.dataLim.intervalx))
    axes.set_xlim(-width, width)
    style.name_rows(axes, aims.names)
    for row, name, aim in zip(rows, aims.names, aims.values, strict=True):
        place: dict[str, Any] = {"transform": axes.get_yaxis_transform(), "va": "center"}
        axes.text(1.02, row, f"{fit.moments[name]:.4g} for {aim:.4g}", fontsize=9, color=style.INK, **place)
    return figure


def progress(fit: Any) -> "Figure":
    """Draw the loss of a `fit` at each step from its best start, and each parameter's place in its bounds."""
    steps = [row["step"] for row in fit.history]
    figure, (left, right) = style.panels(2, "Progress of the estimate", size=(4.4, 3.2))
    losses = np.array([row["loss"] for row in fit.history])
    left.plot(steps, losses, marker="o", markersize=3)
    if (losses > 0).any() and losses.max() > 30 * losses.min():
        left.set_yscale("log")
    for path, (low, high) in fit.bounds.as_dict().items():
        values, name = np.array([row["parameters"][path] for row in fit.history]), path
        if not np.isfinite(high - low):
            low, high, name = values.min(), values.max(), f"{path} (within the values tried)"
        place = (values - low) / ((high - low) or 1.0)
        right.plot(steps, place, marker="o", markersize=3, label=style.literal(name))
    right.set_ylim(-0.03, 1.03)
    right.set_yticks([0, 0.25, 0.5, 0.75, 1], ["low", "", "", "", "high"])
    style.whole_numbers(style.label(left, "Loss", "Step").xaxis)
    style.whole_numbers(style.label(right, "Parameters within their bounds", "Step").xaxis)
    style.legend(right, loc="center left", bbox_to_anchor=(1, 0.5), fontsize=8)
    return figure
