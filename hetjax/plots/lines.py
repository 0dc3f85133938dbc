"""Figures of moments over time, by age and over a sweep, and of the series in a table."""

import itertools
from collections.abc import Collection, Iterable, Mapping
from typing import TYPE_CHECKING, Any

import numpy as np

from hetjax.core import labels
from hetjax.core.distribution import TOP_GROUPS
from hetjax.core.errors import DataError, ModelError, suggestion
from hetjax.core.groups import age_group
from hetjax.core.table import Table, plain
from hetjax.plots import style

if TYPE_CHECKING:
    from matplotlib.figure import Figure

Names = str | Iterable[str] | None
_LEADING = (*TOP_GROUPS, "bottom_50", "gini", "pareto_exponent")


def paths(transitions: Any, of: Names = None, *, data: Any = None) -> "Figure":
    """Draw moments by year.

    Args:
        transitions: A transition, or a mapping from labels to them.
        of: The moments to draw. By default up to twelve: those in `data`, then the measures of inequality.
        data: A mapping of columns or a data frame, with "year" and moments. It is drawn as dots.
    """
    labelled = transitions if isinstance(transitions, Mapping) else {"Model": transitions}
    known = [
        name for path in labelled.values() for name, value in path.moments.items() if np.ndim(value) == 1
    ]
    observed = _observed(data, known)
    if of is None and observed:
        of = list(dict.fromkeys([*observed, *moments_to_draw(known, None)]))[: max(12, len(observed))]
    names = moments_to_draw(known, of)
    figure, panels = style.panels(len(names), "Transition")
    for name, axes in zip(names, panels, strict=True):
        for index, (label, path) in enumerate(labelled.items()):
            if name in path.moments:
                color = style.COLORS[index % len(style.COLORS)]
                axes.plot(path.years, path.moments[name], color=color, label=style.literal(label))
        if name in observed:
            axes.plot(*observed[name], label="Data", **style.DATA)
        style.whole_numbers(style.label(axes, name).xaxis)
        style.ignore_rounding(axes)
    if observed or len(labelled) > 1:
        style.legend(max(panels, key=lambda axes: len(axes.lines)))
    return figure


def by_age(results: Any, of: Names = None, *, data: Any = None) -> "Figure":
    """Draw means and inequality against age.

    Args:
        results: A steady state of a model with `hj.Ages` or a profile from `by_age`, or a mapping from labels
            to them.
        of: The moments to draw. By default wealth, hours, consumption, and the inequality within each age.
        data: What `hj.data_moments` gives by age. Each group is a dot at its middle age.
    """
    labelled = results if isinstance(results, Mapping) else {"Model": results}
    profiles = {label: it.by_age() if hasattr(it, "by_age") else it for label, it in labelled.items()}
    if not profiles or not all(hasattr(profile, "ages") for profile in profiles.values()):
        raise ModelError("a figure by age needs a steady state of a model with hj.Ages, or its by_age()")
    known = [name for profile in profiles.values() for name in profile.moments]
    usual = [name for name in ("wealth", "hours", "consumption", "gini", "top_10", "top_1") if name in known]
    groups = [(group, it) for name, it in getattr(data, "moments", {}).items() if (group := age_group(name))]
    usual += [
        name for name in dict.fromkeys(group[0] for group, _ in groups) if name in set(known) - set(usual)
    ]
    names = moments_to_draw(known, (usual or None) if of is None else of)
    figure, panels = style.panels(len(names), "By age")
    for name, axes in zip(names, panels, strict=True):
        for color, (label, profile) in zip(itertools.cycle(style.COLORS), profiles.items()):
            if name in profile.moments:
                axes.plot(profile.ages, profile.moments[name], color=color, label=style.literal(label))
        first, last = np.asarray(profile.ages)[[0, -1]]
        if dots := [
            ((max(low, first) + min(high, last)) / 2, it) for (of_, low, high), it in groups if of_ == name
        ]:
            axes.plot(*zip(*dots, strict=True), label="Data", **style.DATA)
        style.label(axes, style.literal(name), "Age")
    if len(profiles) > 1 or groups:
        style.legend(max(panels, key=lambda axes: len(axes.lines)))
    return figure


