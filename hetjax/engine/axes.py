"""The states that people do not choose: a Markov chain, permanent types, and age."""

from collections.abc import Iterator, Mapping
from typing import Any, Self

import jax.numpy as jnp
import numpy as np
from jax import Array

from hetjax.core.errors import ModelError
from hetjax.core.schema import Requirement, Section, is_traced, parameter, setting
from hetjax.engine.moves import Markov, along
from hetjax.numerics.markov import long_run, rouwenhorst

_SUM_TOLERANCE = 1e-6


class Axis(Section):
    """A field of a model that is one axis of its states."""

    @property
    def labels(self) -> Array:
        """The number that each entry of the axis stands for."""
        raise NotImplementedError

    def __len__(self) -> int:
        raise NotImplementedError


class MarkovChain(Axis):
    """An exogenous state: an AR(1) in logs by Rouwenhorst's method, or a chain of your own.

    Give either `persistence` and `persistent_sd`, for levels with a mean of 1, or `levels` and `transition`,
    which are used as given.
    """

    persistence: Any = parameter("autocorrelation of the log", None, within="(-1, 1)")
    persistent_sd: Any = parameter("cross-sectional sd of the log", None, within="[0, 5]")
    states: int = setting("number of states of that AR(1)", 7, within="[2, 100]")
    levels: Any = parameter("or your own chain's levels", None, ndim=(1,))
    transition: Any = parameter("its matrix; each row is a state today", None, within="[0, 1]", ndim=(2,))

    def __len__(self) -> int:
        return self.states if self.levels is None else len(self.levels)

    @property
    def values(self) -> Array:
        """The level of each state."""
        if self.levels is not None:
            return self.levels
        logs, _, weights = rouwenhorst(self.states, 0.0)
        levels = jnp.exp(self.persistent_sd * logs)
        return levels / (weights @ levels)

    labels = values

    @property
    def matrix(self) -> Array:
        """The chance of each next state, in a row for each state today."""
        if self.transition is not None:
            return self.transition / self.transition.sum(1, keepdims=True)
        return rouwenhorst(self.states, 0.0 if self.persistence is None else self.persistence).transition

    @property
    def shares(self) -> Array:
        """The share of people in each state in the long run."""
        return rouwenhorst(self.states, 0.0).weights if self.levels is None else long_run(self.matrix)[0]

    @property
    def mean(self) -> Array:
        """The mean level in the long run."""
        return jnp.ones(()) if self.levels is None else self.shares @ self.levels

    def expect(self, values: Array, axis: int = 0) -> Array:
        """Return the mean of next period's `values`, given today's state, which is on `axis`."""
        if not -values.ndim <= axis < values.ndim or values.shape[axis] != len(self):
            raise ModelError(
                f"A chain of {len(self)} states cannot take the mean along axis {axis} of an array of the "
                f"shape {values.shape}. Give it the right axis."
            )
        return along(self.matrix, values, axis)

    def move(self, axis: int = 0) -> Markov:
        """Return the move that draws everyone's next state, which is on `axis`."""
        return Markov(self.matrix, axis)

    def updated(self, values: Mapping[str, Any]) -> Self:
        """Return this chain with a model file's `values`. Giving one form of chain turns the other off."""
        own, gaussian = ("levels", "transition"), ("persistence", "persistent_sd")
        other_form = gaussian if values.keys() & own else own if values.keys() & gaussian else ()
        return super().updated({**dict.fromkeys(other_form), **values})

    def requirements(self) -> Iterator[Requirement]:
        levels, transition = self.levels, self.transition
        if levels is None and transition is None:
            if self.persistent_sd is None:
                raise ModelError("is required, unless levels and transition are given", "persistent_sd")
            return
        if levels is None or transition is None:
            raise ModelError("and transition must be given together", "levels")
        for name in ("persistence", "persistent_sd"):
            if getattr(self, name) is not None:
                raise ModelError("cannot be used with levels: remove it, or replace it by None", name)
        if transition.shape != (len(levels),) * 2:
            raise ModelError(f"must have {len(levels)} rows and columns, one for each level", "transition")
        xp: Any = jnp if is_traced(transition) else np
        chances = xp.asarray(transition)
        sums = xp.abs(chances.sum(1) - 1) <= _SUM_TOLERANCE
        yield Requirement(sums, "transition", "must have rows that sum to 1: each row is a state today")
        reached = (chances > 0) | np.eye(len(levels), dtype=bool)
        for _ in range(len(levels).bit_length()):
            reached = reached.astype(float) @ reached > 0
        problem = "splits people into groups that never mix, so their sizes are not set. Use hj.Types"
        yield Requirement(reached.all(0).any(), "transition", problem)


class Types(Axis):
    """A state that never changes, such as patience: the fraction `shares[i]` of people has `values[i]`."""

    values: Array = parameter("the number that each type has", ndim=(1,))
    shares: Array = parameter("the share of people of each type", within="[0, 1]", ndim=(1,))

    def __len__(self) -> int:
        return len(self.values)

    @property
    def labels(self) -> Array:
        return self.values

    def requirements(self) -> Iterator[Requirement]:
        if len(self.shares) != len(self.values):
            raise ModelError(f"must have {len(self.values)} entries, one for each of the values", "shares")
        yield Requirement(abs(self.shares.sum() - 1) <= _SUM_TOLERANCE, "shares", "must sum to 1")


class Ages(Axis):
    """Age, from 0 to `count` − 1. Those of the last age must all die, by a branch with `hj.Rebirth`."""

    count: int = setting("number of ages", 60, within="[2, 1000]")

    def __len__(self) -> int:
        return self.count

    @property
    def values(self) -> Array:
        """Each age, counted from 0."""
        return jnp.arange(self.count)

    labels = values

    def expect(self, values: Array, axis: int = 0) -> Array:
        """Return next period's `values` at the next age, which is on `axis`. The last age gets its own."""
        return jnp.take(values, np.minimum(np.arange(self.count) + 1, self.count - 1), axis)

    def move(self, axis: int = 0) -> Markov:
        """Return the move that makes everyone one period older, along `axis`."""
        return Markov(jnp.eye(self.count, k=1), axis)
