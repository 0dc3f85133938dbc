"""The model as users hold it: its tables, and the verbs that `hj.solve` and `hj.transition` call."""

from typing import Any, ClassVar

from hetjax.core.errors import ModelError
from hetjax.core.parameter_path import ParameterPath
from hetjax.models.random_growth.parameters import Parameters
from hetjax.models.random_growth.steady_state import SteadyState, steady_state
from hetjax.models.random_growth.transition import GrowthTransition, transition


class Economy(Parameters):
    """Atkeson and Irie's dynasties: log wealth walks above a floor, at a pace that depends on their type."""

    name: ClassVar[str] = "random-growth"

    def finer_grids(self) -> dict[str, Any]:
        """Return the change that `hj.check` tries: a quarter of the time step, which halves the spacing."""
        return {"grid.time_step": self.grid.time_step / 4}

    def solve(self, guess: Any = None) -> SteadyState:
        """Return the steady state. It has a closed form, so `guess` is not used."""
        return steady_state(self)

    def transition(
        self, path: ParameterPath, *, periods: int | None = None, start: Any = None, foresight: str = "myopic"
    ) -> GrowthTransition:
        """Return the distribution in each year of a path. Call it through `hj.transition`.

        Args:
            path: The parameters by year.
            periods: The number of years.
            start: A steady state, a `WealthDistribution` in multiples of the floor, or a pair of those
                distributions, one for each type.
            foresight: "myopic" or "perfect". Dynasties make no choices, so it changes nothing.
        """
        if foresight not in ("perfect", "myopic"):
            raise ModelError(f"must be perfect or myopic, not {foresight!r}", "foresight")
        return transition(self, path, periods, start)
