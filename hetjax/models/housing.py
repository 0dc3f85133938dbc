"""Owning or renting, with a mortgage: a stock of houses, whose price clears its market."""

from collections.abc import Iterator

import jax.numpy as jnp
from jax import Array

import hetjax as hj


class Preferences(hj.Households):
    beta: Array = hj.parameter("discount factor", 0.925, within="(0, 1)")
    crra: Array = hj.parameter("relative risk aversion", 2.0, within="(0, inf)")
    housing_weight: Array = hj.parameter("ω in c^(1−ω) d^ω", 0.18, within="(0, 1)")
    owner_premium: Array = hj.parameter("χ: an owner's d is χ times the house", 1.35, within="(0, inf)")
    taste_scale: Array = hj.parameter("of each option's Gumbel shock", 0.02, within="[0, inf)")
    share_moments = ("owners", "sellers")

    def first_value(self, now: hj.Now) -> Array:
        model = self.model
        wealth = model.credit.assets(now) + now.house_price * model.housing.by_state
        income = model.earnings.by_state + (1 - self.beta) * wealth
        return hj.crra_utility(income, self.crra) / (1 - self.beta)

    def household(self, value: Array, now: hj.Now) -> hj.Step:
        earnings, housing, credit = self.model.earnings, self.model.housing, self.model.credit
        house, new_house, assets = housing.by_state, housing.options, credit.assets(now)
        sells, owns = (house > 0) & (new_house != house), new_house > 0
        outlay = (1 + housing.upkeep) * new_house + housing.selling_cost * house * sells
        cash = earnings.by_state + credit.with_interest(assets) + now.house_price * (house - outlay)

        # Spending x buys the bundle scale · x^power. Owners spend it on goods, and renters on rent too.
        weight = self.housing_weight
        power = jnp.where(owns, 1 - weight, 1.0)
        rented_scale = (1 - weight) ** (1 - weight) * (weight / now.rent) ** weight
        scale = jnp.where(
            owns, (self.owner_premium * jnp.where(owns, new_house, 1.0)) ** weight, rented_scale
        )

        def utility(spending: Array) -> Array:
            return hj.crra_utility(scale * spending**power, self.crra)

        grid = credit.grid_for_buyers(now)
        later = self.beta * housing.by_option(earnings.expect(value))
        curvature = 1 - power * (1 - self.crra)
        euler_spending = (power * scale ** (1 - self.crra) / grid.slope(later)) ** (1 / curvature)
        savings, values = hj.upper_envelope(grid, cash, grid.nodes + euler_spending, utility, later)
        best, chances = housing.choose(values, self.taste_scale)

        def mean(by_option: Array) -> Array:
            return housing.mean(chances, by_option)

        spending = cash - savings
        bundle = mean(scale * spending**power)
        # What is left of the best value is this period's utility, with the taste shocks.
        flow_utility = best - mean(values - utility(spending))
        return hj.Step(
            value=best,
            moves=[housing.move(chances, grid.lotteries(savings)), earnings.move()],
            outputs={
                "wealth": assets + now.house_price * house,
                "assets": assets,
                "savings": mean(savings),
                "mortgages": jnp.maximum(-assets, 0.0),
                "consumption": mean(jnp.where(owns, 1.0, 1 - weight) * spending),
                "income": earnings.by_state + credit.with_interest(assets) - assets,
                "owners": mean(owns),
                "sellers": mean(sells),
                "houses": house,
                "owned": mean(new_house),
                "sold": mean(house * sells),
                "rented": mean(~owns * weight * spending / now.rent),
            },
            utility=hj.Utility(
                bundle, self.crra, self.beta, flow_utility - hj.crra_utility(bundle, self.crra), 1 - weight
            ),
        )


