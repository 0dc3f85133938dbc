"""The states that people do not choose: a Markov chain, permanent types, and age."""

from collections.abc import Iterator, Mapping
from typing import Any, NamedTuple, Self

import equinox as eqx
import jax.numpy as jnp
import numpy as np
from jax import Array

from hetjax.core.errors import ModelError
from hetjax.core.schema import Requirement, Section, is_traced, parameter, setting
from hetjax.engine.language.moves import Markov, along, on_axis
from hetjax.numerics.markov import long_run, rouwenhorst

_SUM_TOLERANCE = 1e-6
_MOST_AGES = 2000


class Place(NamedTuple):
    """The position of an axis among the `ndim` axes of the arrays in `household`. Age has the position −1."""

    position: int
    ndim: int
    ends_in_grid: bool  # whether the last of them is an asset grid


class Axis(Section):
    """A field of a model that is one axis of its states.

    Attributes:
        place: Where it is among the axes, which its model fills in.
    """

    place: Place | None = eqx.field(
        default=None, static=True, kw_only=True, repr=False, metadata={"hidden": True}
    )

    @property
    def axis(self) -> int:
        """The index of this axis in the arrays of `household`, which have no axis for age."""
        if self._placed.position < 0:
            raise ModelError("With hj.Ages, the arrays in household have no axis for age.")
        return self._placed.position

    @property
    def by_state(self) -> Array:
        """The values or nodes of this axis, shaped to broadcast against an array by state."""
        return on_axis(self.labels, self._placed.position, self._placed.ndim)

    @property
    def _placed(self) -> Place:
        if self.place is None:
            raise ModelError(f"This {type(self).__name__} is no field of a model, and so is not an axis.")
        return self.place

    def from_end(self, axis: int | None) -> int:
        """Return `axis` if it is given, and else this axis's index from the end: −1 if it has no place."""
        if axis is not None:
            return axis
        return -1 if self.place is None else self.place.position - self.place.ndim

    @property
    def labels(self) -> Array:
        """The number that each entry of the axis stands for."""
        raise NotImplementedError

    @property
    def at_birth(self) -> Array:
        """The share of the newborn at each entry, in a model with `hj.Ages`."""
        raise NotImplementedError

    def __len__(self) -> int:
        raise NotImplementedError


class Chain(Axis):
    """The base of `hj.MarkovChain` and `hj.Redrawn`: an axis along which people move by a matrix.

    A chain of your own gives `__len__` and `labels`, and a `matrix` unless `hj.AggregateStates` gives it one.
    """

    # The matrix that the engine puts in place of the chain's own, under aggregate risk.
    imposed: Any = eqx.field(default=None, kw_only=True, repr=False, metadata={"hidden": True})

    @property
    def matrix(self) -> Array:
        """The chance of each next state, in a row for each state today."""
        raise ModelError(f"{type(self).__name__} needs a matrix, or hj.AggregateStates that give it one.")

    @property
    def _matrix_in_force(self) -> Array:
        return self.matrix if self.imposed is None else self.imposed

    def expect(self, values: Array, axis: int | None = None) -> Array:
        """Return the mean of next period's `values`, given today's state.

        The mean is taken along the chain's own axis, unless another `axis` is given.
        """
        axis = self._axis_in(values.shape) if axis is None else axis
        if not -values.ndim <= axis < values.ndim or values.shape[axis] != len(self):
            raise ModelError(
                f"A chain of {len(self)} states cannot take the mean along axis {axis} of an array of the "
                f"shape {values.shape}. Give it the right axis."
            )
        return along(self._matrix_in_force, values, axis)

    def move(self, axis: int | None = None) -> Markov:
        """Return the move that draws everyone's next state: on the chain's own `axis`, or the one given."""
        if axis is None:
            axis = 0 if self.place is None else self.axis
        return Markov(self._matrix_in_force, axis)

    def _axis_in(self, shape: tuple[int, ...]) -> int:
        """Return the chain's axis in an array of this `shape`, or raise an error if that is ambiguous.

        An array with more or fewer axes than the states may line up with their start or with their end.
        """
        if self.place is None or len(shape) == 1:
            return 0
        both = (self.axis, self.axis + len(shape) - self.place.ndim)
        fitting = [
            axis for axis in dict.fromkeys(both) if 0 <= axis < len(shape) and shape[axis] == len(self)
        ]
        if len(fitting) > 1 and self.axis > 0 and len(self) > 1:
            raise ModelError(
                f"A chain of {len(self)} states could be axis {fitting[0]} or {fitting[1]} of an array of "
                f"the shape {shape}, which is not by state. Give expect the right axis."
            )
        return fitting[0] if fitting else self.axis


