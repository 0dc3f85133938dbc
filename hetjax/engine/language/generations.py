"""The law of motion of overlapping generations, in which people age, die, and are replaced."""

import equinox as eqx
import jax
import jax.numpy as jnp
from jax import Array

from hetjax.engine.language.moves import InTurn, Move


class Generations(Move):
    """The moves of all ages together. Age is the first axis of each array but `at_birth`.

    Each entering cohort is 1 + `growth` times the one before, and is spread as `at_birth`, or as the `heirs`
    of those who die. Masses are shares of the population, which grows at that rate only in the long run, and
    each permanent type keeps its share. So the move is linear only without the newborn.
    """

    moves: InTurn
    heirs: InTurn | None
    survival: Array
    growth: Array
    at_birth: Array
    mixing: tuple[int, ...] = eqx.field(static=True)  # the axes other than types, counted from the end

    def spread(self, mass: Array, newborn: bool = True) -> Array:
        older = _spread(self.moves, self.survival * mass)[:-1]
        if not newborn:
            return jnp.concatenate([jnp.zeros_like(mass[:1]), older])
        births = (1 + self.growth) * self.by_type(mass[0])
        people = births + self.by_type(older.sum(0))
        per_head = self.by_type(mass.sum(0)) / jnp.where(people == 0, 1.0, people)
        return per_head * jnp.concatenate([(births * self.newborn(mass))[None], older])

    def leak(self, like: Array) -> Array:
        """Return the worse of the leaks of each age's own moves and of its heirs' moves.

        Births would hide a leak in the move of the whole population.
        """
        own = jax.vmap(InTurn.leak)(self.moves, like)
        if self.heirs is None:
            return own
        left = jax.vmap(InTurn.leak)(self.heirs, like)
        return jnp.where(jnp.abs(own) >= jnp.abs(left), own, left)

    def off_grid(self, mass: Array) -> Array:
        share = jax.vmap(InTurn.off_grid)(self.moves, self.survival * mass).sum()
        if self.heirs is None:
            return share
        return share + jax.vmap(InTurn.off_grid)(self.heirs, (1 - self.survival) * mass).sum()

    def newborn(self, mass: Array) -> Array:
        """Return the share of each type's newborn that starts in each state, given their parents' `mass`."""
        if self.heirs is None:
            return self.at_birth
        return self.within_type(_spread(self.heirs, (1 - self.survival) * mass).sum(0))

    def stationary(self, newborn: Array) -> Array:
        """Return the mass of a population whose cohorts all start as `newborn`. Each type's sums to 1."""

        def older(mass: Array, at: tuple[InTurn, Array]) -> tuple[Array, Array]:
            return at[0].spread(at[1] * mass), mass

        mass = jax.lax.scan(older, newborn, (self.moves, self.survival / (1 + self.growth)))[1]
        return mass / self.by_type(mass.sum(0))

    def by_type(self, values: Array) -> Array:
        """Return the total of `values` within each permanent type."""
        return values.sum(self.mixing, keepdims=True)

    def within_type(self, mass: Array) -> Array:
        """Return `mass` as shares of each permanent type's total."""
        total = self.by_type(mass)
        return mass / jnp.where(total == 0, 1.0, total)


def _spread(moves: InTurn, mass: Array) -> Array:
    return jax.vmap(InTurn.spread)(moves, mass)
