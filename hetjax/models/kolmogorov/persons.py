"""Blanchet's simulation of persons, who have ages and spouses, and the tables of events that it gives."""

import dataclasses
from collections.abc import Mapping
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np

from hetjax.core.errors import ModelError, SolveError
from hetjax.core.progress import progress
from hetjax.core.results import Displayed
from hetjax.core.table import Table
from hetjax.models.kolmogorov import copulas, events
from hetjax.models.kolmogorov.demography import AGES, LAST_AGE, Demography
from hetjax.models.kolmogorov.drivers import history
from hetjax.models.kolmogorov.dynamics import Dynamics
from hetjax.models.kolmogorov.life_events import ABSENT, FixedInputs, ListLengths, Persons
from hetjax.models.kolmogorov.lifetimes import YearInputs, census, simulate_years
from hetjax.models.kolmogorov.observations import JUMPS, EstateTax, Observations
from hetjax.models.kolmogorov.particles import MAX_PEOPLE
from hetjax.models.kolmogorov.population import Survey, first_adults, middle_ranks, projected
from hetjax.models.kolmogorov.process import INVALID, Process, check_count, yearly_moments

STARTS = ("histogram", "survey")
_FEWEST_PEOPLE, _MOST_SLOTS = 2000, 100_000_000
# Candidates for each marriage. Most of them are married already, or dead.
_CANDIDATES = 6


@dataclasses.dataclass(frozen=True, eq=False)
class Lives(Displayed):
    """The result of `simulate_people`. Wealth is in average incomes, and a couple's is split equally.

    Attributes:
        years: The years at whose start the moments are taken.
        moments: By year: the top shares and the other statistics of wealth, the number of `people`, and the
            share of them that is `married`.
        rates: For each year but the last: the share of adults who meet each event, and the `estate_tax` for
            each adult.
        events: For the same years, by bin: the distributions of wealth before and after each event.
        last: The `age`, `sex` (0 for a woman), `wealth` and `spouse` of each adult in the last year. A spouse
            is given by their place in these arrays, and is −1 for none.
        data: The observations whose bins those are.
    """

    years: np.ndarray
    moments: dict[str, np.ndarray]
    rates: dict[str, np.ndarray]
    events: dict[str, np.ndarray]
    last: dict[str, np.ndarray]
    data: Observations

    def observations(self) -> Observations:
        """Return `data` with these events, each year taking the nearest one simulated."""
        rows = np.clip(self.data.years - self.years[0], 0, len(self.years) - 2)
        return _with_events(
            self.data, *({name: it[rows] for name, it in part.items()} for part in (self.rates, self.events))
        )

    def tables(self) -> list[Table]:
        return [
            Table.of_columns("People", {"year": self.years, **self.moments}),
            Table.of_columns("Events", {"year": self.years[:-1], **self.rates}),
        ]


def simulate_people(
    dynamics: Dynamics,
    demography: Demography,
    survey: Survey,
    people: int = 200_000,
    *,
    start: str = "histogram",
    since: int | None = None,
    until: int | None = None,
    estate_tax: Mapping[int, EstateTax] | None = None,
    process: Process | None = None,
    seed: int = 0,
) -> Lives:
    """Follow adults who age, marry, divorce, inherit and die, while their wealth drifts and spreads.

    Args:
        dynamics: An estimate, from `estimate_dynamics`. Its data give the entrants' wealth.
        demography: The rates of each event.
        survey: Households with ages and wealth.
        people: The number of adults in the year that has most.
        start: "histogram" starts from that of the year `since`, with the survey's ranks in age by rank in
            wealth. "survey" starts from the survey itself, scaled to the mean wealth of the nearest year.
        since: The first year. By default, the data's first.
        until: The last year. By default, the data's last.
        estate_tax: Schedules by year, each of which holds until the next. By default, the data's.
        process: The drift and the diffusion, in place of the estimate's. It then sets the years.
        seed: The seed of the draws.
    """
    data = dynamics.data
    if process is None:
        since = int(data.years[0]) if since is None else since
        until = int(data.years[-1]) if until is None else until
        check_count(until, "until", since + 300, since + 1)
        known = int(data.years[data.years <= since].max(initial=data.years[0]))
        process = history(dynamics, since=known, until=max(until, known + 1)).process()
    else:
        since, until = process.first_year, process.first_year + len(process.drift)
    if not process.is_valid():
        raise ModelError(INVALID)
    return _simulated(
        data, demography, survey, people, np.arange(since, until), start, estate_tax, process, seed
    )


def event_tables(
    data: Observations, demography: Demography, survey: Survey, people: int = 200_000, *, seed: int = 0
) -> Observations:
    """Return `data` with the events of one year among persons drawn from each year's own histogram.

    This is how the paper makes its tables. `demography`, `survey`, `people` and `seed` are as in
    `simulate_people`. `hj.write_dynamics` writes the result for `hetjax dynamics`.
    """
    runs = []
    with progress("Events") as show:
        for row, year in enumerate(data.years.tolist()):
            show(str(year))
            runs.append(
                _simulated(
                    data, demography, survey, people, np.array([year]), STARTS[0], None, None, seed + row
                )
            )
    rates, counted = (
        {name: np.concatenate([getattr(run, part)[name] for run in runs]) for name in getattr(runs[0], part)}
        for part in ("rates", "events")
    )
    return _with_events(data, rates, counted)