class MarkovChain(Chain):
    """An exogenous state: an AR(1) in logs by Rouwenhorst's method, or a chain of your own.

    Give either `persistence` and `persistent_sd`, for levels with a mean of 1, or `levels` and `transition`,
    which are used as given.
    """

    persistence: Any = parameter("autocorrelation of the log", None, within="(-1, 1)")
    persistent_sd: Any = parameter("cross-sectional sd of the log", None, within="[0, 5]")
    states: int = setting("number of states of that AR(1)", 7, within="[2, 100]")
    levels: Any = parameter("or your own chain's levels", None, ndim=(1,))
    transition: Any = parameter("its matrix; each row is a state today", None, within="[0, 1]", ndim=(2,))
    at_entry: Any = parameter(
        "with ages, the newborn's shares of the states", None, within="[0, 1]", ndim=(1,)
    )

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
    def at_birth(self) -> Array:
        """The share of the newborn in each state, with `hj.Ages`: by default, that of the long run."""
        return self.shares if self.at_entry is None else self.at_entry / self.at_entry.sum()

    @property
    def mean(self) -> Array:
        """The mean level in the long run."""
        return jnp.ones(()) if self.levels is None else self.shares @ self.levels

    def updated(self, values: Mapping[str, Any]) -> Self:
        """Return this chain with a model file's `values`. Giving one form of chain turns the other off."""
        own, gaussian = ("levels", "transition"), ("persistence", "persistent_sd")
        other_form = gaussian if values.keys() & own else own if values.keys() & gaussian else ()
        return super().updated({**dict.fromkeys(other_form), **values})

    def fits(self, matrix: Array, key: str) -> Iterator[Requirement]:
        """Yield what makes `matrix`, which errors call `key`, a transition among this chain's states."""
        if matrix.shape != (len(self),) * 2:
            raise ModelError(f"must have {len(self)} rows and columns, one for each level", key)
        yield Requirement(_sums_to_1(matrix), key, "must have rows that sum to 1: each row is a state today")

    def requirements(self) -> Iterator[Requirement]:
        levels, transition = self.levels, self.transition
        yield from entry_requirements(self.at_entry, len(self))
        if levels is None and transition is None:
            if self.persistent_sd is None:
                raise ModelError("is required, unless levels and transition are given", "persistent_sd")
            return
        if levels is None or transition is None:
            raise ModelError("and transition must be given together", "levels")
        for name in ("persistence", "persistent_sd"):
            if getattr(self, name) is not None:
                raise ModelError("cannot be used with levels: remove it, or replace it by None", name)
        yield from self.fits(transition, "transition")
        if self.at_entry is not None:
            return
        reached = (known(transition) > 0) | np.eye(len(levels), dtype=bool)
        for _ in range(len(levels).bit_length()):
            reached = reached.astype(float) @ reached > 0
        problem = "splits people into groups that never mix, so their sizes are not set. Use hj.Types"
        yield Requirement(reached.all(0).any(), "transition", problem)


class Redrawn(Chain):
    """An exogenous state that is kept with the chance `persistence`, and else drawn afresh."""

    levels: Any = parameter("the number that each state stands for", ndim=(1,))
    probabilities: Any = parameter("the chance of drawing each", within="[0, 1]", ndim=(1,))
    persistence: Any = parameter("the chance that there is no draw", 0.0, within="[0, 1)")

    def __len__(self) -> int:
        return len(self.levels)

    @property
    def values(self) -> Array:
        """The level of each state."""
        return self.levels

    labels = values

    @property
    def shares(self) -> Array:
        """The share of people in each state in the long run."""
        return self.probabilities / self.probabilities.sum()

    at_birth = shares

    @property
    def matrix(self) -> Array:
        """The chance of each next state, in a row for each state today."""
        return self.persistence * jnp.eye(len(self)) + (1 - self.persistence) * self.shares

    def requirements(self) -> Iterator[Requirement]:
        yield from draw_requirements(self.levels, self.probabilities)


