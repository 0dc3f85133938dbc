"""The equilibrium conditions, as residuals of a vector of unknowns; both are scaled to be of order 1.

The unknowns are capital per unit of labour, the base return (if returns vary), the transfer (if there are
taxes or outlays), labour (if hours are chosen), public debt (if there is any) and the knots placed by rank.
At prices that the user fixes, only the knots are left.
"""

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from jax.scipy.special import ndtri

from hetjax.core.distribution import WealthDistribution
from hetjax.models.aiyagari.budget import Outcomes, Period, Risks
from hetjax.models.aiyagari.parameters import Parameters
from hetjax.models.aiyagari.preferences import has_hours, toil_of
from hetjax.models.aiyagari.returns import KNOT_GAP, Returns, knot_scale, spaced
from hetjax.models.aiyagari.tail import pareto_exponent, tail_mean
from hetjax.models.aiyagari.taxes import Taxes
from hetjax.models.aiyagari.technology import Prices, prices_of, with_options
from hetjax.models.aiyagari.utility import utility_of
from hetjax.numerics.fixed_point import largest

# One unit of each unknown: in log capital, in the rate, and as a share of earnings.
CAPITAL_UNIT, RATE_UNIT, TRANSFER_UNIT = 0.25, 0.02, 0.1
# In log labour, and as a share of output.
LABOUR_UNIT, _DEBT_UNIT = 0.25, 0.5
# Beyond this `cliff` savings jump so far that the Euler equation no longer finds them well.
CLIFF = 0.1