def sweep(swept: Any, of: Names = None) -> "Figure":
    """Draw moments against one parameter, or as maps over two. Points with no solution are left blank.

    Args:
        swept: The result of `hj.sweep`.
        of: The moments to draw. By default up to twelve, the measures of inequality first.
    """
    varying = [path for path, values in swept.points.items() if np.ptp(values) > 0] or list(swept.points)[:1]
    shape = [length for length in swept.shape if length > 1]
    if len(shape) > 2:
        raise ModelError(f"a figure shows a sweep over one or two parameters, not {len(shape)}")
    names = moments_to_draw(swept.moments, of)
    figure, panels = style.panels(len(names), "Sweep")
    for name, axes in zip(names, panels, strict=True):
        values = np.ma.masked_invalid(swept.moments[name])
        if len(shape) == 2 and len(varying) == 2:
            x, y = (swept.points[path].reshape(shape) for path in varying)
            across, up = np.argsort(x[:, 0]), np.argsort(y[0])
            cells = values.reshape(shape)[np.ix_(across, up)].T
            mesh = axes.pcolormesh(x[across, 0], y[0, up], cells, shading="nearest", cmap=style.SCALE)
            figure.colorbar(mesh).ax.tick_params(labelsize=8, color=style.MUTED, labelcolor=style.INK)
            style.label(axes, name, *varying).grid(False)
            continue
        x = swept.points[varying[0]]
        order = np.argsort(x)
        axes.plot(x[order], values[order], marker="o" if len(x) <= 40 else "", markersize=3)
        # Crosses along the bottom mark the failures.
        failed: dict[str, Any] = {
            "color": style.COLORS[1],
            "transform": axes.get_xaxis_transform(),
            "clip_on": False,
            "in_layout": False,  # with no crosses, its box would lie at the corner of the figure
        }
        axes.plot(x[~swept.ok], np.zeros((~swept.ok).sum()), "x", label="No solution", **failed)
        style.ignore_rounding(style.label(axes, name, varying[0]))
    if not swept.ok.all():
        style.legend(panels[0])
    return figure


def series(
    table: Table, *, title: str | None = None, xlabel: str | None = None, ylabel: str = ""
) -> "Figure":
    """Draw a table's columns against its first. Those whose names start with "data" are dots.

    Args:
        table: The table, such as one of a result's `tables()`.
        title: The figure's title. By default, the table's.
        xlabel: The label across. By default, the first column's name.
        ylabel: The label up the side.
    """
    columns = {
        str(name): np.array(cells, float)
        for name, cells in zip(table.columns, zip(*plain(table.rows), strict=True), strict=bool(table.rows))
        if not any(isinstance(cell, str) for cell in cells)
    }
    across = str(table.columns[0])
    if across not in columns or len(columns) < 2:
        raise DataError(f"{table.title} needs numbers in its first column and in another to be drawn")
    figure, axes = style.figure(
        table.title if title is None else title, across if xlabel is None else xlabel, ylabel
    )
    x, markers = columns.pop(across), iter("o^sDv" * len(columns))
    for name, values in columns.items():
        line_style: dict[str, Any] = (
            style.DATA | {"marker": next(markers)} if name.lower().startswith("data") else {}
        )
        axes.plot(
            x[np.isfinite(values)], values[np.isfinite(values)], label=style.literal(name), **line_style
        )
    if (x == np.round(x)).all():
        style.whole_numbers(axes.xaxis)
    style.legend(axes, ncols=1 + len(columns) // 5)
    return figure


def moments_to_draw(known: Collection[str], asked: Names, most: int = 12) -> list[str]:
    """Return the moments `asked` for, or else up to `most` of the `known` ones, inequality first."""
    if asked is None:
        names = list(dict.fromkeys([*(name for name in _LEADING if name in known), *known]))[:most]
    else:
        names = list(dict.fromkeys([asked] if isinstance(asked, str) else asked))
    for name in names:
        if name not in known:
            raise ModelError(f"is not a moment of this result. {suggestion(str(name), known)}", name)
    if not names:
        raise ModelError("there is no moment to draw")
    return names


def _observed(data: Any, known: list[str]) -> dict[str, tuple[np.ndarray, np.ndarray]]:
    if data is None:
        return {}
    if "year" not in data:
        raise DataError("the data need a 'year' column")
    names = [name for name in data if name in known]
    if not names:
        raise DataError(f"the data have no column named as a moment. The moments are: {', '.join(known)}.")
    series = labels.aligned({name: data[name] for name in ["year", *names]})
    try:
        columns = np.array(list(series.values()), float)
    except (TypeError, ValueError):
        raise DataError(f"the data need one number a year in each of {', '.join(names)}") from None
    return {name: (columns[0], values) for name, values in zip(names, columns[1:], strict=True)}
