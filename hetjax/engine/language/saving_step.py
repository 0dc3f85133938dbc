"""A tuned backward step for households who save one asset, and whose cash has i.i.d. shocks."""

from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from hetjax.engine.language.iid_shocks import CashGrid
from hetjax.engine.language.policy import Policy
from hetjax.engine.language.policy_slopes import ValueSlope
from hetjax.engine.language.saving_problem import SavingProblem
from hetjax.engine.language.tuning import BackwardStep, Linearization
from hetjax.engine.steady_state.value import AutodiffSlope
from hetjax.numerics.implicit import stop_gradient
from hetjax.numerics.kernels.barrier import computed_once
from hetjax.numerics.upper_envelope import cell_edges

# A mean over a cell stands for its node only if the cell is narrower than this share of what can be spent.
_WIDEST = 0.3
# A mean that is more than this many times off the value at its node can only be rounding.
_FURTHEST = 100.0


class Jumps(NamedTuple):
    """The cells of cash in which savings may jump.

    Attributes:
        edges: The edges of the cells around the cash nodes, by [group, edge].
        reach: The cash, above the borrowing limit, beyond which jumps need no care.
    """

    edges: Array
    reach: Array


class SavingStep(BackwardStep):
    """The step from next period's marginal value of wealth to this period's, E[u′(c) dx/da].

    Attributes:
        saving: The choice that households make with their cash.
        wealth: The levels of wealth at which the value is wanted.
        cash: The nodes at which that choice is made, and their link to wealth.
        scale: A factor that is taken out of the link, as marginal utilities can pass the range of 32 bits.
        jumps: Where savings may jump, or None if the Euler equation suffices.
    """

    saving: SavingProblem
    wealth: Array
    cash: CashGrid
    scale: Array
    jumps: Jumps | None

    def value(self, policy: Policy, next_value: Array | None = None) -> Array:
        """Return this period's value under its `policy`. Jumps are heeded only with the `next_value`."""
        cash = self.cash.nodes[:, None]
        multiple = self.saving.relative_marginal_utility(cash, policy.savings_by_state(cash))
        if self.jumps is not None and next_value is not None:
            multiple = self._over_cells(multiple, next_value, self.jumps)
        return jnp.abs(self.cash.link.expect(multiple)) * self.scale

    def linearized(self, next_log_value: Array) -> Linearization:
        if self.jumps is not None:
            return self._by_autodiff(next_log_value)
        cash = self.cash.nodes[:, None]
        policy, moving = self.saving.policy_and_slope(next_log_value)
        savings = policy.savings_by_state(cash)
        multiple, in_savings = jax.jvp(
            lambda at: self.saving.relative_marginal_utility(cash, at), (savings,), (jnp.ones_like(savings),)
        )
        relative = self.cash.link.expect(multiple)
        slope = ValueSlope(moving, policy.stencil(cash, in_savings), self.cash.link, 1 / relative)
        rounding = self.saving.rounding(next_log_value, policy, self.wealth)
        return Linearization(jnp.log(jnp.abs(relative) * self.scale), slope, rounding)

    @property
    def reach(self) -> Array:
        """The relative risk aversion, so that steps and tolerances are in log consumption."""
        return self.saving.utility.crra

    def _by_autodiff(self, next_log_value: Array) -> Linearization:
        def step(logs: Array) -> tuple[Array, Any]:
            policy = self.saving.best_policy(jnp.exp(logs))
            return jnp.log(self.value(policy, jnp.exp(logs))), policy

        image, push, policy = jax.linearize(step, next_log_value, has_aux=True)
        rounding = self.saving.rounding(next_log_value, policy, self.wealth)
        return Linearization(image, AutodiffSlope(push, next_log_value), rounding)

    def _over_cells(self, multiple: Array, next_value: Array, jumps: Jumps) -> Array:
        """Return the `multiple` at each cash node, replaced by its mean over the cell where savings may jump.

        Elsewhere the value at the node is the more accurate, so one gives way smoothly to the other.
        """
        saving, cash, edges = self.saving, self.cash.nodes[:, None], jumps.edges[:, None]
        typical, spendable = saving.utility.marginal(saving.rule_of_thumb(cash)), saving.spendable(cash)
        ratio = saving.mean_marginal_utility(next_value, edges) / typical / multiple
        beyond = (jnp.diff(edges) / (_WIDEST * spendable)) ** 8 + (spendable / jumps.reach) ** 4
        return multiple * jnp.exp(jnp.log(jnp.clip(ratio, 1 / _FURTHEST, _FURTHEST)) / (1 + beyond))


def linked_cash(
    saving: SavingProblem, pattern: np.ndarray, cash: Array, marginal_return: Array, chances: Array
) -> tuple[CashGrid, Array]:
    """Return the `cash` and the `scale` of a `SavingStep`.

    Args:
        saving: The choice that households make with their cash.
        pattern: The levels that the cash nodes stretch.
        cash: What each wealth brings, by [group, shock, wealth].
        marginal_return: What a further unit of wealth adds to it.
        chances: The chance of each shock.
    """
    # Marginal utility is interpolated as a multiple of a rule of thumb's, which is far flatter.
    factors = _weighed(chances, marginal_return, saving.utility.marginal(saving.rule_of_thumb(cash)))
    scale = _total(factors)
    return CashGrid.covering(pattern, cash, factors / scale), scale


def jumps_up_to(reach: Array, cash: CashGrid, at_edges: Array) -> Jumps:
    """Return the `Jumps` with this `reach`, given the cash `at_edges` of wealth's cells, by shock.

    With a single shock, each cell of wealth is a cell of `cash`.
    """
    return Jumps(at_edges[:, 0] if at_edges.shape[1] == 1 else cell_edges(cash.nodes), reach)


@computed_once
def _weighed(chances: Array, marginal_return: Array, marginal_utility: Array) -> Array:
    """Return each shock's part in the marginal value of wealth."""
    return chances[:, None] * marginal_return * marginal_utility


@computed_once
def _total(factors: Array) -> Array:
    return stop_gradient(factors).sum(1, keepdims=True)
