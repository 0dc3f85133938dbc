"""The choice of a grid's range and crowding, from the distribution of people over its nodes."""

from collections.abc import Mapping
from typing import Any, NamedTuple

import numpy as np

from hetjax.engine.grids.settings import crowding_for
from hetjax.engine.language.extensions import EngineModel
from hetjax.engine.language.grid import AssetGrid

# The share of people, or of their assets, that the last node may hold; and the share that is as good as none.
_AT_THE_TOP, _NONE = 1e-5, 1e-8
# How many times as far a grid must reach when more than each of these shares is at its top.
_EXTENSIONS = {0.3: 1024.0, 1e-3: 32.0, _AT_THE_TOP: 8.0}
# Beyond the richest, for paths and for nearby parameters. Under a tail it is in multiples of mean wealth.
_HEADROOM, _UNDER_A_TAIL = 2.0, 2000.0
# These are shares of mean wealth above the limit.
_EVEN_RANGE, _LONGEST_FIRST_INTERVAL = 1 / 128, 1 / 100
# The most people on the second node, by the lottery's weights. Positive ones send about half as many to the
# limit who are not there, and cubic ones as many. A cohort is one point, and may go there whole.
_BESIDE_THE_LIMIT, _COHORTS_BESIDE_THE_LIMIT = {"positive": 4e-3, "cubic": 2e-3}, 1e-4
_FEW, _MANY, _HIGHEST, _CLEARLY_LESS = 2e-3, 0.02, 1e15, 0.6


class Occupancy(NamedTuple):
    """The share of people at each node of a `grid`, and the nodes' heights above the limit."""

    grid: AssetGrid
    heights: np.ndarray
    people: np.ndarray
    aggregates: Mapping[str, Any]
    has_cohorts: bool

    @classmethod
    def of(cls, model: EngineModel, name: str, mass: Any, aggregates: Mapping[str, Any]) -> "Occupancy":
        """Return the spread of people over `model`'s grid `name`, from `mass` by state and `aggregates`."""
        grid, mass = model.asset_grids[name], np.moveaxis(np.asarray(mass), list(model.axes).index(name), -1)
        people = np.abs(mass.reshape(-1, len(grid)).sum(0))
        return cls(
            grid, grid.heights(aggregates), people / people.sum(), aggregates, model.life_span is not None
        )

    @property
    def mean(self) -> float:
        """The mean wealth above the limit."""
        return float(self.people @ self.heights)

    @property
    def is_unused(self) -> bool:
        """Whether everyone is at the limit, so that no other node matters."""
        return bool(self.people[1:].sum() < _NONE)

    @property
    def at_the_top(self) -> float:
        """The share of people, or of their assets, who may want to save more than the grid holds."""
        if self.grid.tail is not None or self.is_unused:
            return 0.0
        return float(self.people[-1] * self.heights[-1] / self.mean)

    @property
    def is_too_short(self) -> bool:
        """Whether the last node holds too large a share of the assets."""
        return self.at_the_top > _AT_THE_TOP

    @property
    def is_rough_at_the_limit(self) -> bool:
        """Whether people near the limit, whose responses are the strongest, have too few nodes."""
        is_long = self.heights[1] > _LONGEST_FIRST_INTERVAL * self.mean
        return bool(is_long and self.people[:2].sum() > _FEW and not self.is_unused)

    @property
    def blurs_the_limit(self) -> bool:
        """Whether so many are just above the limit that the share at it is uncertain."""
        most = _COHORTS_BESIDE_THE_LIMIT if self.has_cohorts else _BESIDE_THE_LIMIT[self.grid.weights]
        return bool(self.people[1] > most)

    @property
    def could_be_finer(self) -> bool:
        """Whether the `fitted` grid would have clearly shorter intervals where the assets are."""
        other = self.grid.choosing(self.fitted())
        heights = other.heights(self.aggregates)
        widths = np.interp(self.heights, heights, np.gradient(heights)), np.gradient(self.heights)
        # An interval's error grows with its square, and counts relative to the wealth around it.
        new, old = (self.people @ (it**2 / (self.heights + self.mean)) for it in widths)
        return bool(new < _CLEARLY_LESS * old)

    def fitted(self) -> dict[str, float]:
        """Return the `high` and the `crowding` that suit these people, each rounded to a coarse step."""
        grid, heights = self.grid, self.heights
        span = heights[-1 if grid.tail is None else -2]
        poor = heights[np.searchsorted(np.cumsum(self.people), 0.02)]
        even = _EVEN_RANGE * self.mean + poor
        so_far = span / np.expm1(float(grid.crowding) + 1e-3)
        if self.blurs_the_limit:
            even = min(even, so_far / 8)
        elif self.people[0] > _MANY:
            # A longer first interval could blur the limit again.
            even = min(even, so_far)
        if "high" not in grid.left_out:
            return {"crowding": float(crowding_for(span, even))}
        reach = 2 ** np.ceil(np.log2(min(self._reach(), _HIGHEST)))
        low = float(grid.low)
        high = (
            (low + reach) * float(grid.high) / (low + span) if grid.unit else np.ceil(low / reach + 1) * reach
        )
        return {"high": float(high), "crowding": float(crowding_for(reach, even))}

    def _reach(self) -> float:
        if self.grid.tail is not None:
            return _UNDER_A_TAIL * self.mean
        for share, factor in _EXTENSIONS.items():
            if self.at_the_top > share:
                return factor * self.heights[-1]
        beyond = np.cumsum((self.people * self.heights)[::-1])[::-1] / self.mean
        richest = self.heights[min(int((beyond > _NONE).sum()) + 1, len(beyond) - 1)]
        return min(_HEADROOM * richest, self.heights[-1])
