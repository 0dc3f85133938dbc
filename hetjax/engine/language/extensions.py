"""The further methods that a model may write. Each has a default that suits most models."""

from collections.abc import Mapping
from typing import Any, ClassVar, NamedTuple

from jax import Array
from jax.typing import ArrayLike

from hetjax.core.status import Status
from hetjax.engine.language.block import Named
from hetjax.engine.language.equations import Equations
from hetjax.engine.language.now import Now
from hetjax.engine.language.people import People, inequality
from hetjax.engine.language.step import Step
from hetjax.engine.language.tuning import BackwardStep, Renewal
from hetjax.engine.language.wealth_grid import WealthGrid

_COARSER, _FEWEST_POINTS = 4, 16


class Start(NamedTuple):
    """The people with whom a path starts, in place of those of its first steady state.

    Attributes:
        wealth: The wealth at each node.
        mass: The share of people by state, or by node alone if it is the same in every state.
        aggregates: The aggregates of the steady state that they come from, if they do.
    """

    wealth: Array
    mass: Array
    aggregates: dict[str, Array] | None = None


class EngineModel(Equations):
    """A model as the solvers take it: its equations, and optional methods for paths, reports and tuning."""

    # The parameters that move the wealth nodes, if the model lays its own.
    grid_parameters: ClassVar[tuple[str, ...]] = ()
    # The model's own moments that are shares or chances, whose stated accuracy is in points.
    share_moments: ClassVar[tuple[str, ...]] = ()

    def identities(self, now: Now) -> Mapping[str, tuple[ArrayLike, ArrayLike]]:
        """Return the two sides of each equation that must follow from the others, given `now`.

        One is the resource constraint, by Walras's law. A steady state or a path that breaks one is refused.
        """
        return {}

    def clearing_prices(self, people: People, now: Now) -> Named:
        """Return the unknowns that follow from the wealth that `people` bring, given the others in `now`.

        Each must meet the condition of its own name. A path then moves people at prices that clear those
        markets in every trial, which keeps wealth from exploding, and a myopic path need not search for them.
        """
        return {}

    def inherited_aggregates(self, start: Start) -> Named | None:
        """Return what `now.lag` reads in the first period of a path from `start`, or None if that is unknown.

        Any aggregate that is left out is that of the first steady state.
        """
        return start.aggregates

    def years_after_path(self) -> tuple[int, int]:
        """Return how many years are shown after a path's last row, and how many more are solved."""
        return 250, 100

    def completed_prices(self, given: dict[str, Array]) -> dict[str, Array]:
        """Return the unknowns and prices that are held fixed, when the user has `given` these."""
        return given

    def reported_moments(self, aggregates: dict[str, Array], people: People, now: Now) -> dict[str, Array]:
        """Return a period's moments: by default its `aggregates`, and the inequality among `people`.

        `now` reads the same aggregates.
        """
        return aggregates | inequality(people, aggregates)

    def reported_residuals(self, usual: dict[str, Array], people: People, now: Now) -> dict[str, Array]:
        """Return the diagnostics of any one period, given the `usual` ones, its `people` and `now`."""
        return usual

    def further_diagnostics(self, people: People, now: Now) -> dict[str, Array]:
        """Return measures of a steady state's accuracy, from its `people` and `now`."""
        return {}

    def refusal(self, diagnostics: Mapping[str, Array]) -> ArrayLike:
        """Return the status of a steady state whose `diagnostics` show it to be wrong, or else 0."""
        return 0

    def further_results(self, people: People, now: Now) -> dict[str, Any]:
        """Return attributes to add to a steady state with these `people` and `now`, such as its policy.

        The attributes may also replace `prices`, `distribution` and `people`. A path gives each by year.
        """
        return {}

    def further_warnings(self, diagnostics: Mapping[str, Array]) -> list[str]:
        """Return the model's own reasons why a result with these `diagnostics` may mislead."""
        return []

    def explain_failure(self, status: Status, steady: Any) -> str | None:
        """Return why a `steady` state ended with this `status`, or None to have the engine look."""
        return None

    def first_grids(self) -> dict[str, Any]:
        """Return the keys, such as "grid.points", with which to start choosing a grid that leaves them out.

        These first values save time if they are good enough, and are changed if not.
        """
        return {}

    def finer_grids(self) -> dict[str, Any]:
        """Return the changes with which `hj.check` solves again: twice the nodes on each grid."""
        return {
            f"{name}.{key}": 2 * getattr(grid, key)
            for name, grid in self.grid_tables.items()
            for key in grid.choosable
            if key.endswith("points")
        }

    def refitted_keys(self, steady: Any) -> Mapping[str, Mapping[str, Any]]:
        """Return the keys that a `steady` state shows it needs, by table, in a model that lays its own nodes.

        The solve, which may have failed, is then repeated with them.
        """
        return {}

    def doubts_nodes(self, steady: Any) -> bool:
        """Return whether a `steady` state shows signs of too few nodes, in a model that lays its own.

        Measuring the error of such a model compiles it again, so a solve does that only if this holds.
        """
        return False

    def coarser_grids(self) -> dict[str, Any]:
        """Return the changes that give a small copy of the model: a quarter of its last grid's nodes."""
        return {
            f"{name}.points": min(max(grid.points // _COARSER, _FEWEST_POINTS), grid.points)
            for name, grid in list(self.asset_grids.items())[-1:]
        }

    def wealth_grid(self, now: Now) -> WealthGrid | None:
        """Return the wealth nodes at the start of the period `now`: by default, the last asset grid's."""
        if not (grids := self.asset_grids):
            return None
        name, grid = list(grids.items())[-1]
        return grid.with_nodes(now).as_wealth(list(self.axes).index(name))

    def backward_step(self, now: Now) -> BackwardStep | None:
        """Return a tuned form of the period `now`, with slopes written out, or None to use autodiff."""
        return None

    def stationary_renewal(self, step: Step) -> Renewal | None:
        """Return what pins the stationary mass down under `step`, or None for the shares of types."""
        return None
