"""The options of a path, checked: its foresight, and its length."""

import dataclasses
from typing import Any

import equinox as eqx

from hetjax.core.errors import ModelError, suggestion
from hetjax.core.parameter_path import ParameterPath, checked_count, years_shown
from hetjax.engine.steady_state.equations import Stationary

_FORESIGHTS = ("perfect", "myopic")
# A path that must reach its final steady state is solved for at least this many years, unless told otherwise.
_TO_A_STEADY_STATE = 301


class PathOptions(eqx.Module):
    """The foresight and the length of a path.

    `periods` years are shown, of `horizon` solved. `cut_short` is whether the user chose `periods`.
    """

    myopic: bool = eqx.field(static=True)
    periods: int = eqx.field(static=True)
    horizon: int = eqx.field(static=True)
    cut_short: bool = eqx.field(static=True)

    @classmethod
    def of(
        cls, problem: Stationary, path: ParameterPath, foresight: str, periods: Any, horizon: Any
    ) -> "PathOptions":
        """Return the options as the user gave them, checked, and with defaults that suit `path`."""
        if foresight not in _FORESIGHTS:
            raise ModelError(
                f"cannot be {foresight!r}. {suggestion(str(foresight), _FORESIGHTS)}", "foresight"
            )
        myopic, (after, margin) = foresight == "myopic", problem.model.years_after_path()
        shown = years_shown(periods, horizon, path.length + after)
        least = max(shown, path.length, 3)
        usual = max(least + margin, _TO_A_STEADY_STATE if problem.ends_in_steady_state else 0)
        solved = checked_count(horizon, "horizon", least, least if myopic else usual)
        return cls(myopic, shown, solved, periods is not None)

    def as_long_as(self, other: "PathOptions") -> "PathOptions":
        """Return these options, with the horizon of `other` if that is longer and both have foresight."""
        if self.myopic or other.myopic:
            return self
        return dataclasses.replace(self, horizon=max(self.horizon, other.horizon))
