"""Looking up one year of a path."""

import jax.numpy as jnp
from jax import Array

from hetjax.core.errors import ModelError
from hetjax.core.schema import is_traced


def in_year(rows: Array, years: Array, year: int) -> Array:
    """Return the entry of `rows` that belongs to `year`, where `years` gives the year of each.

    A year that is not among them raises an error, or gives NaN under `jit`.
    """
    if is_traced((years, year)):
        return rows[jnp.argmax(years == year)] * jnp.where((years == year).any(), 1.0, jnp.nan)
    first, last = years.tolist()[0], years.tolist()[-1]
    if year not in range(first, last + 1):
        raise ModelError(f"must be a whole number from {first} to {last}, not {year!r}", "year")
    return rows[int(year) - first]
