"""The method of Hubmer, Krusell and Smith's computational appendix, in Numba: the baseline for speed.

From the appendix: 100 log-spaced policy points with cubic interpolation, the endogenous grid method, the
inverse savings function on 1,000 points, and its equation 6, each iterated plainly. Where it is silent, the
choices favour speed: tables built once for each set of prices, parallel loops, warm starts, inner tolerances
that tighten only as markets clear, and Anderson mixing of the prices.

Only the two Markov chains and the quadrature nodes come from hetjax, so this is also a check on its answers.
"""

from typing import Any

import numpy as np
from scipy.interpolate import CubicHermiteSpline, PchipInterpolator
from scipy.special import ndtri

from benchmarks import numba_kernels as kernels
from hetjax.core.distribution import TOP_GROUPS
from hetjax.numerics.quadrature import gauss_hermite

POLICY_POINTS, DISTRIBUTION_POINTS = 100, 1000
TOLERANCE = 1e-5  # on excess supply as a fraction of capital, and on the other residuals likewise
MAX_UPDATES, MAX_STEPS, MEMORY = 100, 50_000, 8
# Roughly the rise in log(supply / demand) for a unit rise in the return. It scales the first steps.
SEMI_ELASTICITY = 60.0


class Prices:
    """The prices and the schedules that follow from the unknowns.

    The unknowns are the base return, r* less it, the transfer, and the knots as asinh(10 a / K).
    """

    def __init__(self, economy: Any, unknowns: np.ndarray) -> None:
        technology, returns = economy.technology, economy.returns
        share, depreciation = float(technology.capital_share), float(technology.depreciation)
        self.base_return, self.premium, self.transfer = unknowns[:3]
        self.knots = np.sort(unknowns[3:])
        rental = self.base_return + self.premium + depreciation
        self.capital = (share * float(technology.productivity) / rental) ** (1 / (1 - share))
        output = rental * self.capital / share
        self.wage, self.net_output = (1 - share) * output, output - depreciation * self.capital
        self.excess = np.asarray(returns.mean)
        self.sd = np.hypot(returns.sd, np.asarray(returns.private_scale * returns.private_sd))
        self.brackets = np.asarray(economy.taxes.income) * self.net_output
        self.rates = np.asarray(economy.taxes.marginal)

    def schedule(self, values: np.ndarray, wealth: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Return `wealth` times the rate that has these `values` at the knots, and that product's slope."""
        slopes = PchipInterpolator(self.knots, values)(self.knots, 1)
        slopes[[0, -1]] = 0
        curve = CubicHermiteSpline(self.knots, values, slopes)
        place = np.clip(np.arcsinh(10 * wealth / self.capital), self.knots[0], self.knots[-1])
        rate = curve(place)
        return rate * wealth, rate + curve(place, 1) * wealth / np.hypot(wealth, self.capital / 10)

    def tax(self, income: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Return the tax on `income`, and the marginal rate."""
        taxable = np.maximum(income, 0)
        marginal = np.interp(taxable, self.brackets, self.rates)
        owed = np.append(0, np.cumsum(np.diff(self.brackets) * (self.rates[1:] + self.rates[:-1]) / 2))
        below = np.searchsorted(self.brackets, taxable, side="right") - 1
        tax = owed[below] + (taxable - self.brackets[below]) * (self.rates[below] + marginal) / 2
        return tax, np.where(income > 0, marginal, 0)


class Households:
    """Grids, chains, and the policy and distribution that one price update leaves for the next."""

    def __init__(self, economy: Any, prices: Prices) -> None:
        earnings, betas = economy.earnings.process(economy.grid), economy.preferences.process(economy.grid)
        chains = [np.array(chain.transition) for chain in (earnings.chain, betas)]
        weights = [np.array(chain.weights) for chain in (earnings.chain, betas)]
        flows = [chain.T * weight for chain, weight in zip(chains, weights, strict=True)]
        self.forward = chains
        self.backward = [np.ascontiguousarray(flow / flow.sum(1, keepdims=True)) for flow in flows]
        self.masses, self.betas = np.outer(*weights), np.array(betas.values)
        self.labour = np.outer(earnings.chain.values, earnings.shocks)
        self.labour_weights = np.array(earnings.shock_weights)
        self.luck, luck_weights = map(np.array, gauss_hermite(economy.grid.return_nodes))
        self.shock_weights = np.outer(self.labour_weights, luck_weights).ravel()
        self.crra, self.kept = float(economy.preferences.crra), 1 - float(economy.taxes.gains)

        limit, shift = float(economy.assets.borrowing_limit), 0.05 * prices.capital
        self.assets, self.wealth = (
            limit - shift + np.geomspace(shift, economy.grid.top * prices.capital, points)
            for points in (POLICY_POINTS, DISTRIBUTION_POINTS)
        )
        self.midpoints = np.append(limit, (self.wealth[1:] + self.wealth[:-1]) / 2)
        shape = (*self.masses.shape, len(self.shock_weights), DISTRIBUTION_POINTS)
        self.cell, self.fraction = np.empty(shape, np.uint16), np.empty(shape, np.float32)
        income = prices.wage * np.asarray(earnings.chain.values)[:, None, None]
        self.consumption = 0.7 * income + (1 - self.betas[:, None]) * (self.assets - limit)
        self.above = np.tile(np.exp((limit - self.wealth) / prices.capital), (*self.masses.shape, 1))
        self.policy_steps = self.distribution_steps = 0

    def budget(self, wealth: np.ndarray, prices: Prices) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """Return cash and its derivative by (earnings state, shock, wealth), and the tax.

        The tax is that before the return shock.
        """
        excess, excess_slope = prices.schedule(prices.excess, wealth)
        risk, risk_slope = prices.schedule(prices.sd, wealth)
        income = prices.base_return * wealth + excess + prices.wage * self.labour[:, :, None, None]
        tax, marginal = prices.tax(income)
        luck = self.kept * self.luck[:, None]
        cash = wealth + income - tax + prices.transfer + luck * risk
        slope = 1 + (1 - marginal) * (prices.base_return + excess_slope) + luck * risk_slope
        shape = len(self.labour), -1, len(wealth)
        return cash.reshape(shape), slope.reshape(shape), tax[:, :, 0]

    def solve_policy(self, prices: Prices, tolerance: float) -> None:
        """Iterate the endogenous grid method until consumption changes by at most `tolerance`."""
        cash, slope, _ = self.budget(self.assets, prices)
        weighted = slope * self.shock_weights[:, None]
        value, expected = np.empty_like(self.consumption), np.empty_like(self.consumption)
        for _ in range(MAX_STEPS):
            kernels.marginal_value(self.assets, self.consumption, cash, weighted, self.crra, value)
            kernels.mix(value, *self.forward, expected)
            old, self.consumption = self.consumption, (self.betas[:, None] * expected) ** (-1 / self.crra)
            self.policy_steps += 1
            change = np.abs(self.consumption / old - 1).max()
            if not change > tolerance:
                break
        if not change <= tolerance or np.diff(self.assets + self.consumption).min() <= 0:
            raise RuntimeError("the policy did not converge, or its endogenous grid folds")

    def solve_distribution(self, prices: Prices, tolerance: float) -> None:
        """Iterate the distribution of wealth until it changes by less than `tolerance`."""
        cash, _, _ = self.budget(self.wealth, prices)
        kernels.invert_savings(self.assets, self.consumption, self.wealth, cash, self.cell, self.fraction)
        saved, widths = np.empty_like(self.above), np.gradient(self.wealth) / prices.capital
        for step in range(MAX_STEPS):
            old = self.survival() if step % 10 == 9 else None
            kernels.save(self.above, self.cell, self.fraction, self.shock_weights, saved)
            kernels.mix(saved, *self.backward, self.above)
            self.distribution_steps += 1
            if old is not None and np.abs(self.survival() - old) @ widths < tolerance:
                return
        raise RuntimeError("the distribution did not converge")

    def survival(self) -> np.ndarray:
        """Return the share of people above each level of wealth."""
        return np.einsum("pb,pbk->k", self.masses, self.above)

    def aggregates(self, prices: Prices) -> tuple[float, float, float]:
        """Return mean wealth, the excess return on it, and tax revenue, by the appendix's equation 8."""
        mass = -np.diff(np.einsum("pb,pbk->pk", self.masses, self.above), prepend=self.masses.sum(1)[:, None])
        supply = mass.sum(0) @ self.midpoints
        premium = mass.sum(0) @ prices.schedule(prices.excess, self.midpoints)[0] / supply
        revenue = np.einsum("pk,n,pnk->", mass, self.labour_weights, self.budget(self.midpoints, prices)[2])
        return supply, premium, revenue

    def quantile(self, ranks: np.ndarray) -> np.ndarray:
        """Return the wealth at each of `ranks`."""
        return np.interp(ranks - 1, -self.survival(), self.wealth)

    def inequality(self) -> dict[str, float]:
        """Return the top and bottom shares of wealth, the share in debt, and the Gini coefficient."""
        above = np.append(1, self.survival())
        mass = -np.diff(above)
        held = np.append(np.cumsum((mass * self.midpoints)[::-1])[::-1], 0) / (mass @ self.midpoints)
        *tops, half = np.interp([*TOP_GROUPS.values(), 0.5], above[::-1], held[::-1])
        in_debt = 1 - np.interp(0, self.wealth, above[1:]) if self.wealth[0] < 0 else 0
        rest = {"bottom_50": 1 - half, "negative_share": in_debt, "gini": mass @ (held[1:] + held[:-1]) - 1}
        return dict(zip(TOP_GROUPS, tops, strict=True)) | rest


def solve(economy: Any, tolerance: float = TOLERANCE) -> dict[str, float]:
    """Return the moments and step counts of an economy with the keys of `hks-1967`, from no guess."""
    ranks, share = np.asarray(economy.returns.ranks), float(economy.taxes.transfer_share)
    premium = np.interp(0.95, ranks, economy.returns.mean)
    knots = np.arcsinh(10 * np.exp(1.5 * ndtri(ranks) - 1.5**2 / 2))
    unknowns = np.array([1 / float(economy.preferences.beta_mean) - 1 - premium, premium, 0.0, *knots])
    first = Prices(economy, unknowns)
    unknowns[2] = share * first.tax(np.array(first.net_output))[0]
    households = Households(economy, first)
    # Residuals are in comparable units; `units` turns them into steps of the unknowns.
    units = np.array([1 / SEMI_ELASTICITY, 1 / SEMI_ELASTICITY, unknowns[2], *np.ones(len(ranks))])
    points, residuals, worst = [], [], 1.0
    for update in range(1, MAX_UPDATES + 1):
        prices = Prices(economy, unknowns)
        # What is left after a step is some hundred times the step, and should be well under the residual.
        inner = max(worst / 30, tolerance) / 300
        households.solve_policy(prices, inner)
        households.solve_distribution(prices, inner)
        supply, premium, revenue = households.aggregates(prices)
        knots = np.arcsinh(10 * households.quantile(ranks) / supply)
        gaps = np.array([0, premium, share * revenue, *knots]) - unknowns
        residual = np.append(np.log(prices.capital / supply), (gaps / units)[1:])
        worst = np.abs(residual).max()
        if worst < tolerance and inner < tolerance / 100:
            moments = {
                "capital": prices.capital,
                "wage": prices.wage,
                "interest_rate": prices.base_return + prices.premium,
                "base_return": prices.base_return,
                "transfer": prices.transfer,
                "capital_to_net_output": prices.capital / prices.net_output,
                **households.inequality(),
            }
            steps = {
                "policy_steps": households.policy_steps,
                "distribution_steps": households.distribution_steps,
            }
            return {name: float(value) for name, value in moments.items()} | steps | {"price_updates": update}
        points, residuals = [*points[-MEMORY:], unknowns / units], [*residuals[-MEMORY:], residual]
        unknowns = unknowns + units * _anderson_step(np.array(points), np.array(residuals))
    raise RuntimeError(f"prices did not converge: the largest residual is {worst:.1e}")


def _anderson_step(points: np.ndarray, residuals: np.ndarray) -> np.ndarray:
    moves, changes = np.diff(points, axis=0).T, np.diff(residuals, axis=0).T
    step = residuals[-1] - (moves + changes) @ np.linalg.lstsq(changes, residuals[-1], rcond=1e-8)[0]
    return step / max(1.0, np.abs(step[:2]).max() / 0.5)
