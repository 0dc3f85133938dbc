import contextlib
import dataclasses
import io
import subprocess
import sys

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
import pandas
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import hetjax as hj
from hetjax import plots
from hetjax.core.table import Table
from hetjax.plots import style

AWKWARD = r"_a $\frac$ 50% <b>"


class Lognormal(eqx.Module):
    """A user's model, which the figures have never heard of."""

    sd: float = 1.0
    mean: float = 0.5

    def solve(self, guess=None):
        shocks = jnp.linspace(-7, 7, 400)
        mass = jax.nn.softmax(-(shocks**2) / 2)
        distribution = hj.WealthDistribution(jnp.exp(self.mean + self.sd * shocks), mass)
        moments = {AWKWARD: distribution.mean, "gini": distribution.gini(), "zero": 0 * self.sd}
        return Steady(moments, status=jnp.where(self.sd < 2, 0, 10), distribution=distribution)


class Steady(hj.Solution):
    distribution: hj.WealthDistribution = eqx.field(kw_only=True)
    policy: object = eqx.field(default=None, kw_only=True)


class Thrift(eqx.Module):
    rates: jax.Array

    def savings(self, cash):
        return self.rates[..., None] * cash


@pytest.fixture(scope="module")
def steady():
    return hj.solve(Lognormal())


@pytest.fixture
def path():
    moments = {"capital": jnp.array([1.0, 2.0, 4.0]), "top_1": 0.3 + 1e-13 * jnp.arange(3)}
    return hj.Transition(moments, years=jnp.arange(2000, 2003))


def drawn(figure):
    """Render it, which is when a bad label or scale fails."""
    assert figure._repr_png_().startswith(b"\x89PNG")
    return figure.axes


def test_lorenz_and_tail_are_those_of_a_lognormal(steady):
    found = plots.figures(steady)
    assert list(found) == ["lorenz", "tail"]
    normal = jax.scipy.stats.norm
    ranks, shares = drawn(found["lorenz"])[0].lines[1].get_data()
    np.testing.assert_allclose(shares, normal.cdf(normal.ppf(ranks) - 1), atol=1e-4)
    (axes,) = drawn(found["tail"])
    wealth, above = axes.lines[0].get_data()
    np.testing.assert_allclose(above, normal.sf(np.log(wealth) - 0.5), rtol=0.01)
    assert axes.get_xscale() == axes.get_yscale() == "log"


def test_several_economies_share_a_figure(steady):
    both = {AWKWARD: steady, "wider": hj.solve(Lognormal(sd=1.5)).distribution}
    labels = [text.get_text() for text in drawn(plots.lorenz(both))[0].get_legend().get_texts()]
    assert labels == [style.literal(AWKWARD) + ": Gini 0.520", "wider: Gini 0.711"]
    assert len(drawn(plots.tail(both))[0].get_legend().get_texts()) == 2


def test_a_tail_with_nobody_above_zero_is_empty():
    debts = hj.WealthDistribution(-jnp.arange(5.0, 0, -1), jnp.full(5, 0.2))
    assert drawn(plots.tail(debts))[0].lines[0].get_xdata().size == 0


def test_policies_show_the_middle_discount_factor(steady):
    rates = jnp.array([[0.1, 0.2, 0.3], [0.4, 0.5, 0.6]])
    consumption, _ = drawn(plots.figures(dataclasses.replace(steady, policy=Thrift(rates)))["policies"])
    for line, rate in zip(consumption.lines, (0.2, 0.5), strict=True):
        cash = line.get_xdata() + steady.distribution.wealth[0]
        np.testing.assert_allclose(line.get_ydata(), (1 - rate) * cash)


def test_elasticities_are_ranked():
    found = hj.sensitivity(Lognormal())
    panels = {axes.get_title("left"): axes for axes in drawn(plots.figures(found)["elasticities"])}
    mean = panels[style.literal(AWKWARD)]
    assert [label.get_text() for label in mean.get_yticklabels()] == ["sd", "mean"]
    np.testing.assert_allclose([bar.get_width() for bar in mean.patches], [1.0, 0.5], rtol=1e-6)
    assert not panels["zero: none, as it is 0 or does not exist"].patches


