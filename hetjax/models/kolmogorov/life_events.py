"""One year's deaths, inheritances, divorces and marriages among persons.

Few people meet each, so the work is on short lists of a fixed length. Their spare entries hold a slot beyond
the last, which is read as a dead person's and is never written.
"""

from typing import NamedTuple

import jax
import jax.numpy as jnp
from jax import Array

from hetjax.models.kolmogorov.copulas import in_order, partners
from hetjax.models.kolmogorov.population import SINGLE

ABSENT = -2  # in place of a spouse: dead, or yet to enter
_TRIES = 4


class Persons(NamedTuple):
    """The wealth of the person in each slot, and the slot of their spouse, or SINGLE or ABSENT."""

    asinh_wealth: Array
    spouse: Array

    def wealth_of(self, slots: Array) -> Array:
        """Return the wealth in each of `slots`, or 0 for a spare entry."""
        return jnp.sinh(self.asinh_wealth.at[slots].get(mode="fill", fill_value=0.0))

    def spouse_of(self, slots: Array) -> Array:
        """Return the spouse of each of `slots`, or ABSENT for a spare entry."""
        return self.spouse.at[slots].get(mode="fill", fill_value=ABSENT)

    def only(self, chosen: Array, slots: Array) -> Array:
        """Return `slots`, with each one that is not `chosen` made a spare entry."""
        return jnp.where(chosen, slots, len(self.spouse))

    def are_real(self, slots: Array) -> Array:
        """Return whether each of `slots` is a person's, and not a spare entry."""
        return slots < len(self.spouse)

    def updated(
        self, slots: Array, wealth: Array | None = None, spouse: Array | int | None = None
    ) -> "Persons":
        """Return the persons with a new `wealth`, `spouse` or both in these `slots`."""
        held = self.asinh_wealth
        return Persons(
            held if wealth is None else held.at[slots].set(jnp.arcsinh(wealth), mode="drop"),
            self.spouse if spouse is None else self.spouse.at[slots].set(spouse, mode="drop"),
        )


class ListLengths(NamedTuple):
    """The fixed length of each list of people who may meet an event in a year.

    Candidates are drawn among all slots, and those who cannot meet the event are dropped.
    """

    death_candidates: int
    deaths: int
    heirs: int
    marriage_candidates: int
    marriages: int
    divorces: int


class FixedInputs(NamedTuple):
    """The parts of a `Demography` that hold in every year, with draws from its copulas."""

    starts: Array  # the first slot of each [cohort, sex], flat, and then the end of the last
    children: Array
    age_at_birth: Array
    age_at_birth_sd: Array
    heirs_tilt: Array
    spouse_shares: Array
    heir_pairs: Array
    spouse_pairs: Array


class EventRecord(NamedTuple):
    """The people who met an event: how many each entry stands for, and their wealth around it."""

    people: Array
    before: Array
    after: Array
    before_tax: Array


def deaths(
    persons: Persons, fixed: FixedInputs, chances: Array, key: Array, lengths: ListLengths
) -> tuple[Persons, Array, Array, EventRecord]:
    """Draw a year's deaths, and pass each estate to any surviving spouse.

    Return the persons, the slots of the dead, those of the dead who leave no spouse, and a record of the
    widowed.
    """
    drawn = _candidates(persons, fixed.starts, chances, key, lengths.death_candidates)
    dead = _subsample(persons, drawn, persons.spouse_of(drawn) != ABSENT, lengths.deaths, lengths.deaths, key)
    spouse, estate = persons.spouse_of(dead), persons.wealth_of(dead)
    persons = persons.updated(dead, spouse=ABSENT)
    widowed = persons.only((spouse >= 0) & (persons.spouse_of(spouse) != ABSENT), spouse)
    own, is_left = persons.wealth_of(widowed), persons.are_real(widowed)
    record = EventRecord(is_left * 1.0, own, own + estate, own + estate)
    return persons.updated(widowed, own + estate, SINGLE), dead, persons.only(~is_left, dead), record


