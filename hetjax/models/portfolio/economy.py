"""The model as users hold it: its tables, and the verbs that `hj.solve` and `hj.transition` call."""

import re
from typing import Any, ClassVar

from hetjax.core.parameter_path import ParameterPath
from hetjax.models.portfolio.parameters import Parameters
from hetjax.models.portfolio.simulation import Simulation, transition
from hetjax.models.portfolio.steady_state import SteadyState, steady_state


class Economy(Parameters):
    """A Lucas economy whose households choose between risky equity and safe bonds."""

    name: ClassVar[str] = "portfolio"

    def finer_grids(self) -> dict[str, Any]:
        """Return the changes with which `hj.check` solves again: twice the nodes, up to their limits."""
        most = {"policy_points": 200, "distribution_points": 1000}
        return {f"grid.{key}": min(2 * getattr(self.grid, key), most[key]) for key in most}

    def stated_accuracy(self, moment: str, value: float) -> float | None:
        """Return how far the default grids may leave a `moment` that is near `value`."""
        if moment in ("equity_return", "bond_return"):
            return 6e-4
        return 2e-3 if re.fullmatch(r"(top|middle|bottom)_[\d._]+|safe_share", moment) else None

    def solve(self, guess: Any = None) -> SteadyState:
        """Find the stochastic steady state, from an earlier one if `guess` is given. Use `hj.solve`."""
        return steady_state(self, guess)

    def transition(self, path: ParameterPath, **options: Any) -> Simulation:
        """Follow the economy as shocks and changes take it by surprise. Call it through `hj.transition`.

        Args:
            path: The parameters and shocks by year.
            **options: `periods` is the number of years. `start` is a steady state or an earlier path to go on
                from. `foresight` can only be "myopic".
        """
        return transition(self, path, **options)