def test_an_estimate_shows_its_misses_and_its_steps():
    aims = {"gini": {"value": 0.6, "standard_error": 0.01}, AWKWARD: {"value": 3.0, "standard_error": 0.5}}
    fit = hj.estimate(Lognormal(), {"sd": (0.5, 1.5)}, aims)
    found = plots.figures(fit)
    assert list(found) == ["targets", "progress", "lorenz", "tail"]
    misses = drawn(found["targets"])[0].collections[0].get_offsets()[:, 0]
    np.testing.assert_allclose(misses, [(fit.moments["gini"] - 0.6) / 0.01, (fit.moments[AWKWARD] - 3) / 0.5])
    loss, places = (axes.lines[0].get_ydata() for axes in drawn(found["progress"]))
    assert loss[-1] == pytest.approx(fit.loss)
    np.testing.assert_allclose(places[[0, -1]], [0.5, fit.parameters["sd"] - 0.5])


def test_sweeps_mark_failures_and_map_two_parameters():
    with pytest.warns(hj.AccuracyWarning, match="No solution at 1 "):
        line = hj.sweep(Lognormal(), {"sd": [1.0, 0.5, 3.0], "mean": [0.0]})
    curve, failed = drawn(plots.figures(line)["sweep"])[0].lines
    assert list(curve.get_xdata()) == [0.5, 1.0, 3.0] and list(failed.get_xdata()) == [3.0]

    with pytest.warns(hj.AccuracyWarning, match="No solution at 2 "):
        plane = hj.sweep(Lognormal(), {"sd": [1.0, 0.5, 3.0], "mean": [0.0, 1.0]})
    cells = drawn(plots.sweep(plane, AWKWARD))[0].collections[0].get_array()
    np.testing.assert_allclose(cells[:, :2], np.exp(np.add.outer([0, 1], [0.125, 0.5])), rtol=1e-6)
    assert cells.mask[:, 2].all()


@pytest.mark.parametrize("sd", [[0.5], [0.5, 1.0], [0.5, 3.0]])
def test_a_sweeps_panels_fill_its_figure_with_or_without_failures(sd):
    with pytest.warns(hj.AccuracyWarning, match="No solution at") if 3.0 in sd else contextlib.nullcontext():
        swept = hj.sweep(Lognormal(), {"sd": sd})
    panels = drawn(plots.sweep(swept))
    assert len(panels) > 1 and sum(np.prod(axes.get_position().size) for axes in panels) > 0.4


def test_paths_stand_beside_the_data(path):
    data = pandas.DataFrame({"year": [2000, 2002], "capital": [1.5, None], "source": ["a", "b"]})
    capital, top = drawn(plots.figures(path, data=data)["paths"])
    np.testing.assert_array_equal(capital.lines[0].get_xydata(), [[2000, 1], [2001, 2], [2002, 4]])
    np.testing.assert_array_equal(capital.lines[1].get_xydata(), [[2000, 1.5], [2002, np.nan]])
    assert np.ptp(top.get_ylim()) > 1e-5  # rounding error is not blown up into a trend
    assert len(drawn(plots.paths({"reform": path, "none": path}, "capital"))[0].lines) == 2


def test_series_draw_data_as_dots():
    table = Table("T", ["year", "ours", "data", "note"], [[1, 0.1, None, "a"], [2, 0.2, 0.3, "b"]])
    ours, data = drawn(plots.series(table))[0].lines
    assert (ours.get_linestyle(), data.get_linestyle()) == ("-", "None")
    assert data.get_xydata().tolist() == [[2, 0.3]]


@settings(max_examples=10)
@given(st.text(r"$\_^{}%#&<a " + "\n\x1b", max_size=200))
def test_any_text_is_drawn_as_text(text):
    figure, _ = style.figure(text, size=(12, 2))
    figure.savefig(io.BytesIO(), format="svg")


def test_what_cannot_be_drawn_says_why(path, steady):
    assert plots.figures(hj.Solution({"gini": jnp.ones(())})) == {}
    for draw, message in [
        (lambda: plots.lorenz(path), "holds no wealth distribution"),
        (lambda: plots.policies(steady), "has no policy"),
        (lambda: plots.paths(path, "captial"), "Did you mean capital"),
        (lambda: plots.paths(path, data={"capital": [1]}), "need a 'year' column"),
        (lambda: plots.paths(path, data={"year": [1], "gdp": [1]}), "The moments are: capital, top_1"),
        (lambda: plots.paths(path, data={"year": [1, 2], "capital": [1]}), "one number a year"),
        (lambda: plots.series(Table("T", ["name", "value"], [["a", 1]])), "needs numbers"),
        (lambda: jax.jit(plots.figures)(steady), "outside jit"),
    ]:
        with pytest.raises(hj.HetjaxError, match=message):
            draw()


def test_matplotlib_is_imported_only_on_use():
    check = "import sys, hetjax.cli, hetjax.plots; sys.exit('matplotlib' in sys.modules)"
    assert subprocess.run([sys.executable, "-c", check], timeout=120).returncode == 0
