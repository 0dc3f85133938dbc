"""A change to anything that the user's code reads reaches the next call, and nothing else compiles."""

import functools
import sys
import types
from concurrent.futures import ThreadPoolExecutor

import equinox as eqx
import jax
import numpy as np
import pandas as pd
import pytest

import hetjax as hj
from hetjax.core import fingerprint
from hetjax.core.compiling import Packed, compiled
from tests.estimation.toys import Formula

PRELUDE = """
import dataclasses, types
import equinox as eqx, jax, jax.numpy as jnp, numpy as np, pandas as pd

class Model(eqx.Module):
    x: float

    def __call__(self):
        return self.x * {read}
"""


@compiled
def called(model):
    return model()


def notebook(setup, read):
    """Return the variables of a notebook, whose `Model` multiplies its parameter by what it reads."""
    variables = {"__name__": "__main__"}
    exec(PRELUDE.format(read=read) + setup, variables)
    return variables


def result(variables, x=1.0):
    return float(called(variables["Model"](np.array(x))))


# What is set up, what the model reads, and the change that turns it from 2 to 3.
CHANGES = {
    "global": ("A = 2.0", "A", "A = 3.0"),
    "array in place": ("A = np.full(2000, 2.0)", "A[1000]", "A[1000] = 3"),
    "JAX's array": ("A = jnp.array(2.0)", "A", "A = jnp.array(3.0)"),
    "nested item": ("A = {'a': [2.0]}", "A['a'][0]", "A['a'][0] = 3.0"),
    "item by get": ("A = {}", "A.get('a', 2.0)", "A['a'] = 3.0"),
    "frame": ("A = pd.DataFrame({'a': [2.0]})", "A['a'].iloc[0]", "A.loc[0, 'a'] = 3.0"),
    "namespace": ("A = types.SimpleNamespace(a=2.0)", "getattr(A, 'a')", "A.a = 3.0"),
    "slot": ("class K:\n __slots__ = ['a']\nA = K(); A.a = 2.0", "A.a", "A.a = 3.0"),
    "property": ("class K:\n b = property(lambda self: self.a)\nA = K(); A.a = 2.0", "A.b", "A.a = 3.0"),
    "class attribute": ("Model.a = 2.0", "self.a", "Model.a = 3.0"),
    "helper": ("def f(): return 2.0", "f()", "def f(): return 3.0"),
    "helper's global": ("A = 2.0\ndef f(): return sum(A for _ in [0])", "f()", "A = 3.0"),
    "helper's default": ("def f(a=2.0): return a", "f()", "f.__defaults__ = (3.0,)"),
    "closure": (
        "def make(a): return lambda: a\nf = make(2.0)",
        "f()",
        "f.__closure__[0].cell_contents = 3.0",
    ),
    "jitted helper": ("A = 2.0\n@jax.jit\ndef f(): return A", "f()", "A = 3.0"),
    "mapped helper": ("A = 2.0\nf = jax.vmap(lambda x: A * x)", "f(np.ones(1))[0]", "A = 3.0"),
    "body of a scan": (
        "A = 2.0\ndef f(x, _): return A * x, x",
        "jax.lax.scan(f, 1.0, length=1)[0]",
        "A = 3.0",
    ),
    "own module": ("m = types.ModuleType('mine'); m.a = 2.0", "m.a", "m.a = 3.0"),
    "computed name": ("A1 = 2.0", "globals()['A' + str(1)]", "A1 = 3.0"),
    "method": ("Model.f = lambda self: 2.0", "self.f()", "Model.f = lambda self: 3.0"),
    "autoreload": (
        "Model.f = lambda self: 2.0",
        "self.f()",
        "Model.f.__code__ = (lambda self: 3.0).__code__",
    ),
}


@pytest.mark.parametrize("kind", CHANGES)
def test_a_change_reaches_the_next_call_and_a_new_parameter_compiles_nothing(kind, compiles):
    setup, read, change = CHANGES[kind]
    variables = notebook(setup, read)
    assert result(variables) == 2
    exec(change, variables)
    assert result(variables) == 3
    compiles.clear()
    assert result(variables, 5.0) == 15 and compiles == []


