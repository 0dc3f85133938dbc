"""The model as users hold it: its tables, and the verbs that `hj.solve` and `hj.transition` call."""

from collections.abc import Mapping
from typing import Any, ClassVar

from hetjax.core.errors import ModelError
from hetjax.core.parameter_keys import replace
from hetjax.core.parameter_path import ParameterPath
from hetjax.models.aiyagari.accuracy import accuracy_of
from hetjax.models.aiyagari.parameters import Parameters
from hetjax.models.aiyagari.plan import TransitionOptions
from hetjax.models.aiyagari.steady import SteadyState, steady_state
from hetjax.models.aiyagari.transition import Path, follow

_ESTIMATION_TOLERANCE = 3e-8


class Economy(Parameters):
    """An economy with one asset, whose households differ in earnings, patience and returns.

    `preferences`, `earnings`, `returns` and `taxes` may each be a Module of your own; the model's page says
    which method it needs.
    """

    name: ClassVar[str] = "aiyagari"
    has_welfare: ClassVar[bool] = True
    # In place of `estimation_options`, for a Jacobian that only steers a search that is far from its end.
    rough_options: ClassVar[dict[str, Any]] = {"tolerance": 1e-3}

    @property
    def estimation_options(self) -> dict[str, Any]:
        """The options for an estimate's solves, which have no use for the last digits of a moment."""
        if type(self).solve is not Economy.solve:  # a subclass's own may take no tolerance
            return {}
        return {"tolerance": max(self.grid.tolerance, _ESTIMATION_TOLERANCE)}

    @property
    def batch_options(self) -> dict[str, Any]:
        """The options for a batch's first pass, so that its members do not wait for others' retries."""
        return {"retry": False} if type(self).solve is Economy.solve else {}

    def with_fixed_spending(self, steady: SteadyState) -> "Economy":
        """The same economy at `steady`, whose purchases stay as they are there when taxes change.

        All further revenue then goes to the transfer.
        """
        if not hasattr(self.taxes, "transfer_share"):
            raise ModelError("needs a field transfer_share, for revenue to be paid back", "taxes")
        government, moments = self.government, steady.moments
        spent = (1 - self.taxes.transfer_share) * moments["tax_revenue"]
        spent += 0.0 if government.spending is None else government.spending * moments["output"]
        spent += 0.0 if government.purchases is None else government.purchases
        changes = {"taxes.transfer_share": 1.0, "government.spending": None, "government.purchases": spent}
        return replace(self, changes)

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
        """Find the steady state. Call it through `hj.solve`.

        Args:
            guess: An earlier steady state, from which the search starts.
            prices: Fixed prices, at which households are solved alone: `base_return`, `capital` or both, and
                `transfer` if there is one. If hours are chosen, `labour` is what firms hire, by default 1.
            tolerance: It stands in for `grid.tolerance`, and compiles nothing new.
            retry: Whether other ways are tried after a failed search from no guess.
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
        """Follow the economy while its parameters move. Call it through `hj.transition`.

        Args:
            path: The parameters by year.
            foresight: "perfect", or "myopic" for households who take each year's prices to last for ever.
            periods: The number of years shown.
            horizon: The number of years solved.
            start: A steady state or a `WealthDistribution` to hold in the first year, which then knows of the
                path.
            guess: An earlier path of the same length, from which the search starts.
        """
        return follow(self, path, TransitionOptions.of(self, path, foresight, periods, horizon), start, guess)
