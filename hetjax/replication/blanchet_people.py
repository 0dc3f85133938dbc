"""Blanchet's simulation of persons, beside the paper's figures and our reduced form."""

import dataclasses
from collections.abc import Callable, Iterator, Mapping
from pathlib import Path
from typing import Any

import numpy as np

from hetjax.io.blanchet.demography import read_demography, read_survey
from hetjax.io.tables.reader import find_table
from hetjax.models import kolmogorov as model
from hetjax.replication.comparison import Row

# As in the paper, each figure is from five runs.
PEOPLE, SEEDS, PIVOT, UNTIL = 500_000, 5, 1978, 2070
# In points of the top 1% share. The paper calls the first two negligible.
PUBLISHED = {"demography": 0.0, "estate_tax": 0.0, "estate_tax_100": -1.5}
_YEARS, _LATE = (1970, 1978, 1990, 2000, 2010, 2019), 20


def find_nearby_table(folder: Path, stem: str) -> Path | None:
    """Return the table `stem` in `folder`, its folder `people` or a folder `us` next to it, or None."""
    places = [
        place for place in (folder, folder / "people", folder.resolve().parent / "us") if place.is_dir()
    ]
    return next(filter(None, (find_table(place, stem, required=False) for place in places)), None)


def person_rows(
    found: model.Dynamics, folder: Path, reduced: Mapping[str, model.WealthPath], show: Callable[[str], None]
) -> list[Row]:
    """Return the rows that set simulated persons beside the paper and the `reduced` form's paths.

    There are none if the tables of persons are missing.
    """
    life_table, scf = find_nearby_table(folder, "life_table"), find_nearby_table(folder, "scf_2022")
    if not (life_table and scf and (folder / "people").is_dir()):
        return []
    demography, survey, data = read_demography(folder / "people", life_table), read_survey(scf), found.data
    assert data.average_income is not None
    early = {year: tax for year, tax in data.estate_tax.items() if year <= PIVOT}
    full_tax = model.EstateTax(np.array([1e5 / data.average_income[-1]]), np.ones(1))
    growth = (data.rates["birth_rate"] - data.rates["death_rate"]).copy()
    growth[data.years > PIVOT] = growth[data.row(PIVOT)]
    steady = dataclasses.replace(data, rates={**data.rates, "birth_rate": growth + data.rates["death_rate"]})
    scenarios: dict[str, Any] = {
        "benchmark": (found, demography, None),
        "demography": (dataclasses.replace(found, data=steady), demography.frozen(PIVOT), None),
        "estate_tax": (found, demography, early),
        "estate_tax_100": (found, demography, early | {PIVOT: full_tax}),
    }
    shares = {}
    for name, (dynamics, rates, tax) in scenarios.items():
        show(f"persons, {name}")
        options = {"until": UNTIL, "estate_tax": tax}
        runs = (
            model.simulate_people(dynamics, rates, survey, PEOPLE, seed=seed, **options)
            for seed in range(SEEDS)
        )
        shares[name] = 100 * np.array([run.moments["top_1"] for run in runs])
    forward = {name: 100 * np.asarray(path.moments["top_1"]) for name, path in reduced.items()}
    forward["demography"] = 100 * np.asarray(
        model.forward(_frozen_demography(found).process()).moments["top_1"]
    )
    show("persons, events")
    return [
        *_events(data, model.event_tables(data, demography, survey, PEOPLE)),
        *_shares(data, shares, forward),
    ]


def _frozen_demography(found: model.Dynamics) -> model.History:
    """Return the reduced form's drivers, with births and deaths held at their rates of 1978."""
    base = model.history(found, until=UNTIL)
    rows = np.minimum(base.years, PIVOT) - base.first_year
    return dataclasses.replace(
        base, **{name: getattr(base, name)[rows] for name in ("births", "death_hazard")}
    )


def _events(theirs: model.Observations, ours: model.Observations) -> Iterator[Row]:
    """Yield a row for the rate of each event, and for the wealth of those who meet it."""
    title = "Persons: events, as a mean over the years"
    for name, rate in theirs.rates.items():
        yield Row(title, f"{name} (%)", 100 * rate.mean(), 100 * ours.rates[name].mean())
    for name in [name for name in theirs.events if name != "cdf_birth"]:
        for rank in (0.5, 0.9):
            cdfs = (np.nan_to_num(data.events[name], nan=1.0).mean(0) for data in (theirs, ours))
            levels = [float(np.sinh(np.interp(rank, cdf[:91], theirs.asinh_wealth[:91]))) for cdf in cdfs]
            yield Row(title, f"{name.removeprefix('cdf_')}: wealth at P{100 * rank:g}", levels[0], levels[1])


def _shares(
    data: model.Observations, shares: Mapping[str, np.ndarray], forward: Mapping[str, np.ndarray]
) -> Iterator[Row]:
    """Yield the rows of the top 1% share, in the `shares` of persons and by the `forward` equation."""

    def row(title: str, name: str, published: float, runs: np.ndarray, reduced: float) -> Row:
        others = {"standard_error": runs.std(ddof=1) / len(runs) ** 0.5, "reduced_form": reduced}
        return Row(title, name, published, runs.mean(), others)

    base, observed = shares["benchmark"], 100 * data.moments()["top_1"]
    for year in _YEARS:
        at = year - data.years[0]
        yield row(
            "Persons: top 1% share (%)",
            str(year),
            observed[data.row(year)],
            base[:, at],
            forward["benchmark"][at],
        )
    title = f"Persons: top 1% share in the {_LATE} years to {UNTIL} (%), and each scenario's change"
    yield row(title, "benchmark", 37.5, base[:, -_LATE:].mean(1), forward["benchmark"][-_LATE:].mean())
    for name, published in PUBLISHED.items():
        change = (forward[name] - forward["benchmark"])[-_LATE:].mean()
        yield row(title, name, published, (shares[name] - base)[:, -_LATE:].mean(1), change)
