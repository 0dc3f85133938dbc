"""The order of attempts at a steady state: which follows a failure, and how much each may cost.

A far guess can be much slower than none, so its search is cut short, and is run in full only if the one from
no guess fails. Last, the economy runs from a plain start, in stages that lengthen. That is slow, but each
stage begins near its own answer, however sensitive the stationary distribution is to prices.
"""

from typing import NamedTuple

from jax import Array

from hetjax.engine.language.solver import Solver
from hetjax.numerics.fixed_point import largest
from hetjax.numerics.loops import xp
from hetjax.numerics.quasi_newton import WIDEST

_BRIEFLY_FROM_GUESS, _FROM_NO_GUESS, _FULLY_FROM_GUESS, _IN_STAGES, _NONE_LEFT = range(5)

_FIRST_YEARS, _AGES, _LAST_YEARS, _GROWTH = 25.0, 1e4, 1e10, 4.0
_STAGE_TOLERANCE, _STAGE_EVALUATIONS, _MOST_SETBACKS = 2e-2, 20, 4
# Rounding leaves prices about this uncertain. Markets then miss by that times their slope, up to a limit.
_PRICE_ROUNDING, _LARGEST_ROUNDING = 3e-11, 1e-5


class Effort(NamedTuple):
    """The limits on how hard a search tries."""

    retry: bool = True  # whether anything follows a failed search from no guess
    brief_evaluations: int = 25
    # A preconditioned distribution takes tens of steps, or thousands at prices that make wealth explode.
    wary_steps: int = 600


class Attempt(NamedTuple):
    """One attempt at a steady state, with what the earlier ones have shown."""

    kind: Array
    guess_left: Array  # whether the search from the guess was cut short
    years: Array  # of this stage; infinite for a steady state
    reached: Array  # the years of the last stage that cleared; 0 before the first
    setbacks: Array

    @classmethod
    def first(cls, guessed: Array) -> "Attempt":
        """Return the first attempt: a brief one from the guess if `guessed`, and else one from no guess."""
        kind = xp.where(guessed, _BRIEFLY_FROM_GUESS, _FROM_NO_GUESS).astype(xp.int32)
        return cls(kind, xp.array(False), xp.array(xp.inf, float), xp.zeros(()), xp.int32(0))

    @property
    def is_left(self) -> Array:
        """Whether there is still an attempt to make."""
        return self.kind != _NONE_LEFT

    @property
    def is_brief(self) -> Array:
        """Whether this is the first search from a guess, which may be cut short."""
        return self.kind == _BRIEFLY_FROM_GUESS

    @property
    def careful(self) -> Array:
        """Whether this is a stage of the search in stages."""
        return self.kind == _IN_STAGES

    @property
    def is_cautious(self) -> Array:
        """Whether to keep to prices at which wealth stays bounded. Under a low cap the answer lies beyond."""
        return self.careful & (self.setbacks == 0)

    @property
    def is_cold(self) -> Array:
        """Whether the attempt starts from the model's own first guess."""
        return (self.kind == _FROM_NO_GUESS) | (self.careful & (self.reached == 0))

    @property
    def may_ripple(self) -> Array:
        """Whether negative wealth at the top is no fault: a tail that drifts for ages leaves some."""
        return xp.isfinite(self.years) & (self.years > _AGES)

    @property
    def retreats(self) -> Array:
        """How far a cold start moves towards lower returns: further each time that the first stage fails."""
        return 2.0 * self.setbacks

    def budget(self, effort: Effort, solver: Solver, unknowns: int) -> Array:
        """Return the most trials of prices. Only continuation has a cheap way to start again."""
        full = xp.where(xp.isinf(self.years), solver.max_evaluations, _STAGE_EVALUATIONS + 3 * unknowns)
        return xp.where(self.is_brief & (solver.prices == "continuation"), effort.brief_evaluations, full)

    def tolerances(self, tolerance: Array, jacobian: Array) -> tuple[Array, Array]:
        """Return the tolerance, and the most times that it widens where markets are steep."""
        rounding = xp.minimum(_PRICE_ROUNDING * largest(jacobian), _LARGEST_ROUNDING)
        wanted = xp.where(self.careful, xp.maximum(tolerance, rounding), tolerance)
        steady, widest = xp.isinf(self.years), xp.maximum(WIDEST * tolerance / wanted, 1.0)
        return xp.where(steady, wanted, _STAGE_TOLERANCE), xp.where(steady, widest, 1.0)

    def is_final(self, worked: Array) -> Array:
        """Return whether this attempt's outcome is the one to report, unless a later one's is."""
        return xp.where(worked, xp.isinf(self.years), self.kind != _FULLY_FROM_GUESS)

    def following(
        self, worked: Array, cut_short: Array, trials: Array, retry: bool, stages: Array
    ) -> "Attempt":
        """Return the next attempt, if this one found no steady state in its `trials`.

        `stages` says whether a search in stages is allowed.
        """
        guess_left = xp.where(self.is_brief, cut_short, self.guess_left)
        setbacks = self.setbacks + (self.careful & ~worked)
        reached = xp.where(self.careful & worked, self.years, self.reached)
        hopeless = self.careful & (
            (setbacks > xp.where(reached == 0, 2, _MOST_SETBACKS)) | xp.isinf(self.years)
        )
        kind = xp.select(
            [
                self.is_brief,
                hopeless | xp.logical_not(retry),
                guess_left & (self.kind == _FROM_NO_GUESS),
            ],
            [xp.int32(kind) for kind in (_FROM_NO_GUESS, _NONE_LEFT, _FULLY_FROM_GUESS)],
            xp.where(stages, _IN_STAGES, _NONE_LEFT),
        ).astype(xp.int32)
        growth = xp.where(trials == 1, _GROWTH**2, _GROWTH)
        years = xp.where(worked, growth * reached, xp.sqrt(reached * self.years))
        years = xp.where(reached > 0, years, _FIRST_YEARS)
        years = xp.where((kind == _IN_STAGES) & (years < _LAST_YEARS), years, xp.inf)
        return Attempt(kind, guess_left, years, reached, setbacks)
