"""The unknowns of an equilibrium and the gaps in its conditions, both scaled to be of order 1.

The unknowns are capital per unit of labour, the base return (if returns vary), the transfer (if there are
taxes or outlays), labour (if hours are chosen), public debt (if there is any) and the knots placed by rank.
At prices that the user fixes, only the knots are left.
"""

from collections.abc import Mapping
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from jax.scipy.special import ndtri

from hetjax.core.compiling import part
from hetjax.core.distribution import WealthDistribution
from hetjax.core.errors import ModelError, suggestion
from hetjax.core.schema import is_traced
from hetjax.engine.language.now import Now
from hetjax.engine.language.tail import tail_mean
from hetjax.engine.language.unknown import Unknown
from hetjax.models.aiyagari.budget import Outcomes, Year, risks_of
from hetjax.models.aiyagari.parameters import Parameters
from hetjax.models.aiyagari.preferences import has_hours, labour_disutility_of, utility_of
from hetjax.models.aiyagari.returns import KNOT_GAP, Returns, knot_scale
from hetjax.models.aiyagari.tail import pareto_exponent
from hetjax.models.aiyagari.taxes import Taxes, is_taxed
from hetjax.models.aiyagari.technology import Prices
from hetjax.numerics.spacing import spaced

# One unit of each unknown: in log capital, in the rate, and as a share of earnings.
_CAPITAL_UNIT, _RATE_UNIT, _TRANSFER_UNIT = 0.25, 0.02, 0.1
# In log labour, and as a share of output.
_LABOUR_UNIT, _DEBT_UNIT = 0.25, 0.5
# About how much an unknown's own gap rises with it.
_SLOPES, _USUAL_SLOPE = {"scaled_base_return": 3.0, "scaled_public_debt": 1.0}, 1.2
# A step towards lower returns, where debts are easier to carry and wealth explodes less.
_RETREAT = {"scaled_capital": 0.6, "scaled_base_return": -0.5}