class Markets(eqx.Module):
    """`fixed` is (capital, base return, transfer) and labour if hours are chosen, or None."""

    economy: Parameters
    risks: Risks
    fixed: Array | None = None

    @classmethod
    def of(cls, economy: Parameters, fixed: Array | None = None) -> "Markets":
        return cls(economy, Risks.of(economy), fixed)

    @classmethod
    def during(cls, year: Period) -> "Markets":
        return cls(year.economy, year.risks)

    @property
    def names(self) -> list[str]:
        """The prices among the unknowns, in order."""
        returns, government = self.economy.returns, self.economy.government
        wanted = {
            "capital": True,
            "base_return": not (isinstance(returns, Returns) and returns.mean is None),
            "transfer": self._is_taxed or self._has_outlays,
            "labour": has_hours(self.economy.preferences),
            "public_debt": government.debt is not None,
        }
        return [name for name in wanted if wanted[name] and self.fixed is None]

    @property
    def _is_taxed(self) -> bool:
        taxes = self.economy.taxes
        return not (isinstance(taxes, Taxes) and taxes.marginal is None and taxes.wealth_marginal is None)

    @property
    def _has_outlays(self) -> bool:
        government = self.economy.government
        return any(part is not None for part in (government.debt, government.spending, government.purchases))

    @property
    def ranks(self) -> Array:
        ranks = getattr(self.economy.returns, "ranks", None)
        return jnp.zeros(0) if ranks is None else jnp.asarray(ranks)

    def prices(self, unknowns: Array) -> Prices:
        named, knots = dict(zip(self.names, unknowns, strict=False)), unknowns[len(self.names) :]
        capital = jnp.exp(CAPITAL_UNIT * named["capital"]) if self.fixed is None else self.fixed[0]
        labour = self.fixed[3] if self.fixed is not None and len(self.fixed) > 3 else None
        if "labour" in named:
            labour = jnp.exp(LABOUR_UNIT * named["labour"])
            capital *= labour
        wage, rate, net_output = self._factor_prices(capital, labour)
        if self.fixed is not None:
            return self._indebted(
                prices_of(capital, self.fixed[1], self.fixed[2], knots, wage, rate, net_output, None, labour)
            )
        base_return = RATE_UNIT * named["base_return"] if "base_return" in named else rate
        transfer = TRANSFER_UNIT * (wage if labour is None else wage * labour) * named.get("transfer", 0.0)
        prices = prices_of(capital, base_return, transfer, knots, wage, rate, net_output, None, labour)
        if "public_debt" not in named:
            return prices
        return with_options(prices, public_debt=named["public_debt"] * self._debt_unit(prices))

    def unknowns(self, prices: Prices) -> Array:
        optional, intensity = {}, prices.capital
        if prices.labour is not None:
            optional["labour"], intensity = jnp.log(prices.labour) / LABOUR_UNIT, intensity / prices.labour
        if prices.public_debt is not None:
            optional["public_debt"] = prices.public_debt / self._debt_unit(prices)
        return self._packed(
            prices.knots,
            capital=jnp.log(intensity) / CAPITAL_UNIT,
            base_return=prices.base_return / RATE_UNIT,
            transfer=prices.transfer / (TRANSFER_UNIT * prices.earnings),
            **optional,
        )

    def year(self, unknowns: Array) -> Period:
        """The year of a steady state at these unknowns."""
        return self.year_at(self.prices(unknowns))

    def year_at(self, prices: Prices) -> Period:
        year = Period(self.economy, self.risks, prices, prices.capital, self.economy.assets.borrowing_limit)
        if self.economy.grid.tail == "truncate":
            return year
        return eqx.tree_at(
            lambda year: year.tail_mean, year, tail_mean(pareto_exponent(year)), is_leaf=lambda x: x is None
        )

    def residual(
        self, year: Period, wealth: Array, outcomes: Outcomes, mass: Array, owed: Array | None = None
    ) -> Array:
        """Each entry rises with its own unknown. `mass` is as `outcomes.earners` gives it.

        `owed` is the public debt that last year left; in a steady state it is what this year leaves.
        """
        prices, marginal = year.prices, mass.sum(0)
        excess = marginal @ wealth - prices.assets
        # Measured from the limit, so that supply is positive; the cushion keeps the log from diverging.
        demand = 1.3 * prices.assets - jnp.minimum(wealth[0], prices.assets)
        supply = demand + excess + 2 * negative_top(wealth, marginal, prices.capital)
        excess_supply = jnp.log(jnp.maximum(supply / demand, 0.05))
        # Wealth at the top can be very sensitive to prices. Counting the richest as holding whatever clears
        # the asset market changes no root, and leaves that sensitivity in one equation.
        spread = marginal @ (outcomes.excess_return * wealth) - outcomes.excess_return[-1] * excess
        overpaid = (prices.base_return + spread / prices.assets - prices.interest_rate) / RATE_UNIT
        raised = revenue(year, outcomes, mass)
        if "base_return" in self.names:
            least = jnp.minimum(raised * jnp.exp(-excess_supply), 0.0) - 0.01 * prices.earnings
            raised = jnp.maximum(raised - outcomes.tax[0, 0, -1] / wealth[-1] * excess, least)
        deficit = prices.transfer - self._affordable(prices, raised)
        optional = {}
        if outcomes.work is not None:
            optional["labour"] = (
                jnp.log(prices.hired / outcomes.total(outcomes.work.labour, mass)) / LABOUR_UNIT
            )
        if prices.public_debt is not None:
            owed = self.bonds_issued(prices) if owed is None else owed
            assert owed is not None
            optional["public_debt"] = (prices.public_debt - owed) / self._debt_unit(prices)
        return self._packed(
            prices.knots - self.knots(wealth, marginal, prices.capital),
            capital=jnp.arcsinh(overpaid) if "base_return" in self.names else -excess_supply,
            base_return=excess_supply,
            transfer=jnp.arcsinh(deficit / (TRANSFER_UNIT * prices.earnings)),
            **optional,
        )

    def clearing(self, year: Period, mass: Array) -> Prices:
        """The prices of a year that begins with `mass`, by [earnings, wealth], and its own public debt.

        If hours are chosen, labour and the transfer stay those of `year`: see `supplied`.
        """
        wealth, marginal = year.distribution_nodes(year.inherited_limit), mass.sum(0)
        held, owed = marginal @ wealth, year.prices.public_debt
        capital = held if owed is None else held - owed
        wage, rate, net_output = self._factor_prices(capital, year.prices.labour)

        def settle(attempt: Array | int, prices: Prices) -> Prices:
            excess, _ = self.economy.returns.schedule(wealth, prices)
            prices = prices._replace(base_return=rate - marginal @ (excess * wealth) / held)
            if year.has_hours:
                return prices._replace(transfer=year.prices.transfer)
            if "transfer" not in self.names:
                return prices
            priced = year.priced(prices)
            return prices._replace(transfer=self.transfer(priced, priced.outcomes(wealth), mass))

        first = prices_of(
            capital,
            rate,
            jnp.zeros(()),
            self.knots(wealth, marginal, capital),
            wage,
            rate,
            net_output,
            owed,
            year.prices.labour,
        )
        if isinstance(self.economy.returns, Returns) and isinstance(self.economy.taxes, Taxes):
            return settle(0, first)
        # A user's schedules may themselves depend on the base return or the transfer.
        return jax.lax.fori_loop(0, 12, settle, first)

    def supplied(self, year: Period, outcomes: Outcomes, mass: Array) -> Prices:
        """The prices of `year`, with the labour and transfer that chosen hours bring.

        `mass` is by [earnings, β, wealth].
        """
        if outcomes.work is None:
            return year.prices
        earners = outcomes.earners(mass)
        labour = outcomes.total(outcomes.work.labour, earners)
        return with_options(year.prices, labour=labour, transfer=self.transfer(year, outcomes, earners))

    def transfer(self, year: Period, outcomes: Outcomes, mass: Array) -> Array:
        return self._affordable(year.prices, revenue(year, outcomes, mass))

    def bonds_issued(self, prices: Prices) -> Array | None:
        """The public debt at the end of the year."""
        debt = self.economy.government.debt
        return None if debt is None else debt * self.economy.technology.output(prices)

    def _affordable(self, prices: Prices, raised: Array) -> Array:
        """The transfer that balances the budget, when taxes have `raised` this much."""
        transfer, spending = (
            getattr(self.economy.taxes, "transfer_share", 0.0) * raised,
            self.economy.government.spending,
        )
        if spending is not None:
            transfer -= spending * self.economy.technology.output(prices)
        if (purchases := self.economy.government.purchases) is not None:
            transfer -= purchases
        if (issued := self.bonds_issued(prices)) is not None and prices.public_debt is not None:
            transfer += issued - (1 + prices.interest_rate) * prices.public_debt
        return transfer

    def _factor_prices(self, capital: Array, labour: Array | None) -> tuple[Array, Array, Array]:
        if labour is None:
            return self.economy.technology.factor_prices(capital)
        wage, rate, net_output = self.economy.technology.factor_prices(capital / labour)
        return wage, rate, net_output * labour

    def _usual_labour(self, intensity: Array) -> Array | None:
        """What a lone household would work, with this much capital for each hour and its net product."""
        if not has_hours(preferences := self.economy.preferences):
            return None
        wage, _, net_output = self.economy.technology.factor_prices(intensity)
        utility, toil = utility_of(preferences, wage), toil_of(preferences)
        incentive = jnp.log(wage / toil.disutility) + utility.log_marginal(jnp.maximum(net_output, wage))
        return jnp.exp(incentive / (1 / toil.frisch + utility.crra))

    def _indebted(self, prices: Prices) -> Prices:
        """With the public debt of a steady state."""
        return with_options(prices, public_debt=self.bonds_issued(prices))

    def _debt_unit(self, prices: Prices) -> Array:
        return _DEBT_UNIT * self.economy.technology.output(prices)

    def knots(self, wealth: Array, marginal: Array, capital: Array) -> Array:
        if not len(self.ranks):
            return self.ranks
        quantiles = WealthDistribution(wealth, self.risks.reported(wealth, marginal)).quantile(self.ranks)
        return spaced(knot_scale(quantiles, capital), KNOT_GAP)

    def first_guess(self) -> Array:
        """Unknowns at which few households' wealth grows on average, and wealth is as unequal as in data."""
        technology, beta = self.economy.technology, self.economy.preferences.beta_mean
        normal = jnp.append(ndtri(self.ranks), jnp.linspace(-1.0, 3.0, 9))
        shape = jnp.exp(1.3 * normal - 1)
        knots = spaced(jnp.arcsinh(10 * shape[: len(self.ranks)]), KNOT_GAP)
        if self.fixed is not None:
            return knots
        wanted = 0.85 * (1 / beta - 1) - 0.004
        capital = technology.capital_near(wanted)
        if (labour := self._usual_labour(capital)) is not None:
            capital *= labour
        prices = self._indebted(
            prices_of(
                capital, wanted, jnp.zeros(()), knots, *self._factor_prices(capital, labour), None, labour
            )
        )
        year = Period(self.economy, self.risks, prices, capital, self.economy.assets.borrowing_limit)
        wealth = capital * jnp.append(0.0, shape[len(self.ranks) :])
        outcomes = year.outcomes(wealth)
        weights = self.risks.earnings.chain.weights
        tax = weights @ (self.risks.earnings.shock_weights @ outcomes.tax)
        # The wealth-weighted shares of the levels in `shape`, were wealth lognormal.
        held = jnp.exp(-((normal[len(self.ranks) :] - 1.3) ** 2) / 2)
        held = held / held.sum()
        spread, wedge = held @ outcomes.excess_return[1:], held @ ((tax[1:] - tax[0]) / wealth[1:])
        rate = wanted + wedge * wanted / jnp.maximum(wanted + spread - wedge, 0.01)
        capital = technology.capital_near(jnp.minimum(rate, 3 * jnp.abs(wanted) + 0.02))
        capital = capital if labour is None else capital * labour
        wage, rate, net_output = self._factor_prices(capital, labour)
        prices = self._indebted(
            prices._replace(capital=capital, wage=wage, interest_rate=rate, net_output=net_output)
        )
        transfer = self._affordable(prices, tax[5])
        return self.unknowns(prices._replace(base_return=rate - spread, transfer=transfer))

    def first_jacobian(self) -> Array:
        steeper = self._packed(
            jnp.full_like(self.ranks, 1.2),
            capital=1.2,
            base_return=3.0,
            transfer=1.2,
            labour=1.2,
            public_debt=1.0,
        )
        return jnp.diag(steeper)

    def retreat(self) -> Array:
        """A step towards lower returns, where debts are easier to carry and wealth explodes less."""
        return self._packed(jnp.zeros_like(self.ranks), capital=0.6, base_return=-0.5)

    def cliff(self, prices: Prices) -> Array:
        """The most by which the return on a further dollar differs from the average return."""
        wealth = prices.capital * np.geomspace(0.1, 1e4, 2000)
        excess, _ = self.economy.returns.schedule(wealth, prices)
        return largest(jnp.diff(excess) / jnp.diff(jnp.log(wealth)))

    def short_of_explosion(self, unknowns: Array, step: Array) -> Array:
        """`step`, cut to four fifths of the way to β (1 + r) = 1 if everyone keeps that return."""
        if self.fixed is not None or "base_return" in self.names or self._is_taxed or len(self.ranks):
            return step
        beta = self.economy.preferences.beta_mean
        now, then = (1 - beta * (1 + self.prices(at).base_return) for at in (unknowns, unknowns + step))
        return step * jnp.where((now > 0) & (then < now / 5), 0.8 * now / (now - then), 1.0)

    def _packed(self, knots: Array, **prices: Array | float) -> Array:
        return jnp.concatenate([jnp.array([prices.get(name, 0.0) for name in self.names], float), knots])


def revenue(year: Period, outcomes: Outcomes, mass: Array) -> Array:
    if outcomes.work is not None:
        return outcomes.total(outcomes.tax, mass)
    return jnp.vdot(mass, year.risks.earnings.shock_weights @ outcomes.tax)


def negative_top(wealth: Array, marginal: Array, capital: Array) -> Array:
    """Wealth that explodes at the top can be negative on a coarse grid: this is how far, beyond a trace."""
    top = 3 * len(wealth) // 4
    # Masses also dip below zero for a node or two where a tail ends sharply, which the longer sum ignores.
    held = jnp.maximum(*(marginal[start:] @ wealth[start:] for start in (top, top - 3)))
    return jnp.maximum(-held - 1e-3 * capital, 0.0)
