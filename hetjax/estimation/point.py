"""One solve of an estimate or a sweep, and how it ended."""

from typing import Any, NamedTuple

import equinox as eqx
import jax
import numpy as np

from hetjax.core import hosts
from hetjax.core.errors import SolveError
from hetjax.core.results import Result
from hetjax.core.status import Status
from hetjax.estimation.parallel import batches


class Point(NamedTuple):
    """The model's moments and its result at some values of the parameters."""

    values: np.ndarray
    moments: np.ndarray
    result: Any = None  # the solution or the transition, which is `DeviceResult` if it comes from a batch
    status: int = Status.INVALID_PARAMETERS.value
    problem: str = ""  # why the values were refused

    @classmethod
    def of(cls, values: np.ndarray, moments: Any, result: Any) -> "Point":
        """Return the point with this `result`. Its moments are NaN if the solve failed."""
        status = batches.read_result(result, lambda result: int(result.status))
        return cls(values, np.where(status == Status.OK, np.asarray(moments), np.nan), result, status)

    @property
    def ok(self) -> bool:
        """Whether the model was solved, and every moment is finite."""
        return self.status == Status.OK and bool(np.isfinite(self.moments).all())

    def error(self) -> SolveError:
        """Return the error that says why this point is not `ok`."""
        if self.problem or self.status == Status.OK:
            return SolveError(self.problem or "A moment that was asked for is not finite.")
        result = batches.to_host(self.result)
        return SolveError(
            result.explain() if isinstance(result, Result) else Status.of(self.status).advice, result
        )

    def as_on(self, host: int) -> "Point":
        """Return the point as one `host` found it, with its whole result, on every host.

        The other hosts' own results serve only for their structure.
        """
        result = batches.to_host(self.result)
        if hosts.count() == 1:
            return self._replace(result=result)
        leaves, structure = jax.tree.flatten(eqx.filter(result, eqx.is_array))
        moments, status, leaves = hosts.broadcast(host, (self.moments, self.status, leaves))
        result = eqx.combine(jax.tree.unflatten(structure, leaves), result)
        return self._replace(moments=moments, status=status, result=result)


def same_moments(found: Any, stored: Any) -> bool:
    """Return whether two sets of moments differ by no more than another guess or machine could explain."""
    return bool(np.allclose(found, stored, rtol=1e-4, atol=1e-7, equal_nan=True))
