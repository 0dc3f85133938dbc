"""Finite Markov chains: ways to discretise an AR(1), and the long run of any chain."""

import functools
import math
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from jax.typing import ArrayLike

from hetjax.numerics.interpolation import locate
from hetjax.numerics.quadrature import gauss_hermite

# Squaring a chain this often looks 1e13 years ahead.
_SQUARINGS = 44
# Rouwenhorst's closed form saves a loop in every period, but its table grows with the cube of the states.
_FEW_STATES = 32


class Chain(NamedTuple):
    """A finite Markov chain.

    Attributes:
        values: The value of each state.
        transition: The chance of moving from a row's state to a column's.
        weights: The stationary share of each state.
    """

    values: Array
    transition: Array
    weights: Array


def birth_death(nodes: np.ndarray, weights: np.ndarray, persistence: ArrayLike) -> Chain:
    """Return the reversible chain on mean-zero `nodes` that keeps `weights` and has E[z'|z] = ρ z.

    It is expm(Q), where Q's flow between neighbours j and j + 1 is −log ρ · Σ_{i>j} wᵢzᵢ / (z_{j+1} − z_j).
    Q is a multiple of a fixed matrix, so one eigendecomposition serves every ρ, 0 included.
    """
    moments = weights * nodes
    # Each side is summed from its own tail, which keeps the digits of the small flows.
    flows = np.where(nodes[1:] > 0, np.cumsum(moments[::-1])[::-1][1:], -np.cumsum(moments)[:-1])
    flows = flows / np.diff(nodes)
    exchange = np.diag(flows, 1) + np.diag(flows, -1)
    root = np.sqrt(weights)
    rates, modes = np.linalg.eigh((np.diag(exchange.sum(1)) - exchange) / np.outer(root, root))
    rates, modes = np.maximum(rates[1:], 1.0), modes[:, 1:]
    moving = (modes / root[:, None] * jnp.power(persistence, rates)) @ (modes.T * root)
    transition = jnp.maximum(weights + moving, 0.0)
    return Chain(jnp.asarray(nodes), transition / transition.sum(1, keepdims=True), jnp.asarray(weights))


def rouwenhorst(states: int, persistence: ArrayLike) -> Chain:
    """Return Rouwenhorst's chain of `states` states, for an AR(1) with this `persistence` and variance 1."""
    coins = states - 1
    stay = (1 + jnp.asarray(persistence)) / 2

    # State i is the number of heads among `coins` coins, each of which turns over with chance 1 − stay.
    def add_coin(coin: Array, counts: Array) -> Array:
        heads = jnp.where(coin < jnp.arange(states), stay, 1 - stay)[:, None]
        return counts * (1 - heads) + jnp.roll(counts, 1, axis=1) * heads

    if states <= _FEW_STATES:
        staying = np.arange(states)
        transition = _ways(coins) @ (stay**staying * (1 - stay) ** (coins - staying))
    else:
        transition = jax.lax.fori_loop(0, coins, add_coin, jnp.zeros((states, states)).at[:, 0].set(1.0))
    weights = jnp.array([math.comb(coins, heads) / 2**coins for heads in range(states)])
    return Chain(jnp.linspace(-1, 1, states) * math.sqrt(coins), transition, weights)


@functools.cache
def _ways(coins: int) -> np.ndarray:
    """Return the number of ways, by [i, j, k], to go from i heads to j while k of the `coins` stay."""
    ways = np.zeros((coins + 1,) * 3)
    for heads in range(coins + 1):
        tails = coins - heads
        for kept, turned in np.ndindex(heads + 1, tails + 1):
            ways[heads, kept + turned, kept + tails - turned] = math.comb(heads, kept) * math.comb(
                tails, turned
            )
    return ways


def tauchen(states: int, persistence: ArrayLike, width: float = 3.0) -> Chain:
    """Return Tauchen's chain of `states` states, for an AR(1) with this `persistence` and variance 1.

    The states lie evenly from −`width` to `width`.
    """
    nodes = jnp.linspace(-width, width, states)
    cuts = (nodes[1:] + nodes[:-1]) / 2
    below = jax.scipy.special.ndtr((cuts - persistence * nodes[:, None]) / jnp.sqrt(1 - persistence**2))
    transition = jnp.diff(below, prepend=0.0, append=1.0)
    return Chain(nodes, transition, long_run(transition).mean(0))


def interpolated(nodes: Array, arrivals: Array, probabilities: ArrayLike) -> Chain:
    """Return the chain on `nodes` that moves from node i to `arrivals[i]` with these `probabilities`.

    Each arrival is split linearly between the two nodes around it.
    """
    low = locate(arrivals, nodes)
    upper = jnp.clip((arrivals - nodes[low]) / (nodes[low + 1] - nodes[low]), 0.0, 1.0)
    rows = jnp.arange(len(nodes))[:, None]
    transition = jnp.zeros((len(nodes), len(nodes)))
    transition = transition.at[rows, low].add(probabilities * (1 - upper))
    transition = transition.at[rows, low + 1].add(probabilities * upper)
    return Chain(nodes, transition, long_run(transition).mean(0))


def ar1_arrivals(nodes: np.ndarray, persistence: Array, count: int = 10) -> tuple[Array, np.ndarray]:
    """Return `count` next values of an AR(1) from each of `nodes`, and their quadrature probabilities.

    The process has this `persistence`, and a variance of 1.
    """
    shocks, probabilities = gauss_hermite(count)
    return persistence * nodes[:, None] + jnp.sqrt(1 - persistence**2) * shocks, probabilities


@jax.jit
def long_run(transition: Array) -> Array:
    """Return the long-run distribution from each state of a `transition` matrix, as rows.

    The rows are equal if the stationary distribution is unique.
    """

    def square(_: Array, matrix: Array) -> Array:
        matrix = matrix @ matrix
        return matrix / matrix.sum(1, keepdims=True)

    # Standing still half the time removes cycles and keeps the stationary laws.
    return jax.lax.fori_loop(0, _SQUARINGS, square, (transition + jnp.eye(len(transition))) / 2)


def is_certain(chain: Chain) -> Array:
    """Return whether nobody's value ever changes in the long run of `chain`."""
    # Nobody is left in the states that lead to an absorbing one.
    moves = jnp.where(chain.weights[:, None] > 1e-12, chain.transition, 0.0)
    return (moves * jnp.abs(chain.values - chain.values[:, None])).max() < 1e-6


def log_spectral_radius(matrix: Array) -> Array:
    """Return the log of the spectral radius of `matrix`.

    It is found by repeated squaring, which unlike `eig` has derivatives of every order.
    """
    if len(matrix) == 1:
        return jnp.log(jnp.abs(matrix[0, 0]))

    def square(step: Array, state: tuple[Array, Array]) -> tuple[Array, Array]:
        matrix, total = state
        size = jnp.abs(matrix).sum() + 1e-300
        return (matrix / size) @ (matrix / size), total + jnp.log(size) * 0.5**step

    return jax.lax.fori_loop(0, _SQUARINGS, square, (matrix, jnp.zeros(())))[1]
