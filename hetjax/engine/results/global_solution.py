"""An economy under aggregate risk, as users get it."""

import dataclasses
import functools
from collections import OrderedDict
from collections.abc import Iterator, Mapping, Sequence
from typing import Any, ClassVar

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from hetjax.core.compiling import LargeDerivatives, part
from hetjax.core.distribution import WealthDistribution
from hetjax.core.errors import ModelError, suggestion
from hetjax.core.parameter_keys import get
from hetjax.core.parameter_path import checked_count
from hetjax.core.ranks import RANKS, checked_ranks
from hetjax.core.results import Request, Solution
from hetjax.core.schema import is_traced
from hetjax.core.solving import nan_on_failure
from hetjax.core.status import Status
from hetjax.core.table import Table
from hetjax.engine.aggregate_risk import search
from hetjax.engine.aggregate_risk.economy import RiskyEconomy, without_cycle
from hetjax.engine.aggregate_risk.history import History, checked_states, drawn_states
from hetjax.engine.aggregate_risk.report import checked, long_run_moments, people_with, series_of
from hetjax.engine.aggregate_risk.rules import ForecastRules
from hetjax.engine.aggregate_risk.simulation import simulate
from hetjax.engine.aggregate_risk.welfare import worths
from hetjax.engine.grids.errors import error_warnings
from hetjax.engine.grids.settings import with_grids_of
from hetjax.engine.language.extensions import EngineModel
from hetjax.engine.language.people import People, inequality
from hetjax.engine.results.steady_state import SteadyState, equilibrium_of
from hetjax.engine.results.steady_state import reported as reported_steady_state
from hetjax.engine.statistics.accuracy import accuracy_warnings
from hetjax.engine.statistics.identities import broken_identity
from hetjax.engine.steady_state.equations import Numbers, Stationary
from hetjax.engine.welfare.social import LifetimeUtility, SocialGain, SocialWeights, social_gain
from hetjax.numerics.implicit import stop_gradient
from hetjax.numerics.no_derivative import nan_derivatives

_MOST_RESPONSE_PERIODS = 1_000_000
# The most by which a share of wealth at the end of the burn-in may depend on the start.
_MOST_UNSETTLED = 1e-3


