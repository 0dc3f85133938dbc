"""The tables of a `random-growth` model file."""

import math
from collections.abc import Iterator

import jax
import jax.numpy as jnp
import numpy as np

from hetjax.core.schema import Model, Requirement, Section, is_traced, parameter, setting, table
from hetjax.models.random_growth.walk import TYPES, Walk
from hetjax.numerics.no_derivative import nan_derivatives

_GROWTH = "expected growth of the level of wealth, a year: the drift of its log + sd**2 / 2"
_SD = "standard deviation of a year's change in log wealth"


class Family(Section):
    """The `[family]` table: the dynasties whose wealth is in one firm."""

    growth: jax.Array = parameter(_GROWTH)
    sd: jax.Array = parameter(_SD, within="(0, inf)")
    share: jax.Array = parameter("fraction of all dynasties; 0 or 1 leaves one type", within="[0, 1]")
    exit_rate: jax.Array = parameter(
        "rate of diversifying, a year; entry is exit_rate * share / (1 - share)", within="[0, inf)"
    )


class Diversified(Section):
    """The `[diversified]` table: the dynasties that hold a portfolio."""

    growth: jax.Array = parameter(_GROWTH)
    sd: jax.Array = parameter(_SD, within="(0, inf)")


class Start(Section):
    """The `[start]` table: the distribution from which a transition begins."""

    exponent: jax.Array | None = parameter(
        "a transition starts from this Pareto law, not from the steady state", None, within="(1, inf)"
    )


class Grid(Section):
    """The `[grid]` table: the lattice on which log wealth moves."""

    time_step: float = setting(
        "years, rounded to a whole number of steps a year; 0 is continuous time", 1 / 15000, within="[0, 1]"
    )
    max_sd: float = setting("the largest sd that the lattice can carry", 0.7, within="[0.01, 3]")

    @property
    def steps(self) -> int:
        """The number of steps in a year, or 0 in continuous time."""
        return round(1 / self.time_step) if self.time_step else 0

    @property
    def spacing(self) -> float:
        """The distance between nodes in log wealth, Δ = σ_max √(2 Δt)."""
        return self.max_sd * math.sqrt(2 / self.steps) if self.steps else 0.0

    def requirements(self) -> Iterator[Requirement]:
        usable = self.time_step == 0 or self.time_step >= 1e-9
        yield Requirement(usable, "time_step", "must be at least 1e-9, or 0 for continuous time")


class Parameters(Model):
    """The tables of an `Economy`, which are all that its solver reads."""

    family: Family = table(Family, required=True)
    diversified: Diversified = table(Diversified, required=True)
    start: Start = table(Start)
    grid: Grid = table(Grid)

    def walk(self) -> Walk:
        """Return the law of motion of log wealth."""
        family, diversified = self.family, self.diversified
        growth, sd = jnp.stack([family.growth, diversified.growth]), jnp.stack([family.sd, diversified.sd])
        # As the share tends to 1, entry becomes instant, and everyone moves as a family firm does.
        alone = family.share == 1
        growth, sd = jnp.where(alone, growth[0], growth), jnp.where(alone, sd[0], sd)
        entry = family.exit_rate * family.share / jnp.where(alone, 1.0, 1 - family.share)
        shares = jnp.stack([family.share, 1 - family.share])
        leaving = jnp.stack([family.exit_rate, entry])
        walk = Walk(growth - sd**2 / 2, sd, leaving, shares, self.grid.steps, self.grid.spacing)
        # Where one type is absent, the walk leaves out what its first members would do.
        return nan_derivatives(walk.with_fast_switching(alone), family.share, alone | (family.share == 0))

    def requirements(self) -> Iterator[Requirement]:
        known = not is_traced(self)
        numbers = jax.tree.map(np.asarray, self) if known else self
        for name in TYPES:
            yield from self._fits_lattice(name, getattr(numbers, name), known)
        family, steps = numbers.family, self.grid.steps
        yield Requirement(
            (steps == 0) | (family.share == 1) | (family.exit_rate < steps * (1 - family.share)),
            "family.exit_rate",
            "is too high for the time step: the probabilities of exit and of entry in one step must sum to "
            "less than 1. Lower it, family.share or grid.time_step.",
        )

    def _fits_lattice(self, name: str, dynasty: Family | Diversified, known: bool) -> Iterator[Requirement]:
        """Yield the requirements that give one type of `dynasty` valid chances of moving on the lattice."""
        grid = self.grid
        yield Requirement(
            dynasty.sd <= grid.max_sd, f"{name}.sd", f"is above grid.max_sd = {grid.max_sd:g}. Raise that."
        )
        if not grid.steps:
            return
        drift = dynasty.growth - dynasty.sd**2 / 2
        square = dynasty.sd**2 + drift**2 / grid.steps
        up, down = ((square + sign * drift * grid.spacing) / (4 * grid.max_sd**2) for sign in (1, -1))
        for move, chance in {"moving up": up, "moving down": down, "staying put": 1 - up - down}.items():
            shown = f" of {chance:.3g}" if known else ""
            yield Requirement(
                chance > 0,
                f"{name}.growth",
                f"and {name}.sd give {move} a probability{shown} a step, which must be in (0, 1). "
                "Shorten grid.time_step, or set it to 0 for continuous time.",
            )
