import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
import pytest

import hetjax as hj
from hetjax.core.table import Table


class Root(eqx.Module):
    level: float
    unused: float = 1.0

    def solve(self, guess=None):
        return hj.Solution({"root": jnp.sqrt(jnp.abs(self.level))}, status=jnp.where(self.level < 0, 6, 0))


def test_a_failure_raises_outside_transformations_and_is_nan_inside():
    with pytest.raises(hj.SolveError, match="No prices were found"):
        hj.solve(Root(-1.0))
    slopes = jax.grad(lambda values: hj.solve(Root(*values)).moments["root"])
    assert np.isnan(slopes(jnp.array([-1.0, 1.0]))).all()
    assert slopes(jnp.array([4.0, 1.0])).tolist() == [0.25, 0.0]


def test_32_bits_are_refused():
    with jax.enable_x64(False), pytest.raises(hj.ModelError, match="64-bit"):
        hj.solve(Root(1.0))


def test_replace_changes_one_entry_and_leaves_the_original():
    economy = hj.load("hks-1967")
    changed = hj.replace(economy, {"taxes.marginal.4": 0.5})
    before, after = hj.parameters(economy), hj.parameters(changed)
    assert [key for key in before if before[key] != after[key]] == ["taxes.marginal.4"]
    with pytest.raises(hj.ModelError, match="entries 0 to 4"):
        hj.replace(economy, {"taxes.marginal.5": 0.5})


def test_a_users_text_stays_text_in_every_format():
    table = Table("<b>", ["name"], [["=1+1"], ["<script>"], ["50% & \\input"], ["\x1b[2J"]])
    assert "<script>" not in table._repr_html_() and "<b>" not in table._repr_html_()
    assert "'=1+1" in table.to_csv() and "\x1b" not in str(table)
    assert r"50\% \& \textbackslash{}input" in table.to_latex()


def test_a_table_aligns_text_to_the_left_and_numbers_to_the_right_and_cuts_nothing():
    table = Table("Title", ["name", "value", "note"], [["a", 1 / 3, "x" * 200], ["longer", None, "y"]])
    lines = ["Title", "name      value  note", "a       0.33333  " + "x" * 200, "longer        -  y"]
    assert str(table).splitlines() == lines
    assert "<caption>Title</caption>" in table._repr_html_() and "x" * 200 in table._repr_html_()
    assert str(Table("Title", ["name", "value"], [])) == "Title\nname  value"
    assert len(str(Table("Title", ["row"], [[row] for row in range(500)])).splitlines()) == 502
