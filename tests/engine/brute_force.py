"""Value iteration on a fine grid and simulated panels, in NumPy. They share no code with the engine."""

import numpy as np


def numbers(table, names):
    return [np.array(getattr(table, name)) for name in names.split()]


def utility(bundle, crra):
    with np.errstate(all="ignore"):
        return np.where(bundle > 0, bundle ** (1 - crra) / (1 - crra), -1e30)


def drawn(chances, random):
    return (random.random(len(chances))[:, None] > chances.cumsum(1)[:, :-1]).sum(1)


def dynasties(economy, prices, nodes, people=200_000, generations=12):
    """Mean wealth, hours and shared estates by age, in the last of some generations that inherit."""
    beta, crra, weight = numbers(economy.preferences, "beta crra consumption_weight")
    motive, luxury, tax, exemption, heirs = numbers(
        economy.bequests, "motive luxury estate_tax exemption transition"
    )
    survival, growth = numbers(economy.life, "survival population_growth")
    levels, chain, by_age = numbers(economy.earnings, "levels transition by_age")
    net = nodes - tax * np.maximum(nodes - exemption, 0)
    value, plans = np.zeros((len(levels), len(nodes))), {}
    for age in reversed(range(len(survival))):
        works = age < len(by_age)
        pay = (
            (1 - economy.government.payroll_tax.item())
            * prices["wage"]
            * levels
            * (by_age[age] if works else 0)
        )
        pay, other = pay[:, None, None], prices["bequest"] + (not works) * prices["pension"]
        spent = (1 + prices["interest_rate"]) * nodes[:, None] + pay + other - nodes
        leisure = np.clip((1 - weight) * spent / pay, 0, 1) if works else np.ones_like(spent)
        worth = utility(np.maximum(spent - pay * leisure, 0) ** weight * leisure ** (1 - weight), crra)
        later = beta * survival[age] * chain @ value + (1 - survival[age]) * motive * utility(
            luxury + net, crra
        )
        worth += later[:, None]
        best, value = worth.argmax(-1), worth.max(-1)
        plans[age] = best, 1 - np.take_along_axis(leisure, best[..., None], -1)[..., 0]

    sizes = np.cumprod(np.append(1, survival[:-1] / (1 + growth)))
    deaths, random = sizes * (1 - survival), np.random.default_rng(0)
    state, place = random.integers(len(levels), size=people), np.zeros(people, int)
    for _ in range(generations):
        last_age, means = random.choice(len(sizes), people, p=deaths / deaths.sum()), []
        estate, parent = np.zeros(people), state
        for age in range(len(sizes)):
            wealth, (place, hours) = nodes[place], (plan[state, place] for plan in plans[age])
            means.append(
                [
                    wealth.mean(),
                    hours.mean(),
                    (nodes - net)[place].mean() * (1 - survival[age]) / (1 + growth),
                ]
            )
            estate, parent = (
                np.where(last_age == age, net[place], estate),
                np.where(last_age == age, state, parent),
            )
            state = drawn(chain[state], random)
        births = (1 + growth) * sizes[0]
        place = np.floor(
            np.interp(estate * deaths.sum() / births, nodes, np.arange(len(nodes))) + random.random(people)
        )
        place, state = place.astype(int), drawn(heirs[parent], random)
    return dict(zip(("wealth", "hours", "estates"), np.transpose(means), strict=True))


def entrepreneurs(economy, rent, wage, nodes, people=300_000):
    """The means of a simulated panel. Each occupation has its own savings, and a Gumbel shock."""
    beta, crra, scale = numbers(economy.preferences, "beta crra taste_scale")
    share, span, depreciation = numbers(economy.technology, "capital_share span_of_control depreciation")
    levels, chances, persistence = numbers(economy.ability, "levels probabilities persistence")
    chain, alpha, theta = (
        persistence * np.eye(len(levels)) + (1 - persistence) * chances,
        share * span,
        (1 - share) * span,
    )
    tried = economy.credit.leverage.item() * nodes[:, None] * np.linspace(0, 1, 501)
    hired = (theta * levels[:, None, None] * tried**alpha / wage) ** (1 / (1 - theta))
    made = levels[:, None, None] * tried**alpha * hired**theta
    profits = made - wage * hired - rent * tried
    output = np.take_along_axis(made, profits.argmax(-1)[..., None], -1)[..., 0]
    cash = (1 + rent - depreciation) * nodes + np.stack([np.full_like(output, wage), profits.max(-1)])
    today, value = utility(cash[..., None] - nodes, crra), np.zeros_like(output)
    for _ in range(120):
        worth = today + beta * (chain @ value)[:, None]
        options = worth.max(-1)
        value = scale * np.logaddexp(*options / scale)
    best, random = worth.argmax(-1), np.random.default_rng(0)
    state, place = drawn(np.tile(chances, (people, 1)), random), np.zeros(people, int)
    for _ in range(100):
        runs = (options[:, state, place] + scale * random.gumbel(size=(2, people))).argmax(0)
        found = {"assets": nodes[place], "entrepreneurs": runs, "output": runs * output[state, place]}
        place, state = best[runs, state, place], drawn(chain[state], random)
    return {name: values.mean() for name, values in found.items()}
