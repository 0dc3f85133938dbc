"""The law of motion of one person's wealth, which the forward equation and the particles both follow."""

from typing import NamedTuple

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from hetjax.core.distribution import WealthDistribution
from hetjax.core.errors import ModelError
from hetjax.core.schema import is_traced

MAX_STEPS_PER_YEAR = 1000
INVALID = (
    "The process is invalid: its tables must be finite, its diffusion, births and hazards cannot be "
    "negative, its ranks must rise, and start must hold shares that sum to 1."
)


def _floats(values: Array | np.ndarray | None) -> Array | None:
    return None if values is None else jnp.asarray(values, float)


class ProcessYear(NamedTuple):
    """The law of motion in one year: a row of each table of a `Process`."""

    drift: Array
    diffusion: Array
    births: Array | None
    death_hazard: Array | None
    jump_hazard: Array | None
    destination: Array | None
    earnings: Array | None
    earnings_rank: Array | None

    def total_drift(self, asinh_wealth: Array, mass: Array) -> Array:
        """Return the drift in each cell, with the earnings that its rank in `mass` brings."""
        if self.earnings is None or self.earnings_rank is None:
            return self.drift
        rank = -jnp.log(jnp.cumsum(mass[::-1])[::-1] - mass / 2 + 1e-30)
        return self.drift + jnp.interp(rank, self.earnings_rank, self.earnings) / jnp.cosh(asinh_wealth)


class Process(eqx.Module):
    """The law of motion du = drift dt + √(2 · diffusion) dB of u = asinh(w), reflected at the grid's ends.

    Row t of each table holds from `first_year` + t to the next year, with a column a cell.

    Attributes:
        asinh_wealth: The centres of equal cells.
        start: Each cell's share of people at the start.
        drift: The yearly drift of u.
        diffusion: Half the yearly variance of u.
        births: The newborn, as a share of the population a year.
        death_hazard: The yearly rate of death.
        jump_hazard: The yearly rate of each kind of jump, by [year, kind, cell].
        destination: What u becomes in such a jump, in the same shape.
        earnings: An income, in average incomes, that goes by rank at the start of the year and adds to the
            drift.
        earnings_rank: The rising ranks at which it is given, as -log(1 - F). Beyond them it is flat.
        first_year: The year of the first row.
    """

    asinh_wealth: Array = eqx.field(converter=_floats)
    start: Array = eqx.field(converter=_floats)
    drift: Array = eqx.field(converter=_floats)
    diffusion: Array = eqx.field(converter=_floats)
    births: Array | None = eqx.field(default=None, converter=_floats)
    death_hazard: Array | None = eqx.field(default=None, converter=_floats)
    jump_hazard: Array | None = eqx.field(default=None, converter=_floats)
    destination: Array | None = eqx.field(default=None, converter=_floats)
    earnings: Array | None = eqx.field(default=None, converter=_floats)
    earnings_rank: Array | None = eqx.field(default=None, converter=_floats)
    first_year: int = eqx.field(default=0, static=True)

    def __check_init__(self) -> None:
        cells = self.asinh_wealth.size
        if self.asinh_wealth.ndim != 1 or cells < 5 or self.start.shape != (cells,):
            raise ModelError("and start must be lists of one length, with at least 5 cells", "asinh_wealth")
        if not is_traced(self.asinh_wealth):
            widths = np.diff(np.asarray(self.asinh_wealth))
            if not (widths[0] > 0 and np.allclose(widths, widths[0], rtol=1e-6, atol=0)):
                raise ModelError("must rise in equal steps", "asinh_wealth")
        shape = (*self.drift.shape[:1], cells)
        for name in ("drift", "diffusion", "births", "death_hazard"):
            table = getattr(self, name)
            if table is not None and (table.ndim != 2 or table.shape != shape or not table.size):
                raise ModelError(f"must have a row a year and {cells} columns, not shape {table.shape}", name)
        jumps = [None if table is None else table.shape for table in (self.jump_hazard, self.destination)]
        if jumps[0] != jumps[1] or (jumps[0] is not None and (len(jumps[0]) != 3 or jumps[0][::2] != shape)):
            raise ModelError("and destination must both have the shape (years, kinds, cells)", "jump_hazard")
        paid = [None if table is None else table.shape for table in (self.earnings, self.earnings_rank)]
        if paid[0] != paid[1] or (paid[0] is not None and paid[0][:-1] != shape[:1]):
            raise ModelError("and earnings_rank must both have the shape (years, ranks)", "earnings")

    @property
    def width(self) -> Array:
        return self.asinh_wealth[1] - self.asinh_wealth[0]

    @property
    def yearly(self) -> ProcessYear:
        """The tables that have a row a year, to scan over."""
        return ProcessYear(*(getattr(self, name) for name in ProcessYear._fields))

    @jax.jit
    def is_valid(self) -> Array:
        """Return whether the tables are finite and of the right signs, and `start` sums to 1."""
        signed = [self.start, self.diffusion, self.births, self.death_hazard, self.jump_hazard]
        checks = [jnp.all(table >= 0) for table in signed if table is not None]
        checks += [jnp.all(jnp.isfinite(table)) for table in self.yearly if table is not None]
        if self.earnings_rank is not None:
            checks.append(jnp.all(jnp.diff(self.earnings_rank) > 0))
        return jnp.all(jnp.array(checks)) & (jnp.abs(self.start.sum() - 1) < 1e-8)

    def neighbours(self, position: Array) -> tuple[Array, Array]:
        """Return the cell whose centre is next below each position, and the weight of the one above it."""
        cells = len(self.asinh_wealth)
        place = jnp.clip((position - self.asinh_wealth[0]) / self.width, 0, cells - 1)
        below = jnp.clip(jnp.floor(place).astype(int), 0, cells - 2)
        return below, place - below


def check_count(value: int, key: str, most: int, least: int = 1) -> None:
    """Raise a `ModelError` that names `key`, unless `value` is a whole number from `least` to `most`."""
    if not isinstance(value, int | np.integer) or not least <= value <= most:
        raise ModelError(f"must be a whole number from {least:,} to {most:,}, not {value!r}", key)


def cell_wealth(asinh_wealth: Array) -> Array:
    """Return the mean wealth in each cell, of people who are uniform in asinh(w) within it."""
    half = (asinh_wealth[1] - asinh_wealth[0]) / 2
    return jnp.sinh(asinh_wealth) * jnp.sinh(half) / half


def wealth_moments(asinh_wealth: Array, mass: Array) -> dict[str, Array]:
    """Return the top shares, the Gini coefficient and the mean of wealth, for a `mass` by cell."""
    distribution = WealthDistribution(cell_wealth(asinh_wealth), mass)
    return distribution.inequality() | {"mean_wealth": distribution.mean}


# The same moments for each row of a mass by [year, cell].
yearly_moments = jax.jit(jax.vmap(wealth_moments, (None, 0)))
