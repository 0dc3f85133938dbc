"""Movement between groups of the wealth distribution."""

from collections.abc import Callable, Sequence
from typing import TYPE_CHECKING, Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from hetjax.core.compiling import part
from hetjax.core.errors import ModelError
from hetjax.core.parameter_path import checked_count
from hetjax.core.ranks import RANKS, checked_ranks, memberships
from hetjax.core.schema import is_traced
from hetjax.engine.language.calls import with_nodes
from hetjax.engine.language.grid import AssetGrid
from hetjax.engine.language.people import People
from hetjax.engine.statistics.fine_states import FineStates
from hetjax.engine.steady_state.equations import Equilibrium

if TYPE_CHECKING:
    import pandas

_MOST_ROWS = 20_000_000
_NOBODY = 1e-14  # a smaller mass is rounding
_SETTLING = 12  # periods; with ages, it is a whole life
# Wealth that is an output is ranked on this many levels, whose gaps grow by this many e-folds.
_LEVELS, _CROWDING = 20_000, 10.0


class HouseholdDynamics:
    """The base of a steady state whose households can be followed over time."""

    def mobility(self, years: int = 1, ranks: Sequence[float] = RANKS) -> Array:
        """Return the chance of being in each wealth group after `years`, in a row for each group today.

        The groups lie between `ranks`. Those who die in the meantime are left out, and a group of which
        nobody is left has NaN.
        """
        return self.chances_of_moving(years, ranks, ranks)

    def chances_of_moving(self, years: int, start: Sequence[float], end: Sequence[float]) -> Array:
        """Return `mobility` over `years`, from groups between the ranks `start` to those between `end`."""
        return self._mobility(checked_count(years, "years", 1, 1), checked_ranks(start), checked_ranks(end))

    def simulate(self, households: int = 1000, periods: int = 10, seed: int = 0) -> "pandas.DataFrame":
        """Return a panel of this many `households` over this many `periods`, drawn with this `seed`.

        Households start in the stationary distribution, and then save off the grid. There is a row for each
        `household` and `period`. One who dies is replaced by a newborn with a new number.
        """
        import pandas

        for name, count in {"households": households, "periods": periods, "seed": seed}.items():
            if isinstance(count, bool) or not isinstance(count, int | np.integer) or count < (name != "seed"):
                raise ModelError(f"must be a whole number of at least {int(name != 'seed')}", name)
        if households * periods > _MOST_ROWS:
            raise ModelError(f"Households times periods may be {_MOST_ROWS:,} at the most.")
        if is_traced(self):
            raise ModelError("A panel is a data frame, so it is drawn outside jit, grad and vmap.")
        columns = dict(self._panel(jax.random.key(seed), int(households), int(periods)))
        born = np.cumsum(columns.pop("newborn", np.zeros((periods, 1), int)), 0)
        first = {
            "household": np.arange(households) + households * born,
            "period": np.arange(periods)[:, None],
        }
        flat = {
            name: np.broadcast_to(it, (periods, households)).T.ravel()
            for name, it in (first | columns).items()
        }
        return pandas.DataFrame(flat)

    def _mobility(self, years: int, start: tuple[float, ...], end: tuple[float, ...]) -> Array:
        raise NotImplementedError

    def _panel(self, key: Array, households: int, periods: int) -> dict[str, Any]:
        """Return the columns of a simulated panel, each by [period, household]."""
        raise NotImplementedError


@part
def mobility(at: Equilibrium, years: int, start: tuple[float, ...], end: tuple[float, ...]) -> Array:
    """Return the chances by [group today, group later], among those who live for these `years`."""
    period, step, people = at.settled()
    axes = enumerate(with_nodes(period.model, period.now).axes.values(), -at.mass.ndim)
    nodes = {axis: grid.nodes for axis, grid in axes if isinstance(grid, AssetGrid)}
    if people.grid is not None:
        nodes[people.axis - at.mass.ndim] = people.grid.nodes
    fine = FineStates.of(at.mass.shape, nodes, step.moves)
    moves, everyone = fine.move(step.moves), fine.mass(people.smoothed().mass)
    # The first node also holds people who own a little. A few periods on the fine states set them apart.
    settling = _SETTLING if people.ages is None else len(people.ages)
    everyone = jax.lax.scan(
        jax.checkpoint(lambda mass, _: (moves.spread(mass), None)), everyone, length=settling
    )[0]
    binned = _ranking(fine, people)

    def groups(mass: Array, ranks: tuple[float, ...]) -> Array:
        return jax.vmap(jax.linear_transpose(binned, mass))(memberships(binned(mass), ranks))[0]

    @jax.checkpoint
    def later(masses: tuple[Array, Array], _: None) -> tuple[tuple[Array, Array], None]:
        survivors = jax.vmap(lambda mass: moves.spread(mass, newborn=False))(masses[1])
        return (moves.spread(masses[0]), survivors), None

    # On the fine states the distribution still drifts a little, so people are ranked again at the end.
    everyone, masses = jax.lax.scan(later, (everyone, everyone * groups(everyone, start)), length=years)[0]
    masses = masses.reshape(len(masses), -1)
    arrivals, alive = (
        masses @ groups(everyone, end).reshape(-1, everyone.size).T,
        masses.sum(1, keepdims=True),
    )
    # Dividing by an empty group would spoil the other groups' gradients.
    return jnp.where(alive > _NOBODY, arrivals / jnp.maximum(alive, _NOBODY), jnp.nan)


def _ranking(fine: FineStates, people: People) -> Callable[[Array], Array]:
    """Return the function that sums a mass on the `fine` states onto rising levels of wealth."""
    if people.grid is not None and "wealth" not in people.names:
        return people.grid.marginal
    wealth = fine.values(people["wealth"]).ravel()
    lowest, highest = wealth[jnp.argmin(wealth)], wealth[jnp.argmax(wealth)]
    share = (wealth - lowest) / (highest - lowest + 1e-9 * jnp.abs(highest) + 1e-100)
    place = jnp.log1p(share * np.expm1(_CROWDING)) * ((_LEVELS - 1) / _CROWDING)
    first = jnp.clip(place.astype(jnp.int32), 0, _LEVELS - 2)

    def binned(mass: Array) -> Array:
        upper = mass.ravel() * (place - first)
        return jnp.zeros(_LEVELS).at[first].add(mass.ravel() - upper).at[first + 1].add(upper)

    return binned
