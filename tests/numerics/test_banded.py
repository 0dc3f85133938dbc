import jax
import jax.numpy as jnp
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from hetjax.numerics.banded import eliminate
from hetjax.numerics.branches import rarely
from hetjax.numerics.lottery import without_ripple

STATES, NODES = 2, 101


@jax.jit
def solved(matrix, rhs):
    return eliminate(lambda x: (matrix @ x.ravel()).reshape(x.shape), rhs)


@given(st.integers(0, 1000), st.booleans())
def test_elimination_solves_a_slow_walk_with_or_without_long_jumps(seed, jumps):
    random, node = np.random.default_rng(seed), np.tile(np.arange(NODES), STATES)
    moves = random.random((len(node), len(node))) * (np.abs(node - node[:, None]) <= 3)
    moves[0, -1] = moves[50, 5] = float(jumps)
    matrix = np.eye(len(node)) - (1 - 1e-6) * moves / moves.sum(1, keepdims=True)
    rhs = random.normal(size=(STATES, NODES))
    found = solved(matrix, rhs)
    assert np.ravel(found.value) == pytest.approx(np.linalg.solve(matrix, rhs.ravel()), rel=1e-6)
    assert found.iterations <= 2 + 3 * jumps


def test_only_the_members_of_a_batch_that_need_it_take_a_rare_branch():
    taken = []

    def member(x):
        def rare():
            jax.debug.callback(lambda x: taken.append(float(x)), x)
            return {"value": -x}

        return rarely(x > 2, rare, {"value": x})["value"]

    assert jax.jit(jax.vmap(member))(jnp.arange(5.0)).tolist() == [0, 1, 2, -3, -4]
    jax.effects_barrier()
    assert sorted(taken) == [3, 4]


def test_a_ripple_goes_and_the_total_the_mean_and_the_atom_stay():
    nodes = jnp.expm1(jnp.linspace(0, 3, 60))
    smooth = jnp.exp(-(((jnp.arange(60) - 15) / 9) ** 2)).at[0].set(5.0)
    rippled = smooth * (1 + 0.3 * (-1) ** jnp.arange(60))
    found = without_ripple(nodes, rippled, 40)
    assert np.asarray(found[4:36]) == pytest.approx(np.asarray(smooth[4:36]), abs=0.01)
    kept = np.stack([np.ones(60), nodes, np.arange(60) == 0])
    assert kept @ np.asarray(found) == pytest.approx(kept @ np.asarray(rippled))
