"""A chunk of draws by BlackJAX's No-U-Turn sampler, with jumps between peaks, as one compiled program."""

from collections.abc import Callable
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from hetjax.estimation.bayes.mixture import Mixture
from hetjax.estimation.bayes.posterior import Posterior, density_and_gradient
from hetjax.estimation.bayes.surrogate import Surrogate
from hetjax.estimation.bayes.warp import Warp

STATISTICS = ("log_density", "acceptance", "steps", "energy", "diverged", "unsolved")
LONGEST_CHUNK = 200
_MOST_DOUBLINGS = 8

# A chain's `number`; the position that it is `at`, with the log density and its gradient; and the state of
# its step's `tuning`. One that proposes on a surrogate also holds its `exact` log density.
Chain = dict[str, Any]
LogDensity = Callable[[Array], Array]


class Chunk(NamedTuple):
    """The orders that all chains share: to make `length` draws from `target`, after the `done` so far."""

    target: Posterior | Surrogate
    metric: np.ndarray
    mixture: Mixture | None
    warp: Warp | None  # in whose coordinates the metric is
    seed: np.ndarray
    done: np.ndarray
    length: np.ndarray
    is_warming_up: np.ndarray
    acceptance: np.ndarray


def first_tuning(step: float) -> tuple[np.ndarray, ...]:
    """Return the state from which a `step` is tuned. With no warm-up, that step is kept."""
    tuning = _tuner(0.8)[0](step)
    # BlackJAX pulls towards ten times the step, which leaves a short warm-up three points under its aim.
    tuning = tuning._replace(log_step_size_avg=tuning.log_step_size, mu=tuning.log_step_size)
    return tuple(np.asarray(part, float) for part in tuning)


def run_chunk(chunk: Chunk, chain: Chain) -> tuple[Chain, Array]:
    """Return a `chain` after a `chunk`, and a row of coordinates and `STATISTICS` for each draw.

    Rows beyond the draws are zeros.
    """
    from blackjax.adaptation.step_size import DualAveragingAdaptationState
    from blackjax.mcmc.hmc import HMCState

    @jax.custom_vjp
    def log_density(position: Array) -> Array:
        return density_and_gradient(chunk.target, position)[0]

    log_density.defvjp(
        lambda at: density_and_gradient(chunk.target, at), lambda slope, change: (change * slope,)
    )

    def draw(index: Array, carried: tuple[Any, Any, Array]) -> tuple[Any, Any, Array]:
        at, tuning, rows = carried
        own_key = jax.random.fold_in(jax.random.key(chunk.seed), chain["number"])
        step = jnp.exp(jnp.where(chunk.is_warming_up, tuning.log_step_size, tuning.log_step_size_avg))
        at, info = _transition(jax.random.fold_in(own_key, chunk.done + index), at, log_density, step, chunk)
        tuned = _tuner(chunk.acceptance)[1](tuning, info.acceptance_rate)
        tuning = jax.tree.map(lambda new, old: jnp.where(chunk.is_warming_up, new, old), tuned, tuning)
        # A trajectory ends at the first point that has no solution, of which a surrogate knows nothing.
        ends = info.trajectory_leftmost_state, info.trajectory_rightmost_state
        unsolved = jnp.isinf(ends[0].logdensity) | jnp.isinf(ends[1].logdensity)
        unsolved &= not isinstance(chunk.target, Surrogate)
        counts = info.acceptance_rate, info.num_integration_steps, info.energy, info.is_divergent & ~unsolved
        row = jnp.append(at.position, jnp.array([at.logdensity, *counts, unsolved]))
        return at, tuning, rows.at[index].set(row)

    rows = jnp.zeros((LONGEST_CHUNK, chunk.metric.shape[-1] + len(STATISTICS)))
    first = HMCState(*chain["at"]), DualAveragingAdaptationState(*chain["tuning"]), rows
    at, tuning, rows = jax.lax.fori_loop(0, chunk.length, draw, first)
    return chain | {"at": tuple(at), "tuning": tuple(tuning)}, rows


