"""An estimate as yearly drivers of wealth, which can be changed, run forward and differentiated."""

import dataclasses
from collections.abc import Callable

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from jax.typing import ArrayLike

from hetjax.core.errors import ModelError
from hetjax.models.kolmogorov import events
from hetjax.models.kolmogorov.dynamics import Dynamics
from hetjax.models.kolmogorov.observations import INCOME_SOURCES, MAX_ASINH, MAX_YEARS
from hetjax.models.kolmogorov.portrait import income_sd
from hetjax.models.kolmogorov.process import Process, check_count
from hetjax.models.kolmogorov.smoothing import filled, interpolate
from hetjax.models.kolmogorov.taxes import Responses, tax_flows

HEADROOM = 2.0  # in asinh(w), above the richest bin ever seen
GROWTH_YEARS = 10
MAX_GRID = 5_000_000


class Jump(eqx.Module):
    """A life event that comes at the rate `hazard`, moves asinh(w) by `shift`, and then takes `tax`.

    The tax is in multiples of average income.
    """

    hazard: Array
    shift: Array
    tax: Array


class History(eqx.Module):
    """The drivers of wealth by year, kept apart so that a counterfactual can change one of them.

    Tables have a row a year, and a column a cell. Flows are divided by √(1 + w²).

    Attributes:
        asinh_wealth: The centre of each cell.
        start: Each cell's share of people in the first year.
        observed_rank: Each cell's rank in the data, as -log(1 - F). This table ends at the last estimated
            bin.
        labor: Labour income. It goes by rank, so that its total does not grow with wealth: each cell's is
            paid to whoever has the cell's `observed_rank`.
        capital: Capital income.
        gains: Capital gains.
        growth: What the growth of average income does to wealth in multiples of it. It is negative.
        consumption: Mean consumption.
        wealth_tax: The wealth tax paid.
        income_variance: The variance of income.
        consumption_variance: The variance of consumption.
        births: The newborn, as a share of the population a year, or None.
        death_hazard: The yearly rate of death, or None.
        jumps: The hazard, the shift and the tax of inheritance, marriage and divorce, where the data have
            them.
        first_year: The year of the first row.
    """

    asinh_wealth: Array
    start: Array
    observed_rank: Array
    labor: Array
    capital: Array
    gains: Array
    growth: Array
    consumption: Array
    wealth_tax: Array
    income_variance: Array
    consumption_variance: Array
    births: Array | None
    death_hazard: Array | None
    jumps: dict[str, Jump]
    first_year: int = eqx.field(static=True)

    @property
    def years(self) -> np.ndarray:
        """The year of each row. The last row leads to the year after it."""
        return self.first_year + np.arange(len(self.labor))

    @jax.jit
    def process(self) -> Process:
        """Return the drift, diffusion and jumps that these drivers add up to, for `forward` or `simulate`."""
        u, diffusion = self.asinh_wealth, (self.income_variance + self.consumption_variance) / 2
        earned, ranked = self.labor * jnp.cosh(u), self.observed_rank.shape[1]
        beyond = (jnp.arange(len(u)) >= ranked) * (earned - earned[:, ranked - 1, None]) / jnp.cosh(u)
        saving = beyond + self.capital + self.gains + self.growth - self.consumption - self.wealth_tax
        hazard = destination = None
        if self.jumps:
            stacked = jax.tree.map(lambda *tables: jnp.stack(tables, 1), *self.jumps.values())
            hazard, destination = stacked.hazard, jnp.arcsinh(jnp.sinh(u + stacked.shift) - stacked.tax)
        drift = saving - diffusion * jnp.tanh(u)
        tables = drift, diffusion, self.births, self.death_hazard, hazard, destination
        return Process(u, self.start, *tables, earned[:, :ranked], self.observed_rank, self.first_year)

    def with_estate_tax(self, scale: ArrayLike) -> "History":
        """Return a copy whose estate tax is `scale` times as large, up to the whole inheritance.

        `scale` is a number, or a table by year and cell.
        """
        if "inheritance" not in self.jumps:
            raise ModelError("these data have no inheritances to tax")
        heirs, u = self.jumps["inheritance"], self.asinh_wealth
        most = jnp.maximum(jnp.sinh(u + heirs.shift) - jnp.sinh(u), heirs.tax)
        taxed = Jump(heirs.hazard, heirs.shift, jnp.minimum(scale * heirs.tax, most))
        return dataclasses.replace(self, jumps=self.jumps | {"inheritance": taxed})

    def with_wealth_tax(
        self, tax: Callable[[Array], Array], responses: Responses | None = None, *, since: int
    ) -> "History":
        """Return acopy with a wealth tax.

        Args:
            tax: A `WealthTax`, or any function from wealth to the tax owed.
            responses: How much the tax makes people hide and consume. By default they do not respond.
            since: The first year of the tax.
        """
        paid, spent = tax_flows(tax, responses or Responses(), self.asinh_wealth)
        levied = (self.years >= since)[:, None]
        return dataclasses.replace(
            self,
            wealth_tax=jnp.where(levied, paid / jnp.cosh(self.asinh_wealth), self.wealth_tax),
            consumption=self.consumption * jnp.where(levied, spent, 1.0),
        )


