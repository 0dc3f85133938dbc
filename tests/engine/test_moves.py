import jax
import jax.numpy as jnp
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

import hetjax as hj
from hetjax.engine.language.moves import InTurn

GRIDS = {
    weights: hj.AssetGrid(low=-1.0, high=9.0, points=12, crowding=2.0, weights=weights)
    for weights in ("positive", "cubic")
}
seeds = st.integers(0, 2**32 - 1)


def landing(grid, point):
    return grid.lottery(jnp.full(len(grid), point)).spread(jnp.eye(len(grid))[0])


LANDING = {name: jax.jit(lambda point, grid=grid: landing(grid, point)) for name, grid in GRIDS.items()}


@pytest.mark.parametrize("weights", GRIDS)
@given(st.floats(-1, 9))
def test_a_lottery_keeps_the_mass_and_the_mean(weights, point):
    mass, nodes = np.asarray(LANDING[weights](point)), np.asarray(GRIDS[weights].nodes)
    assert [mass.sum(), mass @ nodes] == pytest.approx([1, point], abs=1e-12)
    if weights == "positive":
        assert mass.min() >= -1e-15
    elif nodes[1] <= point <= nodes[-2]:
        assert mass @ nodes**2 == pytest.approx(point**2, abs=1e-11)


@pytest.mark.parametrize("weights", GRIDS)
def test_a_lotterys_slopes_do_not_jump(weights):
    nodes = np.asarray(GRIDS[weights].nodes)
    joints = np.concatenate([nodes[1:-1], (nodes[1:] + nodes[:-1]) / 2])
    slopes = jax.jit(jax.vmap(jax.jacfwd(LANDING[weights])))
    np.testing.assert_allclose(slopes(joints - 1e-9), slopes(joints + 1e-9), atol=1e-6)


def test_the_limit_is_rounded_without_raising_savings_or_a_jump_in_slope():
    grid = GRIDS["positive"]
    wanted = np.linspace(-2, 1, 30001)
    savings, slopes = jax.vmap(jax.value_and_grad(grid.limited))(wanted)
    assert (savings >= -1).all() and (savings <= np.maximum(wanted, -1) + 1e-15).all()
    assert np.abs(np.diff(slopes)).max() < 0.002
    np.testing.assert_array_equal(savings[wanted > grid.nodes[1]], wanted[wanted > grid.nodes[1]])


@given(seeds)
def test_lotteries_in_a_row_are_drawn_from_the_same_state(seed):
    random, (first, second) = np.random.default_rng(seed), GRIDS.values()
    mass, liquid, illiquid = random.random((2, 12, 12)), *random.uniform(-1, 9, (2, 2, 12, 12))
    after = InTurn([first.lottery(liquid, axis=1), second.lottery(illiquid)]).spread(mass)
    product = np.outer(first.nodes, second.nodes)
    np.testing.assert_allclose((after * product).sum((1, 2)), (mass * liquid * illiquid).sum((1, 2)))


def test_choices_deaths_and_births_move_people_as_their_matrices_do():
    random = np.random.default_rng(0)
    mass, chances, alive = random.random((2, 3)), random.dirichlet(np.ones(3), (2, 3)), random.random((2, 3))
    newborn, matrix = np.array([0.2, 0.8, 0.0]), random.dirichlet(np.ones(2), 2)
    living = [hj.Choice(np.moveaxis(chances, -1, 0), axis=1), hj.Markov(matrix)]
    move = hj.Branches((alive, living), (1 - alive, hj.Rebirth(newborn, keep=[0])))
    survivors = np.einsum("ij,ijl,ik->ijkl", alive, chances, matrix)
    whole = survivors + np.einsum("ij,ik,l->ijkl", 1 - alive, np.eye(2), newborn)
    np.testing.assert_allclose(move.spread(mass), np.tensordot(mass, whole))
    np.testing.assert_allclose(move.expect(mass, newborn=False), np.tensordot(survivors, mass))


def test_an_ar1_has_its_mean_sd_and_persistence():
    chain = hj.MarkovChain(persistence=0.7, persistent_sd=0.3, states=5)
    logs = np.log(chain.values) - chain.shares @ np.log(chain.values)
    assert [chain.shares @ chain.values, chain.shares @ logs**2] == pytest.approx([1, 0.09])
    np.testing.assert_allclose(chain.expect(logs), 0.7 * logs, atol=1e-14)
