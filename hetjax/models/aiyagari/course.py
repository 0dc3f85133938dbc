"""An economy along a path: a year's prices follow from its wealth, and its policies from those ahead."""

from typing import NamedTuple

import equinox as eqx
import jax
import jax.numpy as jnp
from jax import Array

from hetjax.core.parameter_path import ParameterPath
from hetjax.models.aiyagari.budget import Period, Risks
from hetjax.models.aiyagari.distribution import ForwardOperator
from hetjax.models.aiyagari.household import Household, best_policy
from hetjax.models.aiyagari.markets import LABOUR_UNIT, TRANSFER_UNIT, Markets
from hetjax.models.aiyagari.parameters import Parameters
from hetjax.models.aiyagari.policy import Policy
from hetjax.models.aiyagari.technology import Prices, with_options
from hetjax.numerics.anderson import anderson
from hetjax.numerics.implicit import implicit_root, stop_gradient

_MOST_TRIALS = 60


class TransitionProblem(eqx.Module):
    """`steady` is the year before the news, whose grid every year keeps.

    `mass` and `public_debt` are those of period `first`.
    """

    path: ParameterPath
    steady: Period
    log_value: Array
    mass: Array
    risks: Risks | None  # for each row of the path, if they move
    first: int = eqx.field(static=True)
    horizon: int = eqx.field(static=True)
    public_debt: Array | None = None

    @classmethod
    def of(
        cls,
        path: ParameterPath,
        steady: Period,
        log_value: Array,
        mass: Array,
        first: int,
        horizon: int,
        public_debt: Array | None = None,
    ) -> "TransitionProblem":
        risks = None
        if any(key.startswith(("earnings", "preferences")) for key in path.values):
            risks = jax.lax.map(lambda row: Risks.of(path.at(steady.economy, row)), jnp.arange(path.length))
        if public_debt is None or steady.prices.public_debt is None:
            public_debt = steady.prices.public_debt
        return cls(path, steady, log_value, mass, risks, first, horizon, public_debt)

    @property
    def stocks(self) -> Array:
        return stocks_of(self.mass, self.public_debt)

    @property
    def periods(self) -> Array:
        """Those in which households know of the path."""
        return jnp.arange(self.first, self.horizon)

    def economy(self, period: Array) -> Parameters:
        return self.path.at(self.steady.economy, period)

    def setting(self, period: Array) -> Period:
        """The year of this period, with the starting prices still in it."""
        row = jnp.minimum(period, self.path.length - 1)
        risks = self.steady.risks if self.risks is None else jax.tree.map(lambda rows: rows[row], self.risks)
        inherited = self.economy(jnp.maximum(period - 1, 0)).assets.borrowing_limit
        steady = self.steady
        return Period(self.economy(period), risks, steady.prices, steady.anchor, inherited, steady.tail_mean)


class PeriodRecord(NamedTuple):
    """What a year leaves on record; stacked, a whole path."""

    unknowns: Array
    policy: Policy
    slack: Array  # the least that any household can consume


def expected(setting: Period, unknowns: Array) -> Period:
    return setting.priced(Markets.during(setting).prices(unknowns))


def believed(setting: Period, unknowns: Array) -> Period:
    """With the labour and transfer among `unknowns` if hours are chosen, as stocks alone do not set those."""
    return expected(setting, unknowns) if setting.has_hours else setting


def stocks_of(mass: Array, public_debt: Array | None) -> Array:
    """What a year inherits, as one array: the masses, and after them any public debt."""
    return mass if public_debt is None else jnp.append(mass, public_debt)


def split(year: Period, stocks: Array) -> tuple[Array, Array | None]:
    """The inverse of `stocks_of`."""
    if year.prices.public_debt is None:
        return stocks, None
    return stocks[:-1].reshape(*year.risks.weights.shape, -1), stocks[-1]