class Markets(NamedTuple):
    """The markets of an `economy`: how its unknowns map to prices, and how far they are from clearing."""

    economy: Parameters

    @property
    def price_names(self) -> list[str]:
        """The prices among the unknowns, in order."""
        returns, government = self.economy.returns, self.economy.government
        has_outlays = any(
            it is not None for it in (government.debt, government.spending, government.purchases)
        )
        is_unknown = {
            "capital": True,
            "base_return": not (isinstance(returns, Returns) and returns.mean is None),
            "transfer": is_taxed(self.economy.taxes) or has_outlays,
            "labour": has_hours(self.economy.preferences),
            "public_debt": government.debt is not None,
        }
        return [name for name in is_unknown if is_unknown[name]]

    @property
    def knot_count(self) -> int:
        """The number of return knots that are placed by rank in wealth."""
        ranks = getattr(self.economy.returns, "ranks", None)
        return 0 if ranks is None else len(ranks)

    @property
    def names(self) -> list[str]:
        """The names of all the unknowns."""
        return [
            *(f"scaled_{name}" for name in self.price_names),
            *(f"knot_{i}" for i in range(self.knot_count)),
        ]

    def prices(self, unknowns: Array) -> Prices:
        """Return the prices at this vector of `unknowns`."""
        named, knots = dict(zip(self.price_names, unknowns, strict=False)), unknowns[len(self.price_names) :]
        labour = jnp.exp(_LABOUR_UNIT * named["labour"]) if "labour" in named else None
        capital = jnp.exp(_CAPITAL_UNIT * named["capital"]) * (1.0 if labour is None else labour)
        prices = self._factor_prices(capital, labour, knots)
        prices = prices._replace(transfer=_TRANSFER_UNIT * prices.earnings * named.get("transfer", 0.0))
        if "base_return" in named:
            prices = prices._replace(base_return=_RATE_UNIT * named["base_return"])
        if "public_debt" in named:
            prices = prices._replace(public_debt=named["public_debt"] * self._debt_unit(prices))
        return prices

    def unknowns(self, prices: Prices) -> Array:
        """Return the vector of unknowns that gives these `prices`."""
        return self._packed(
            prices.knots,
            capital=jnp.log(prices.capital / prices.hired) / _CAPITAL_UNIT,
            base_return=prices.base_return / _RATE_UNIT,
            transfer=prices.transfer / (_TRANSFER_UNIT * prices.earnings),
            labour=jnp.log(prices.hired) / _LABOUR_UNIT,
            public_debt=0.0 if prices.public_debt is None else prices.public_debt / self._debt_unit(prices),
        )

    def named(self, prices: Prices) -> dict[str, Array]:
        """Return `prices` as the engine takes them, with the bonds issued and the mean of any Pareto tail."""
        found = prices._asdict() | {"knots": None, "bonds_issued": self.bonds_issued(prices)}
        if self.economy.grid.tail == "pareto":
            found["tail_mean"] = tail_mean(pareto_exponent(self.steady_year(prices)))
        return {name: value for name, value in found.items() if value is not None}

    def read(self, now: Now) -> Prices:
        """Return the prices of the year `now`."""
        absent = {"knots", "labour", "public_debt"} - set(self.price_names)
        knots = jnp.array([getattr(now, name) for name in self.names[len(self.price_names) :]], float)
        return Prices(
            knots=knots, **{name: getattr(now, name) for name in Prices._fields if name not in absent}
        )

    def steady_year(self, prices: Prices) -> Year:
        """Return the year of a steady state at these `prices`, on a grid with no tail."""
        economy = self.economy
        return Year(economy, risks_of(economy), prices, prices.capital, economy.assets.borrowing_limit)

    def gaps(self, year: Year, outcomes: Outcomes, mass: Array, owed: Array | None) -> Array:
        """Return the gap in each equilibrium condition, which rises with its own unknown.

        `mass` is as `outcomes.earners` gives it, and `owed` is the public debt that last year left.
        """
        prices, marginal, wealth = year.prices, mass.sum(0), year.grid.nodes
        excess = marginal @ wealth - prices.assets
        # Measured from the limit, so that supply is positive; the cushion keeps the log from diverging.
        demand = 1.3 * prices.assets - jnp.minimum(wealth[0], prices.assets)
        supply = demand + excess + 2 * year.grid.negative_top(marginal)
        excess_supply = jnp.log(jnp.maximum(supply / demand, 0.05))
        # Wealth at the top can be very sensitive to prices. Counting the richest as holding whatever clears
        # the asset market changes no root, and leaves that sensitivity in one equation.
        spread = marginal @ (outcomes.excess_return * wealth) - outcomes.excess_return[-1] * excess
        overpaid = (prices.base_return + spread / prices.assets - prices.interest_rate) / _RATE_UNIT
        raised, returns_vary = revenue(year, outcomes, mass), "base_return" in self.price_names
        if returns_vary:
            least = jnp.minimum(raised * jnp.exp(-excess_supply), 0.0) - 0.01 * prices.earnings
            raised = jnp.maximum(raised - outcomes.tax[0, 0, -1] / wealth[-1] * excess, least)
        deficit = prices.transfer - self.balancing_transfer(prices, raised)
        optional = {}
        if outcomes.work is not None:
            optional["labour"] = (
                jnp.log(prices.hired / outcomes.total(outcomes.work.labour, mass)) / _LABOUR_UNIT
            )
        if owed is not None and prices.public_debt is not None:
            optional["public_debt"] = (prices.public_debt - owed) / self._debt_unit(prices)
        return self._packed(
            prices.knots - self._knots(year, marginal, prices.capital),
            capital=jnp.arcsinh(overpaid) if returns_vary else -excess_supply,
            base_return=excess_supply,
            transfer=jnp.arcsinh(deficit / (_TRANSFER_UNIT * prices.earnings)),
            **optional,
        )

    def overpayment(self, year: Year, outcomes: Outcomes, mass: Array) -> Array:
        """Return what households get beyond what firms and the government pay, which is 0 if markets clear.

        It is the value of the gaps in assets, returns, the transfer and any labour that households choose.
        With little risk, rounding leaves those gaps larger than the engine allows an identity to miss by.
        `mass` is as `outcomes.earners` gives it.
        """
        prices = year.prices
        received = mass.sum(0) @ ((1 + prices.base_return + outcomes.excess_return) * year.grid.nodes)
        found = received - (1 + prices.interest_rate) * prices.assets
        found += prices.transfer - self.balancing_transfer(prices, revenue(year, outcomes, mass))
        if outcomes.work is not None:
            found += prices.wage * (outcomes.total(outcomes.work.labour, mass) - prices.hired)
        return found

    def clearing(self, year: Year, mass: Array, owed: Array | None) -> dict[str, Array]:
        """Return the unknowns of a year that begins with `mass`, by [earnings, wealth], and this debt `owed`.

        If hours are chosen, labour and the transfer depend on the year's plans, and are left out.
        """
        wealth, marginal = year.grid.nodes, mass.sum(0)
        held = marginal @ wealth
        capital = held if owed is None else held - owed
        first = self._factor_prices(
            capital, year.prices.labour, self._knots(year, marginal, capital)
        )._replace(public_debt=owed)

        def settle(_: Array | int, prices: Prices) -> Prices:
            excess = self.economy.returns.schedule(wealth, prices)[0]
            prices = prices._replace(base_return=prices.interest_rate - marginal @ (excess * wealth) / held)
            if year.has_hours or "transfer" not in self.price_names:
                return prices._replace(transfer=year.prices.transfer)
            priced_year = year.with_prices(prices)
            return prices._replace(
                transfer=self.balancing_transfer(
                    prices, revenue(priced_year, priced_year.outcomes(wealth), mass)
                )
            )

        # A user's schedules may themselves depend on the base return or the transfer.
        are_ours = isinstance(self.economy.returns, Returns) and isinstance(self.economy.taxes, Taxes)
        prices = settle(0, first) if are_ours else jax.lax.fori_loop(0, 12, settle, first)
        planned = ("scaled_labour", "scaled_transfer") if year.has_hours else ()
        return {
            name: it
            for name, it in zip(self.names, self.unknowns(prices), strict=True)
            if name not in planned
        }

    def fixed(self, given: Mapping[str, Array]) -> dict[str, Array]:
        """Return the unknowns and prices that the user's `given` prices fix.

        Capital sets the wage and the scale of knots. Without it, firms pay the base return.
        """
        names = ["capital", "base_return", "transfer", *(["labour"] * ("labour" in self.price_names))]
        for name in given.keys() - set(names):
            raise ModelError(f"is not a price. {suggestion(name, names)}", f"prices.{name}")
        if not given.keys() & {"base_return", "capital"}:
            raise ModelError("needs base_return, capital or both", "prices")
        labour = given.get("labour", jnp.ones(()))
        if not is_traced(labour) and not labour > 0:
            raise ModelError("must be above 0", "prices.labour")
        capital = (
            given["capital"]
            if "capital" in given
            else labour * self.economy.technology.capital_near(given["base_return"])
        )
        prices = self._with_public_debt(
            self._factor_prices(capital, labour if "labour" in names else None, self._first_knots())
        )
        prices = prices._replace(
            **{name: given[name] for name in ("base_return", "transfer") if name in given}
        )
        levels = prices.capital, prices.base_return, prices.transfer, labour
        if not is_traced(levels) and not (np.isfinite(levels).all() and levels[0] > 0 and levels[1] > -1):
            raise ModelError("must be finite, with capital above 0 and base_return above −1", "prices")
        scaled = zip(self.names[: len(self.price_names)], self.unknowns(prices), strict=False)
        return dict(scaled) | self.named(prices)

    def first_guesses(self) -> dict[str, Unknown]:
        """Return each unknown, with its guess and what steers the search for it."""
        technology, least_capital = self.economy.technology, None
        earn_alike = not (
            "base_return" in self.price_names or is_taxed(self.economy.taxes) or self.knot_count
        )
        if earn_alike and technology.reference_capital is None:
            least_capital = (
                jnp.log(technology.capital_near(1 / self.economy.preferences.beta_mean - 1)) / _CAPITAL_UNIT
            )
        return {
            name: Unknown(
                guess,
                unit=1.0,
                slope=_SLOPES.get(name, _USUAL_SLOPE),
                retreat=_RETREAT.get(name, 0.0),
                explodes_below=least_capital if name == "scaled_capital" else None,
                at_fixed_prices=name.startswith("knot"),
            )
            for name, guess in zip(self.names, _first_guess(self), strict=True)
        }

    def bonds_issued(self, prices: Prices) -> Array | None:
        """Return the public debt at the end of the year."""
        debt = self.economy.government.debt
        return None if debt is None else debt * self.economy.technology.output(prices)

    def purchases(self, prices: Prices, raised: Array) -> Array:
        """Return all that the government buys, with the part of the taxes `raised` that it keeps."""
        government = self.economy.government
        bought = (1 - getattr(self.economy.taxes, "transfer_share", 0.0)) * raised
        if government.spending is not None:
            bought += government.spending * self.economy.technology.output(prices)
        return bought if government.purchases is None else bought + government.purchases

    def balancing_transfer(self, prices: Prices, raised: Array) -> Array:
        """Return the transfer that balances the budget, when taxes have `raised` this much."""
        transfer, government = (
            getattr(self.economy.taxes, "transfer_share", 0.0) * raised,
            self.economy.government,
        )
        if government.spending is not None:
            transfer -= government.spending * self.economy.technology.output(prices)
        if government.purchases is not None:
            transfer -= government.purchases
        if (issued := self.bonds_issued(prices)) is not None and prices.public_debt is not None:
            transfer += issued - (1 + prices.interest_rate) * prices.public_debt
        return transfer

    @property
    def _ranks(self) -> Array:
        return jnp.asarray(self.economy.returns.ranks) if self.knot_count else jnp.zeros(0)

    def _factor_prices(self, capital: Array, labour: Array | None, knots: Array) -> Prices:
        """Return the factor prices at this `capital` and `labour`, with one return and no transfer."""
        hired = 1.0 if labour is None else labour
        wage, rate, net_output = self.economy.technology.factor_prices(capital / hired)
        return Prices(capital, rate, jnp.zeros(()), knots, wage, rate, net_output * hired, labour=labour)

    def _usual_labour(self, intensity: Array) -> Array | None:
        """Return a guess of labour: the hours of a lone household with this capital `intensity` an hour.

        It is None if hours are fixed.
        """
        if not has_hours(preferences := self.economy.preferences):
            return None
        wage, _, net_output = self.economy.technology.factor_prices(intensity)
        utility, labour_disutility = utility_of(preferences, wage), labour_disutility_of(preferences)
        incentive = jnp.log(wage / labour_disutility.disutility) + utility.log_marginal(
            jnp.maximum(net_output, wage)
        )
        return jnp.exp(incentive / (1 / labour_disutility.frisch + utility.crra))

    def _with_public_debt(self, prices: Prices) -> Prices:
        """Return `prices` with the public debt of a steady state."""
        return prices._replace(public_debt=self.bonds_issued(prices))

    def _debt_unit(self, prices: Prices) -> Array:
        """Return the public debt that one unit of its scaled unknown stands for."""
        return _DEBT_UNIT * self.economy.technology.output(prices)

    def _knots(self, year: Year, marginal: Array, capital: Array) -> Array:
        """Return the knots at their ranks in the `marginal` distribution of wealth, as asinh(10 a / K)."""
        if not self.knot_count:
            return self._ranks
        quantiles = WealthDistribution(year.grid.nodes, year.grid.smoothed(marginal)).quantile(self._ranks)
        return spaced(knot_scale(quantiles, capital), KNOT_GAP)

    def _first_knots(self) -> Array:
        """Return a first guess of the knots, from a lognormal distribution of wealth."""
        return spaced(jnp.arcsinh(10 * _lognormal_wealth(ndtri(self._ranks))), KNOT_GAP)

    def _packed(self, knots: Array, **prices: Array | float) -> Array:
        """Return one vector in the order of the unknowns: the `prices` that are among them, then `knots`."""
        return jnp.concatenate([jnp.array([prices[name] for name in self.price_names], float), knots])


