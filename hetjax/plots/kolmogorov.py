"""Figures of the `kolmogorov` model: phase portraits, consumption, paths, mobility and Laffer curves."""

from collections.abc import Mapping, Sequence
from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import ArrayLike

from hetjax.plots.style import COLORS, DATA, INK, MUTED, REFERENCE, figure, label, legend, literal, panels

if TYPE_CHECKING:
    from matplotlib.figure import Figure

    from hetjax.models.kolmogorov.dynamics import Dynamics
    from hetjax.models.kolmogorov.forward_equation import WealthPath
    from hetjax.models.kolmogorov.uncertainty import Band

WEALTH = "Wealth (multiples of average income)"
REVENUE = "Revenue (% of national income)"


def titled(title: str, synthetic: bool) -> str:
    """Return `title`, marked if the data are `synthetic`."""
    return f"{title} (synthetic data)" if synthetic else title


def phase_portraits(dynamics: "Dynamics", wealth: Sequence[float] = (5, 50, 500)) -> "Figure":
    """Draw each year's point and each period's line of `dynamics`, in the bins nearest to `wealth`."""
    portrait, lines = dynamics.portrait, dynamics.lines
    bins = np.unique(np.abs(portrait.asinh_wealth[:, None] - np.arcsinh(wealth)).argmin(0))
    fig, frames = panels(len(bins), titled("Phase portraits", dynamics.data.synthetic), size=(3.9, 3.4))
    for axes, column in zip(frames, bins, strict=True):
        for index, rows in enumerate(portrait.periods):
            x, y, color = portrait.x[rows, column], portrait.y[rows, column], COLORS[index % len(COLORS)]
            axes.plot(x, y, "o", color=color, markersize=3.5, alpha=0.7, label=dynamics.periods[index])
            ends = np.array([np.nanmin(x), np.nanmax(x)])
            axes.plot(ends, lines.intercept[index, column] - lines.diffusion[column] * ends, color=color)
            for end in (0, -1):
                note: dict[str, Any] = {"xytext": (4, 4), "textcoords": "offset points", "fontsize": 8}
                axes.annotate(str(portrait.years[rows][end]), (x[end], y[end]), color=INK, **note)
        axes.margins(0.14)
        axes.locator_params(nbins=5)
        speed = "Unexplained speed of the quantile" if axes is frames[0] else ""
        label(axes, f"{dynamics.wealth[column]:.3g} × average income", "Slope of the log density", speed)
    legend(frames[0])
    return fig


def consumption(dynamics: "Dynamics", band: "Band | None" = None) -> "Figure":
    """Draw the mean and the sd of consumption in `dynamics` as shares of wealth, with any `band`.

    Only wealth above one average income is shown, if the data reach that far.
    """
    wealth = dynamics.wealth
    shown = wealth >= 1 if wealth[-1] > 2 else wealth > 0
    fig, (mean, sd) = panels(2, titled("Consumption by wealth", dynamics.data.synthetic), size=(4.6, 3.5))

    def draw(axes: Any, values: np.ndarray, ends: np.ndarray | None, color: str, name: str = "") -> None:
        axes.plot(wealth[shown], 100 * values[shown] / wealth[shown], color=color, label=name)
        if ends is not None:
            axes.fill_between(
                wealth[shown], *(100 * ends[:, shown] / wealth[shown]), color=color, alpha=0.2, lw=0
            )
        axes.set_xscale("log")
        axes.xaxis.set_major_formatter("{x:,g}")

    for index, name in enumerate(dynamics.periods):
        ends = None if band is None else band.consumption_mean[:, index]
        draw(mean, dynamics.consumption_mean[index], ends, COLORS[index % len(COLORS)], name)
    draw(sd, dynamics.consumption_sd, None if band is None else band.consumption_sd, INK)
    legend(label(mean, "Mean", WEALTH, "% of wealth a year"))
    label(sd, "Standard deviation", WEALTH)
    for axes in (mean, sd):
        axes.set_ylim(bottom=min(0, axes.get_ylim()[0]))
    return fig