def left_by(flow: ForwardOperator, mass: Array) -> Array:
    """Next year's stocks."""
    return stocks_of(flow.step(mass), Markets.during(flow.year).bonds_issued(flow.year.prices))


def cleared(setting: Period, mass: Array) -> Period:
    """The year that inherits `mass`, which holds any public debt too, as `stocks_of` makes it."""
    mass, owed = split(setting, mass)
    setting = setting.priced(with_options(setting.prices, public_debt=owed))
    return setting.priced(Markets.during(setting).clearing(setting, mass.sum(1)))


def lived(year: Period, policy: Policy, mass: Array) -> tuple[Array, PeriodRecord]:
    """Next year's stocks, from this year's in `mass`, and this year's record."""
    mass, _ = split(year, mass)
    flow, markets = ForwardOperator.under(year, policy), Markets.during(year)
    unknowns = markets.unknowns(markets.supplied(year, flow.outcomes, mass))
    return left_by(flow, mass), PeriodRecord(
        unknowns, policy, year.surplus(flow.cash.nodes.min() - year.limit)
    )


def planned(year: Period, next_log_value: Array) -> tuple[Array, Policy]:
    """This year's log marginal value and policy."""
    policy = best_policy(year, next_log_value)
    return Household.facing(year).log_value(policy), policy


def myopic(course: TransitionProblem) -> PeriodRecord:
    """Each year, households take that year's prices and parameters to last for ever. NaN if they fail."""
    tolerance = 10 * course.steady.economy.grid.tolerance

    @jax.checkpoint
    def advance(carry: tuple[Array, Array], period: Array) -> tuple[tuple[Array, Array], PeriodRecord]:
        stocks, log_value = carry
        setting = course.setting(period)
        if setting.has_hours:
            setting, log_value = _with_best_hours(setting, stocks, log_value, tolerance)
        year = cleared(setting, stocks)
        log_value = Household.for_ever(year, log_value, tolerance)
        stocks, record = lived(year, best_policy(year, log_value), stocks)
        return (stocks, log_value), record

    return jax.lax.scan(advance, (course.stocks, course.log_value), course.periods)[1]


def _with_best_hours(
    setting: Period, stocks: Array, log_value: Array, tolerance: float
) -> tuple[Period, Array]:
    """With the labour and transfer that myopic households bring about; and about their marginal value."""

    def scaled(setting: Period, prices: Prices) -> Array:
        unit = TRANSFER_UNIT * setting.prices.earnings
        return jnp.stack([jnp.log(prices.hired) / LABOUR_UNIT, prices.transfer / unit])

    def at(setting: Period, point: Array) -> Period:
        labour, transfer = jnp.exp(LABOUR_UNIT * point[0]), TRANSFER_UNIT * setting.prices.earnings * point[1]
        return setting.priced(with_options(setting.prices, labour=labour, transfer=transfer))

    def gap(point: Array, given: tuple[Period, Array, Array]) -> tuple[Array, Array]:
        setting, stocks, log_value = given
        year = cleared(at(setting, point), stocks)
        log_value = Household.for_ever(year, log_value, tolerance)
        outcomes = ForwardOperator.under(year, best_policy(year, log_value)).outcomes
        supplied = Markets.during(year).supplied(year, outcomes, split(year, stocks)[0])
        return point - scaled(setting, supplied), log_value

    plain, wanted = stop_gradient((setting, stocks)), min(100 * tolerance, 1e-3)
    root = anderson(
        lambda point, log_value: gap(point, (*plain, log_value)),
        scaled(plain[0], plain[0].prices),
        stop_gradient(log_value),
        precondition=lambda residual: residual / 1.2,
        tolerance=wanted,
        max_evaluations=_MOST_TRIALS,
    )
    found = jnp.where(root.residual <= wanted, root.point, jnp.nan)
    point = implicit_root(lambda point, given: gap(point, given)[0], found, (setting, stocks, root.inner))
    return at(setting, point), root.inner
