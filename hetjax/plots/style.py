"""The one style of every figure. It is set on each figure, so pyplot and rcParams are left alone."""

from collections.abc import Sequence
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.axis import Axis
    from matplotlib.figure import Figure

# The Okabe-Ito colours, which colour-blind readers can tell apart.
COLORS = ("#0072B2", "#D55E00", "#009E73", "#CC79A7", "#E69F00", "#56B4E9", "#000000")
INK, MUTED, FAINT = "#222222", "#777777", "#E6E6E6"
REFERENCE: dict[str, Any] = {"color": MUTED, "linewidth": 0.9, "linestyle": "--", "zorder": 1}
DATA: dict[str, Any] = {"color": INK, "marker": "o", "markersize": 3.5, "linestyle": "none"}
SURVEY: dict[str, Any] = {"color": INK, "linestyle": ":", "linewidth": 1.8}
SCALE = "cividis"
MAX_LABEL = 80


def figure(
    title: str = "", xlabel: str = "", ylabel: str = "", *, size: tuple[float, float] = (6.4, 4.0)
) -> tuple["Figure", "Axes"]:
    """Return a styled figure of `size` inches and its axes, with this `title`, `xlabel` and `ylabel`."""
    fig = _blank_figure(size)
    return fig, label(_styled(fig.add_subplot()), title, xlabel, ylabel)


def panels(
    count: int, title: str = "", *, columns: int = 3, size: tuple[float, float] = (3.6, 2.7)
) -> tuple["Figure", list["Axes"]]:
    """Return a styled figure with this `title`, and its `count` axes in rows of at most `columns`.

    `size` is that of one panel, in inches.
    """
    columns = min(2 if count == 4 else columns, columns, count)
    rows = -(-count // columns)
    fig = _blank_figure((size[0] * columns, size[1] * rows + (0.3 if title else 0.0)))
    if title:
        fig.suptitle(literal(title), x=0.01, ha="left", color=INK, fontsize=12, fontweight="bold")
    return fig, [_styled(fig.add_subplot(rows, columns, index + 1)) for index in range(count)]


def label(axes: "Axes", title: str = "", xlabel: str = "", ylabel: str = "") -> "Axes":
    """Give `axes` this `title`, `xlabel` and `ylabel`, and return them."""
    axes.set_title(literal(title), loc="left", color=INK, fontsize=11)
    axes.set_xlabel(literal(xlabel), color=INK, fontsize=10)
    axes.set_ylabel(literal(ylabel), color=INK, fontsize=10)
    return axes


def legend(axes: "Axes", **options: Any) -> None:
    """Add a legend to `axes`, with these `options`, if any line has a label.

    Pass users' names through `literal` first.
    """
    if axes.get_legend_handles_labels()[0]:
        axes.legend(**{"frameon": False, "fontsize": 9, "labelcolor": INK} | options)


def name_rows(axes: "Axes", names: Sequence[str]) -> None:
    """Label the rows of `axes` at 0, 1, 2, ... with `names`, from the top down."""
    axes.set_yticks(range(len(names)), [literal(name) for name in names])
    axes.set_ylim(max(len(names), 1) - 0.4, -0.6)
    axes.grid(False, axis="y")


def per_cent(axis: "Axis") -> None:
    """Show the fractions on `axis` as percentages."""
    axis.set_major_formatter(lambda value, _: f"{100 * value:g}%")


def whole_numbers(axis: "Axis") -> None:
    """Put the ticks of `axis` at whole numbers only."""
    from matplotlib.ticker import MaxNLocator

    axis.set_major_locator(MaxNLocator("auto", integer=True, steps=[1, 2, 5, 10], min_n_ticks=1))


def logarithmic(axes: "Axes", which: str) -> None:
    """Give `axes` log scales on `which` of "x", "y" or "xy". An axis with nothing positive is left."""
    for name in which:
        if getattr(axes.dataLim, f"{name}1") > 0:
            axes.set(**{f"{name}scale": "log"})


def ignore_rounding(axes: "Axes") -> None:
    """Widen the vertical range of `axes`, so that a line that varies only by rounding looks flat."""
    low, high = axes.get_ylim()
    least = max(1e-4 * abs(low + high), 1e-9)
    if high - low < least:
        axes.set_ylim((low + high - least) / 2, (low + high + least) / 2)
    axes.ticklabel_format(useOffset=False)


def literal(text: object) -> str:
    """Return `text` in a form that matplotlib shows unchanged, so that dollar signs start no formula."""
    shown = "".join(char if char.isprintable() else " " for char in str(text))
    if len(shown) > MAX_LABEL:
        shown = shown[: MAX_LABEL - 1] + "…"
    # A legend drops a label that starts with an underscore.
    return (" " if shown.startswith("_") else "") + shown.replace("$", r"\$")


def _blank_figure(size: tuple[float, float]) -> "Figure":
    from hetjax.plots.notebook_figure import NotebookFigure

    return NotebookFigure(figsize=size, dpi=120, layout="constrained", facecolor="white")


def _styled(axes: "Axes") -> "Axes":
    axes.set_prop_cycle(color=COLORS)
    axes.set_facecolor("white")
    axes.set_axisbelow(True)
    axes.grid(True, color=FAINT, linewidth=0.7)
    axes.spines[["top", "right"]].set_visible(False)
    axes.spines[["left", "bottom"]].set_color(MUTED)
    axes.tick_params(which="both", color=MUTED, labelcolor=INK, labelsize=9)
    return axes
