"""The model as users hold it: its tables, and the verbs that `hj.solve` and `hj.transition` call."""

from collections.abc import Mapping
from typing import Any, ClassVar

from hetjax.core.parameter_path import ParameterPath
from hetjax.models.aiyagari.accuracy import accuracy_of
from hetjax.models.aiyagari.parameters import Parameters
from hetjax.models.aiyagari.plan import TransitionOptions
from hetjax.models.aiyagari.steady import SteadyState, steady_state
from hetjax.models.aiyagari.transition import Path, follow

_ESTIMATION_TOLERANCE = 3e-8


class Economy(Parameters):
    """`earnings`, `returns` and `taxes` may each be a Module of the user's own, with the same method."""

    name: ClassVar[str] = "aiyagari"
    # In place of `estimation_options`, for a Jacobian that only steers a search that is far from its end.
    rough_options: ClassVar[dict[str, Any]] = {"tolerance": 1e-3}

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
    ) -> SteadyState:
        """The steady state; with `prices`, that of households alone. Call it through `hj.solve`.

        `tolerance` stands in for `grid.tolerance`, and compiles nothing new. Without `retry`, nothing follows
        a failed search from no guess.
        """
        return steady_state(self, guess, prices, tolerance, retry)

    def transition(
        self,
        path: ParameterPath,
        foresight: str = "perfect",
        periods: int | None = None,
        horizon: int | None = None,
        start: Any = None,
        guess: Any = None,
    ) -> Path:
        """Call it through `hj.transition`.

        `periods` years are shown, of `horizon` solved. `start` is a steady state or a `WealthDistribution`
        to hold in the first year, which then knows of the path. `guess` is an earlier path of this length.
        """
        return follow(self, path, TransitionOptions.of(self, path, foresight, periods, horizon), start, guess)
