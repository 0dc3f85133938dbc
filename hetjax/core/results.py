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
    """The base of every result. It prints as tables, in Jupyter too."""

    def tables(self) -> list[Table]:
        """Return the result as tables, the main one first."""
        raise NotImplementedError

    def to_pandas(self) -> "pandas.DataFrame":
        """Return the main table as a data frame."""
        return self.tables()[0].to_pandas()

    def to_latex(self, *arguments: Any, **options: Any) -> str:
        """Return the main table as LaTeX. The `arguments` and `options` are those of `Table.to_latex`."""
        return self.tables()[0].to_latex(*arguments, **options)

    def __str__(self) -> str:
        return repr(self) if is_traced(self) else "\n\n".join(map(str, self.tables()))

    def _repr_html_(self) -> str:
        return self.tables()[0]._repr_html_()

    def _repr_mimebundle_(self, **wishes: Any) -> dict[str, str]:
        """Return the tables as the plain text of a notebook's cell, which would otherwise be every array."""
        return {"text/plain": str(self)}


class Result(Displayed, eqx.Module):
    """The base of steady states and paths. It is a pytree, so it can leave `jit` and `vmap`.

    Attributes:
        moments: The model's statistics by name. Each model's page lists them.
        status: How the solve ended, as a `Status` code: 0 on success.
        diagnostics: Measures of accuracy and counts of work, by name.
    """

    moments: dict[str, Array]
    status: Array = eqx.field(default=0, converter=lambda code: jnp.asarray(code, jnp.int32), kw_only=True)
    diagnostics: dict[str, Array] = eqx.field(default_factory=dict, kw_only=True)

    @property
    def ok(self) -> Array:
        """Whether the solve succeeded."""
        return self.status == Status.OK.value

    @property
    def warnings(self) -> list[str]:
        """The reasons why a converged answer may still mislead. Read them outside `jit`."""
        return []

    def explain(self) -> str:
        """Return the cause of a failure, and what to try. Call it outside `jit`."""
        return Status.of(self.status).advice


class Solution(Result):
    """A steady state. Each model extends it, and a model of your own can return it as it is.

    `Solution(moments, distribution=d)` also holds a wealth distribution, for figures and any top share.
    """

    def __new__(cls, *arguments: Any, **keywords: Any) -> "Solution":
        # As a field here, `distribution` would move ahead of the fields of subclasses that declare it.
        return super().__new__(DistributedSolution if cls is Solution and "distribution" in keywords else cls)

    def tables(self) -> list[Table]:
        tables = [Table.of_values("Moments", self.moments, "moment")]
        return tables + ([Table.of_values("Diagnostics", self.diagnostics)] if self.diagnostics else [])


class DistributedSolution(Solution):
    """A steady state with a wealth distribution, as `Solution(moments, distribution=...)` returns it.

    Attributes:
        distribution: The wealth distribution that was given.
    """

    distribution: Any = eqx.field(kw_only=True)


class Transition(Result):
    """A path through time, on which each moment has one entry a year.

    Attributes:
        years: The years that the entries belong to.
    """

    years: Array = eqx.field(kw_only=True)

    def tables(self) -> list[Table]:
        single = {name: value for name, value in self.diagnostics.items() if jnp.ndim(value) == 0}
        path = Table.of_columns("Path", {"year": self.years, **self.moments})
        return [path, Table.of_values("Diagnostics", single)]