class ComputedChain(Chain):
    """A chain that a model works out from its other tables, and lists in its own `axes`."""

    values: Array
    transition: Array
    shares: Array

    def __len__(self) -> int:
        return len(self.values)

    @property
    def labels(self) -> Array:
        return self.values

    @property
    def matrix(self) -> Array:
        return self.transition


class Types(Axis):
    """A state that never changes, such as patience: the fraction `shares[i]` of people has `values[i]`."""

    values: Array = parameter("the number that each type has", ndim=(1,))
    shares: Array = parameter("the share of people of each type", within="[0, 1]", ndim=(1,))

    def __len__(self) -> int:
        return len(self.values)

    @property
    def labels(self) -> Array:
        return self.values

    @property
    def at_birth(self) -> Array:
        """A share of 1 for every type, as births are counted within each type."""
        return jnp.ones(len(self))

    def requirements(self) -> Iterator[Requirement]:
        if len(self.shares) != len(self.values):
            raise ModelError(f"must have {len(self.values)} entries, one for each of the values", "shares")
        yield Requirement(_sums_to_1(self.shares), "shares", "must sum to 1")


class Ages(Axis):
    """The axis of age, for finite lives.

    It must be a model's first axis, and `household` is then written for one age.

    The engine ages people. Each entering cohort is 1 + `population_growth` times the one before, and masses
    are shares of the population.
    """

    survival: Any = parameter("chance of living on from each age; the last is 0", within="[0, 1]", ndim=(1,))
    population_growth: Any = parameter("of each entering cohort", 0.0, within="(-1, inf)")
    first_age: float = setting("the age in years at which people enter", 0.0, within="[0, 1000]")
    periods_a_year: float = setting("to give ages in years", 1.0, within="(0, 1000]")

    def __len__(self) -> int:
        return len(self.survival)

    @property
    def years(self) -> tuple[float, ...]:
        """Each age in years, as Python's numbers."""
        return tuple(self.first_age + period / self.periods_a_year for period in range(len(self)))

    @property
    def values(self) -> Array:
        """Each age, in years."""
        return jnp.array(self.years)

    labels = values

    @property
    def shares(self) -> Array:
        """The share of people of each age in the long run, if `survival` holds for everyone."""
        sizes = jnp.cumprod(jnp.append(1.0, self.survival[:-1] / (1 + self.population_growth)))
        return sizes / sizes.sum()

    def chance(self, age: Array) -> Array:
        """Return the chance of living on from `age`, which counts periods from 0."""
        return jnp.where(age < len(self) - 1, self.survival[age], 0.0)

    def requirements(self) -> Iterator[Requirement]:
        if not 2 <= len(self) <= _MOST_AGES:
            raise ModelError(f"must have from 2 to {_MOST_AGES} ages, not {len(self)}", "survival")
        chances = known(self.survival)
        yield Requirement(chances[-1] == 0, "survival", "must end in 0, as nobody outlives the last age")
        yield Requirement(chances[:-1] > 0, "survival", "can be 0 only at the last age: end the list there")


def known(values: Array) -> Any:
    """Return `values` as a NumPy array, unless they are traced.

    A check on such an array is made at once, even inside `jit`.
    """
    return values if is_traced(values) else np.asarray(values)


def entry_requirements(at_entry: Array | None, count: int) -> Iterator[Requirement]:
    """Yield what any `at_entry` must meet to be the newborn's shares of so many states."""
    if at_entry is not None:
        yield Requirement(
            len(at_entry) == count, "at_entry", f"must have {count} entries, one for each level"
        )
        yield Requirement(_sums_to_1(at_entry), "at_entry", "must sum to 1")


def draw_requirements(levels: Array, probabilities: Array) -> Iterator[Requirement]:
    """Yield what `probabilities` must meet to be the chances of drawing each of `levels`."""
    problem = f"must have {len(levels)} entries, one for each of the levels"
    yield Requirement(len(probabilities) == len(levels), "probabilities", problem)
    yield Requirement(_sums_to_1(probabilities), "probabilities", "must sum to 1")


def _sums_to_1(chances: Array) -> Any:
    return abs(known(chances).sum(-1) - 1) <= _SUM_TOLERANCE
