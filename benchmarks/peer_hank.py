"""The two New Keynesian examples that sequence-jacobian ships, on grids of any size."""

import warnings
from typing import Any, NamedTuple

with warnings.catch_warnings():
    warnings.simplefilter("ignore")
    from sequence_jacobian.examples import hank, two_asset

SMALL_GRIDS = {"liquid.high": 50.0, "liquid.points": 24, "liquid.crowding": 9.0}
SMALL_GRIDS |= {"illiquid.high": 200.0, "illiquid.points": 32, "illiquid.crowding": 5.0}
# The grids of our `two-asset` on which it is set beside this one's finest.
FINE_GRIDS = {"liquid.points": 48, "liquid.crowding": 11.0, "illiquid.points": 128, "illiquid.crowding": 6.0}


class Example(NamedTuple):
    """One of sequence-jacobian's examples, with all that its solvers must be given."""

    steady_model: Any
    model: Any
    calibration: dict[str, float]
    guesses: dict[str, float]
    steady_gaps: dict[str, Any]
    unknowns: list[str]
    gaps: list[str]

    def steady_state(self, **changes: float) -> Any:
        """Return the steady state, with these `changes` to the calibration or the guesses."""
        given = self.calibration | changes
        guesses = {name: given.pop(name, guess) for name, guess in self.guesses.items()}
        found = self.steady_model.solve_steady_state(
            given, guesses, self.steady_gaps, solver="broyden_custom", ttol=1e-8
        )
        return self.model.steady_state(found)

    def jacobians(self, steady: Any, shocks: list[str], periods: int = 300, **options: Any) -> Any:
        """Return the general-equilibrium Jacobians in `shocks`, around a `steady` state."""
        return self.model.solve_jacobian(steady, self.unknowns, self.gaps, shocks, T=periods, **options)

    def path(self, steady: Any, shocks: dict[str, Any]) -> Any:
        """Return the nonlinear response to `shocks`, from a `steady` state."""
        return self.model.solve_impulse_nonlinear(steady, self.unknowns, self.gaps, shocks, verbose=False)


def one_asset(points: int = 500) -> Example:
    """Return the one-asset example on so many asset `points`."""
    steady_model, steady, model, unknowns, gaps, _ = hank.dag()
    given = {name: steady[name] for name in steady_model.inputs} | {"nS": 7, "nA": points, "amax": 150}
    guesses = {"beta": 0.98, "vphi": 0.8}
    return Example(steady_model, model, given | guesses, guesses, {"asset_mkt": 0, "NE": 1}, unknowns, gaps)


def two_assets(liquid: int = 50, illiquid: int = 70, top: float = 4000) -> Example:
    """Return the two-asset example on so many `liquid` and `illiquid` nodes, the latter up to `top`."""
    steady_model, steady, model, unknowns, gaps, _ = two_asset.dag()
    given = {name: steady[name] for name in (steady_model.inputs | model.inputs) if name in steady.toplevel}
    given = {name: value for name, value in given.items() if name not in steady_model.outputs}
    given |= {"nB": liquid, "nA": illiquid, "nK": liquid, "amax": top}
    guesses = {"beta": 0.975, "chi1": 6.5}
    return Example(steady_model, model, given | guesses, guesses, {"asset_mkt": 0, "B": "Bh"}, unknowns, gaps)