@dataclasses.dataclass(frozen=True)
class Layout:
    """The years and cells of a `History`, and the way to them from the years and bins of an estimate."""

    dynamics: Dynamics
    years: np.ndarray
    cells: np.ndarray

    def __call__(self, values: np.ndarray) -> np.ndarray:
        """Return `values` by observed year and estimated bin on these years and cells.

        They are interpolated, and are constant beyond their ends.
        """
        portrait = self.dynamics.portrait
        whole = filled(portrait.years, filled(portrait.asinh_wealth, values), 0)
        return interpolate(
            self.years, portrait.years, interpolate(self.cells, portrait.asinh_wealth, whole), 0
        )

    def income(self, column: str) -> np.ndarray:
        """Return a `column` of the data's income by bin, on these years and cells."""
        return self(self.dynamics.data.income[column][:, self.dynamics.bins])


def history(
    dynamics: Dynamics, *, since: int | None = None, until: int | None = None, refine: int = 2
) -> History:
    """Return the drivers of wealth that an estimate implies, year by year.

    Beyond the estimated bins, and after the last year, everything keeps its last value, except that growth
    keeps its mean over the last ten years.

    Args:
        dynamics: An estimate, from `estimate_dynamics`.
        since: The year whose histogram is the start. By default, the data's first.
        until: The year in which the path ends. By default, the data's last.
        refine: The number of cells in a bin.
    """
    data, portrait, bins = dynamics.data, dynamics.portrait, dynamics.bins
    since, until = int(data.years[0] if since is None else since), data.years[-1] if until is None else until
    first_row = data.row(since)
    check_count(until, "until", since + 2 * MAX_YEARS, since + 1)
    richest = np.flatnonzero(data.density.any(0))[-1]
    room = min(HEADROOM, MAX_ASINH + 1 - data.asinh_wealth[richest])
    count = richest + 1 + round(room / data.bin_width)
    check_count(refine, "refine", max(1, MAX_GRID // (count * (until - since))))
    cells = data.asinh_wealth[0] + ((np.arange(count * refine) + 0.5) / refine - 0.5) * data.bin_width
    on_grid = Layout(dynamics, np.arange(since, until), cells)

    def split(mass: np.ndarray) -> np.ndarray:
        kept = np.pad(mass[:count], (0, max(0, count - len(mass))))
        return np.repeat(kept / kept.sum() / refine, refine)

    growth = on_grid.income("growth_effect")
    recent = np.arange(max(data.years[0], data.years[-1] - GROWTH_YEARS + 1), data.years[-1] + 1)
    growth[on_grid.years > data.years[-1]] = Layout(dynamics, recent, cells).income("growth_effect").mean(0)
    # A year without data belongs to the period of the last year that has some.
    period = portrait.period[np.searchsorted(data.years, on_grid.years, "right") - 1]
    spending = dynamics.consumption_mean / np.cosh(portrait.asinh_wealth)
    births = death_hazard = None
    if "death_rate" in data.rates:
        birth_rate = np.interp(on_grid.years, data.years, data.rates["birth_rate"])
        births = birth_rate[:, None] * split(events.newborn(data))
        death_hazard = on_grid(events.hazard(data, bins, "death_rate", "cdf_death"))
    ranked = cells[cells <= portrait.asinh_wealth[-1]]
    rank = interpolate(ranked, data.asinh_wealth, -np.log(np.maximum(data.survival, 1e-15)))
    tables = {
        "asinh_wealth": cells,
        "start": split(data.mass[first_row]),
        # The small slope keeps ranks rising across empty bins.
        "observed_rank": interpolate(on_grid.years, data.years, rank, 0) + 1e-7 * (ranked - ranked[0]),
        **{name: on_grid.income(f"mean_{name}") for name in INCOME_SOURCES},
        "growth": growth,
        "consumption": interpolate(cells, portrait.asinh_wealth, spending)[period],
        "wealth_tax": np.zeros_like(growth),
        "income_variance": on_grid(income_sd(data, bins, dynamics.bandwidths) ** 2),
        "consumption_variance": on_grid(np.broadcast_to(2 * dynamics.lines.diffusion, portrait.x.shape)),
        "births": births,
        "death_hazard": death_hazard,
        "jumps": {name: _jump(name, on_grid) for name in data.jumps},
    }
    return History(**jax.device_put(tables), first_year=since)


def _jump(name: str, on_grid: Layout) -> Jump:
    """Return the life event `name` on the years and cells of `on_grid`, from its distributions."""
    data, bins = on_grid.dynamics.data, on_grid.dynamics.bins
    before, after = f"cdf_{name}_before", f"cdf_{name}_after"
    untaxed = f"{after}_pretax" if f"{after}_pretax" in data.events else after
    gross, net = (on_grid(events.jump(data, bins, before, end)) for end in (untaxed, after))
    gross = np.maximum(gross, net)
    tax = np.sinh(on_grid.cells + gross) - np.sinh(on_grid.cells + net)
    return Jump(*jax.device_put((on_grid(events.hazard(data, bins, f"{name}_rate", before)), gross, tax)))
