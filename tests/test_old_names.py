import importlib
import pickle
import pkgutil
import subprocess
import sys
from pathlib import Path

import jax
import pytest

import hetjax as hj
from hetjax import _old_names
from hetjax.io import trees
from hetjax.io.model_file import to_document
from hetjax.numerics.fixed_point import LinearOperator

LINES = Path(__file__).with_name("released_names.txt").read_text(encoding="utf-8").splitlines()
RELEASED = {module: names for module, *names in (line.split() for line in LINES if line[0] != "#")}


def has(module, dotted):
    name, _, member = dotted.partition(".")
    if not hasattr(module, name):
        return False
    found = getattr(module, name)
    # A field with no default is only an annotation.
    return not member or any(
        member in vars(base) or member in getattr(base, "__annotations__", ()) for base in found.__mro__
    )


def test_every_released_name_is_still_in_its_place():
    modules = {name: importlib.import_module(name) for name in RELEASED}
    lost = [f"{home}.{name}" for home in RELEASED for name in RELEASED[home] if not has(modules[home], name)]
    assert lost == []


@pytest.mark.parametrize("old", _old_names.MODULES)
def test_a_moved_module_is_one_object_under_both_names(old):
    module = importlib.import_module(f"hetjax.{old}")
    assert module is importlib.import_module(f"hetjax.{_old_names.MODULES[old]}")
    assert module.__spec__.name == module.__name__ != f"hetjax.{old}"


@pytest.mark.parametrize(
    "first",
    [
        "import hetjax.aiyagari.steady",
        "from hetjax.aiyagari import Economy",
        "from hetjax import aiyagari",
        "hj.aiyagari",
        "import hetjax.models.aiyagari.impulses",
    ],
)
def test_a_moved_package_is_run_once_whichever_name_comes_first(first):
    code = f"""
import hetjax as hj
{first}
import hetjax.aiyagari.impulses, hetjax.models.aiyagari.impulses, hetjax.random_growth.spectrum
from hetjax.aiyagari.economy import Assets, Economy
assert hj.aiyagari is hetjax.models.aiyagari
assert hetjax.aiyagari.impulses is hetjax.models.aiyagari.impulses
assert Economy is hj.aiyagari.Economy and Assets is hj.aiyagari.Assets
assert callable(hj.random_growth.spectrum)  # the function, as released, and not its module
"""
    subprocess.run([sys.executable, "-c", code], check=True)


def test_prices_unpack_into_their_seven_released_fields():
    from hetjax.models.aiyagari.technology import with_options

    prices = with_options(hj.aiyagari.Prices(*range(7)), public_debt=None, transfer=9)
    assert list(prices) == [0, 1, 9, 3, 4, 5, 6] and prices.labour is None
    indebted = with_options(prices, public_debt=2)._replace(capital=3)
    assert isinstance(indebted, hj.aiyagari.Prices) and indebted.assets == 5


def test_economies_pickled_by_the_release_load():
    """The file holds `jax.device_get(hj.load(name))` for a preset of each model. Never write it again."""
    economies = pickle.loads((Path(__file__).parent / "released_economies.pickle").read_bytes())
    assert {economy.name for economy in economies.values()} == {"aiyagari", "portfolio", "random-growth"}
    for name, economy in economies.items():
        assert jax.tree.structure(economy) == jax.tree.structure(hj.load(name))
        assert to_document(economy) == to_document(hj.load(name))


def test_an_old_name_is_the_new_object_and_a_pickle_finds_it():
    for old, new in _old_names.NAMES.items():
        module, _, name = f"hetjax.{old}".rpartition(".")
        assert pickle.loads(f"c{module}\n{name}\n.".encode()) is pkgutil.resolve_name(f"hetjax.{new}")


def test_a_record_saved_or_pickled_under_its_old_name_loads():
    record = LinearOperator(abs, float)
    pickled = pickle.dumps(record, protocol=0).replace(b"LinearOperator", b"Slope")
    assert b"Slope" in pickled and type(pickle.loads(pickled)) is LinearOperator
    saved = {"class": ["hetjax.numerics.fixed_point", "Slope"], "fields": {"apply": 1, "dtype": 2}}
    assert trees.decode(saved, {}) == LinearOperator(1, 2)


def test_a_name_that_never_was_is_still_an_error():
    with pytest.raises(ImportError, match="Yaer"):
        from hetjax.aiyagari.budget import Yaer  # noqa: F401
    with pytest.raises(ModuleNotFoundError):
        importlib.import_module("hetjax.aiyagari.nothing")
