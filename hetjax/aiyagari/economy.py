"""The root of the model: its tables, and the verbs that `hj.solve` and `hj.transition` call."""

from collections.abc import Iterator, Mapping
from typing import Any, ClassVar

from jax import Array

from hetjax.aiyagari.accuracy import accuracy_of
from hetjax.aiyagari.earnings import Earnings
from hetjax.aiyagari.grid import Grid
from hetjax.aiyagari.preferences import Preferences
from hetjax.aiyagari.returns import Returns
from hetjax.aiyagari.taxes import Taxes
from hetjax.aiyagari.technology import Technology
from hetjax.core.parameter_path import ParameterPath
from hetjax.core.schema import Model, Requirement, Section, parameter, table

_MOST_STATES = 5_000_000
_ESTIMATION_TOLERANCE = 3e-8


class Assets(Section):
    borrowing_limit: Array = parameter("the least wealth allowed; negative allows debt", 0.0)


class Economy(Model):
    """`earnings`, `returns` and `taxes` may each be a Module of the user's own, with the same method."""

    name: ClassVar[str] = "aiyagari"
    # In place of `estimation_options`, for a Jacobian that only steers a search that is far from its end.
    rough_options: ClassVar[dict[str, Any]] = {"tolerance": 1e-3}

    preferences: Preferences = table(Preferences, required=True)
    earnings: Earnings = table(Earnings, required=True, own="process(grid)")
    assets: Assets = table(Assets)
    returns: Returns = table(Returns, own="schedule(wealth, prices)")
    taxes: Taxes = table(Taxes, own="owed(income, wealth, prices)")
    technology: Technology = table(Technology)
    grid: Grid = table(Grid)

    def requirements(self) -> Iterator[Requirement]:
        grid, chain = self.grid, getattr(self.earnings, "levels", None)
        states = len(chain) if chain is not None else grid.rouwenhorst_states or 17
        betas = 1 if self.preferences.beta_innovation_sd is None else grid.beta_nodes
        size = states * betas * max(grid.policy_points, grid.distribution_points)
        problem = f"has {size:,} states and wealth nodes together; at most {_MOST_STATES:,} fit in memory"
        yield Requirement(size <= _MOST_STATES, "grid", problem)

    @property
    def estimation_options(self) -> dict[str, Any]:
        """For the solves of an estimate, which has no use for the last digits of a moment."""
        if type(self).solve is not Economy.solve:  # a subclass's own may take no tolerance
            return {}
        return {"tolerance": max(self.grid.tolerance, _ESTIMATION_TOLERANCE)}

    @property
    def batch_options(self) -> dict[str, Any]:
        """For a first pass over a batch, whose members would otherwise wait for one another's retries."""
        return {"retry": False} if type(self).solve is Economy.solve else {}

    def finer_grids(self) -> dict[str, Any]:
        """The keys that `hj.check` tries."""
        return {
            f"grid.{key}": 2 * getattr(self.grid, key) for key in ("policy_points", "distribution_points")
        }

    def stated_accuracy(self, moment: str, value: float) -> float | None:
        """How far the default grids may leave a `moment` that is near `value`."""
        return accuracy_of(moment, value)

    def solve(
        self,
        guess: Any = None,
        prices: Mapping[str, Any] | None = None,
        tolerance: Any = None,
        retry: bool = True,
    ) -> Any:
        """The steady state; with `prices`, that of households alone. Call it through `hj.solve`.

        `tolerance` stands in for `grid.tolerance`, and compiles nothing new. Without `retry`, nothing follows
        a failed search from no guess.
        """
        from hetjax.aiyagari.steady import steady_state

        return steady_state(self, guess, prices, tolerance, retry)

    def transition(
        self,
        path: ParameterPath,
        foresight: str = "perfect",
        periods: int | None = None,
        horizon: int | None = None,
        start: Any = None,
        guess: Any = None,
    ) -> Any:
        """Call it through `hj.transition`.

        `periods` years are shown, of `horizon` solved. `start` is a steady state or a `WealthDistribution`
        to hold in the first year, which then knows of the path. `guess` is an earlier path of this length.
        """
        from hetjax.aiyagari.plan import TransitionOptions
        from hetjax.aiyagari.transition import follow

        return follow(self, path, TransitionOptions.of(self, path, foresight, periods, horizon), start, guess)
