"""The distribution year by year, from any start and under any path of parameters (Appendix E3)."""

from collections import OrderedDict
from typing import Any

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from hetjax.core.distribution import TOP_GROUPS, WealthDistribution
from hetjax.core.errors import ModelError
from hetjax.core.parameter_path import MAX_YEARS, ParameterPath, in_year
from hetjax.core.results import Transition
from hetjax.core.schema import is_traced
from hetjax.core.status import Status, first_failure
from hetjax.models.random_growth.lattice import TOP, Lattice, WeightedSurvival, start_requirements
from hetjax.models.random_growth.mixture import ParetoMixture
from hetjax.models.random_growth.mobility import growth_moments
from hetjax.models.random_growth.parameters import Parameters
from hetjax.models.random_growth.steady_state import (
    SteadyState,
    long_run_drift,
    long_run_walk,
    no_stationary_message,
    stationary,
)
from hetjax.models.random_growth.walk import Walk
from hetjax.models.random_growth.yearly_operator import YearlyOperator, yearly_operator
from hetjax.numerics.implicit import stop_gradient
from hetjax.numerics.no_derivative import nan_derivatives

DEFAULT_PERIODS = 51
MAX_STORED_NODES = 25_000_000


class GrowthTransition(Transition):
    """The path of a `random-growth` economy.

    Attributes:
        wealth: The wealth at each node, in multiples of the floor.
        mass: The share of all dynasties, by [year, node, type].
    """

    wealth: Array = eqx.field(kw_only=True)
    mass: Array = eqx.field(kw_only=True)

    def distribution(self, year: int) -> WealthDistribution:
        """Return the distribution of wealth in `year`."""
        return WealthDistribution(self.wealth, in_year(self.mass, self.years, year).sum(axis=1))

    def explain(self) -> str:
        status = Status.of(self.status)
        if status == Status.NO_STATIONARY_DISTRIBUTION:
            return f"In the path's first or last row: {no_stationary_message(self.diagnostics['drift'])}"
        if status == Status.INFINITE_WEALTH:
            exponent = float(self.diagnostics["start_exponent"])
            return f"The path starts from an exponent of {exponent:.4g}. {status.advice}"
        if status == Status.PATH_NOT_CONVERGED:
            return (
                "Wealth moves too far for the lattice: a year's drift must be within its reach (raise "
                f"grid.max_sd), and the top 0.01% cut-off below e^{TOP / 2:g} times the floor (lower growth)."
            )
        return super().explain()


def exponent_of_ratio(ratio: Array | float) -> Array:
    """Return the Pareto exponent at which a top group holds `ratio` of the share of one ten times larger."""
    return 1 / (1 + jnp.log10(ratio))


