"""The options of a transition, checked: its foresight, its length, and its starting distribution."""

from typing import Any, NamedTuple

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from hetjax.core.errors import ModelError, suggestion
from hetjax.core.parameter_path import ParameterPath, checked_count, years_shown
from hetjax.core.schema import is_traced
from hetjax.models.aiyagari.budget import Period, Risks
from hetjax.models.aiyagari.markets import Markets
from hetjax.models.aiyagari.parameters import Parameters

_FORESIGHTS = ("perfect", "myopic")
# The Jacobian of perfect foresight is dense: this many unknowns take 0.8 GB a copy.
_MOST_UNKNOWNS = 10_000


class TransitionOptions(eqx.Module):
    """`periods` years are shown, of `horizon` solved. `cut_short` is whether the user chose `periods`."""

    myopic: bool = eqx.field(static=True)
    periods: int = eqx.field(static=True)
    horizon: int = eqx.field(static=True)
    cut_short: bool = eqx.field(static=True)

    @classmethod
    def of(
        cls, economy: Parameters, path: ParameterPath, foresight: str, periods: Any, horizon: Any
    ) -> "TransitionOptions":
        if foresight not in _FORESIGHTS:
            raise ModelError(
                f"cannot be {foresight!r}. {suggestion(str(foresight), _FORESIGHTS)}", "foresight"
            )
        markets = Markets(path.at(economy, 0), None)  # type: ignore[arg-type]
        prices, myopic = len(markets.names) + len(markets.ranks), foresight == "myopic"
        # With knots by rank a year costs far more, so fewer are shown unasked, and fewer solved beyond them.
        after, margin = (50, 60) if len(markets.ranks) else (250, 100)
        shown = years_shown(periods, horizon, path.length + after)
        least = max(shown, path.length, 3)
        solved = checked_count(horizon, "horizon", least, least + (0 if myopic else margin))
        if not myopic and solved * prices > _MOST_UNKNOWNS:
            raise ModelError(
                f"perfect foresight can solve at most {_MOST_UNKNOWNS // prices} years with this economy's "
                f"{prices} prices a year, not {solved}. Lower periods or horizon, or use myopic foresight."
            )
        return cls(myopic, shown, solved, periods is not None)


class Start(NamedTuple):
    """`mass` is by [earnings, β, wealth], or by wealth alone if it is the same in every state."""

    wealth: Array
    mass: Array
    public_debt: Array | None = None  # if not that of the first year's steady state


def checked_start(start: Any, economy: Parameters) -> Start | None:
    """From a steady state, its `by_state`, or a `WealthDistribution`."""
    if start is None:
        return None
    owed = _inherited_debt(start, economy)
    start = getattr(start, "by_state", start)
    if not (hasattr(start, "wealth") and hasattr(start, "mass")):
        raise ModelError(
            f"must be a steady state or a WealthDistribution, not {type(start).__name__}", "start"
        )
    wealth, mass = jnp.asarray(start.wealth, float), jnp.asarray(start.mass, float)
    states = jax.eval_shape(lambda: Risks.of(economy).weights).shape
    if wealth.ndim != 1 or mass.shape not in (wealth.shape, (*states, len(wealth))):
        raise ModelError(f"needs a mass for each wealth, or for each of {states} states and wealth", "start")
    if not is_traced((wealth, mass, economy)):
        held = np.asarray(mass).reshape(-1, len(wealth)).sum(0)
        if not (np.isfinite(wealth).all() and mass.min() >= -1e-12 and abs(held.sum() - 1) < 1e-6):
            raise ModelError("needs finite wealth, and masses that are not negative and sum to 1", "start")
        if held[np.asarray(wealth < economy.assets.borrowing_limit - 1e-12)].sum() > 0:
            raise ModelError("has wealth below assets.borrowing_limit", "start")
        if held @ wealth <= 0:
            raise ModelError("needs mean wealth above 0, as that is the capital stock", "start")
        if owed is not None and not is_traced(owed) and held @ wealth <= owed:
            raise ModelError("needs mean wealth above its public debt, as the rest is capital", "start")
    return Start(wealth, mass, owed)


def _inherited_debt(start: Any, economy: Parameters) -> Array | None:
    """A steady state brings its own public debt, which is 0 if it has none."""
    owed = getattr(getattr(start, "prices", start), "public_debt", None)
    if economy.government.debt is not None:
        return jnp.zeros(()) if owed is None and hasattr(start, "prices") else owed
    if owed is not None:
        raise ModelError(
            "has public debt, so the economy needs government.debt; 0 repays it at once", "start"
        )
    return None


def start_mass(start: Start, year: Period) -> Array:
    """On the year's grid, with the same mean and variance. Wealth above the cap is lost."""
    nodes = year.distribution_nodes(year.limit)
    mass = start.mass if start.mass.ndim > 1 else year.risks.weights[..., None] * start.mass
    points = jnp.broadcast_to(jnp.clip(start.wealth, nodes[0], nodes[-1]), mass.shape)
    return year.landing(points).spread(mass)
