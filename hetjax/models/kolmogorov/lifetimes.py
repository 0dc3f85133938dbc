"""The years of a simulation of persons: wealth drifts and spreads, and then life's events move it."""

import functools
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from hetjax.models.kolmogorov import life_events
from hetjax.models.kolmogorov.life_events import ABSENT, EventRecord, FixedInputs, ListLengths, Persons
from hetjax.models.kolmogorov.population import SINGLE
from hetjax.models.kolmogorov.process import ProcessYear
from hetjax.numerics.kernels.indexing import pick

# Eight equally likely shocks with a normal's first five moments, so that a step takes three random bits.
_SHOCKS = np.sqrt([2 + 2**0.5, 2 - 2**0.5, 0, 0, 0, 0, 2 - 2**0.5, 2 + 2**0.5]) * np.sign(np.arange(8) - 3.5)
STEPS = 10
# The drift and the diffusion are read at this many points in each cell.
_POINTS_A_CELL = 8


class YearInputs(NamedTuple):
    """The inputs of one year of a simulation of persons. Rates are by [cohort, sex], flattened."""

    key: Array
    youngest: Array
    death: Array
    marriage: Array
    divorce: Array
    marriages: Array  # for each adult
    divorces: Array
    thresholds: Array  # of the estate tax
    rises: Array  # in its marginal rate at each
    motion: ProcessYear | None


@functools.partial(jax.jit, static_argnames="lengths")
def simulate_years(
    persons: Persons, fixed: FixedInputs, years: YearInputs, cells: Array, bins: Array, lengths: ListLengths
) -> tuple[Persons, dict[str, Any]]:
    """Follow `persons` through the `years`, and return them at the end with a record of each year.

    Events are counted up to the centres of `bins`.
    """
    least = jnp.sinh(1.5 * cells[0] - cells[1] / 2)

    def advance(
        carried: tuple[Persons, Array], year: YearInputs
    ) -> tuple[tuple[Persons, Array], dict[str, Any]]:
        (persons, counts), keys = carried, jax.random.split(year.key, 5)
        people = counts.sum()
        if year.motion is not None:
            persons = _drifted(persons, year.motion, cells, counts / people, keys[0])
        persons, dead, testators, widowed = life_events.deaths(persons, fixed, year.death, keys[1], lengths)
        estates, is_dead = persons.wealth_of(dead), persons.are_real(dead)
        tax = jnp.maximum(persons.wealth_of(testators)[:, None] - year.thresholds, 0.0) @ year.rises

        # They enter before the estates are shared out, so that there is always somebody to inherit.
        slots, (first, last) = (
            jnp.arange(len(persons.spouse)),
            fixed.starts[2 * year.youngest + np.array([0, 2])],
        )
        persons = persons._replace(
            spouse=jnp.where((slots >= first) & (slots < last), SINGLE, persons.spouse)
        )
        persons, heirs, fits = life_events.inheritances(
            persons, fixed, testators, tax, year.youngest, keys[2], lengths.heirs
        )
        targets = [jnp.round(rate * people).astype(int) for rate in (year.divorces, year.marriages)]
        persons, divorced = life_events.divorces(
            persons, fixed, year.divorce, targets[0], least, keys[3], lengths
        )
        persons, newlyweds = life_events.marriages(
            persons, fixed, year.marriage, targets[1], keys[4], lengths
        )

        heirs = EventRecord(*map(jnp.append, widowed, heirs))
        counted = {"death": _cumulative_counts(bins, is_dead * 1.0, estates)}
        for name, met in {"inheritance": heirs, "marriage": newlyweds, "divorce": divorced}.items():
            counted |= {
                f"{name}_{when}": _cumulative_counts(bins, met.people, getattr(met, when))
                for when in ("before", "after")
            }
        counted["inheritance_after_pretax"] = _cumulative_counts(bins, heirs.people, heirs.before_tax)
        counts, married = census(persons, cells)
        record = {"counts": counts, "married": married, "events": counted, "estate_tax": tax.sum()}
        return (persons, counts), record | {"fits": fits & ~is_dead[-1]}

    (persons, _), records = jax.lax.scan(advance, (persons, census(persons, cells)[0]), years)
    return persons, records


