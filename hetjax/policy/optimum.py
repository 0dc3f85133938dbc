"""The result of a search for the best policy."""

import dataclasses
from typing import Any

from hetjax.core.results import Displayed
from hetjax.core.table import Table
from hetjax.engine.welfare.gains import Welfare
from hetjax.engine.welfare.social import SocialGain


@dataclasses.dataclass(frozen=True, eq=False)
class Optimum(Displayed):
    """The result of `hj.optimize`: the best policy, and what it gains.

    Attributes:
        parameters: The best values, by dotted path.
        value: The objective there. Welfare is the gain over the economy that was given, as a fraction.
        moments: The objective, what is constrained, and the model's own moments. A path's are by year.
        status_quo: The values that the parameters had.
        at_bounds: The parameters that ended on one of their bounds.
        shadow_prices: For each constraint that binds, what the objective gains if its limit rises by one.
        economy: The model with the best values. With a transition, it is that of the last year.
        solution: Its steady state, or the path.
        gain: The gain in social welfare, split into its parts and by wealth, if the model has welfare.
        welfare: With a transition, each wealth group's mean gain, and the share of it that wins.
        history: The objective at the start, and after each step.
        evaluations: The number of solves.
        warnings: The reasons why the answer may mislead.
    """

    parameters: dict[str, float]
    value: float
    moments: dict[str, Any]
    status_quo: dict[str, float]
    at_bounds: list[str]
    shadow_prices: dict[str, float]
    economy: Any
    solution: Any
    gain: SocialGain | None
    welfare: Welfare | None
    history: list[float]
    evaluations: int
    warnings: list[str]

    def tables(self) -> list[Table]:
        rows = [
            [key, self.status_quo[key], value, "at bound" * (key in self.at_bounds)]
            for key, value in self.parameters.items()
        ]
        summary = {"value": self.value, "steps": len(self.history) - 1, "solves": self.evaluations}
        summary |= {f"shadow price of {name}": price for name, price in self.shadow_prices.items()}
        tables = [
            Table("Best policy", ["parameter", "before", "best", "note"], rows),
            Table.of_values("Summary", summary),
        ]
        tables += self.gain.tables()[: 1 if self.welfare else None] if self.gain else []
        return tables + (self.welfare.tables() if self.welfare else [])

    def _repr_html_(self) -> str:
        return "".join(table._repr_html_() for table in self.tables())
