"""Movement between groups of the wealth distribution."""

from collections.abc import Callable, Sequence
from typing import TYPE_CHECKING, Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from hetjax.core.errors import ModelError
from hetjax.core.parameter_path import checked_count
from hetjax.core.ranks import RANKS, checked_ranks
from hetjax.core.schema import is_traced
from hetjax.engine.language.people import People

if TYPE_CHECKING:
    import pandas

_MOST_ROWS = 20_000_000
_NOBODY = 1e-14  # a smaller mass is rounding


class Followed:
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

        They start in the stationary distribution, and then save off the grid. There is a row for each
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
        """Columns by [period, household]."""
        raise NotImplementedError


def mobility(
    people: People, spread: Callable[[Array], Array], years: int, start: Sequence[float], end: Sequence[float]
) -> Array:
    """By [group today, group later], where `spread` moves a mass of survivors on by one period."""

    def later(masses: Array, _: None) -> tuple[Array, None]:
        return jax.vmap(spread)(masses), None

    masses = jax.lax.scan(later, people.mass * people.groups(start), length=years)[0]
    masses = masses.reshape(len(masses), -1)
    arrivals, alive = masses @ people.groups(end).reshape(-1, masses.shape[1]).T, masses.sum(1, keepdims=True)
    # Dividing by an empty group would spoil the other groups' gradients.
    return jnp.where(alive > _NOBODY, arrivals / jnp.maximum(alive, _NOBODY), jnp.nan)