@jax.jit
def census(persons: Persons, cells: Array) -> tuple[Array, Array]:
    """Return the number of living people in each of the `cells`, and the number who are married."""
    cell = jnp.clip((persons.asinh_wealth - cells[0]) / (cells[1] - cells[0]) + 0.5, 0, len(cells) - 1)
    status = jnp.clip(persons.spouse - ABSENT, 0, 2)
    counts = (
        jnp.zeros(3 * len(cells), jnp.int32)
        .at[3 * cell.astype(jnp.int32) + status]
        .add(1, mode="promise_in_bounds")
    )
    return counts[1::3] + counts[2::3], counts[2::3].sum()


def _drifted(persons: Persons, motion: ProcessYear, cells: Array, mass: Array, key: Array) -> Persons:
    """Return the persons after a year's drift and diffusion.

    The year is taken in weak Euler steps, each of which is one look-up. Spouses own wealth together, and so
    move as one.
    """
    width, count = cells[1] - cells[0], len(cells) * _POINTS_A_CELL
    low, fine = cells[0] - width / 2, width / _POINTS_A_CELL
    points = low + (jnp.arange(count) + 0.5) * fine
    drift, diffusion = (
        jnp.interp(points, cells, it) for it in (motion.total_drift(cells, mass), motion.diffusion)
    )
    moves = ((drift[:, None] / STEPS + jnp.sqrt(2 * diffusion / STEPS)[:, None] * _SHOCKS) / fine).ravel()
    moves, slots = moves.astype(jnp.float32), jnp.arange(len(persons.spouse), dtype=jnp.uint32)
    couple = jnp.minimum(slots, persons.spouse.astype(jnp.uint32))
    bits = _splitmix64(jax.random.bits(key, (), jnp.uint64), couple).astype(jnp.uint32)

    def step(place: Array, shift: Array) -> tuple[Array, None]:
        shock = ((bits >> shift) & 7).astype(jnp.int32)
        place += pick(moves, 8 * jnp.clip(place.astype(jnp.int32), 0, count - 1) + shock)
        return jnp.minimum(jnp.abs(place), 2 * count - place), None

    # Only the change is in 32 bits, so that wealth which does not move keeps its digits.
    first = ((persons.asinh_wealth - low) / fine).astype(jnp.float32)
    last = jax.lax.scan(step, first, 3 * jnp.arange(STEPS, dtype=jnp.uint32), unroll=True)[0]
    change = jnp.where(persons.spouse == ABSENT, 0.0, last - first)
    return persons._replace(asinh_wealth=persons.asinh_wealth + fine * change)


def _splitmix64(seed: Array, counters: Array) -> Array:
    """Return 64 random bits for each of the `counters`, by Steele, Lea and Flood's SplitMix64.

    Spouses get the same bits from one counter, with no gather.
    """
    bits = seed + counters.astype(jnp.uint64) * np.uint64(0x9E3779B97F4A7C15)
    bits = (bits ^ (bits >> 30)) * np.uint64(0xBF58476D1CE4E5B9)
    bits = (bits ^ (bits >> 27)) * np.uint64(0x94D049BB133111EB)
    return bits ^ (bits >> 31)


def _cumulative_counts(bins: Array, people: Array, wealth: Array) -> Array:
    """Return the number of `people` whose `wealth` is up to each of `bins`, and last their total."""
    place = jnp.clip(jnp.ceil((jnp.arcsinh(wealth) - bins[0]) / (bins[1] - bins[0])), 0, len(bins))
    return jnp.cumsum(jnp.bincount(place.astype(int), people, length=len(bins) + 1))
