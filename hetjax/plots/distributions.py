"""The distribution of wealth, and the policies behind it."""

from collections.abc import Mapping
from typing import TYPE_CHECKING, Any

import equinox as eqx
import jax.numpy as jnp
import numpy as np

from hetjax.core.errors import ModelError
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


def lorenz(results: Any) -> "Figure":
    """Draw the Lorenz curve of `results`: a solution, a distribution, or a mapping from labels to them."""
    figure, axes = style.figure("Lorenz curve", "Poorest share of people", "Share of wealth", size=(5.0, 4.6))
    axes.plot([0, 1], [0, 1], **style.REFERENCE)
    for name, result in _labelled(results).items():
        shares, gini = _lorenz(_distribution(result))
        note = f"Gini {float(gini):.3f}" if np.isfinite(gini) else "no curve, as mean wealth is infinite"
        axes.plot(RANKS, shares, label=style.literal(f"{name}: {note}" if name else note))
    style.per_cent(axes.xaxis)
    style.per_cent(axes.yaxis)
    axes.set_xlim(0, 1)
    style.legend(axes, loc="upper left")
    return figure


def tail(results: Any) -> "Figure":
    """Draw the richer half on log-log axes, where a Pareto tail is straight. `results` is as for `lorenz`."""
    figure, axes = style.figure("Tail of the wealth distribution", "Wealth", "Share of people with more")
    labelled = _labelled(results)
    for name, result in labelled.items():
        wealth = np.asarray(_quantile(_distribution(result), 1 - TOP_FRACTIONS))
        axes.plot(wealth[wealth > 0], TOP_FRACTIONS[wealth > 0], label=style.literal(name) or None)
        exponent = float(getattr(result, "moments", {}).get("pareto_exponent", np.nan))
        if len(labelled) == 1 and 0.1 < exponent < np.inf and wealth[-1] > 0:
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
    peopled = np.flatnonzero(mass.sum(1) > 1e-6)
    states = np.unique(peopled[np.linspace(0, len(peopled) - 1, MOST_STATES).round().astype(int)])
    figure, panels = style.panels(len(people.outputs), "Outputs", size=(4.0, 3.2))
    for axes, (name, output) in zip(panels, people.outputs.items(), strict=True):
        for state in states:
            label = ", ".join(map(str, np.unravel_index(state, tuple(shape))))
            axes.plot(nodes[shown], rows(output)[state, shown], label=label or "all")
        style.label(axes, style.literal(name), "Assets")
    style.legend(panels[0], title="State", title_fontsize=9)
    return figure


def has_outputs(result: Any) -> bool:
    people = getattr(result, "people", None)
    return getattr(people, "nodes", None) is not None and bool(getattr(people, "outputs", None))


def has_policies(result: Any) -> bool:
    return callable(getattr(getattr(result, "policy", None), "savings", None))


def _labelled(results: Any) -> Mapping[str, Any]:
    return (
        {str(name): item for name, item in results.items()} if isinstance(results, Mapping) else {"": results}
    )


def _distribution(result: Any) -> Any:
    distribution = getattr(result, "distribution", result)
    if not hasattr(distribution, "lorenz"):
        hint = " Pick a year with its distribution(year)." if callable(distribution) else ""
        raise ModelError(f"{type(result).__name__} holds no wealth distribution to draw.{hint}")
    return distribution