def _simulated(
    data: Observations,
    demography: Demography,
    survey: Survey,
    people: int,
    years: np.ndarray,
    start: str,
    estate_tax: Mapping[int, EstateTax] | None,
    process: Process | None,
    seed: int,
) -> Lives:
    """Return a simulation of persons over these `years`. Without a `process`, only events move wealth."""
    check_count(people, "people", MAX_PEOPLE, _FEWEST_PEOPLE)
    check_count(seed, "seed", 2**63 - 1, 0)
    if start not in STARTS:
        raise ModelError(f"must be {' or '.join(STARTS)}, not {start!r}", "start")
    survey, rows = Survey(*survey).checked(), demography.rows(years)
    death = np.where(AGES < LAST_AGE, demography.death[rows], 1.0)
    net = data.rates.get("birth_rate", 0.0 * data.years) - data.rates.get("death_rate", 0.0)
    growth = (
        np.interp(years, data.years, net)
        if demography.growth is None
        else np.full(len(years), demography.growth)
    )

    def population(count: float) -> tuple[Any, np.ndarray, np.ndarray]:
        adults = first_adults(survey, demography, years[0], round(count), start == "histogram", seed)
        return adults, *projected(adults.sizes, death, growth)

    trial = population(20_000)[2].sum((1, 2))
    if people * trial[0] / trial.max() < _FEWEST_PEOPLE / 4:
        raise ModelError(
            f"leaves too few at the start, as the population grows {trial.max() / trial[0]:.0f}-fold",
            "people",
        )
    adults, entrants, expected = population(people * trial[0] / trial.max())
    sizes = np.vstack([adults.sizes, np.transpose([entrants, entrants])])
    if (slots := _padded(sizes.sum())) > _MOST_SLOTS:
        raise ModelError(f"would have {slots:,} live in all, above the limit of {_MOST_SLOTS:,}", "people")

    random, edges = (
        np.random.default_rng(seed),
        np.append(data.asinh_wealth, data.asinh_wealth[-1] + data.bin_width),
    )

    def at_ranks(mass: np.ndarray, ranks: np.ndarray) -> np.ndarray:
        return np.interp(ranks, np.append(0.0, np.cumsum(mass)), edges - data.bin_width / 2)

    if start == "histogram":
        first = at_ranks(data.mass[data.row(years[0])], middle_ranks(adults, seed))
    elif adults.wealth.mean() > 0:
        mean = np.interp(years[0], data.years, data.moments()["mean_wealth"])
        first = np.maximum(
            np.arcsinh(adults.wealth * mean / adults.wealth.mean()), edges[0] - data.bin_width / 2
        )
    else:
        raise ModelError("needs a mean wealth above 0, to be scaled to the data's", "survey")
    later = np.zeros(slots - len(first))
    if "cdf_birth" in data.events:
        later = at_ranks(events.newborn(data), random.random(len(later)))
    spouse = np.pad(adults.spouse, (0, len(later)), constant_values=ABSENT).astype(np.int32)
    persons = Persons(jnp.asarray(np.append(first, later)), jnp.asarray(spouse))

    yearly = _year_inputs(
        demography, years, death, len(sizes), data.estate_tax if estate_tax is None else estate_tax, seed
    )
    cells = jnp.asarray(data.asinh_wealth) if process is None else process.asinh_wealth
    if process is not None:
        moving = np.clip(years - process.first_year, 0, len(process.drift) - 1)
        yearly = yearly._replace(motion=jax.tree.map(lambda table: table[moving], process.yearly))
    lengths = _list_lengths(demography, yearly, sizes, expected[:-1], death)
    fixed, before = _fixed_inputs(demography, sizes, lengths, seed), census(persons, cells)
    persons, records = jax.device_get(
        simulate_years(persons, fixed, yearly, cells, data.asinh_wealth, lengths)
    )
    if not records["fits"].all():
        raise SolveError(
            "A year had far more deaths or heirs than its rates lead one to expect. Try another seed."
        )

    counts, married = (
        np.concatenate([[one], records[name]])
        for one, name in zip(before, ("counts", "married"), strict=True)
    )
    number, counted = counts.sum(1), records["events"]
    moments = jax.device_get(yearly_moments(cells, counts / number[:, None]))
    met = {"birth_rate": 2 * entrants, "death_rate": counted["death"][:, -1]}
    met |= {f"{name}_rate": counted[f"{name}_before"][:, -1] for name in JUMPS} | {
        "estate_tax": records["estate_tax"]
    }
    return Lives(
        np.append(years, years[-1] + 1),
        moments | {"people": number, "married": married / number},
        {name: total / number[:-1] for name, total in met.items()},
        {
            f"cdf_{name}": it[:, :-1] / np.where(it[:, -1:] > 0, it[:, -1:], np.nan)
            for name, it in counted.items()
        },
        _last_adults(persons, sizes, len(years)),
        data,
    )


