"""The law of motion: a trinomial walk in log wealth with a floor, and switching between two types.

One set of formulas serves the lattice and its continuous-time limit, where `steps` and `spacing` are 0.
Arrays hold each type's *mass*, where the paper holds its density, so that the types' shares may move.
"""

import dataclasses

import equinox as eqx
import jax
import jax.numpy as jnp
from jax import Array
from jax.typing import ArrayLike

TYPES = ("family", "diversified")


class Walk(eqx.Module):
    """The law of motion of log wealth. Each array has two entries: family firms, then the diversified.

    Attributes:
        drift: The yearly drift μ of log wealth.
        sd: Its yearly standard deviation σ.
        leaving: The yearly rate κ of switching to the other type.
        shares: The long-run share ν of each type.
        steps: The steps in a year; 0 in continuous time.
        spacing: The distance Δ between nodes in log wealth.
    """

    drift: Array
    sd: Array
    leaving: Array
    shares: Array
    steps: int = eqx.field(static=True)
    spacing: float = eqx.field(static=True)

    @property
    def time_step(self) -> float:
        return 1 / self.steps if self.steps else 0.0

    @property
    def diffusion(self) -> Array:
        """The diffusion coefficient D = p_up Δ²/Δt of each type, which tends to σ²/2."""
        return (self.sd**2 + self.drift**2 * self.time_step + self.drift * self.spacing) / 2

    @property
    def switching(self) -> Array:
        """The generator Q of the types' masses, by [to, from]."""
        return jnp.array([[-1.0, 1.0], [1.0, -1.0]]) * self.leaving

    @property
    def persistence(self) -> Array:
        """The autocorrelation of a dynasty's type over one step, φ_F + φ_D − 1."""
        return 1 - self.time_step * self.leaving.sum()

    def with_fast_switching(self, where: Array) -> "Walk":
        """Return this walk, in which types switch quickly if `where` holds.

        Between types that are alike, switching changes no one's wealth.
        """
        return dataclasses.replace(self, leaving=jnp.where(where, self.shares[::-1] / 2, self.leaving))

    def probabilities(self) -> tuple[Array, Array]:
        """Return the chances of moving up and down in one step (equations E1 and E2)."""
        up = self.diffusion * self.time_step / self.spacing**2
        return up, up - self.drift * self.time_step / self.spacing

    def step(self, mass: Array) -> Array:
        """Apply the operator 𝕋 of equations A1 to A3 to `mass`, by [type, node]. Both ends reflect."""
        up, down = self.probabilities()
        flow = jnp.pad(up[:, None] * mass[:, :-1] - down[:, None] * mass[:, 1:], ((0, 0), (1, 1)))
        moved = mass + flow[:, :-1] - flow[:, 1:]
        chance = self.leaving * self.time_step
        leavers = chance[0] * moved[0] - chance[1] * moved[1]
        return moved + jnp.array([[-1.0], [1.0]]) * leavers[None]

    def stepped(self, mass: Array, count: int | Array) -> Array:
        """Return `mass` after `count` steps: the slow route, against which the closed forms are checked."""
        return jax.lax.fori_loop(0, count, lambda _, mass: self.step(mass), mass)

    def steepness(self, exponent: ArrayLike) -> Array:
        """Return v = (e^{ζΔ} − 1)/Δ for the `exponent` ζ. The walk's equations are polynomials in v."""
        exponent = jnp.asarray(exponent)
        return jnp.expm1(exponent * self.spacing) / self.spacing if self.spacing else exponent

    def exponent(self, steepness: Array) -> Array:
        """Return the Pareto exponent ζ = −log(λ)/Δ that has this `steepness`."""
        return jnp.log1p(steepness * self.spacing) / self.spacing if self.spacing else steepness

    def tail_growth(self, steepness: Array) -> Array:
        """Return ψ = (A − 1)/Δt of equation C10 by type: how fast a Pareto tail grows if nobody switches."""
        v = steepness[..., None]
        return v * (self.drift + self.diffusion * v) / (1 + v * self.spacing)

    def generator(self, steepness: Array) -> Array:
        """Return L by [..., to, from], where one step multiplies a Pareto tail's weights by I + Δt L (C8)."""
        tail_growth = self.tail_growth(steepness)[..., None, :]
        return self.switching + (jnp.eye(2) + self.time_step * self.switching) * tail_growth
