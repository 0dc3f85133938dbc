"""The order of attempts at a steady state: which follows a failure, and how much each may cost.

A far guess can be much slower than none, so its search is cut short, and is run in full only if the one from
no guess fails. Last, the economy runs from a plain start, in stages that lengthen. That is slow, but each
stage begins near its own answer, however sensitive the stationary distribution is to prices.
"""

from typing import NamedTuple

import jax.numpy as jnp
import numpy as np
from jax import Array
from jax.typing import ArrayLike

from hetjax.numerics.fixed_point import largest
from hetjax.numerics.quasi_newton import WIDEST

EVALUATIONS = 60
_BRIEFLY_FROM_GUESS, _FROM_NO_GUESS, _FULLY_FROM_GUESS, _IN_STAGES, _NONE_LEFT = range(5)

_FIRST_YEARS, _AGES, _LAST_YEARS, _GROWTH = 25.0, 1e4, 1e10, 4.0
_STAGE_TOLERANCE, _STAGE_EVALUATIONS, _MOST_SETBACKS = 2e-2, 20, 4
# Rounding leaves prices about this uncertain. Markets then miss by that times their slope, up to a limit.
_PRICE_ROUNDING, _LARGEST_ROUNDING = 3e-11, 1e-5


class Effort(NamedTuple):
    """The limits are arrays, so that searches with other ones share a program."""

    retry: ArrayLike  # whether anything follows a failed search from no guess
    brief_evaluations: ArrayLike
    # A preconditioned distribution takes tens of steps, or thousands at prices that make wealth explode.
    wary_steps: ArrayLike
    thorough: bool  # whether the program holds stages, and elimination for them

    @classmethod
    def of(
        cls, retry: bool = True, brief_evaluations: int = 25, wary_steps: int = 600, thorough: bool = True
    ) -> "Effort":
        return cls(np.array(retry), np.int32(brief_evaluations), np.int32(wary_steps), thorough)


class Attempt(NamedTuple):
    kind: Array
    guess_left: Array  # whether the search from the guess was cut short
    years: Array  # of this stage; infinite for a steady state
    reached: Array  # the years of the last stage that cleared; 0 before the first
    setbacks: Array

    @classmethod
    def first(cls, guessed: Array) -> "Attempt":
        kind = jnp.where(guessed, _BRIEFLY_FROM_GUESS, _FROM_NO_GUESS).astype(jnp.int32)
        return cls(kind, jnp.array(False), jnp.array(jnp.inf, float), jnp.zeros(()), jnp.int32(0))

    @property
    def is_left(self) -> Array:
        return self.kind != _NONE_LEFT

    @property
    def is_brief(self) -> Array:
        return self.kind == _BRIEFLY_FROM_GUESS

    @property
    def careful(self) -> Array:
        return self.kind == _IN_STAGES

    @property
    def is_cautious(self) -> Array:
        """Whether to keep to prices at which wealth stays bounded. Under a low cap the answer lies beyond."""
        return self.careful & (self.setbacks == 0)

    @property
    def is_cold(self) -> Array:
        return (self.kind == _FROM_NO_GUESS) | (self.careful & (self.reached == 0))

    @property
    def may_ripple(self) -> Array:
        """Whether negative wealth at the top is no fault: a tail that drifts for ages leaves some."""
        return jnp.isfinite(self.years) & (self.years > _AGES)

    @property
    def retreats(self) -> Array:
        """How far a cold start moves towards lower returns: further each time that the first stage fails."""
        return 2.0 * self.setbacks

    def budget(self, effort: Effort, unknowns: int) -> Array:
        """In trials of prices."""
        full = jnp.where(jnp.isinf(self.years), EVALUATIONS + 6 * unknowns, _STAGE_EVALUATIONS + 3 * unknowns)
        return jnp.where(self.is_brief, effort.brief_evaluations, full)

    def tolerances(self, tolerance: Array, jacobian: Array) -> tuple[Array, Array]:
        """On the market residuals, and the most times that it widens where they are steep."""
        rounding = jnp.minimum(_PRICE_ROUNDING * largest(jacobian), _LARGEST_ROUNDING)
        wanted = jnp.where(self.careful, jnp.maximum(tolerance, rounding), tolerance)
        steady, widest = jnp.isinf(self.years), jnp.maximum(WIDEST * tolerance / wanted, 1.0)
        return jnp.where(steady, wanted, _STAGE_TOLERANCE), jnp.where(steady, widest, 1.0)

    def is_final(self, worked: Array) -> Array:
        """Whether this attempt's outcome stands, unless a later one's does."""
        return jnp.where(worked, jnp.isinf(self.years), self.kind != _FULLY_FROM_GUESS)

    def following(
        self, worked: Array, cut_short: Array, trials: Array, retry: ArrayLike, stages: Array
    ) -> "Attempt":
        """The next attempt, if this one found no steady state in its `trials`. `stages` allows those."""
        guess_left = jnp.where(self.is_brief, cut_short, self.guess_left)
        setbacks = self.setbacks + (self.careful & ~worked)
        reached = jnp.where(self.careful & worked, self.years, self.reached)
        hopeless = self.careful & (
            (setbacks > jnp.where(reached == 0, 2, _MOST_SETBACKS)) | jnp.isinf(self.years)
        )
        kind = jnp.select(
            [
                self.is_brief,
                hopeless | jnp.logical_not(retry),
                guess_left & (self.kind == _FROM_NO_GUESS),
            ],
            [_FROM_NO_GUESS, _NONE_LEFT, _FULLY_FROM_GUESS],
            jnp.where(stages, _IN_STAGES, _NONE_LEFT),
        ).astype(jnp.int32)
        growth = jnp.where(trials == 1, _GROWTH**2, _GROWTH)
        years = jnp.where(worked, growth * reached, jnp.sqrt(reached * self.years))
        years = jnp.where(reached > 0, years, _FIRST_YEARS)
        years = jnp.where((kind == _IN_STAGES) & (years < _LAST_YEARS), years, jnp.inf)
        return Attempt(kind, guess_left, years, reached, setbacks)