def inheritances(
    persons: Persons, fixed: FixedInputs, dead: Array, tax: Array, youngest: Array, key: Array, length: int
) -> tuple[Persons, EventRecord, Array]:
    """Share the estates of the `dead`, less their `tax`, equally among their heirs.

    Return the persons, a record of the heirs, and whether the list of heirs was long enough. `youngest` is
    the last cohort that has entered. A married heir shares with their spouse.
    """
    keys = jax.random.split(key, 5)
    children = jnp.searchsorted(jnp.cumsum(fixed.children), jax.random.uniform(keys[0], dead.shape))
    parts = jnp.maximum(children, 1) * persons.are_real(dead)
    count = parts.sum()
    parent = jnp.repeat(jnp.arange(len(dead)), parts, total_repeat_length=length)
    block = jnp.searchsorted(fixed.starts, dead, "right")[parent] - 1
    gap = fixed.age_at_birth[block % 2] + fixed.age_at_birth_sd * jax.random.normal(keys[1], (length,))
    cohort = jnp.minimum(block // 2 + jnp.round(jnp.maximum(gap, 15.0)).astype(int), youngest)
    is_real = jnp.arange(length) < count
    by_age = in_order(jnp.where(is_real, cohort + jax.random.uniform(keys[2], (length,)), 1e9))
    parent, heirs = parent[by_age], _heirs(persons, fixed, cohort[by_age], youngest, keys[3])

    gross = (persons.wealth_of(dead) / jnp.maximum(parts, 1))[parent]
    net, own = gross - (tax / jnp.maximum(parts, 1))[parent], persons.wealth_of(heirs)
    matched = partners(_sort_key(own), _sort_key(net), count, _pairs(fixed.heir_pairs, keys[4], length))
    spouse = persons.spouse_of(heirs)
    sharing = jnp.where(spouse >= 0, 2.0, 1.0)
    gross, net = gross[matched] / sharing, net[matched] / sharing
    slots = jnp.append(persons.only(is_real, heirs), persons.only(is_real & (spouse >= 0), spouse))
    # Someone may inherit twice, so the sums are made in place, in money.
    held = persons.asinh_wealth.at[slots].set(persons.wealth_of(slots), mode="drop")
    held = held.at[slots].add(jnp.tile(net, 2), mode="drop")
    persons = persons._replace(asinh_wealth=held).updated(slots, held.at[slots].get(mode="clip"))
    return persons, EventRecord(is_real * sharing, own, own + net, own + gross), count <= length


def divorces(
    persons: Persons,
    fixed: FixedInputs,
    rates: Array,
    target: Array,
    least: Array,
    key: Array,
    lengths: ListLengths,
) -> tuple[Persons, EventRecord]:
    """Divorce about `target` couples, and return the persons with a record of the divorced.

    Neither spouse is left with less than `least`, the lowest wealth on the grid.
    """
    keys = jax.random.split(key, 4)
    wives = _proportional_candidates(
        persons, fixed, rates.at[1::2].set(0.0), keys[0], lengths.marriage_candidates
    )
    wives = _subsample(persons, wives, persons.spouse_of(wives) >= 0, target, lengths.divorces, keys[1])
    share = jax.random.choice(keys[2], fixed.spouse_shares, wives.shape)
    share = jnp.where(jax.random.bernoulli(keys[3], shape=wives.shape), share, 1 - share)
    both = jnp.append(wives, persons.only(persons.are_real(wives), persons.spouse_of(wives)))
    before = persons.wealth_of(both)
    total = before.reshape(2, -1).sum(0)
    hers = jnp.clip(share * total, jnp.minimum(least, total / 2), jnp.maximum(total - least, total / 2))
    after = jnp.append(hers, total - hers)
    return persons.updated(both, after, SINGLE), EventRecord(
        persons.are_real(both) * 1.0, before, after, after
    )


def marriages(
    persons: Persons, fixed: FixedInputs, rates: Array, target: Array, key: Array, lengths: ListLengths
) -> tuple[Persons, EventRecord]:
    """Marry about `target` couples, and return the persons with a record of the newlyweds.

    Brides and grooms come in order of age, and so marry near their own rank in it. They pool their wealth.
    """
    keys = jax.random.split(key, 5)
    drawn = [
        _proportional_candidates(
            persons, fixed, rates.at[1 - sex :: 2].set(0.0), keys[sex], lengths.marriage_candidates
        )
        for sex in (0, 1)
    ]
    are_single = [persons.spouse_of(slots) == SINGLE for slots in drawn]
    count = jnp.minimum(target, jnp.minimum(are_single[0].sum(), are_single[1].sum()))
    brides, grooms = (
        _subsample(persons, drawn[i], are_single[i], count, lengths.marriages, keys[2 + i]) for i in (0, 1)
    )
    ranked = [_sort_key(persons.wealth_of(slots)) for slots in (brides, grooms)]
    grooms = grooms[partners(*ranked, count, _pairs(fixed.spouse_pairs, keys[4], lengths.marriages))]  # type: ignore[call-arg]
    both = jnp.append(brides, grooms)
    before = persons.wealth_of(both)
    after = jnp.tile(before.reshape(2, -1).mean(0), 2)
    persons = persons.updated(both, after, jnp.append(grooms, brides).astype(persons.spouse.dtype))
    return persons, EventRecord(persons.are_real(both) * 1.0, before, after, after)


def _candidates(persons: Persons, starts: Array, chances: Array, key: Array, length: int) -> Array:
    """Return a list of slots, each drawn with the chance of its block of cohort and sex.

    The sampling is systematic, which needs no pass over the slots.
    """
    held = jnp.append(0.0, jnp.cumsum(chances * jnp.diff(starts)))
    level = jnp.arange(length) + jax.random.uniform(key)
    block = jnp.cumsum(jnp.bincount(jnp.ceil(held[1:] - level[0]).astype(int), length=length + 1))[:length]
    block = jnp.minimum(block, len(chances) - 1)
    slots = starts[block] + ((level - held[block]) / jnp.maximum(chances[block], 1e-300)).astype(int)
    return persons.only(level < held[-1], jnp.minimum(slots, starts[block + 1] - 1))


def _proportional_candidates(
    persons: Persons, fixed: FixedInputs, rates: Array, key: Array, length: int
) -> Array:
    """Return as many candidates as a list of this `length` holds, drawn in proportion to `rates`."""
    scale = jnp.minimum(length / (rates @ jnp.diff(fixed.starts) + 1e-300), 1 / (rates.max() + 1e-300))
    return _candidates(persons, fixed.starts, scale * rates, key, length)


def _subsample(
    persons: Persons, slots: Array, eligible: Array, target: Array | int, length: int, key: Array
) -> Array:
    """Return `target` of the `eligible` slots, evenly spread and in order, or all if they are fewer."""
    passed = jnp.cumsum(eligible, dtype=jnp.int32)
    count = jnp.minimum(target, passed[-1])
    places = (jnp.arange(length) + 0.999 * jax.random.uniform(key)) * (passed[-1] / jnp.maximum(count, 1))
    packed = jnp.zeros_like(slots).at[jnp.where(eligible, passed - 1, len(slots))].set(slots, mode="drop")
    return persons.only(jnp.arange(length) < count, packed.at[places.astype(int)].get(mode="clip"))


def _heirs(persons: Persons, fixed: FixedInputs, cohort: Array, youngest: Array, key: Array) -> Array:
    """Return the slot of a living member of each `cohort`, or of any cohort if none is found.

    Two are drawn, and the richer is taken with the chance (1 + `heirs_tilt`) / 2.
    """
    keys, shape = jax.random.split(key), (2, _TRIES + 1, len(cohort))
    is_last = (jnp.arange(_TRIES + 1) == _TRIES)[:, None]
    low = jnp.where(is_last, 0, fixed.starts[2 * cohort])
    high = fixed.starts[2 * jnp.where(is_last, youngest, cohort) + 2]
    tries = low + (jax.random.uniform(keys[0], shape, jnp.float32) * (high - low)).astype(int)
    lives = persons.spouse_of(tries) != ABSENT
    first = jnp.take_along_axis(tries, lives.argmax(1, keepdims=True), 1)[:, 0]
    # The latest to enter cannot have died yet.
    pair = jnp.where(lives.any(1), first, fixed.starts[2 * youngest + 2] - 1)
    wealth, takes_richer = (
        persons.wealth_of(pair),
        jax.random.bernoulli(keys[1], (1 + fixed.heirs_tilt) / 2, shape[2:]),
    )
    return jnp.where((wealth[0] > wealth[1]) == takes_richer, pair[0], pair[1])


def _pairs(pool: Array, key: Array, length: int) -> Array:
    """Return `length` pairs of ranks from a random place in a `pool` of draws from a copula."""
    return jax.lax.dynamic_slice_in_dim(
        pool, jax.random.randint(key, (), 0, pool.shape[1] - length), length, 1
    )


def _sort_key(wealth: Array) -> Array:
    """Return positive numbers that are in the same order as `wealth`."""
    return jnp.arcsinh(wealth) + 64
