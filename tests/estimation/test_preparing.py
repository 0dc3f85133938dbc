"""An estimate's Jacobian compiles beside its first solve."""

import numpy as np
import pytest

import hetjax as hj
from hetjax.core.compiling import compile_together, compiled, wanted_soon
from hetjax.estimation.moment_map import MomentMap
from tests.engine.economies import Huggett
from tests.grids import TINY_TEXTBOOK


def engine():
    return MomentMap.of(hj.replace(Huggett(), {"bonds.points": 23}), ["crra"], ["q"])


def aiyagari():
    economy = hj.replace(hj.load("aiyagari-1994"), TINY_TEXTBOOK | {"grid.policy_points": 23})
    return MomentMap.of(economy, ["preferences.crra"], ["capital"])


@pytest.mark.parametrize("make", [engine, pytest.param(aiyagari, marks=pytest.mark.full)])
def test_the_jacobian_is_compiled_once_and_by_the_solve(make, compiles):
    moment_map, values = make(), np.array([2.0])
    with moment_map.preparing(values):
        point = moment_map.solve(values)
    assert compiles.count("jit(_forward)") == 1
    up, down = (moment_map.solve(values + step).moments for step in (1e-3, -1e-3))
    assert moment_map.jacobians([point])[0][:, 0] == pytest.approx((up - down) / 2e-3, rel=1e-3)
    assert compiles.count("jit(_forward)") == 1


def test_a_later_program_that_cannot_be_traced_fails_only_when_it_is_called():
    first, later, vector = compiled(lambda x: 2 * x), compiled(lambda x: x.reshape(5)), np.ones(2)
    with wanted_soon((later, vector)):
        compile_together((first, vector))
    assert first(vector).tolist() == [2, 2]
    with pytest.raises(TypeError, match="reshape"):
        later(vector)
