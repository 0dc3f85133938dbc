import jax.numpy as jnp
import numpy as np
import optax
import pytest
import scipy.optimize
from hypothesis import given, settings
from hypothesis import strategies as st

import hetjax as hj
from tests.estimation.expected_warnings import AT_A_BOUND, FEW_STEPS, MISSED_TARGETS
from tests.estimation.toys import Formula, Linear

BOX, ADAM, LBFGS = {"a": (0, 1), "b": (0, 1)}, optax.adam(0.05), optax.lbfgs()
NOISY = optax.noisy_sgd(1e-5, key=0)


def crossing(a, b):
    return {"sum": a + b, "gap": a - b}


def fit_with(optimizer, **options):
    return hj.estimate(Formula(crossing), BOX, {"sum": 1.0, "gap": 0.4}, optimizer=optimizer, **options)


WORKING = {
    "a random key in its state": NOISY,
    "accumulating gradients": optax.MultiSteps(optax.sgd(1e-5), 12),
    "a slow start": optax.sgd(lambda step: jnp.where(step < 30, 1e-16, 1e-5)),
    "the loss": optax.polyak_sgd(),
    "no learning rate": optax.contrib.dowg(),
    "a gradient function": optax.contrib.sam(optax.sgd(1e-5), optax.sgd(1e-7), opaque_mode=True),
}


@pytest.mark.parametrize("name", WORKING)
def test_optimisers_of_every_kind_find_the_minimum(name):
    fit = fit_with(WORKING[name], steps=80)
    assert fit.status == "ok" and fit.values == pytest.approx([0.7, 0.3], abs=1e-6)


@FEW_STEPS
def test_accumulating_one_gradient_takes_the_steps_of_the_inner_optimiser():
    inner, outer = (fit_with(optimizer, steps=15) for optimizer in (ADAM, optax.MultiSteps(ADAM, 12)))
    assert [row["loss"] for row in outer.history] == pytest.approx([row["loss"] for row in inner.history])


@pytest.mark.parametrize(
    ("optimizer", "name"),
    [
        (optax.lookahead(ADAM, 5, 0.5), "Lookahead"),
        (optax.contrib.dpsgd(0.01, 1.0, 1.0, key=0), "DifferentiallyPrivate"),
        (optax.MultiSteps(LBFGS, 3), "MultiSteps"),
    ],
)
def test_one_that_needs_other_inputs_is_refused_by_name(optimizer, name):
    with pytest.raises(hj.ModelError, match=f"optimizer with {name}.* cannot take one vector"):
        fit_with(optimizer)


def test_one_that_goes_uphill_is_not_called_good():
    with pytest.warns(hj.AccuracyWarning, match="The search stalled"):
        fit = fit_with(optax.scale(1e-3))
    assert fit.outcome == "stalled"


@pytest.mark.parametrize(
    "optimizer", [NOISY, optax.adam(0.05, mu_dtype=jnp.bfloat16)], ids=["key", "bfloat16"]
)
@FEW_STEPS
def test_an_unusual_state_survives_a_checkpoint(optimizer, tmp_path):
    fit_with(optimizer, steps=3, checkpoint=tmp_path / "run.npz")
    resumed = fit_with(optimizer, steps=6, checkpoint=tmp_path / "run.npz")
    assert resumed.history == fit_with(optimizer, steps=6).history


def test_lbfgs_converges_on_a_bound():
    model = Formula(lambda a, b: {"one": a + b, "other": a + 1.3 * b})
    with pytest.warns(hj.AccuracyWarning):
        fit = hj.estimate(model, BOX, {"one": 1.2, "other": 1.6}, optimizer="lbfgs")
    assert fit.outcome == "converged" and len(fit.history) < 40
    assert fit.values == pytest.approx([0.25, 1.0])


@settings(max_examples=8)
@given(st.integers(0, 2**31))
@MISSED_TARGETS
@AT_A_BOUND
def test_lbfgs_gives_bounded_least_squares_in_a_narrow_valley(seed):
    random = np.random.default_rng(seed)
    matrix, aim = 1 + 0.2 * random.normal(size=(5, 3)), 2 * random.normal(size=5)
    free, targets = {f"x.{i}": (-1, 1) for i in range(3)}, {f"m{i}": value for i, value in enumerate(aim)}
    fit = hj.estimate(Linear(jnp.zeros(3), jnp.asarray(matrix)), free, targets, optimizer=LBFGS)
    best = scipy.optimize.lsq_linear(matrix, aim, (-1, 1), "bvls")
    assert fit.outcome == "converged" and fit.loss == pytest.approx(2e4 * best.cost, rel=1e-6)
