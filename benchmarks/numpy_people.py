"""The simulation of persons in plain NumPy: arrays of the living, masks for events, and sorts for ranks."""

from typing import Any

import jax
import numpy as np

from hetjax.models import kolmogorov as model
from hetjax.models.kolmogorov import copulas, events
from hetjax.models.kolmogorov.lifetimes import STEPS
from hetjax.models.kolmogorov.population import first_adults, middle_ranks


class People:
    """The living adults of the simulation, as arrays of their age, sex, spouse and wealth."""

    def __init__(self, dynamics: Any, demography: Any, survey: Any, count: int, seed: int) -> None:
        self.data, self.rates, self.random = dynamics.data, demography, np.random.default_rng(seed)
        self.process = jax.device_get(model.history(dynamics).process())
        adults = first_adults(survey.checked(), demography, self.process.first_year, count, True, seed)
        block = np.repeat(np.arange(adults.sizes.size), adults.sizes.ravel())
        self.age, self.sex, self.spouse = 90 - block // 2, block % 2, adults.spouse
        self.wealth = self.at_ranks(self.data.mass[0], middle_ranks(adults, seed))
        key = jax.random.key(seed)
        self.joe = np.asarray(copulas.joe(key, demography.heirs_copula, 50_000))
        self.frank = np.asarray(copulas.frank(key, demography.spouses_copula, 50_000))

    def run(self) -> dict[str, np.ndarray]:
        """Simulate every year, and return the top shares, mean wealth and the share married by year."""
        rows = []
        for row, year in enumerate(self.process.first_year + np.arange(len(self.process.drift))):
            count, at = len(self.age), self.rates.rows(year)
            self.drift(row)
            estates, ages = self.die(at)
            growth = np.interp(
                year, self.data.years, self.data.rates["birth_rate"] - self.data.rates["death_rate"]
            )
            self.enter(round((1 + growth) * count) - len(self.age))
            tax = self.data.estate_tax[max(known for known in self.data.estate_tax if known <= year)]
            self.inherit(estates - tax.due(estates), ages)
            self.divorce(at, count)
            self.marry(at, count)
            ranked, count = np.sort(self.wealth), len(self.wealth)
            rows.append(
                [ranked[-count // part :].sum() / ranked.sum() for part in (100, 10)] + [ranked.mean()]
            )
            rows[-1].append(np.mean(self.spouse >= 0))
        return dict(zip(("top_1", "top_10", "mean_wealth", "married"), np.transpose(rows), strict=True))

    def at_ranks(self, mass: np.ndarray, ranks: np.ndarray) -> np.ndarray:
        """Return the wealth at `ranks` of the histogram `mass`."""
        edges = (self.data.wealth_bin[0] - 0.5 + np.arange(len(mass) + 1)) * self.data.bin_width
        return np.sinh(np.interp(ranks, np.append(0, np.cumsum(mass)), edges))

    def drift(self, row: int) -> None:
        """Move everyone's wealth by the drift and the diffusion of the year in this `row`."""
        process, cells, u = self.process, self.process.asinh_wealth, np.arcsinh(self.wealth)
        low, width = 1.5 * cells[0] - cells[1] / 2, cells[1] - cells[0]
        mass = np.bincount(
            ((u - low) / width).clip(0, len(cells) - 1).astype(int), minlength=len(cells)
        ) / len(u)
        rank = -np.log(np.cumsum(mass[::-1])[::-1] - mass / 2 + 1e-30)
        drift = process.drift[row] + np.interp(
            rank, process.earnings_rank[row], process.earnings[row]
        ) / np.cosh(cells)
        sd = np.sqrt(2 * process.diffusion[row] / STEPS)
        for _ in range(STEPS):
            u += np.interp(u, cells, drift / STEPS) + np.interp(u, cells, sd) * self.random.standard_normal(
                len(u)
            )
            u = low + np.abs(u - low)
        self.wealth = np.sinh(u)
        wives = (self.spouse >= 0) & (self.sex == 0)
        self.wealth[self.spouse[wives]] = self.wealth[wives]

    def die(self, at: int) -> tuple[np.ndarray, np.ndarray]:
        """Remove those who die and age the rest. Return the estates, and the usual age of their heirs."""
        dies = (self.random.random(len(self.age)) < self.rates.death[at, self.sex, self.age]) | (
            self.age == 90
        )
        leaves_spouse = dies & (self.spouse >= 0) & ~dies[self.spouse]
        self.wealth[self.spouse[leaves_spouse]] += self.wealth[leaves_spouse]
        self.spouse[self.spouse[leaves_spouse]] = -1
        last = dies & ~leaves_spouse
        estates, ages = (
            self.wealth[last],
            self.age[last] + 1 - np.array(self.rates.age_at_birth)[self.sex[last]],
        )
        self.spouse = np.where(self.spouse >= 0, np.cumsum(~dies)[self.spouse] - 1, -1)[~dies]
        self.age, self.sex, self.wealth = self.age[~dies] + 1, self.sex[~dies], self.wealth[~dies]
        return estates, ages

    def enter(self, count: int) -> None:
        """Add `count` single adults of the first age."""
        wealth = self.at_ranks(events.newborn(self.data), self.random.random(count))
        self.age, self.sex = (
            np.append(self.age, np.zeros(count, int)),
            np.append(self.sex, np.arange(count) % 2),
        )
        self.wealth, self.spouse = np.append(self.wealth, wealth), np.append(self.spouse, np.full(count, -1))

    def inherit(self, estates: np.ndarray, ages: np.ndarray) -> None:
        """Split `estates` among children of about these `ages`, and give the parts to heirs."""
        parts = np.maximum(self.random.choice(len(self.rates.children), len(ages), p=self.rates.children), 1)
        ages = np.round(
            ages.repeat(parts) + self.rates.age_at_birth_sd * self.random.standard_normal(parts.sum())
        )
        ages, amounts = np.sort(ages.clip(0, 85)), (estates / parts).repeat(parts)[np.argsort(ages)]
        first, last = (np.searchsorted(-self.age, -ages, side) for side in ("left", "right"))
        pair = first + (self.random.random((2, len(ages))) * (last - first)).astype(int)
        richer = self.random.random(len(ages)) < (1 + self.rates.heirs_tilt) / 2
        heirs = np.where((self.wealth[pair[0]] > self.wealth[pair[1]]) == richer, *pair)
        amounts = amounts[self.matched(self.wealth[heirs], amounts, self.joe)]
        for slots in (heirs, np.where(self.spouse[heirs] >= 0, self.spouse[heirs], heirs)):
            np.add.at(self.wealth, slots, amounts / 2)

    def drawn(self, rates: np.ndarray, eligible: np.ndarray, wanted: float) -> np.ndarray:
        """Return the indices of about `wanted` of the `eligible`, drawn by `rates` for sex and age."""
        chances = rates[self.sex, self.age] * eligible
        return np.flatnonzero(
            self.random.random(len(chances)) < chances * wanted / self.rates.adult_share / chances.sum()
        )

    def divorce(self, at: int, count: int) -> None:
        """Divorce the year's couples, and split their wealth."""
        wives = self.drawn(
            self.rates.divorce[at], (self.spouse >= 0) & (self.sex == 0), self.rates.divorces[at] * count
        )
        husbands, least = self.spouse[wives], self.at_ranks(self.data.mass[0], 0.0)
        total = self.wealth[wives] + self.wealth[husbands]
        hers = self.random.choice(self.rates.spouse_shares, len(wives)) * total
        self.wealth[wives] = hers.clip(np.minimum(least, total / 2), np.maximum(total - least, total / 2))
        self.wealth[husbands] = total - self.wealth[wives]
        self.spouse[wives] = self.spouse[husbands] = -1

    def marry(self, at: int, count: int) -> None:
        """Match the year's brides and grooms, and pool their wealth."""
        single, wanted = self.spouse < 0, self.rates.marriages[at] * count
        rates = self.rates.marriage[at]
        both = [self.drawn(rates, single & (self.sex == sex), 1.2 * wanted) for sex in (0, 1)]
        count = min(round(wanted / self.rates.adult_share), *map(len, both))
        brides, grooms = (np.sort(self.random.permutation(it)[:count]) for it in both)
        grooms = grooms[self.matched(self.wealth[brides], self.wealth[grooms], self.frank)]
        self.wealth[brides] = self.wealth[grooms] = (self.wealth[brides] + self.wealth[grooms]) / 2
        self.spouse[brides], self.spouse[grooms] = grooms, brides

    def matched(self, first: np.ndarray, second: np.ndarray, pool: np.ndarray) -> np.ndarray:
        """Return the index in `second` of the partner of each of `first`, by the copula's draws in `pool`."""
        block, pairs = np.arange(len(first)) // copulas.BLOCK, self.random.choice(pool, len(first), axis=1)
        own, other, u, v = (np.lexsort((values, block)) for values in (first, second, *pairs))
        found = np.empty(len(first), int)
        found[own] = other[np.argsort(v)[u]]
        return found
