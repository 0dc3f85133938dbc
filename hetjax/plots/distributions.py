"""Figures of the distribution of wealth, and of the policies behind it."""

from collections.abc import Mapping
from typing import TYPE_CHECKING, Any

import equinox as eqx
import jax.numpy as jnp
import numpy as np

from hetjax.core.errors import ModelError
from hetjax.io.surveys.names import group_of
from hetjax.plots import style

if TYPE_CHECKING:
    from matplotlib.figure import Figure

# Ranks crowd toward 1, where the curve is steep.
RANKS = 1 - np.linspace(1, 0, 201) ** 3
TOP_FRACTIONS = np.geomspace(0.5, 1e-6, 200)
MOST_STATES = 5

# One compiled program is quicker than the dozens of small ones that a bare call would compile.
_lorenz = eqx.filter_jit(lambda distribution: (distribution.lorenz(RANKS), distribution.gini()))
_quantile = eqx.filter_jit(lambda distribution, ranks: distribution.quantile(ranks))
_savings = eqx.filter_jit(lambda policy, cash: policy.savings(cash))


def lorenz(results: Any, *, data: Any = None) -> "Figure":
    """Draw the Lorenz curve of `results`: a solution, a distribution, or a mapping from labels to them.

    What `hj.data_moments` gives may be among them, or be the `data`. A published table's shares are dots.
    """
    figure, axes = style.figure("Lorenz curve", "Poorest share of people", "Share of wealth", size=(5.0, 4.6))
    axes.plot([0, 1], [0, 1], **style.REFERENCE)
    for name, result in _labelled(results, data).items():
        if _is_data(result) and result.distribution is None:
            axes.plot(*_published_points(result.moments), label=style.literal(name) or None, **style.DATA)
            continue
        distribution = _distribution(result)
        shares, gini = (
            (distribution.lorenz(RANKS), distribution.gini()) if _is_data(result) else _lorenz(distribution)
        )
        note = f"Gini {float(gini):.3f}" if np.isfinite(gini) else "no curve, as mean wealth is infinite"
        line_style = style.SURVEY if _is_data(result) else {}
        axes.plot(RANKS, shares, label=style.literal(f"{name}: {note}" if name else note), **line_style)
    style.per_cent(axes.xaxis)
    style.per_cent(axes.yaxis)
    axes.set_xlim(0, 1)
    style.legend(axes, loc="upper left")
    return figure


def tail(results: Any, *, data: Any = None) -> "Figure":
    """Draw the richer half on log-log axes, where a Pareto tail is straight.

    `results` and `data` are as for `lorenz`. Beside a survey, wealth is in multiples of its mean.
    """
    labelled = _labelled(results, data)
    is_relative = len(labelled) > 1 and any(map(_is_data, labelled.values()))
    across = "Wealth over its mean" if is_relative else "Wealth"
    figure, axes = style.figure("Tail of the wealth distribution", across, "Share of people with more")
    for name, result in labelled.items():
        distribution = _distribution(result)
        if _is_data(result):
            fractions = TOP_FRACTIONS[distribution.mass[-1] <= TOP_FRACTIONS]
            wealth, line_style = distribution.quantile(1 - fractions), style.SURVEY
        else:
            fractions, wealth, line_style = (
                TOP_FRACTIONS,
                np.asarray(_quantile(distribution, 1 - TOP_FRACTIONS)),
                {},
            )
        wealth = wealth / float(distribution.mean) if is_relative else wealth
        axes.plot(wealth[wealth > 0], fractions[wealth > 0], label=style.literal(name) or None, **line_style)
        exponent = float(getattr(result, "moments", {}).get("pareto_exponent", np.nan))
        if len(labelled) == 1 and not _is_data(result) and 0.1 < exponent < np.inf and wealth[-1] > 0:
            ends = TOP_FRACTIONS[-1] * np.array([100, 1])
            # The exponent is a limit, so its line stands at the far end, a little above the curve.
            label = f"Slope of a Pareto law with exponent {exponent:.3g}"
            axes.plot(
                wealth[-1] * (ends / ends[-1]) ** (-1 / exponent), 2 * ends, label=label, **style.REFERENCE
            )
    style.logarithmic(axes, "xy")
    style.legend(axes, loc="lower left")
    return figure


