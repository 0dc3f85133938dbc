"""The history of aggregate states over which an economy is simulated."""

from typing import Any

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from hetjax.core.compiling import small_part
from hetjax.core.errors import ModelError
from hetjax.core.schema import is_traced
from hetjax.numerics.markov import long_run
from hetjax.numerics.records import Record

_PERIODS, _BURN_IN_SHARE = 10_000, 0.1
# Periods times the households' states. Their masses take 8 bytes each.
_MOST_MASSES = 400_000_000
# A state's rules are fitted to the periods that it has after the burn-in.
_FEWEST_VISITS = 20
_FIRST_LEAD_IN = 300
# In periods, the memories over which a history's luck is measured. Each must fit in it this many times.
_MEMORIES, _LEAST_FITS = (1, 3, 10, 30, 100), 10


class History(Record):
    """The aggregate `states` by period. Moments leave out the first `burn_in`.

    The economy first runs for `lead_in` unreported periods, through the history's own last ones.
    """

    states: Array
    burn_in: int = eqx.field(static=True)
    lead_in: int = eqx.field(default=_FIRST_LEAD_IN, static=True)

    @classmethod
    def of(cls, transition: Array, size: int, given: Any, periods: Any, seed: Any, burn_in: Any) -> "History":
        """Return the history that `hj.solve` is `given`, or one drawn with the `transition` matrix.

        `size` is the number of the households' states.
        """
        if given is not None and (periods is not None or seed is not None):
            raise ModelError("cannot be given with periods or seed, which draw one", "history")
        states = None if given is None else checked_states(given, len(transition))
        length = _whole(periods, "periods", 1, _PERIODS) if states is None else len(states)
        if length * size > _MOST_MASSES:
            problem = f"is too long: with {size:,} states, at most {_MOST_MASSES // size:,} periods fit"
            raise ModelError(problem, "periods" if states is None else "history")
        burn_in = _whole(burn_in, "burn_in", 0, int(_BURN_IN_SHARE * length))
        if burn_in >= length:
            raise ModelError(f"must be shorter than the history, which has {length} periods", "burn_in")
        if states is None:
            draws = np.random.default_rng(_whole(seed, "seed", 0, 0)).random(length)
            states = drawn_states(jax.lax.stop_gradient(transition), None, draws)
        history = cls(states, burn_in)
        history.require_visits(len(transition))
        return history

    @property
    def with_lead_in(self) -> Array:
        """The states of all the periods that are simulated."""
        return self.states[np.arange(-self.lead_in, len(self.states)) % len(self.states)]

    @property
    def first_counted(self) -> int:
        """The first of the simulated periods that counts in moments."""
        return self.lead_in + self.burn_in

    def visits(self, count: int) -> Array:
        """Return whether each period after the burn-in is in each of `count` states, by [state, period]."""
        return (self.states[self.burn_in :] == np.arange(count)[:, None]).astype(float)

    def weights_without_luck(self, transition: Array) -> Array:
        """Return weights for the periods after the burn-in, under which the history has had no luck.

        A history that has a few more booms than the `transition` matrix foretells moves a mean by about as
        much as the risk itself does. So the weights are the nearest to equal ones under which each state has
        its long-run share, in the present and in the recent past. That is the method of control variates.
        """
        counted = len(self.states) - self.burn_in
        memories = np.array([it for it in _MEMORIES if _LEAST_FITS * it <= counted], float)[:, None]
        shares = long_run(transition / transition.sum(1, keepdims=True))[0]
        surprises = ((self.with_lead_in[:, None] == np.arange(len(shares))) - shares)[:, 1:]

        def remembered(past: Array, surprise: Array) -> tuple[Array, Array]:
            return (past + (surprise - past) / memories,) * 2

        luck = jax.lax.scan(remembered, jnp.zeros((len(memories), len(shares) - 1)), surprises)[1]
        luck = luck[self.first_counted :].reshape(counted, -1)
        around = luck - luck.mean(0)
        covariance = around.T @ around / counted + 1e-10 * jnp.eye(luck.shape[1])
        return (1 - around @ jnp.linalg.solve(covariance, luck.mean(0))) / counted

    def is_enough(self, count: int) -> Array:
        """Return whether each of `count` states comes often enough to fit its rules."""
        return (self.visits(count).sum(1) >= _FEWEST_VISITS).all()

    def require_visits(self, count: int) -> None:
        """Refuse a known history in which one of `count` states comes too seldom."""
        if is_traced(self.states):
            return
        visits = np.bincount(np.asarray(self.states)[self.burn_in :], minlength=count)
        if (least := int(visits.min())) < _FEWEST_VISITS:
            often = (
                f"visits state {visits.argmin()} only {least} times"
                if least
                else f"never visits state {visits.argmin()}"
            )
            problem = f"{often} after the burn-in. Each state needs {_FEWEST_VISITS} periods to fit its rules"
            raise ModelError(problem, "history")

    def with_longer_lead_in(self) -> "History":
        """Return the same history, before which the economy runs for more than twice as long."""
        return History(self.states, self.burn_in, 2 * self.lead_in + max(len(self.states), _PERIODS) // 2)


def checked_states(given: Any, count: int) -> Array:
    """Return the list that is `given` as the indices of states, each of which must be below `count`."""
    if is_traced(given):
        return jnp.asarray(given).astype(jnp.int32)
    states = np.asarray(given)
    if states.ndim != 1 or states.dtype.kind not in "biuf" or not states.size:
        raise ModelError("must be a list of the aggregate state's index in each period", "history")
    if (wrong := ~np.isin(states, np.arange(count))).any():
        found = f"{states[wrong][0]} in period {wrong.argmax()}"
        problem = f"must hold whole numbers from 0 to {count - 1}, but has {found}"
        raise ModelError(problem, "history")
    return jax.device_put(states.astype(np.int32))


@small_part
def drawn_states(transition: Array, before: Array | None, draws: Any) -> Array:
    """Return the states that uniform `draws` give, after the state `before` or else from the long run."""
    transition = transition / transition.sum(1, keepdims=True)

    def following(chances: Array, draw: Array) -> tuple[Array, Array]:
        state = (jnp.cumsum(chances)[:-1] <= draw).sum(dtype=jnp.int32)
        return transition[state], state

    return jax.lax.scan(following, long_run(transition)[0] if before is None else transition[before], draws)[
        1
    ]


def _whole(value: Any, name: str, least: int, default: int) -> int:
    if value is None:
        return default
    if isinstance(value, bool) or not isinstance(value, int | np.integer) or value < least:
        raise ModelError(f"must be a whole number of at least {least}, not {value!r}", name)
    return int(value)