class Housing(hj.Options, hj.Block):
    """The house that one lives in, which is 0 for a renter; and the market for the stock of houses."""

    sizes: Array = hj.parameter(
        "of the houses that can be bought", (4.0, 5.5, 8.0), within="(0, inf)", ndim=(1,)
    )
    upkeep: Array = hj.parameter("δ, a share of a house's value", 0.025, within="[0, 1)")
    selling_cost: Array = hj.parameter("κ, a share of its value", 0.06, within="[0, 1)")
    stock: Array = hj.parameter("H, housing a head", 3.7, within="(0, inf)")

    def __len__(self) -> int:
        return 1 + len(self.sizes)

    @property
    def labels(self) -> Array:
        return jnp.append(0.0, self.sizes)

    def requirements(self) -> Iterator[hj.Requirement]:
        yield hj.Requirement(self.sizes[1:] > self.sizes[:-1], "sizes", "must rise")

    @property
    def unknowns(self) -> dict[str, hj.Unknown]:
        # If everyone rented, they would spend the share ω of their earnings on the stock.
        rate, weight = self.model.credit.interest_rate, self.model.preferences.housing_weight
        rent = weight * self.model.earnings.mean / self.stock
        return {"house_price": hj.Unknown(rent / (self.upkeep + rate / (1 + rate)), above=0.0)}

    def prices(self, now: hj.Now) -> dict[str, Array]:
        resale = now.lead("house_price") / (1 + self.model.credit.interest_rate)
        return {"rent": (1 + self.upkeep) * now.house_price - resale}

    def conditions(self, now: hj.Now) -> dict[str, Array]:
        return {"housing_market": (now.rented + now.owned) / self.stock - 1}

    def identities(self, now: hj.Now) -> dict[str, tuple[Array, Array]]:
        bought = (1 + self.upkeep) * now.owned + self.selling_cost * now.sold - now.houses
        outlay = now.consumption + now.rent * now.rented + now.house_price * bought
        return {"budget": (now.income, outlay + now.savings - now.assets)}


class Credit(hj.Block):
    interest_rate: Array = hj.parameter("r, on savings", 0.025, within="(-1, inf)")
    spread: Array = hj.parameter("added to it on mortgages", 0.01, within="[0, inf)")
    loan_to_value: Array = hj.parameter("θ in a′ ≥ −θ p h′", 0.8, within="[0, 1]")

    def with_interest(self, assets: Array) -> Array:
        """Return what financial `assets` pay, or cost if they are a mortgage."""
        return (1 + self.interest_rate + self.spread * (assets < 0)) * assets

    def assets(self, now: hj.Now) -> Array:
        """Return financial wealth by state. Its nodes start at the limit under which it was chosen."""
        collateral = now.lag("house_price") * self.model.housing.by_state
        return self.model.grid.above(-now.lag(self.key("loan_to_value")) * collateral).nodes

    def grid_for_buyers(self, now: hj.Now) -> hj.GridAbove:
        """Return the grid for this period's savings, which starts at each option's limit."""
        return self.model.grid.above(-self.loan_to_value * now.house_price * self.model.housing.options)


class Economy(hj.HetModel):
    name = "housing"
    preferences: Preferences = Preferences()
    earnings: hj.MarkovChain = hj.MarkovChain(persistence=0.92, persistent_sd=0.55, states=5)
    housing: Housing = Housing()
    credit: Credit = Credit()
    grid: hj.AssetGrid = hj.AssetGrid(weights="cubic")

    def first_grids(self) -> dict[str, float]:
        return {"grid.high": 64.0, "grid.points": 160, "grid.crowding": 10.0}

    def stated_accuracy(self, moment: str, value: float) -> float | None:
        # Mortgages nearly cancel deposits, so their sum is measured against earnings.
        is_net = moment in ("assets", "savings")
        return super().stated_accuracy(moment, float(self.earnings.mean) if is_net else value)

    def requirements(self) -> Iterator[hj.Requirement]:
        credit, housing = self.credit, self.housing
        owed = credit.loan_to_value * (1 + credit.interest_rate + credit.spread)
        problem = "is so high that selling the house could not repay the loan with its interest"
        yield hj.Requirement(owed <= 1 - housing.selling_cost, "credit.loan_to_value", problem)
        user_cost = housing.upkeep + credit.interest_rate / (1 + credit.interest_rate)
        problem = "is so low that a house costs nothing to hold, so no rent is positive"
        yield hj.Requirement(user_cost > 0, "credit.interest_rate", problem)
        problem = "times 1 + credit.interest_rate must be below 1, or wealth grows without bound"
        yield hj.Requirement(
            self.preferences.beta * (1 + credit.interest_rate) < 1, "preferences.beta", problem
        )
        yield hj.Requirement(self.earnings.values > 0, "earnings.levels", "must be positive")

    def explain_failure(self, status: hj.Status, steady: hj.SteadyState) -> str | None:
        if status != hj.Status.MARKETS_NOT_CLEARED:
            return None
        stock, gap = float(self.housing.stock), float(steady.diagnostics["housing_market_residual"])
        return (
            f"No house price clears housing.stock = {stock:g}: at the last one tried, demand is "
            f"{(1 + gap) * stock:.4g}. Bring the stock nearer to housing.sizes, or raise the taste_scale."
        )
