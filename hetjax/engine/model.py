"""`HetModel`, the class from which users derive their own models."""

import dataclasses
import inspect
from collections.abc import Mapping
from typing import Any, ClassVar, Self

from hetjax.core.errors import ModelError
from hetjax.core.parameter_keys import replace
from hetjax.core.parameter_path import ParameterPath
from hetjax.core.schema import is_traced
from hetjax.engine.aggregate_risk.solving import solve_globally
from hetjax.engine.language.aggregate_states import cycle_of
from hetjax.engine.language.block import blocks_of
from hetjax.engine.language.extensions import EngineModel
from hetjax.engine.language.solver import Solver
from hetjax.engine.outline import outline
from hetjax.engine.results.steady_state import steady_state
from hetjax.engine.results.transition import TransitionPath, solve_transition
from hetjax.engine.statistics import accuracy
from hetjax.engine.steady_state.equations import Stationary
from hetjax.engine.transition.options import PathOptions

# An estimate has no use for the last digits of a moment, and a search far from its end for the first few.
_ESTIMATION_TOLERANCE, _ROUGH_TOLERANCE = 3e-8, 1e-3
_WITHOUT_CYCLE = "The model without its cycle is the solution's steady.economy."


class HetModel(EngineModel):
    """A heterogeneous-agent model, whose fields are its parameters and the axes of its states.

    Derive from it, and write `unknowns`, `household` and `conditions`, or take them from fields that are
    `hj.Block`s. The other methods are optional. Printing a model shows its blocks, unknowns and conditions.
    `calibrated` lists the dotted paths of parameters to solve for, or maps each to an `hj.Unknown`; `targets`
    then hold in the steady state. `solver` is the model's default `hj.Solver`.
    """

    has_welfare: ClassVar[bool] = True
    # In place of `estimation_options`, for a Jacobian that only steers a search that is far from its end.
    rough_options: ClassVar[dict[str, Any]] = {"tolerance": _ROUGH_TOLERANCE}

    def solve(
        self,
        guess: Any = None,
        prices: Mapping[str, Any] | None = None,
        solver: Solver | None = None,
        tolerance: Any = None,
        retry: bool = True,
        check: bool = True,
        *,
        history: Any = None,
        periods: int | None = None,
        seed: int | None = None,
        burn_in: int | None = None,
    ) -> Any:
        """Return the `hj.SteadyState`, or with aggregate risk the `hj.GlobalSolution`, for `hj.solve`.

        Args:
            guess: An earlier steady state, from which the search starts.
            prices: All the unknowns, or else each price that households read. Only they are then solved.
            solver: An `hj.Solver` in place of the model's own.
            tolerance: It stands in for the solver's, and compiles nothing new.
            retry: Whether other ways are tried after a failed search from no guess.
            check: Whether the grids' error is estimated, and those that were left out are refined.
            history: With aggregate risk, the index of the aggregate state in each period.
            periods: Or the length of a history to draw, which by default is 10,000.
            seed: The seed of that history, which by default is 0.
            burn_in: The first periods, which moments leave out. By default they are a tenth of the history.
        """
        asked = {"given": history, "periods": periods, "seed": seed, "burn_in": burn_in}
        if cycle_of(self) is None:
            if any(option is not None for option in asked.values()):
                raise ModelError(
                    "history, periods, seed and burn_in are for a model with hj.AggregateStates."
                )
            return steady_state(Stationary.of(self, prices, solver, tolerance), guess, retry, check)
        if prices is not None:
            raise ModelError(f"cannot be held fixed under aggregate risk. {_WITHOUT_CYCLE}", "prices")
        solver = self.solver if solver is None else solver
        if tolerance is not None and not is_traced(tolerance):
            solver = dataclasses.replace(solver, tolerance=tolerance)
        return solve_globally(self, guess, solver, check, asked)

    def transition(
        self,
        path: ParameterPath,
        foresight: str = "perfect",
        periods: int | None = None,
        horizon: int | None = None,
        start: Any = None,
        guess: Any = None,
        solver: Solver | None = None,
        check: bool = True,
    ) -> TransitionPath:
        """Return the economy's path while its parameters move. Call it through `hj.transition`.

        Args:
            path: The parameters by year.
            foresight: "perfect", or "myopic" for households who take each year's prices to last for ever.
            periods: The number of years shown.
            horizon: The number of years solved. If it is left out, it is lengthened until it is long enough.
            start: A steady state or a `WealthDistribution` to hold in the first year, which then knows of the
                path.
            guess: An earlier path, from which the search starts if it has the same length.
            solver: An `hj.Solver` in place of the model's own.
            check: Whether the horizon is lengthened, and the grids are refined at the path's two ends.
        """
        if cycle_of(self) is not None:
            raise ModelError(
                f"Under aggregate risk, use the solution's response or simulate. {_WITHOUT_CYCLE}"
            )
        plan = PathOptions.of(
            Stationary.of(path.at(self, 0), solver=solver), path, foresight, periods, horizon
        )
        if horizon is None and check and isinstance(guess, TransitionPath):
            plan = plan.as_long_as(guess.plan)
        return solve_transition(self, path, plan, start, guess, solver, check)

    def with_fixed_spending(self, steady: Any) -> Self:
        """Return the model whose government's purchases stay at their level in the `steady` state.

        A reform with a `budget` calls this. By default it calls the method of this name on each block with
        one.
        """
        blocks = {name: it for name, it in blocks_of(self).items() if hasattr(it, "with_fixed_spending")}
        return replace(self, {name: it.with_fixed_spending(steady) for name, it in blocks.items()})

    def __str__(self) -> str:
        return outline(self)

    def stated_accuracy(self, moment: str, value: float) -> float | None:
        """Return the largest error that a grid may leave in a `moment` near `value`, or None for any."""
        return accuracy.stated_accuracy(self, moment, value)

    @property
    def estimation_options(self) -> dict[str, Any]:
        """The options for an estimate's solves. Only under continuation does a looser one save much."""
        if not (self._takes_our_options and self.solver.prices == "continuation"):
            return {}
        return {"tolerance": max(self.solver.tolerance, _ESTIMATION_TOLERANCE)}

    @property
    def batch_options(self) -> dict[str, Any]:
        """The options for a batch's first pass, so that its members do not wait for others' retries."""
        return {"retry": False} if self._takes_our_options and self.solver.stages else {}

    def options_on_fixed_grids(self, verb: str) -> dict[str, Any]:
        """Return the options with which the method `verb` keeps to its grids, and spends nothing on them."""
        given = inspect.signature(getattr(self, verb)).parameters.values()
        takes_check = any(it.name == "check" or it.kind == it.VAR_KEYWORD for it in given)
        return {"check": False} if takes_check else {}

    @property
    def _takes_our_options(self) -> bool:
        return type(self).solve is HetModel.solve