def policies(solution: Any) -> "Figure":
    """Draw consumption and saving against cash, for a few states of a `solution` at middle patience."""
    if not has_policies(solution):
        raise ModelError(f"{type(solution).__name__} has no policy of savings in cash on hand to draw")
    distribution = _distribution(solution)
    limit = float(distribution.wealth[0])
    typical = float(distribution.mean) - limit or 1.0
    richest = float(_quantile(distribution, 1 - TOP_FRACTIONS)[-1]) - limit
    spendable = np.geomspace(typical / 100, np.clip(richest, 5 * typical, 1000 * typical), 300)
    savings = np.asarray(_savings(solution.policy, jnp.asarray(limit + spendable)))
    saved = savings[:, savings.shape[1] // 2] - limit

    figure, (left, right) = style.panels(2, "Policies", size=(4.0, 3.2))
    for state in np.unique(np.linspace(0, len(saved) - 1, MOST_STATES).round().astype(int)):
        left.plot(spendable, spendable - saved[state])
        right.plot(spendable, saved[state] / spendable, label=f"{state + 1} of {len(saved)}")
    xlabel = "Cash on hand" + (" above the borrowing limit" if limit else "")
    style.logarithmic(style.label(left, "Consumption", xlabel), "xy")
    style.logarithmic(style.label(right, "Share saved", xlabel), "x")
    style.per_cent(right.yaxis)
    style.legend(right, title="Earnings state", title_fontsize=9, loc="center left", bbox_to_anchor=(1, 0.5))
    return figure


def outputs(solution: Any) -> "Figure":
    """Draw each output of a `solution` on the engine against its last asset, in a few other states."""
    if not has_outputs(solution):
        raise ModelError(f"{type(solution).__name__} has no outputs on an asset grid to draw")
    people, nodes = solution.people, np.asarray(solution.people.nodes)

    def rows(array: Any) -> np.ndarray:
        return np.moveaxis(np.asarray(array), people.axis, -1).reshape(-1, len(nodes))

    mass, shape = rows(people.mass), np.delete(people.mass.shape, people.axis)
    shown = slice(max(np.searchsorted(np.cumsum(mass.sum(0)), 0.999) + 1, 4))
    populated = np.flatnonzero(mass.sum(1) > 1e-6)
    states = np.unique(populated[np.linspace(0, len(populated) - 1, MOST_STATES).round().astype(int)])
    figure, panels = style.panels(len(people.outputs), "Outputs", size=(4.0, 3.2))
    for axes, (name, output) in zip(panels, people.outputs.items(), strict=True):
        for state in states:
            label = ", ".join(map(str, np.unravel_index(state, tuple(shape))))
            axes.plot(nodes[shown], rows(output)[state, shown], label=label or "all")
        style.label(axes, style.literal(name), "Assets")
    style.legend(panels[0], title="State", title_fontsize=9)
    return figure


def has_outputs(result: Any) -> bool:
    """Return whether `result` has outputs on an asset grid, which `outputs` can draw."""
    people = getattr(result, "people", None)
    return getattr(people, "nodes", None) is not None and bool(getattr(people, "outputs", None))


def has_policies(result: Any) -> bool:
    """Return whether `result` has a policy of savings in cash on hand, which `policies` can draw."""
    return callable(getattr(getattr(result, "policy", None), "savings", None))


def _labelled(results: Any, data: Any) -> Mapping[str, Any]:
    given = results if isinstance(results, Mapping) else {"" if data is None else "Model": results}
    if data is not None and not _is_data(data):
        raise ModelError(f"must be what hj.data_moments gives, not {type(data).__name__}", "data")
    return {str(name): item for name, item in given.items()} | ({} if data is None else {"Data": data})


def _is_data(result: Any) -> bool:
    return hasattr(result, "reading")


def _published_points(moments: Mapping[str, float]) -> np.ndarray:
    groups = [(group, share) for name, share in moments.items() if (group := group_of(name))]
    points = [(size, share) if side == "bottom" else (1 - size, 1 - share) for (side, size), share in groups]
    return np.reshape(points, (-1, 2)).T


def _distribution(result: Any) -> Any:
    distribution = getattr(result, "distribution", result)
    if not hasattr(distribution, "lorenz"):
        hint = " Pick a year with its distribution(year)." if callable(distribution) else ""
        hint = " A published table has only shares, which lorenz can show." if _is_data(result) else hint
        raise ModelError(f"{type(result).__name__} holds no wealth distribution to draw.{hint}")
    return distribution