def test_a_change_reaches_a_call_under_a_transformation():
    variables = notebook("A = 2.0", "A")
    slope = jax.grad(lambda x: called(variables["Model"](x)))
    assert slope(1.0) == 2
    variables["A"] = 3.0
    assert slope(1.0) == 3


def test_a_module_that_a_method_imports_is_read(monkeypatch):
    monkeypatch.setitem(sys.modules, "my_settings", settings := types.ModuleType("my_settings"))
    variables = notebook("def f():\n from my_settings import a\n return a", "f()")
    for settings.a in (2.0, 3.0):
        assert result(variables) == settings.a


def test_what_a_static_field_holds_is_read():
    class Scaled(eqx.Module):
        factors: list = eqx.field(static=True)
        function: object

        def __call__(self):
            return np.array(self.factors[0] * self.function())

    levels = [2.0]
    model = Scaled([1.0], functools.partial(lambda listed: listed[0], levels))
    assert called(model) == 2
    model.factors[0] = 5.0
    assert called(model) == 10
    levels[0] = 3.0
    assert called(model) == 15


def test_what_is_not_read_and_an_earlier_value_compile_nothing(compiles):
    variables = notebook("A = {'tax': 2.0, 'beta': 0.9}; B = 1", "A['tax']")
    result(variables)
    exec("A['tax'] = 3.0", variables)
    result(variables)
    compiles.clear()
    exec("A.update(tax=2.0, beta=0.5); B = 2", variables)
    assert result(variables) == 2 and compiles == []


COUNTERS = {
    "append": "N = []\ndef f():\n N.append(1)",
    "item": "N = [0]\ndef f():\n N[0] += 1",
    "global": "N = 0\ndef f():\n global N\n N = N + 1",
    "class attribute": "Model.n = 0\ndef f():\n Model.n += 1",
    "memo": "N = {}\ndef f():\n N.setdefault(len(N))",
}


@pytest.mark.parametrize("kind", COUNTERS)
def test_code_that_counts_its_traces_is_traced_once_and_still_sees_a_change(kind, compiles):
    variables = notebook("A = 2.0\n" + COUNTERS[kind], "(f() or A)")
    for variables["A"] in (2.0, 3.0):
        with ThreadPoolExecutor(4) as pool:
            assert set(pool.map(lambda _: result(variables), range(8))) == {variables["A"]}
        compiles.clear()
        assert result(variables) == variables["A"] and compiles == []


def test_a_log_that_is_kept_outside_any_trace_compiles_nothing(compiles):
    variables = notebook("LOG = []; N = [0]\ndef f():\n LOG.append(1); N[0] += 1", "(f() or 2.0)")
    result(variables)
    compiles.clear()
    variables["f"]()
    assert result(variables) == 2 and compiles == []


def test_a_built_in_model_is_never_read(monkeypatch):
    models = [hj.load(name) for name in ("hank", "aiyagari-1994")]
    assert [Packed.of(model).code for model in models] == [(), ()]
    monkeypatch.setattr(fingerprint, "Snapshot", None)
    assert [Packed.of(model).code for model in models] == [(), ()]


def test_a_change_reaches_sensitivities_estimates_and_batches():
    data = pd.Series({"slope": 2.0, "weight": 1.0})
    model = Formula(lambda a, b: {"m": data["slope"] * a})
    own = {"weighted": lambda steady: data["weight"] * steady.moments["m"]}
    for key, value, factor in (("slope", 2.0, 2), ("slope", 4.0, 4), ("weight", 2.0, 8)):
        data[key] = value
        fit = hj.estimate(model, {"a": (0, 1)}, {"weighted": 1.0}, moments=own)
        assert fit.parameters["a"] == pytest.approx(1 / factor)
        assert hj.sensitivity(model, ["weighted"], ["a"], moments=own).jacobian["weighted"]["a"] == factor
        swept = hj.sweep(model, {"a": [1.0, 2.0, 3.0]}, of=["weighted"], moments=own, batch=2)
        np.testing.assert_allclose(swept.moments["weighted"], factor * np.arange(1, 4))
