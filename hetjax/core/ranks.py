"""Groups of people between ranks in wealth."""

from collections.abc import Sequence

import jax.numpy as jnp
import numpy as np
from jax import Array

from hetjax.core.errors import ModelError
from hetjax.numerics.interpolation import monotone_cubic, unit_clip
from hetjax.numerics.lottery import without_negative_mass

RANKS = (0.0, 0.5, 0.9, 0.99, 0.999, 1.0)


def checked_ranks(ranks: Sequence[float]) -> tuple[float, ...]:
    """Return `ranks` as floats, or raise unless they are at least two rising fractions from 0 to 1."""
    if len(ranks) < 2 or not (np.diff(ranks) > 0).all() or ranks[0] < 0 or ranks[-1] > 1:
        raise ModelError("must be at least two rising fractions between 0 and 1", "ranks")
    return tuple(map(float, ranks))


def group_names(ranks: Sequence[float]) -> list[str]:
    """Return a name, such as "90 to 99", for each group between consecutive `ranks`."""
    return [f"{100 * low:g} to {100 * high:g}" for low, high in zip(ranks, ranks[1:], strict=False)]


def memberships(mass: Array, ranks: Sequence[float]) -> Array:
    """Return, by [group, node], the share of each node's `mass` that lies between consecutive `ranks`.

    The nodes must be in rising order of wealth.
    """
    people = without_negative_mass(mass)
    # The floor gives an empty node the groups of its rank.
    people = people / people.sum() + 1e-13
    edges = jnp.append(0.0, jnp.cumsum(people)) / people.sum()
    inner = np.array([{0.0: -1.0, 1.0: 2.0}.get(rank, rank) for rank in ranks])[:, None]
    below = unit_clip((inner - edges[:-1]) / jnp.diff(edges))
    return jnp.diff(below, axis=0)


def group_means(mass: Array, totals: Array, ranks: Sequence[float]) -> Array:
    """Return the mean of a quantity in each group between consecutive `ranks`.

    `mass` is the people at nodes of rising wealth, and `totals` the quantity's total at each node.

    The running total is a cubic in the rank, so that its slope does not jump as a group's end passes a node.
    """
    people = without_negative_mass(mass) / mass.sum() + 1e-13
    edges, cumulative = (jnp.append(0.0, jnp.cumsum(part)) for part in (people, totals / mass.sum()))
    return jnp.diff(monotone_cubic(np.array(ranks) * edges[-1], edges, cumulative)) / np.diff(ranks)