def _year_inputs(
    demography: Demography,
    years: np.ndarray,
    death: np.ndarray,
    cohorts: int,
    taxes: Mapping[int, EstateTax],
    seed: int,
) -> Any:
    """Return each year's rates by cohort and sex, its estate tax and its random key."""
    rows, passed = demography.rows(years), np.arange(len(years))[:, None]
    place = len(AGES) - 1 + passed - np.arange(cohorts)

    def by_cohort(table: np.ndarray) -> np.ndarray:
        found = (
            table[passed, :, place.clip(0, len(AGES) - 1)] * ((place >= 0) & (place < len(AGES)))[..., None]
        )
        return found.reshape(len(years), -1)

    schedules = {year: EstateTax(*tax).checked() for year, tax in sorted(taxes.items())} or {
        0: EstateTax(np.zeros(1), np.zeros(1))
    }
    brackets = np.zeros((len(schedules), 2, max(len(tax.rates) for tax in schedules.values())))
    for row, (thresholds, rates) in zip(brackets, schedules.values(), strict=True):
        row[:, : len(rates)] = thresholds, np.diff(rates, prepend=0.0)
    in_force = brackets[np.maximum(np.searchsorted(list(schedules), years, "right") - 1, 0)]
    tables: Any = (
        jax.random.split(jax.random.key(seed), len(years)),
        len(AGES) + passed[:, 0],
        *map(by_cohort, (death, demography.marriage[rows], demography.divorce[rows])),
        *(crude[rows] / demography.adult_share for crude in (demography.marriages, demography.divorces)),
        *in_force.swapaxes(0, 1),
        None,
    )
    return YearInputs(*tables)


def _list_lengths(
    demography: Demography, yearly: Any, sizes: np.ndarray, expected: np.ndarray, death: np.ndarray
) -> ListLengths:
    """Return lengths for the lists of events that leave room for the busiest year that is `expected`."""
    people, dying = expected.sum((1, 2)), (expected * death).sum((1, 2)).max()
    heirs = np.maximum(np.arange(len(demography.children)), 1) @ demography.children
    marriages, divorces = ((rate * people).max() for rate in (yearly.marriages, yearly.divorces))
    random = [
        _padded(count + 8 * (spread * count) ** 0.5) for count, spread in ((dying, 1), (heirs * dying, heirs))
    ]
    candidates = (
        _padded((yearly.death @ sizes.ravel()).max() + 1),
        _padded(_CANDIDATES * max(marriages, divorces)),
    )
    return ListLengths(
        candidates[0], *random, candidates[1], _padded(1.05 * marriages), _padded(1.05 * divorces)
    )  # type: ignore[call-arg]


def _padded(count: float) -> int:
    """Return `count` rounded up to whole blocks, and to one of a few sizes, so that runs share programs."""
    unit = max(copulas.BLOCK, 2 ** (int(count).bit_length() - 4))
    return int(count // unit + 1) * unit


def _fixed_inputs(demography: Demography, sizes: np.ndarray, lengths: ListLengths, seed: int) -> FixedInputs:
    """Return the inputs that hold in every year, with pools of draws from the two copulas."""
    keys = jax.random.split(jax.random.fold_in(jax.random.key(seed), 1))
    named = ("children", "age_at_birth", "age_at_birth_sd", "heirs_tilt", "spouse_shares")
    parts: Any = (
        jnp.asarray(np.append(0, np.cumsum(sizes))),
        *(jnp.asarray(getattr(demography, name), float) for name in named),
        _joe(keys[0], float(demography.heirs_copula), 4 * lengths.heirs),
        _frank(keys[1], float(demography.spouses_copula), 4 * lengths.marriages),
    )
    return FixedInputs(*parts)


_joe, _frank = (jax.jit(copula, static_argnums=2) for copula in (copulas.joe, copulas.frank))


def _last_adults(persons: Any, sizes: np.ndarray, years: int) -> dict[str, np.ndarray]:
    """Return the age, sex, wealth and spouse of each adult who is alive after this many `years`."""
    living = np.flatnonzero(persons.spouse != ABSENT)
    block, spouse = np.repeat(np.arange(sizes.size), sizes.ravel())[living], persons.spouse[living]
    return {
        "age": LAST_AGE + years - block // 2,
        "sex": block % 2,
        "wealth": np.sinh(persons.asinh_wealth[living]),
        "spouse": np.where(spouse >= 0, np.cumsum(persons.spouse != ABSENT)[spouse] - 1, -1),
    }


def _with_events(
    data: Observations, rates: Mapping[str, np.ndarray], counted: Mapping[str, np.ndarray]
) -> Observations:
    """Return `data` with these `rates` and distributions of events, less any that nobody met."""
    kept = {name: rate for name, rate in rates.items() if name.endswith("_rate") and rate.any()}
    found = {name: it for name, it in counted.items() if f"{name.split('_')[1]}_rate" in kept}
    penniless = np.broadcast_to((np.sign(data.asinh_wealth) + 1) / 2, data.density.shape)
    return dataclasses.replace(
        data, rates=kept, events=found | {"cdf_birth": data.events.get("cdf_birth", penniless)}
    )
