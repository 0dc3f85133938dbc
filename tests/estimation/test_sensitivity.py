import dataclasses

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
import pytest
from scipy.stats import norm

import hetjax as hj
from tests.estimation.toys import Formula, Linear, Solow


def test_elasticities_match_the_closed_form_in_both_modes():
    forward = hj.sensitivity(Solow())
    reverse = hj.sensitivity(Solow(), of="capital")
    for found in (forward, reverse):
        expected = {
            "saving": 1 / 0.7,
            "share": 0.3 * np.log(2) / 0.7**2,
            "spread": 0,
            "depreciation": -1 / 0.7,
        }
        assert found.elasticity["capital"] == pytest.approx(expected, rel=1e-10)
    assert forward["gini"]["spread"] == pytest.approx(np.exp(-0.25) / np.sqrt(np.pi), rel=1e-4)
    assert np.isnan(forward.elasticity["negative_share"]["spread"])


def test_any_percentile_and_a_moment_of_ones_own():
    own = {"median": lambda steady: steady.distribution.quantile(0.5)}
    found = hj.sensitivity(
        Solow(), of=["top_2.5", "top_2_5", "bottom_90", "median"], to="spread", moments=own
    )
    assert (
        found.moments["top_2.5"]
        == found.moments["top_2_5"]
        == pytest.approx(norm.cdf(1 - 1.959964), rel=1e-4)
    )
    assert found["top_2_5"]["spread"] == pytest.approx(norm.pdf(1 - 1.959964), rel=1e-3)
    assert found.moments["bottom_90"] == pytest.approx(norm.cdf(norm.ppf(0.9) - 1), rel=1e-4)
    assert found.moments["median"] == pytest.approx(1.0, rel=1e-4)


def test_a_list_stands_for_its_entries():
    found = hj.sensitivity(Linear(jnp.ones(2), jnp.array([[1.0, 2.0], [3.0, 4.0]])), to=["x"])
    assert found.jacobian == {"m0": {"x.0": 1.0, "x.1": 2.0}, "m1": {"x.0": 3.0, "x.1": 4.0}}


def test_a_model_with_only_forward_mode_and_a_result_that_is_no_pytree():
    @dataclasses.dataclass
    class Found:
        moments: dict
        status: int = 0

    class Looping(eqx.Module):
        a: float
        b: float

        def solve(self, guess=None):
            assert guess is None or isinstance(guess, Found)
            _, power = jax.lax.while_loop(
                lambda s: s[0] < 3, lambda s: (s[0] + 1, s[1] * self.a), (0, self.b)
            )
            return Found({"power": power})

    assert hj.sensitivity(Looping(2.0, 5.0), of="power")["power"] == {"a": 60.0, "b": 8.0}
    assert hj.estimate(Looping(2.0, 5.0), {"a": (0, 4)}, {"power": 135}).parameters["a"] == pytest.approx(3)


def test_a_failure_is_raised_and_an_infinite_slope_is_flagged():
    with pytest.raises(hj.SolveError, match="without bound"):
        hj.sensitivity(Solow(saving=0.8))
    with pytest.warns(hj.AccuracyWarning, match="derivatives of root are not finite"):
        hj.sensitivity(Formula(lambda a, b: {"root": jnp.sqrt(a)}, a=0.0))


@pytest.mark.parametrize(
    ("of", "to", "message"),
    [
        ("capitol", "saving", "Did you mean capital"),
        ("capital", "savng", "Did you mean saving"),
        ("top_01", "saving", "Did you mean top_0_1"),
        ("top_150", "saving", "between 0 and 100"),
        ("capital@2012", "saving", "needs a path"),
        ([], "saving", "at least one moment"),
        ("capital", [], "at least one parameter"),
    ],
)
def test_slips_are_named(of, to, message):
    with pytest.raises(hj.ModelError, match=message):
        hj.sensitivity(Solow(), of, to)
