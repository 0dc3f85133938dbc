"""The Kolmogorov forward equation, ∂f/∂t = -∂(μ f)/∂u + ∂²(D f)/∂u² + births - deaths + jumps.

Finite volumes with Scharfetter and Gummel's fluxes, and the modified Patankar-Runge-Kutta step of
Burchard, Deleersnijder and Meister. The scheme is of second order, and at any step size it conserves mass
and keeps it non-negative. A step costs two tridiagonal solves.
"""

import functools
from collections.abc import Callable

import equinox as eqx
import jax
import jax.numpy as jnp
from jax import Array

from hetjax.core.distribution import WealthDistribution
from hetjax.core.parameter_path import in_year
from hetjax.core.results import Transition
from hetjax.core.solving import raise_or_nan, require_64_bits
from hetjax.core.status import Status, first_failure
from hetjax.models.kolmogorov.process import (
    INVALID,
    MAX_STEPS_PER_YEAR,
    Process,
    ProcessYear,
    cell_wealth,
    check_count,
    wealth_moments,
)
from hetjax.numerics.implicit import stop_gradient
from hetjax.numerics.no_derivative import nan_derivatives

# Masses below this count as equal in the Patankar weights, which keeps their derivatives finite.
TINY = 1e-60


class WealthPath(Transition):
    """The distribution of wealth year by year, as `forward` returns it.

    Attributes:
        asinh_wealth: The centre of each cell.
        mass: The share of people, with a row for each of `years` and a column for each cell.
    """

    asinh_wealth: Array = eqx.field(kw_only=True)
    mass: Array = eqx.field(kw_only=True)

    def distribution(self, year: int) -> WealthDistribution:
        """Return the distribution of wealth in `year`, in multiples of average income."""
        return WealthDistribution(cell_wealth(self.asinh_wealth), in_year(self.mass, self.years, year))

    @property
    def warnings(self) -> list[str]:
        held = float(self.diagnostics["wealth_at_top"])
        note = f"The last unit of asinh(w) on the grid comes to hold {held:.1%} of wealth: extend the grid."
        return [note] if held > 0.02 else []

    def explain(self) -> str:
        return INVALID if self.status == Status.INVALID_PARAMETERS.value else super().explain()


def forward(process: Process, steps_per_year: int = 4) -> WealthPath:
    """Solve the forward equation for the distribution in every year.

    Args:
        process: The law of motion. `jit`, `grad` and `vmap` work in each of its arrays.
        steps_per_year: The number of time steps in a year.
    """
    require_64_bits()
    check_count(steps_per_year, "steps_per_year", MAX_STEPS_PER_YEAR)
    return raise_or_nan(_forward(process, steps_per_year), process)


@functools.partial(jax.jit, static_argnums=1)
def _forward(process: Process, steps: int) -> WealthPath:
    def year(mass: Array, now: ProcessYear) -> tuple[Array, Array]:
        drift = now.total_drift(process.asinh_wealth, mass)
        up, down = (rate / steps for rate in _exchange_rates(drift, now.diffusion, process.width))
        half_of_events = _events(process, now, 0.5 / steps)

        def step(_: int, mass: Array) -> Array:
            mass = half_of_events(mass)
            first = _implicit(up, down, mass)
            weight = (1 + (mass + TINY) / (first + TINY)) / 2
            return half_of_events(_implicit(up * weight, down * weight, mass))

        mass = jax.lax.fori_loop(0, steps, step, mass)
        return mass, mass

    _, later = jax.lax.scan(year, process.start, process.yearly)
    u, mass = process.asinh_wealth, jnp.concatenate([process.start[None], later])
    error = nan_derivatives(jnp.abs(stop_gradient(mass).sum(1) - 1).max(), process)
    held = jnp.abs(cell_wealth(u))
    at_top = mass @ jnp.where(u > u[-1] - 1, held, 0.0) / (mass @ held)
    return WealthPath(
        jax.vmap(wealth_moments, (None, 0))(u, mass),
        years=process.first_year + jnp.arange(len(mass)),
        asinh_wealth=u,
        mass=mass,
        status=first_failure((process.is_valid(), Status.INVALID_PARAMETERS), (error < 1e-6, Status.FAILED)),
        diagnostics={"mass_error": error, "wealth_at_top": at_top[at_top.argmax()]},
    )


def _exchange_rates(drift: Array, diffusion: Array, width: Array) -> tuple[Array, Array]:
    """Return the yearly rates at which each cell's people move one cell up, and one cell down."""
    speed = (drift[1:] + drift[:-1]) / 2 - jnp.diff(diffusion) / width
    spread = (diffusion[1:] + diffusion[:-1]) / 2 + 1e-14
    peclet = speed * width / (2 * spread)
    small = jnp.abs(peclet) < 1e-3
    safe = jnp.where(small, 1.0, peclet)
    mixing = spread / width * jnp.where(small, 1 + peclet**2 / 3, safe / jnp.tanh(safe))
    up, down = (jnp.maximum(mixing + sign * speed / 2, 0) / width for sign in (1, -1))
    return jnp.pad(up, (0, 1)), jnp.pad(down, (1, 0))


def _implicit(up: Array, down: Array, mass: Array) -> Array:
    """Return `mass` after a backward Euler step, in which these shares move `up` and `down` a cell.

    Each column of the step's matrix sums to one, which conserves mass.
    """
    lower, upper = jnp.pad(-up[:-1], (1, 0)), jnp.pad(-down[1:], (0, 1))
    return jax.lax.linalg.tridiagonal_solve(lower, 1 + up + down, upper, mass[:, None])[:, 0]


def _events(process: Process, now: ProcessYear, span: float) -> Callable[[Array], Array]:
    """Return the function that applies the jumps, deaths and births of `span` years."""
    _, _, births, death_hazard, jump_hazard, destination, _, _ = now
    dying = 0.0 if death_hazard is None else -jnp.expm1(-span * death_hazard)
    newborn = jnp.zeros(()) if births is None else births * span
    if jump_hazard is not None and destination is not None:
        total = span * jump_hazard.sum(0) + 1e-30
        leaving = span * jump_hazard * -jnp.expm1(-total) / total
        below, weight = process.neighbours(destination)
        targets, arriving = jnp.stack([below, below + 1]), jnp.stack([1 - weight, weight]) * leaving
        staying = jnp.maximum(1 - leaving.sum(0), 0)

    def apply(mass: Array) -> Array:
        if jump_hazard is not None:
            mass = (staying * mass).at[targets].add(arriving * mass)
        dead = dying * mass
        # To second order, births follow the changing population, and the newborn can die.
        born = newborn * (1 + (newborn.sum() - dead.sum() - dying) / 2)
        # Shares are of the living. Dividing by their expected number, not by the sum, keeps errors visible.
        return (mass - dead + born) / (1 - dead.sum() + born.sum())

    return apply