class GlobalSolution(LargeDerivatives, Solution):
    """What `hj.solve` gives for a model with `hj.AggregateStates`.

    `moments` holds each aggregate's mean after the burn-in, its standard deviation as in `sd_capital`, and
    the inequality of wealth pooled over those periods. `diagnostics` holds Den Haan's error as
    `den_haan_mean` and `den_haan_max`, the lowest `r_squared`, the largest `market_residual` of any period,
    and the `rounds`.

    Attributes:
        distribution: The distribution of wealth, pooled over the periods after the burn-in.
        economy: The model that was solved, with the grids that were used.
        steady: The steady state of the economy without the cycle, whose parameters are their long-run means.
        history: The aggregate `states` by period, and the `burn_in`.
        found: The rules, the values and the simulation, for the solver's own use.
        aggregates: The `series` of aggregates as one array, for the solver's own use.
        problem: The equations that were solved, for the solver's own use.
    """

    distribution: WealthDistribution | None
    economy: Any
    steady: SteadyState
    history: History
    found: search.Found
    aggregates: Numbers
    problem: RiskyEconomy
    kept_on_failure: ClassVar[tuple[str, ...]] = ("steady", "found", "problem")

    @property
    def rules(self) -> ForecastRules:
        """The rules by which people forecast."""
        return self.found.rules

    @property
    def series(self) -> Mapping[str, Array]:
        """Each aggregate in every period of the history, with the `state` and the inequality of wealth."""
        aggregates = self.aggregates.as_dict() | {"state": self.history.states}
        return _Series(aggregates, self.problem, self._masses)

    @property
    def by_state(self) -> dict[str, Array]:
        """Each aggregate's mean, and the pooled inequality of wealth, in each aggregate state."""
        return _by_state(self.problem, self.history, self.aggregates, self._masses)

    @property
    def errors(self) -> dict[str, float]:
        """About how far the grids leave each moment of the `steady` state above its true value."""
        return self.steady.errors

    def people(self, period: int) -> People:
        """Return the mass in each state at the start of a `period`, with the distribution of wealth."""
        return people_with(self.problem, self._masses[self._period(period)])

    def correlation(self, first: str, second: str, lag: int = 0) -> Array:
        """Return the correlation after the burn-in of the series `first` with `second`, `lag` later."""
        series, lag = self.series, checked_count(lag, "lag", 0, 0)
        early, late = (series[name][self.history.burn_in :] for name in (first, second))
        return jnp.corrcoef(early[: len(early) - lag], late[lag:])[0, 1]

    def simulate(self, history: Sequence[int], start: int = -1) -> dict[str, Array]:
        """Return each series over another `history` of aggregate states, which follows the period `start`."""
        states = checked_states(history, len(self.problem.cycle))
        return jax.tree.map(lambda rows: rows[0], self._continued(states[None], start))

    def response(
        self,
        state: int = 0,
        periods: int = 40,
        start: int = -1,
        lasting: int = 1,
        draws: int = 200,
        seed: int = 0,
    ) -> dict[str, Array]:
        """Return by how much each series is expected to change, if a `state` such as a slump comes next.

        Args:
            state: The aggregate state that follows the period `start`, where it would else be drawn by
                chance.
            periods: The number of periods to report.
            start: The period of the simulation from which the economy goes on.
            lasting: The number of periods for which the `state` is sure to last.
            draws: The number of histories over which the mean is taken, with and without the event.
            seed: The seed of those histories.
        """
        transition, (event,) = self.problem.cycle.transition, checked_states([state], len(self.problem.cycle))
        periods, draws = checked_count(periods, "periods", 1, 1), checked_count(draws, "draws", 1, 1)
        lasting = min(checked_count(lasting, "lasting", 1, 1), periods)
        if periods * draws > _MOST_RESPONSE_PERIODS:
            raise ModelError(f"Periods times draws may be {_MOST_RESPONSE_PERIODS:,} at the most.")
        # Each period's draws cover the unit interval evenly, which leaves far less noise.
        random = np.random.default_rng(seed)
        uniform = random.permuted(np.tile((np.arange(draws)[:, None] + 0.5) / draws, periods), axis=0)
        drawing = jax.vmap(functools.partial(drawn_states, stop_gradient(transition)), (None, 0))
        usual, after = (
            drawing(self.history.states[self._period(start)], uniform),
            drawing(event, uniform[:, lasting:]),
        )
        forced = jnp.concatenate([jnp.full((draws, lasting), event), after], 1)
        series = self._continued(jnp.concatenate([forced, usual]), start)
        return {name: (rows[:draws] - rows[draws:]).mean(0) for name, rows in series.items()}

    def worth(self) -> LifetimeUtility:
        """Return the simulated people's lifetime utility, from which `hj.optimize` measures welfare."""
        return self._worths()[0]

    def cost_of_cycles(self, ranks: Sequence[float] = RANKS) -> SocialGain:
        """Return what people, and each wealth group between `ranks`, would gain in the steady state instead.

        Each keeps their own state, and so their wealth. The gains are fractions of consumption.
        """
        return social_gain(*self._worths(), SocialWeights(), checked_ranks(ranks))

    def with_derivatives(self, economy: EngineModel, **options: Any) -> "GlobalSolution":
        """Return this result as a function of the `economy` and `options` that gave it, with no search."""
        model = with_grids_of(self.economy, economy)
        steady, history, found, unsettled = stop_gradient(
            (self.steady, self.history, self.found, self.diagnostics["unsettled"])
        )
        problem = Stationary.of(without_cycle(model), solver=options.get("solver"))
        steady = reported_steady_state(problem, steady.found)
        return nan_on_failure(reported(model, steady, history, found, unsettled), model)

    def request(self) -> Request:
        """Return what `hj.check` solves again."""
        options = {"history": self.history.states, "burn_in": self.history.burn_in}
        return Request(self.economy, None, options | {"solver": self.steady.request().options["solver"]})

    @property
    def warnings(self) -> list[str]:
        return accuracy_warnings(self.economy, self.diagnostics, True) + error_warnings(self.steady)

    def explain(self) -> str:
        status, figures = Status.of(self.status), jax.tree.map(float, self.diagnostics)
        if self.steady.status != 0:
            return f"The steady state without the cycle was not found. {self.steady.explain()}"
        if status == Status.IDENTITY_BROKEN:
            return broken_identity(self.diagnostics, "In some period")
        if status == Status.POOR_FORECASTS and self.found.status == 0:
            return (
                f"The rules forecast badly: with polynomials of degree {self.rules.degree}, Den Haan's mean "
                f"error is {figures['den_haan_mean']:.2%}, and forecast_tolerance is "
                f"{self.problem.cycle.forecast_tolerance:.2%}. Add an aggregate to forecast_by."
            )
        if status == Status.DISTRIBUTION_NOT_CONVERGED:
            return (
                f"The tail of wealth has not settled: after {self.history.first_counted:,} periods, a share "
                f"of wealth still depends on the start by {figures['unsettled']:.2%}. Raise burn_in, or "
                "lower the patience of the richest."
            )
        if status == Status.MARKETS_NOT_CLEARED:
            gap = figures["market_residual"]
            return f"In some period, the conditions keep a gap of {gap:.3g}. Try smaller shocks."
        return self.warnings[0] if status == Status.NO_STATIONARY_DISTRIBUTION else status.advice

    def tables(self) -> list[Table]:
        return super().tables() + (self.rules.tables() if self.ok.ndim == 0 else [])

    @property
    def _masses(self) -> Array:
        return self.found.simulation.masses[self.history.lead_in :]

    def _period(self, period: int) -> int:
        length = len(self.history.states)
        if (
            isinstance(period, bool)
            or not isinstance(period, int | np.integer)
            or not -length <= period < length
        ):
            raise ModelError(f"The period must be a whole number from 0 to {length - 1}, not {period!r}.")
        return int(period) % length

    def _continued(self, histories: Array, start: int) -> dict[str, Array]:
        return _continued(self.problem, self.history, self.found, histories, np.array(self._period(start)))

    def _worths(self) -> tuple[LifetimeUtility, LifetimeUtility]:
        return worths(self.problem, self.history, self.found, equilibrium_of(self.steady))


