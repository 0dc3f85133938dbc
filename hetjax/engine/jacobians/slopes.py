"""The slopes of single-period equations in what they read, at any lead or lag, and their use on series."""

import functools
from collections.abc import Callable, Mapping, Sequence
from typing import Any, NamedTuple

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from jax.interpreters.partial_eval import dce_jaxpr

from hetjax.core.errors import ModelError
from hetjax.numerics.loops import xp

_MOST_INPUTS = 500


class Input(NamedTuple):
    """An aggregate or a parameter called `name`, as an equation reads it `shift` periods ahead.

    Before the period `first` the reading does not move, as it comes through a price that was set before the
    news.
    """

    name: str
    shift: int = 0
    first: int = 0


# Gives the change in an input from its steady level.
Deviation = Callable[[Input], Any]
# By name and [period, experiment]. What is left out does not move.
Series = Mapping[str, Array]


class Slopes(eqx.Module):
    """The derivatives of some equations, by [row, input]. Each of `inputs` is read by one at least."""

    rows: tuple[Any, ...] = eqx.field(static=True)
    inputs: tuple[Input, ...] = eqx.field(static=True)
    matrix: Array

    @classmethod
    def of(cls, equations: Callable[[Deviation], Mapping[Any, Array]], moving: bool = False) -> "Slopes":
        """Return the slopes of the `equations`; if `moving`, of only those that read something."""
        rows: list[Any] = []

        def evaluated(deviation: Deviation) -> list[Array]:
            found = equations(deviation)
            rows[:] = found
            return [jnp.asarray(value, float) for value in found.values()]

        jaxpr, inputs = _traced(evaluated)
        used = np.array([_used(jaxpr, inputs, [row == other for other in rows]) for row in rows], bool)
        used = used.reshape(len(rows), len(inputs))
        kept, read = np.flatnonzero(used.any(1) | (not moving)), np.flatnonzero(used.any(0))

        def at(changes: Array) -> Array:
            given = dict(zip(read, changes, strict=True))
            found = jax.core.eval_jaxpr(
                jaxpr.jaxpr, jaxpr.consts, *(given.get(i, 0.0) for i in range(_MOST_INPUTS))
            )
            return jnp.array([found[row] for row in kept], float)

        matrix = jnp.where(used[kept][:, read], jax.jacfwd(at)(jnp.zeros(len(read))), 0.0)
        return cls(tuple(rows[row] for row in kept), tuple(inputs[i] for i in read), matrix)

    @classmethod
    def identity(cls, inputs: Sequence[Input]) -> "Slopes":
        """Return the slopes of each of `inputs` in itself."""
        return cls(tuple(inputs), tuple(inputs), jnp.eye(len(inputs)))

    @property
    def names(self) -> list[str]:
        """The names of all that is read."""
        return list(dict.fromkeys(entry.name for entry in self.inputs))

    def applied(self, series: Series, like: Array) -> Array:
        """Return each row's response to `series`, by [row, t, column]. `like` has a series' shape."""
        total = xp.zeros((len(self.rows), *like.shape))
        for (shift, first), names, matrix in self._by_timing(list(series)):
            moved = xp.tensordot(matrix, xp.stack([series[name] for name in names]), 1)
            total = total + _from(first, shifted(moved, shift, 1), 1)
        return total

    def in_sources(self, sources: Sequence[str], periods: int) -> Array:
        """Return each row's response to each of `sources`, by [row, t, source, s]."""
        total = xp.zeros((len(self.rows), periods, len(sources), periods))
        for (shift, first), names, matrix in self._by_timing(sources):
            band = _from(first, xp.eye(periods, k=shift), 0)
            total = total + (matrix @ _selection(names, sources))[:, None, :, None] * band[:, None, :]
        return total

    def chained(self, responses: Array, sources: Sequence[str]) -> Array:
        """Return the responses to `sources`, by [output, t, source, s], by the chain rule.

        `responses` are those to this object's rows, by [output, row, t, s].
        """
        outputs, _, periods, _ = responses.shape
        total = xp.zeros((outputs, periods, len(sources), periods))
        for (shift, first), names, matrix in self._by_timing(sources):
            moved = xp.tensordot(responses, matrix @ _selection(names, sources), (1, 0)).swapaxes(2, 3)
            total = total + shifted(_from(first, moved, 3), -shift, 3)
        return total

    def in_waves(self, sources: Sequence[str], frequencies: np.ndarray) -> Array:
        """Return each row's response to a wave exp(iωt) in each of `sources`, by [ω, row, source]."""
        total = xp.zeros((len(frequencies), len(self.rows), len(sources)), complex)
        for (shift, _), names, matrix in self._by_timing(sources):
            phases = np.exp(1j * shift * frequencies)[:, None, None]
            total = total + phases * (matrix @ _selection(names, sources))
        return total

    def _by_timing(self, among: Sequence[str]) -> list[tuple[tuple[int, int], list[str], Array]]:
        """Return the inputs whose names are in `among`, grouped by timing, with their names and slopes."""
        groups: dict[tuple[int, int], list[int]] = {}
        for column, (name, shift, first) in enumerate(self.inputs):
            if name in among:
                groups.setdefault((shift, first), []).append(column)
        matrix = xp.asarray(self.matrix)
        return [
            (timing, [self.inputs[i].name for i in at], matrix[:, np.array(at)])
            for timing, at in groups.items()
        ]


def inputs_of(function: Callable[[Deviation], Any]) -> list[Input]:
    """Return the inputs on which the results of `function` depend."""
    jaxpr, inputs = _traced(function)
    used = _used(jaxpr, inputs, [True] * len(jaxpr.out_avals))
    return [entry for entry, is_used in zip(inputs, used, strict=True) if is_used]


def shifted(values: Array, shift: int, axis: int) -> Array:
    """Return the array whose entry t along `axis` is `values[t + shift]`, or zero if there is none."""
    if not shift:
        return values
    pads = [(max(-shift, 0), max(shift, 0)) if i == axis else (0, 0) for i in range(values.ndim)]
    start = max(shift, 0)
    return xp.pad(values, pads)[(slice(None),) * axis + (slice(start, start + values.shape[axis]),)]


def _from(first: int, values: Array, axis: int) -> Array:
    """Return `values`, with zeros before the entry `first` along `axis`."""
    if not first:
        return values
    return values * (np.arange(values.shape[axis]) >= first).reshape(-1, *[1] * (values.ndim - 1 - axis))


def _selection(names: Sequence[str], sources: Sequence[str]) -> np.ndarray:
    return np.array([[name == source for source in sources] for name in names], float)


def _traced(function: Callable[[Deviation], Any]) -> tuple[Any, list[Input]]:
    """Return the program of `function`, and what its first arguments stand for. The rest are spare."""
    read: dict[Input, int] = {}

    def deviation(given: Sequence[Array], entry: Input) -> Array:
        if read.setdefault(entry, len(read)) >= _MOST_INPUTS:
            raise ModelError(f"The equations may read at most {_MOST_INPUTS} leads and lags.")
        return given[read[entry]]

    spare = [np.zeros(())] * _MOST_INPUTS
    return jax.make_jaxpr(lambda *given: function(functools.partial(deviation, given)))(*spare), list(read)


def _used(jaxpr: Any, inputs: list[Input], results: list[bool]) -> list[bool]:
    return dce_jaxpr(jaxpr.jaxpr, results)[1][: len(inputs)]