def revenue(year: Year, outcomes: Outcomes, mass: Array) -> Array:
    """Return the year's tax revenue from a `mass` of people, as `outcomes.earners` gives it."""
    if outcomes.work is not None:
        return outcomes.total(outcomes.tax, mass)
    return jnp.vdot(mass, year.risks.earnings.shock_weights @ outcomes.tax)


@part
def _first_guess(markets: Markets) -> Array:
    """Return unknowns at which few households' wealth grows on average, with inequality as in data."""
    technology, knots = markets.economy.technology, markets._first_knots()
    net_rate = 0.85 * (1 / markets.economy.preferences.beta_mean - 1) - 0.004
    labour = markets._usual_labour(technology.capital_near(net_rate))

    def prices_at(rate: Array) -> Prices:
        capital = technology.capital_near(rate) * (1.0 if labour is None else labour)
        return markets._with_public_debt(markets._factor_prices(capital, labour, knots))

    year, normal = (
        markets.steady_year(prices_at(net_rate)._replace(base_return=net_rate)),
        np.linspace(-1.0, 3.0, 9),
    )
    wealth = year.prices.capital * jnp.append(0.0, _lognormal_wealth(normal))
    outcomes, earnings = year.outcomes(wealth), year.risks.earnings
    tax = earnings.chain.weights @ (earnings.shock_weights @ outcomes.tax)
    # The wealth-weighted shares of those levels.
    wealth_shares = np.exp(-((normal - 1.3) ** 2) / 2)
    wealth_shares = wealth_shares / wealth_shares.sum()
    spread, wedge = (
        wealth_shares @ outcomes.excess_return[1:],
        wealth_shares @ ((tax[1:] - tax[0]) / wealth[1:]),
    )
    rate = net_rate + wedge * net_rate / jnp.maximum(net_rate + spread - wedge, 0.01)
    prices = prices_at(jnp.minimum(rate, 3 * jnp.abs(net_rate) + 0.02))
    transfer = markets.balancing_transfer(prices, tax[5])
    return markets.unknowns(prices._replace(base_return=prices.interest_rate - spread, transfer=transfer))


def _lognormal_wealth(normal: Array | np.ndarray) -> Array:
    """Return wealth over capital at these standard normal deviates."""
    return jnp.exp(1.3 * normal - 1)
