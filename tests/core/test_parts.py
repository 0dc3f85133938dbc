"""Loops that run in Python over compiled parts, and the rehearsal that compiles those parts ahead."""

import jax
import jax.numpy as jnp
import numpy as np
import pytest

import hetjax as hj
from hetjax.core.compiling import part, stepwise
from hetjax.numerics import loops
from hetjax.numerics.loops import xp


def square_root(traced, checked=lambda root: root):
    """Return Heron's method, whose parts note in `traced` when they are traced."""

    @part
    def improved(root, square):
        traced.append("improved")
        return (root + square / root) / 2

    @part
    def of_negative(square):
        traced.append("of_negative")
        return jnp.nan * square

    finished = part(checked)

    @stepwise
    def solve(square):
        def unfinished(root):
            return xp.abs(root * root - square) > 1e-12

        start = loops.cond(square < 0, lambda: xp.asarray(of_negative(square)), square)
        return finished(loops.while_loop(unfinished, lambda root: xp.asarray(improved(root, square)), start))

    return solve


def test_a_fallback_is_compiled_only_when_it_is_taken():
    solve = square_root(traced := [])
    assert solve(np.array(2.0)) == pytest.approx(2**0.5) and traced == ["improved"]
    assert np.isnan(solve(np.array(-1.0))) and traced == ["improved", "of_negative"]


def test_the_same_loop_is_one_program_under_a_transformation():
    roots = jax.jit(jax.vmap(square_root([])))(jnp.array([2.0, 9.0, -1.0]))
    np.testing.assert_allclose(roots, [2**0.5, 3, np.nan])


def test_a_rehearsal_compiles_each_part_once_and_a_second_call_none(compiles):
    solve = square_root([])
    solve(np.array(5.0))
    assert compiles.count("jit(improved)") == 1
    compiles.clear()
    assert solve(np.array(7.0)) == pytest.approx(7**0.5) and compiles == []


def test_a_mistake_in_the_last_part_is_named_in_the_rehearsal():
    def mistaken(root):
        seen.append(loops.runs_once())
        raise hj.ModelError("is not a moment", "rot")

    seen = []
    with pytest.raises(hj.ModelError, match="rot is not a moment"):
        square_root([], mistaken)(np.array(2.0))
    assert seen == [True]


def test_an_error_that_only_the_rehearsals_zeros_cause_is_dropped():
    doubled = part(lambda number: 2 * number)

    @stepwise
    def positive(number):
        if not (found := doubled(number)) > 0:
            raise hj.ModelError("must be positive", "number")
        return found

    assert positive(np.array(1.5)) == 3
