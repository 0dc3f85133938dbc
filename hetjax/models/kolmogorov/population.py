"""The population of a simulation of persons: who is there at its start, and how many enter later.

Each has a slot for good. The slots run from the oldest cohort to the last to enter, women before men.
"""

from typing import Any, NamedTuple

import numpy as np

from hetjax.core.errors import DataError
from hetjax.models.kolmogorov.demography import AGES, FIRST_AGE, LAST_AGE, Demography

SINGLE = -1
_WIFE_YOUNGER_BY = 2


class Survey(NamedTuple):
    """Households with their ages and their wealth.

    Attributes:
        age: The age of each one's head. Those under 20 count as 20.
        wealth: Its wealth, in any unit.
        weight: The number of households that it stands for.
    """

    age: Any
    wealth: Any
    weight: Any = 1.0

    def checked(self) -> "Survey":
        """Return the same survey as arrays, without the rows that have no weight."""
        age, wealth, weight = (np.asarray(column, float) for column in self)
        if age.ndim != 1 or wealth.shape != age.shape or weight.shape not in ((), age.shape):
            raise DataError("a survey needs one age, wealth and weight for each household")
        weight = np.broadcast_to(weight, age.shape)
        if not np.isfinite(age + wealth + weight).all() or (weight < 0).any() or not weight.any():
            raise DataError("a survey cannot have missing values or negative weights, and needs some weight")
        if not ((age >= 0) & (age <= 125)).all():
            raise DataError("a survey's ages must be in years, from 0 to 125")
        return Survey(np.clip(age, FIRST_AGE, LAST_AGE)[weight > 0], wealth[weight > 0], weight[weight > 0])


class Adults(NamedTuple):
    """The adults at the start of a simulation, in the order of their slots."""

    sizes: np.ndarray  # by [cohort, sex], from the oldest down
    spouse: np.ndarray
    wealth: np.ndarray


def first_adults(
    survey: Survey, demography: Demography, year: int, count: int, by_census: bool, seed: int
) -> Adults:
    """Return about `count` adults for the first `year`, drawn from the households of `survey`.

    A household is a couple as often as one of its age is, and a couple splits its wealth. `by_census` keeps
    only each household's rank in age, and takes the ages themselves from the `demography`.
    """
    random, row = np.random.default_rng(seed), demography.rows(year)
    people, married = demography.population[row], demography.married[row]
    couples, singles = (people * married).sum(0) / 2, people * (1 - married)
    units = couples + singles.sum(0)
    paired, female = couples / np.maximum(units, 1e-300), singles[0] / np.maximum(singles.sum(0), 1e-300)
    places = survey.age.astype(int) - FIRST_AGE
    size = (
        np.average(1 + paired, weights=units)
        if by_census
        else np.average(1 + paired[places], weights=survey.weight)
    )

    drawn = random.permutation(_systematic_sample(survey.weight, round(count / size), random))
    age = places[drawn]
    if by_census:
        age[np.argsort(age, kind="stable")] = _systematic_sample(units, len(age), random)
    is_couple = random.random(len(age)) < paired[age]
    wife_age = np.maximum(age[is_couple] - _WIFE_YOUNGER_BY, 0)
    is_male = is_couple | (random.random(len(age)) >= female[age])
    block = np.append(2 * (len(AGES) - 1 - age) + is_male, 2 * (len(AGES) - 1 - wife_age))
    spouse, each = np.full(len(block), SINGLE), survey.wealth[drawn] / (1 + is_couple)
    spouse[: len(age)][is_couple], spouse[len(age) :] = (
        len(age) + np.arange(len(wife_age)),
        np.flatnonzero(is_couple),
    )

    shuffled = random.permutation(len(block))
    order = shuffled[np.argsort(block[shuffled].astype(np.int16), kind="stable")]
    slot = np.append(np.empty_like(order), SINGLE)
    slot[order] = np.arange(len(order))
    sizes = np.bincount(block, minlength=2 * len(AGES)).reshape(-1, 2)
    return Adults(sizes, slot[spouse[order]], np.append(each, each[is_couple])[order])


def middle_ranks(adults: Adults, seed: int) -> np.ndarray:
    """Return each adult's rank in wealth, which spouses share. Other ties are broken at random."""
    slots = np.arange(len(adults.spouse))
    head = np.where(adults.spouse == SINGLE, slots, np.minimum(slots, adults.spouse))
    order = np.lexsort((np.random.default_rng(seed).permutation(len(slots))[head], adults.wealth))
    ranks = np.empty(len(slots))
    ranks[order] = (slots + 0.5) / len(slots)
    return (ranks + ranks[np.where(adults.spouse == SINGLE, slots, adults.spouse)]) / 2


def projected(sizes: np.ndarray, death: np.ndarray, growth: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Return each year's entrants of each sex, and the people expected by [year, sex, age] to the end.

    As in the paper, the entrants are those who make the population grow by `growth`, and so include migrants.
    """
    living, entrants = [sizes[::-1].T.astype(float)], []
    for chances, rate in zip(death, growth, strict=True):
        survivors = (living[-1] * (1 - chances))[:, :-1]
        entrants.append(max(round(((1 + rate) * living[-1].sum() - survivors.sum()) / 2), 1))
        living.append(np.insert(survivors, 0, entrants[-1], 1))
    return np.array(entrants, int), np.array(living)


def _systematic_sample(weights: np.ndarray, count: int, random: np.random.Generator) -> np.ndarray:
    """Return `count` rising indices, each about as often as its share of the `weights` asks."""
    held = np.cumsum(weights)
    return np.searchsorted(held, (np.arange(count) + random.random()) / count * held[-1], "right")
