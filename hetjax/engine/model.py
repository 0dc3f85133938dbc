"""`HetModel`, the class from which users derive their own models."""

from collections.abc import Mapping
from typing import Any, ClassVar

from hetjax.core.errors import ModelError
from hetjax.core.parameter_path import ParameterPath
from hetjax.engine.language.equations import Equations, Solver
from hetjax.engine.results.steady_state import SteadyState, problem_of, steady_state
from hetjax.engine.results.transition import TransitionPath, follow
from hetjax.engine.statistics import accuracy


class HetModel(Equations):
    """A heterogeneous-agent model, whose fields are its parameters and the axes of its states.

    Derive from it, and write `unknowns`, `household` and `conditions`. The other methods are optional.
    `calibrated` lists the dotted paths of parameters to solve for, or maps each to an `hj.Unknown`; `targets`
    then hold in the steady state. `solver` is the model's default `hj.Solver`.
    """

    has_welfare: ClassVar[bool] = True

    def solve(
        self, guess: Any = None, prices: Mapping[str, Any] | None = None, solver: Solver | None = None
    ) -> SteadyState:
        """Return the steady state. Call it through `hj.solve`.

        `guess` is an earlier result to start from. With `prices`, which gives all the unknowns or else each
        price that households read, only the households are solved. `solver` replaces the model's own.
        """
        return steady_state(problem_of(self, prices, solver), guess)

    def transition(
        self,
        path: ParameterPath,
        foresight: str = "perfect",
        periods: int | None = None,
        horizon: int | None = None,
        guess: Any = None,
        solver: Solver | None = None,
    ) -> TransitionPath:
        """Return the response to `path`, under perfect `foresight`. Call it through `hj.transition`.

        `periods` years are shown, of `horizon` solved, after which the economy is taken to be in its final
        steady state. `guess` is an earlier path to start from, and `solver` replaces the model's own.
        """
        if foresight != "perfect":
            raise ModelError(
                f'can only be "perfect" for a model on the engine, not {foresight!r}', "foresight"
            )
        return follow(self, path, periods, horizon, guess, solver)

    def finer_grids(self) -> dict[str, Any]:
        """Return the changes with which `hj.check` solves again: twice the nodes on each asset grid."""
        return {f"{name}.points": 2 * grid.points for name, grid in accuracy.grids_of(self).items()}

    def stated_accuracy(self, moment: str, value: float) -> float | None:
        """Return how far finer grids may move a `moment` near `value` before `hj.check` warns."""
        return accuracy.stated_accuracy(moment, value)
