"""The records that models return: a steady state, and a path through time."""

from typing import TYPE_CHECKING, Any, NamedTuple

import equinox as eqx
import jax.numpy as jnp
from jax import Array

from hetjax.core.schema import is_traced
from hetjax.core.status import Status
from hetjax.core.table import Table

if TYPE_CHECKING:
    import pandas


class Request(NamedTuple):
    """The arguments that solve for a result again. `longer` holds the options for a longer horizon."""

    model: Any
    path: Any
    options: dict[str, Any]
    longer: dict[str, Any] | None = None


class Displayed:
    """Printing and conversion for anything that has `tables()`; the first table is the main one."""

    def tables(self) -> list[Table]:
        raise NotImplementedError

    def to_pandas(self) -> "pandas.DataFrame":
        return self.tables()[0].to_pandas()

    def __str__(self) -> str:
        return repr(self) if is_traced(self) else "\n\n".join(map(str, self.tables()))

    def _repr_html_(self) -> str:
        return self.tables()[0]._repr_html_()


class Result(Displayed, eqx.Module):
    """Moments, how the solve ended (a `Status` code, 0 on success), and measures of its accuracy."""

    moments: dict[str, Array]
    status: Array = eqx.field(default=0, converter=lambda code: jnp.asarray(code, jnp.int32), kw_only=True)
    diagnostics: dict[str, Array] = eqx.field(default_factory=dict, kw_only=True)

    @property
    def ok(self) -> Array:
        return self.status == Status.OK.value

    @property
    def warnings(self) -> list[str]:
        """Why a converged answer may still mislead. Needs concrete values."""
        return []

    def explain(self) -> str:
        """The cause of a failure, and what to try. Needs concrete values."""
        return Status.of(self.status).advice


class Solution(Result):
    """A steady state, with a `distribution` if one is given by that keyword. Models extend it."""

    def __new__(cls, *arguments: Any, **keywords: Any) -> "Solution":
        # As a field here, `distribution` would move ahead of the fields of subclasses that declare it.
        return super().__new__(DistributedSolution if cls is Solution and "distribution" in keywords else cls)

    def tables(self) -> list[Table]:
        tables = [Table.of_values("Moments", self.moments, "moment")]
        return tables + ([Table.of_values("Diagnostics", self.diagnostics)] if self.diagnostics else [])


class DistributedSolution(Solution):
    """What `Solution(moments, distribution=...)` gives."""

    distribution: Any = eqx.field(kw_only=True)


class Transition(Result):
    """A path: each moment has one entry for each of `years`."""

    years: Array = eqx.field(kw_only=True)

    def tables(self) -> list[Table]:
        single = {name: value for name, value in self.diagnostics.items() if jnp.ndim(value) == 0}
        path = Table.of_columns("Path", {"year": self.years, **self.moments})
        return [path, Table.of_values("Diagnostics", single)]
