"""The `[grid]` table, and the axis of wealth."""

from typing import Any, ClassVar

import equinox as eqx
import jax.numpy as jnp
from jax import Array

from hetjax.core.schema import setting
from hetjax.engine.language.axes import Axis
from hetjax.engine.language.grid_keys import OwnGrid

USUAL_TOP = 1e6


class Grid(OwnGrid):
    """The `[grid]` table: the sizes of the grids, and the solver's settings."""

    usual: ClassVar[dict[str, Any]] = {
        "policy_points": 160,
        "distribution_points": 200,
        "tail": "truncate",
        "limit_factor": 1,
        "by_values": False,
    }
    choosable: ClassVar[tuple[str, ...]] = tuple(usual)
    policy_points: int = setting(
        "nodes of the savings policy; chosen if left out", None, within="[12, 20000]"
    )
    distribution_points: int = setting("nodes of the distribution; likewise", None, within="[12, 20000]")
    jump_factor: float = setting(
        "times as many wealth nodes if returns can make savings jump", 2.0, within="[1, 10]"
    )
    beta_nodes: int = setting("discount factors, if they vary", 15, within="[1, 31]")
    transitory_nodes: int = setting("quadrature nodes of transitory earnings", 5, within="[1, 31]")
    return_nodes: int = setting("quadrature nodes of the return shock", 5, within="[1, 31]")
    rouwenhorst_states: int | None = setting(
        "use Rouwenhorst's chain for earnings, in place of the 17 cells", None, within="[2, 1000]"
    )
    top: float = setting("the cap on wealth, as a multiple of capital", USUAL_TOP, within="(1, 1e15]")
    tail: str = setting(
        "truncate loses savings above the cap; pareto continues beyond it; chosen if left out",
        None,
        choices=("truncate", "pareto"),
    )
    chains: str = setting(
        "reversible, or appendix for the paper's interpolated chains",
        "reversible",
        choices=("reversible", "appendix"),
    )
    warm_up_years: int = setting(
        "let the economy run this long before a search from no guess", 0, within="[0, 100000]"
    )
    tolerance: float = setting("the largest market residual accepted", 1e-10, within="[1e-12, 1e-2]")
    # How many times as close the nodes lie at the borrowing limit, and whether savings were seen to jump.
    limit_factor: int = eqx.field(default=1, static=True, kw_only=True, metadata={"hidden": True})
    by_values: bool = eqx.field(default=False, static=True, kw_only=True, metadata={"hidden": True})

    def stretch(self, limit: Array, capital: Array) -> Array:
        """Return the factor that stretches a pattern of nodes from the borrowing `limit` to the cap."""
        # A search may try a capital stock whose cap lies under a positive limit.
        return jnp.maximum(self.top * capital - limit, 1e-3 * capital) / self.top


class WealthNodes(Axis):
    """The axis of wealth. Each year lays its own nodes, so here they are only counted."""

    count: int = eqx.field(static=True)

    def __len__(self) -> int:
        return self.count

    @property
    def labels(self) -> Array:
        return jnp.arange(self.count, dtype=float)