def _tuner(acceptance: Any) -> tuple[Callable[..., Any], ...]:
    """Return BlackJAX's functions that tune a step size towards this `acceptance` rate."""
    from blackjax.adaptation.step_size import dual_averaging_adaptation

    # Damped, as a first step that suits the curvature needs no wide search, and small steps are costly.
    return dual_averaging_adaptation(acceptance, gamma=0.15)


def _transition(key: Array, at: Any, log_density: LogDensity, step: Array, chunk: Chunk) -> tuple[Any, Any]:
    """Return the state after one draw, and NUTS's record of it.

    With several peaks, it draws a label, moves around that peak, and then tries a jump to another.
    """
    from blackjax import nuts

    kernel, mixture = nuts.build_kernel(), chunk.mixture
    if (warp := chunk.warp) is not None:

        def warped_density(warped: Array) -> Array:
            return log_density(warp.position(warped)) + warp.log_slope(warped)

        at, info = kernel(key, _warped(at, warp), warped_density, step, chunk.metric, _MOST_DOUBLINGS)
        return _unwarped(at, warp), info
    if mixture is None:
        return kernel(key, at, log_density, step, chunk.metric, _MOST_DOUBLINGS)
    keys = jax.random.split(key, 4)
    if isinstance(chunk.target, Surrogate):
        # The exact test of a proposal needs a transition that is the same when run backwards.
        at = _jumped(keys[0], at, log_density, mixture)
    label = jax.random.categorical(keys[1], mixture.log_shares(at.position))

    def log_share(position: Array) -> Array:
        return mixture.log_shares(position)[label]

    def with_share(at: Any, sign: float) -> Any:
        share, slope = jax.value_and_grad(log_share)(at.position)
        return type(at)(at.position, at.logdensity + sign * share, at.logdensity_grad + sign * slope)

    def around_peak(position: Array) -> Array:
        return log_density(position) + log_share(position)

    at, info = kernel(keys[2], with_share(at, 1), around_peak, step, chunk.metric[label], _MOST_DOUBLINGS)
    return _jumped(keys[3], with_share(at, -1), log_density, mixture), info


def _warped(at: Any, warp: Warp) -> Any:
    """Return the state `at`, with its density and gradient, in the coordinates of the `warp`."""
    warped = warp.warped(at.position)
    log_slope, its_gradient = jax.value_and_grad(warp.log_slope)(warped)
    return type(at)(
        warped, at.logdensity + log_slope, at.logdensity_grad * warp.slopes(warped) + its_gradient
    )


def _unwarped(at: Any, warp: Warp) -> Any:
    """Return the state `at`, which is in the coordinates of the `warp`, in the priors' own."""
    log_slope, its_gradient = jax.value_and_grad(warp.log_slope)(at.position)
    gradient = (at.logdensity_grad - its_gradient) / warp.slopes(at.position)
    return type(at)(warp.position(at.position), at.logdensity - log_slope, gradient)


def _jumped(key: Array, at: Any, log_density: LogDensity, mixture: Mixture) -> Any:
    """Return the state after a Metropolis jump to the like position around some peak."""
    origin_key, target_key, accept_key = jax.random.split(key, 3)
    origin = jax.random.categorical(origin_key, mixture.log_shares(at.position))
    # The target may be the chain's own peak, or it would swap between two equal ones at every draw.
    target = jax.random.randint(target_key, (), 0, len(mixture.centres))
    proposal, log_factor = mixture.jumped(at.position, origin, target)
    proposed = type(at)(proposal, *jax.value_and_grad(log_density)(proposal))
    is_accepted = jnp.log(jax.random.uniform(accept_key)) < proposed.logdensity - at.logdensity + log_factor
    return jax.tree.map(lambda new, old: jnp.where(is_accepted, new, old), proposed, at)