def top_share_paths(dynamics: "Dynamics", paths: Mapping[str, "WealthPath"]) -> "Figure":
    """Draw the top 1% share on each of `paths`, beside that in the histograms of `dynamics`."""
    data = dynamics.data
    fig, axes = figure(titled("Top 1% wealth share", data.synthetic), "", "%", size=(7.4, 4.2))
    # Black is the benchmark's, so the colours repeat one sooner, in dashes.
    hues = COLORS[:-1]
    axes.set_prop_cycle(color=hues * 2, linestyle=["-"] * len(hues) + ["--"] * len(hues))
    benchmark: dict[str, Any] = {"color": INK, "linestyle": "-", "linewidth": 2, "zorder": 3}
    for name, path in paths.items():
        style = benchmark if name == "benchmark" else {}
        axes.plot(path.years, 100 * np.asarray(path.moments["top_1"]), label=literal(name), **style)
    dots: dict[str, Any] = DATA | {"color": MUTED, "label": "histograms"}
    axes.plot(data.years, 100 * data.moments()["top_1"], **dots)
    axes.axvline(data.years[-1], **REFERENCE)
    legend(axes, loc="upper left", bbox_to_anchor=(1, 1))
    return fig


def mobility(groups: Mapping[str, Mapping[str, np.ndarray]], title: str = "Rank mobility") -> "Figure":
    """Draw the median and the quartiles of later ranks, for each result of `rank_mobility` in `groups`."""
    fig, axes = figure(title, "First rank (%)", "Later rank (%): median and quartiles", size=(7.4, 4.2))
    for index, (name, found) in enumerate(groups.items()):
        places = np.arange(len(found["median"]))
        shifted, color = places + 0.22 * (index - (len(groups) - 1) / 2), COLORS[index % len(COLORS)]
        axes.vlines(shifted, 100 * found["lower_quartile"], 100 * found["upper_quartile"], color=color)
        axes.plot(shifted, 100 * found["median"], "o", color=color, markersize=4, label=literal(name))
        spans = zip(100 * found["from_rank"], 100 * found["to_rank"], strict=True)
        axes.set_xticks(places, [f"{low:g}–{high:g}" for low, high in spans], rotation=45, ha="right")
    legend(axes)
    return fig


def laffer_curves(
    rates: ArrayLike,
    curves: Mapping[str, ArrayLike],
    peaks: Mapping[str, Any] | None = None,
    static: ArrayLike | None = None,
    title: str = "Long-run revenue of a wealth tax",
) -> "Figure":
    """Draw the revenue of a wealth tax against its rate.

    Args:
        rates: The marginal rates of the top bracket.
        curves: The revenue at each rate, by the name of its curve.
        peaks: A `Peak` to mark, by the name of its curve.
        static: The revenue at each rate if wealth did not change.
        title: The figure's title.
    """
    fig, axes = figure(title, "Marginal rate of the top bracket (%)", REVENUE)
    percent = 100 * np.asarray(rates)
    for name, curve in curves.items():
        (line,) = axes.plot(percent, 100 * np.asarray(curve), label=literal(name))
        rate, revenue = 100 * np.asarray((peaks or {}).get(name, (np.nan, np.nan)), float)
        if rate <= percent.max():
            axes.plot(rate, revenue, "o", color=line.get_color())
            note: dict[str, Any] = {"xytext": (0, 7), "textcoords": "offset points", "ha": "center"}
            axes.annotate(f"{rate:.1f}%", (rate, revenue), color=INK, fontsize=9, **note)
    axes.set_ylim(0, 1.1 * axes.get_ylim()[1])
    if static is not None:
        axes.plot(percent, 100 * np.asarray(static), label="static", **REFERENCE)
    axes.margins(x=0)
    legend(axes, loc="upper center", bbox_to_anchor=(0.5, -0.16), ncols=4)
    return fig


def peak_rates(avoidance: np.ndarray, saving: np.ndarray, rates: ArrayLike, title: str) -> "Figure":
    """Draw the `rates` of `peak_grid` against the elasticity of `saving`, a line for each of `avoidance`."""
    fig, axes = figure(title, "Elasticity of consumption", "Marginal rate (%)")
    for elasticity, row in zip(avoidance, np.asarray(rates), strict=True):
        axes.plot(saving, 100 * row, marker="o", markersize=3.5, label=f"{elasticity:g}")
    axes.set_ylim(bottom=0)
    legend(axes, title="Elasticity of avoidance", title_fontsize=9)
    return fig


def tail_exponents(rates: ArrayLike, exponents: Mapping[str, ArrayLike], title: str) -> "Figure":
    """Draw the Pareto exponent against the `rates` of a tax, with a line for each entry of `exponents`."""
    fig, axes = figure(title, "Yearly rate, or its equivalent (%)", "Pareto exponent (higher is more equal)")
    for name, values in exponents.items():
        axes.plot(100 * np.asarray(rates), values, label=literal(name.replace("_", " ")))
    legend(axes)
    return fig
