"""The draws from a posterior, with their diagnostics."""

import dataclasses
import warnings
from functools import cached_property
from typing import Any

import numpy as np

from hetjax.core.errors import ModelError
from hetjax.core.results import Displayed
from hetjax.core.table import Table
from hetjax.estimation.bayes.priors import Prior
from hetjax.estimation.gmm.inference import critical_value

# As Vehtari and others advise, in "Rank-Normalization, Folding, and Localization".
_MOST_R_HAT, _LEAST_EFFECTIVE_A_CHAIN = 1.01, 100


@dataclasses.dataclass(frozen=True)
class Draws(Displayed):
    """The result of `hj.sample`. `draws[path]` is that parameter's draws, by [chain, draw].

    Attributes:
        parameters: The draws after the warm-up, by dotted path.
        statistics: By [chain, draw]: the `log_density`, which is the log likelihood plus the log prior; the
            `acceptance` rate; the leapfrog `steps`; the `energy`; whether the trajectory `diverged`; and
            whether it met an `unsolved` point.
        notes: The model's own warnings, at the highest draw and in each parameter's tails.
        priors: Each parameter's prior.
        log_marginal_likelihood: The log of the likelihood's mean under the priors, by bridge sampling.
        log_marginal_likelihood_error: The standard error that chance leaves in that estimate.
    """

    parameters: dict[str, np.ndarray]
    statistics: dict[str, np.ndarray]
    notes: tuple[str, ...] = ()
    priors: dict[str, Prior] = dataclasses.field(default_factory=dict)
    log_marginal_likelihood: float = np.nan
    log_marginal_likelihood_error: float = np.nan

    def __getitem__(self, path: str) -> np.ndarray:
        return self.parameters[path]

    @property
    def mean(self) -> dict[str, float]:
        """Each parameter's posterior mean."""
        return {key: float(draws.mean()) for key, draws in self.parameters.items()}

    @property
    def sd(self) -> dict[str, float]:
        """Each parameter's posterior standard deviation."""
        return {key: float(draws.std(ddof=1)) for key, draws in self.parameters.items()}

    def intervals(self, level: float = 0.9) -> dict[str, tuple[float, ...]]:
        """Return each parameter's central interval that holds the share `level` of its draws."""
        critical_value(level)
        ranks = [(1 - level) / 2, (1 + level) / 2]
        return {key: tuple(np.quantile(draws, ranks).tolist()) for key, draws in self.parameters.items()}

    @cached_property
    def r_hat(self) -> dict[str, float]:
        """Each parameter's rank-normalised split R-hat, which is near 1 if the chains agree."""
        return self._diagnosed("rhat")

    @cached_property
    def effective_draws(self) -> dict[str, float]:
        """The number of independent draws that would tell as much of each parameter's centre."""
        return self._diagnosed("ess_bulk")

    @cached_property
    def effective_tail_draws(self) -> dict[str, float]:
        """The number of independent draws that would tell as much of each parameter's 5% and 95% points."""
        return self._diagnosed("ess_tail")

    @property
    def divergences(self) -> int:
        """The number of trajectories that diverged."""
        return int(self.statistics["diverged"].sum())

    @property
    def unsolved(self) -> int:
        """The number of trajectories that were cut short at a point with no solution, which was rejected."""
        return int(self.statistics["unsolved"].sum())

    @property
    def warnings(self) -> list[str]:
        """The reasons why the draws may not be from the posterior, and the model's own `notes`."""
        found, count = [], self.statistics["steps"].size
        if self.divergences:
            found.append(
                f"{self.divergences} of {count} trajectories diverged. Raise target_acceptance, or warmup."
            )
        if poor := [f"{key} ({value:.3f})" for key, value in self.r_hat.items() if not value <= _MOST_R_HAT]:
            found.append(
                f"R-hat is above {_MOST_R_HAT} for {', '.join(poor)}: the chains disagree. Raise draws."
            )
        least = _LEAST_EFFECTIVE_A_CHAIN * len(self.statistics["steps"])
        centre, tails = self.effective_draws, self.effective_tail_draws
        if few := [key for key in self.parameters if not (centre[key] >= least and tails[key] >= least)]:
            found.append(
                f"There are under {least} effective draws of {', '.join(few)}, in the centre or the tails. "
                f"Each chain needs {_LEAST_EFFECTIVE_A_CHAIN}. Raise draws."
            )
        if self.unsolved:
            found.append(
                f"{self.unsolved} of {count} trajectories met values at which the model has no solution, or "
                "no unique one that dies out within the periods. Those values were rejected."
            )
        return found + list(self.notes)

    def to_arviz(self) -> Any:
        """Return the draws as ArviZ holds them, with its names for the statistics. It needs ArviZ."""
        with warnings.catch_warnings():
            warnings.simplefilter("ignore", FutureWarning)
            try:
                import arviz
            except ImportError:
                raise ModelError("This needs ArviZ: pip install arviz") from None
        names = {
            "log_density": "lp",
            "acceptance": "acceptance_rate",
            "steps": "n_steps",
            "diverged": "diverging",
        }
        statistics = {names.get(name, name): values for name, values in self.statistics.items()}
        groups: Any = {"posterior": self.parameters, "sample_stats": statistics}
        return arviz.from_dict(**groups) if arviz.__version__.startswith("0.") else arviz.from_dict(groups)

    def table_of_draws(self) -> Table:
        """Return a table with a row for each draw."""
        chain, draw = np.indices(self.statistics["steps"].shape)
        columns: dict[str, Any] = {"chain": chain, "draw": draw, **self.parameters, **self.statistics}
        return Table.of_columns("Draws", {name: np.ravel(values) for name, values in columns.items()})

    def tables(self) -> list[Table]:
        mean, sd, ends = self.mean, self.sd, self.intervals()
        checks = self.effective_draws, self.r_hat, self.effective_tail_draws
        rows = [[key, mean[key], sd[key], *ends[key], *(check[key] for check in checks)] for key in mean]
        headings = ["parameter", "mean", "sd", "5%", "95%", "effective draws", "R-hat", "tail draws"]
        chains, draws = self.statistics["steps"].shape
        summary = {
            "chains": chains,
            "draws": draws,
            "divergences": self.divergences,
            "unsolved": self.unsolved,
            "log marginal likelihood": self.log_marginal_likelihood,
            "its standard error": self.log_marginal_likelihood_error,
        }
        return [
            Table("Posterior", headings, rows),
            Table.of_values("Summary", summary | {"steps a draw": float(self.statistics["steps"].mean())}),
        ]

    def _diagnosed(self, name: str) -> dict[str, float]:
        """Return BlackJAX's diagnostic called `name`, by parameter."""
        import jax
        from blackjax import diagnostics

        found = jax.jit(getattr(diagnostics, name))(np.stack(list(self.parameters.values()), -1))
        return dict(zip(self.parameters, np.atleast_1d(found).tolist(), strict=True))
