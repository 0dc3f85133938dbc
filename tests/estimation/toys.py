"""Small models with closed forms, written as a user would write them."""

from typing import ClassVar

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np

import hetjax as hj
from hetjax.numerics.implicit import implicit_root, stop_gradient

WEALTH = np.geomspace(1e-3, 1e4, 1500)


class Steady(hj.Solution):
    distribution: hj.WealthDistribution


class Solow(eqx.Module):
    """Capital solves saving K^share = depreciation K, and log wealth is normal with sd `spread`.

    The search is a while loop, which takes a guess. There is no solution where saving + share >= 1.
    """

    saving: float = 0.2
    share: float = 0.3
    spread: float = 1.0
    depreciation: float = 0.1

    def solve(self, guess=None):
        def gap(log_capital, model):
            return jnp.log(model.saving / model.depreciation) + (model.share - 1) * log_capital

        fixed = stop_gradient(self)
        start = jnp.zeros(()) if guess is None else jnp.log(stop_gradient(guess.moments["capital"]))
        # The gap is carried: under vmap, a test that computes it twice may round two ways, and never end.
        root, _, steps = jax.lax.while_loop(
            lambda state: (jnp.abs(state[1]) > 1e-14) & (state[2] < 5000),
            lambda state: (state[0] + state[1], gap(state[0] + state[1], fixed), state[2] + 1),
            (start, gap(start, fixed), 0),
        )
        capital = jnp.exp(implicit_root(gap, root, self))
        mass = jax.nn.softmax(-0.5 * (np.log(WEALTH) / self.spread) ** 2)
        distribution = hj.WealthDistribution(jnp.asarray(WEALTH), mass)
        moments = {"capital": capital, "output": capital**self.share, **distribution.inequality()}
        status = jnp.where(self.saving + self.share < 1, 0, hj.Status.NO_STATIONARY_DISTRIBUTION.value)
        return Steady(moments, distribution, status=status, diagnostics={"steps": steps})

    def transition(self, path, periods=20):
        def year(capital, period):
            now = path.at(self, period)
            return now.saving * capital**now.share + (1 - now.depreciation) * capital, capital

        start = path.at(self, 0).solve().moments["capital"]
        _, capital = jax.lax.scan(year, start, jnp.arange(periods))
        return hj.Transition({"capital": capital}, years=path.first_year + jnp.arange(periods))


class Linear(eqx.Module):
    """Moments m0, m1, ... are `matrix @ x`, so every estimate and standard error has a closed form."""

    x: jax.Array
    matrix: jax.Array

    def solve(self, guess=None):
        return hj.Solution({f"m{i}": value for i, value in enumerate(self.matrix @ self.x)})


class Formula(eqx.Module):
    """Any function of two numbers. It has no solution where a moment is NaN."""

    formula: object = eqx.field(static=True)
    a: float = 0.5
    b: float = 0.5

    def solve(self, guess=None):
        moments = self.formula(self.a, self.b)
        return hj.Solution(moments, status=jnp.where(jnp.isnan(sum(moments.values())), 10, 0))


class Rough(Formula):
    """A `slant` leaves its moments as they are, and makes their derivatives wrong."""

    estimation_options: ClassVar = {"slant": 0.0}
    rough_options: ClassVar = {"slant": 0.3}

    def solve(self, guess=None, slant=0.0):
        a = self.a + slant * (self.b - stop_gradient(self.b))
        moments = self.formula(a, self.b)
        moments["product"] *= 1 + slant * (self.a - stop_gradient(self.a))
        return hj.Solution(moments)


def valley(a, b):
    return {"across": 10 * (b - a**2), "along": 1 - a, "product": a * b}


FREE = {"saving": (0.05, 0.9), "share": (0.1, 0.9), "spread": (0.3, 2.0)}
TRUTH = {"saving": 0.4, "share": 0.5, "spread": 1.5}
# K = (0.4 / 0.1)^2, and a log-normal's Gini coefficient is erf(sd / 2).
TARGETS = {"capital": 16.0, "output": 4.0, "gini": 0.7111556}