def reported(
    model: EngineModel, steady: SteadyState, history: History, found: search.Found, unsettled: Any
) -> GlobalSolution:
    """Return the solution that a search `found`, with its derivatives if `model` is traced."""
    return _reported(model, steady, history, found, unsettled, is_traced(model))


@part
def _reported(
    model: EngineModel,
    steady: SteadyState,
    history: History,
    found: search.Found,
    unsettled: Array,
    traced: bool,
) -> GlobalSolution:
    economy = RiskyEconomy.of(model, equilibrium_of(steady))
    if traced:
        found = search.with_derivatives(economy, history, found, economy.scales(equilibrium_of(steady)))
    series, identities = series_of(economy, history.with_lead_in, found.simulation.table)
    diagnostics, status, fit = checked(*stop_gradient((economy, history, found, identities)))
    diagnostics, fit, gaps = nan_derivatives(
        stop_gradient((diagnostics | {"unsettled": unsettled}, fit, found.simulation.gaps)),
        model,
    )
    status = jnp.where(
        (status == 0) & (unsettled > _MOST_UNSETTLED), Status.DISTRIBUTION_NOT_CONVERGED.value, status
    )

    first = history.first_counted
    pooled = people_with(economy, found.simulation.masses[first:].mean(0))
    moments = long_run_moments(Numbers(series.names, series.values[first:]).as_dict(), pooled)
    moments |= {key.rpartition(".")[2]: get(economy.model, key) for key in steady.problem.reported_parameters}
    rules, simulation = dataclasses.replace(found.rules, fit=fit), found.simulation._replace(gaps=gaps)
    return GlobalSolution(
        moments,
        pooled.distribution() if pooled.has_wealth else None,
        model,
        steady,
        history,
        found._replace(rules=rules, simulation=simulation),
        Numbers(series.names, series.values[history.lead_in :]),
        economy,
        status=jnp.where(steady.status != 0, steady.status, status),
        diagnostics=diagnostics,
    )


class _Series(Mapping[str, Array]):
    """Series by name. Those of inequality take a while, so they are computed when one is first read."""

    def __init__(self, aggregates: dict[str, Array], economy: RiskyEconomy, masses: Array) -> None:
        self._aggregates, self._given = aggregates, (economy, masses)
        usual = _inequality.shapes(economy, masses[:1])
        self._names = [*aggregates, *(name for name in usual if name not in aggregates)]

    @functools.cached_property
    def _of_wealth(self) -> dict[str, Array]:
        return _inequality(*self._given)

    def __getitem__(self, name: str) -> Array:
        if name not in self._names:
            raise KeyError(f"{name} is no series. {suggestion(name, self._names)}")
        return self._aggregates[name] if name in self._aggregates else self._of_wealth[name]

    def __iter__(self) -> Iterator[str]:
        return iter(self._names)

    def __len__(self) -> int:
        return len(self._names)


@part
def _inequality(economy: RiskyEconomy, masses: Array) -> dict[str, Array]:
    """Return the usual statistics of wealth, for each of several `masses`."""
    return jax.vmap(lambda mass: OrderedDict(inequality(people_with(economy, mass), ())))(masses)


@part
def _by_state(economy: RiskyEconomy, history: History, series: Numbers, masses: Array) -> dict[str, Array]:
    visits = history.visits(len(economy.cycle))
    shares = visits / visits.sum(1, keepdims=True)
    means = Numbers(series.names, shares @ series.values[history.burn_in :]).as_dict()
    return means | _inequality(economy, jnp.tensordot(shares, masses[history.burn_in :], 1)) | means


@part
def _continued(
    economy: RiskyEconomy, history: History, found: search.Found, histories: Array, start: Any
) -> dict[str, Array]:
    """Return each series by [history, period], where each of the `histories` follows the period `start`."""
    table, _, masses, _ = found.simulation
    row = history.lead_in + start

    def after(states: Array) -> dict[str, Array]:
        # The period of the start is simulated again, as where its people go depends on the next state.
        states = jnp.append(history.states[start], states)
        new = simulate(economy, found.rules, found.nodes, found.values, states, masses[row], table[row - 1])
        aggregates = series_of(economy, states, new.table)[0].as_dict()
        series = aggregates | _inequality(economy, new.masses) | aggregates | {"state": states.astype(float)}
        return jax.tree.map(lambda rows: rows[1:], series)

    return jax.lax.map(after, histories)