def transition(economy: Parameters, path: ParameterPath, periods: int | None, start: Any) -> GrowthTransition:
    """Return the path of `economy` from `start`, after checking that `periods` fit on its lattice."""
    lattice = Lattice.of(economy.grid.steps, economy.grid.spacing, economy.grid.max_sd)
    periods = max(path.length, DEFAULT_PERIODS) if periods is None else periods
    most = min(MAX_YEARS, MAX_STORED_NODES // lattice.nodes)
    if not isinstance(periods, int | np.integer) or not 1 <= periods <= most:
        raise ModelError(f"must be a whole number from 1 to {most} on this grid, not {periods!r}", "periods")
    return _transition(economy, path, int(periods), _checked_start(start), lattice)


def _checked_start(start: Any) -> Any:
    """Return `start` as None, a `ParetoMixture` or a pair of distributions, or raise if it is none."""
    start = start.distribution if isinstance(start, SteadyState) else start
    if start is None or isinstance(start, ParetoMixture):
        return start
    pair = tuple(start) if isinstance(start, tuple | list) else (start, start)
    if len(pair) != 2 or not all(isinstance(part, WealthDistribution) for part in pair):
        raise ModelError("must be a steady state, a WealthDistribution, or a pair of distributions", "start")
    pair = tuple(WealthDistribution(jnp.asarray(p.wealth, float), jnp.asarray(p.mass, float)) for p in pair)
    for holds, key, problem in (*start_requirements(pair[0]), *start_requirements(pair[1])):
        if not is_traced(holds) and not holds:
            raise ModelError(problem, key)
    return pair


@eqx.filter_jit
def _transition(
    economy: Parameters, path: ParameterPath, periods: int, start: Any, lattice: Lattice
) -> GrowthTransition:
    def row(period: Array) -> tuple[Walk, Array]:
        then = path.at(economy, period)
        return then.walk(), then.is_valid()

    rows, valid = jax.vmap(row)(jnp.arange(path.length))
    first = _rows(rows, 0)
    drift = long_run_drift(long_run_walk(_rows(rows, -1)))
    if start is None and (exponent := path.at(economy, 0).start.exponent) is not None:
        start = ParetoMixture.single(exponent, first.shares, first.spacing)
    elif start is None:
        # That of the lattice in use, so that a path with no change stays flat.
        start, _ = stationary(lattice.discretized(long_run_walk(first)))
        drift = jnp.maximum(drift, long_run_drift(long_run_walk(first)))
    if isinstance(start, ParetoMixture):
        start_exponent = start.exponents[0]
    else:
        start_exponent = jnp.array(jnp.inf)
        valid &= jnp.array([rule.holds for part in start for rule in start_requirements(part)]).all()

    mass = jax.vmap(lattice.masses)(
        _survival_by_year(lattice.weighted_survival(start, first.shares), rows, periods, lattice)
    )
    walks = _rows(rows, np.minimum(np.arange(periods), path.length - 1))
    moments, cutoffs = jax.vmap(lambda walk, mass: _moments(walk, mass, lattice))(walks, mass)
    mass_error = nan_derivatives(jnp.abs(stop_gradient(mass).sum(axis=(1, 2)) - 1).max(), (rows, start))
    held = lattice.within_reach(walks) & (cutoffs.max() < TOP / 2) & (mass_error < 1e-6)
    status = first_failure(
        (valid.all(), Status.INVALID_PARAMETERS),
        (drift < 0, Status.NO_STATIONARY_DISTRIBUTION),
        (start_exponent > 1, Status.INFINITE_WEALTH),
        (held, Status.PATH_NOT_CONVERGED),
    )
    return GrowthTransition(
        moments,
        status=status,
        diagnostics={"mass_error": mass_error, "drift": drift, "start_exponent": start_exponent},
        years=path.first_year + jnp.arange(periods),
        wealth=jnp.exp(lattice.log_wealth),
        mass=mass,
    )


def _rows(walks: Walk, index: Any) -> Walk:
    """Return the rows at `index` of `walks`, which has one for each year."""
    return jax.tree.map(lambda values: values[index], walks)


def _survival_by_year(
    start: WeightedSurvival, rows: Walk, periods: int, lattice: Lattice
) -> WeightedSurvival:
    """Return the distribution in every period, from `start` under the walks in `rows`.

    The last row's operator is built once, as it holds for ever.
    """

    def advance(
        survival: WeightedSurvival, operator: YearlyOperator
    ) -> tuple[WeightedSurvival, WeightedSurvival]:
        return (operator.advance(survival),) * 2

    history = [jax.tree.map(lambda values: values[None], start)]
    moving = max(min(len(rows.drift) - 2, periods - 1), 0)
    if moving:
        # Reverse mode rebuilds each year's operator, as keeping its parts would take tens of megabytes.
        rebuilding = jax.checkpoint(lambda survival, walk: advance(survival, yearly_operator(walk, lattice)))
        start, early = jax.lax.scan(rebuilding, start, _rows(rows, slice(1, moving + 1)))
        history.append(early)
    if remaining := periods - 1 - moving:
        last = yearly_operator(_rows(rows, -1), lattice)
        history.append(jax.lax.scan(lambda survival, _: advance(survival, last), start, length=remaining)[1])
    return jax.tree.map(lambda *parts: jnp.concatenate(parts), *history)


def _moments(walk: Walk, mass: Array, lattice: Lattice) -> tuple[dict[str, Array], Array]:
    """Return one year's moments, and its top 0.01% cut-off in log wealth."""
    everyone = mass.sum(axis=1)
    distribution = WealthDistribution(jnp.exp(lattice.log_wealth), everyone)
    shares = dict(zip(TOP_GROUPS, distribution.top_share(jnp.array([*TOP_GROUPS.values()])), strict=True))

    fraction = TOP_GROUPS["top_0_01"]
    above = jnp.cumsum(everyone[::-1])[::-1]
    node = jnp.clip(jnp.sum(above >= fraction) - 1, 0, lattice.nodes - 3)
    logs = jnp.log(jnp.maximum(jax.lax.dynamic_slice_in_dim(above, node, 3), 1e-100))
    exponents = -jnp.diff(logs) / lattice.spacing
    past = (logs[0] - np.log(fraction)) / (logs[0] - logs[1])
    nearness = jnp.stack([1 - past, past])
    local = growth_moments(walk, nearness @ jax.lax.dynamic_slice_in_dim(mass, node, 2))

    ratio = shares["top_0_01"] / shares["top_0_1"]
    moments = OrderedDict(
        shares,
        ratio_0_01_to_0_1=ratio,
        ratio_0_1_to_1=shares["top_0_1"] / shares["top_1"],
        pareto_exponent=nearness @ exponents,
        ratio_exponent=exponent_of_ratio(ratio),
        family_share_top=local["family_share"],
        sd_top=local["sd"],
        mean_wealth=distribution.mean,
    )
    return moments, (node + past) * lattice.spacing
