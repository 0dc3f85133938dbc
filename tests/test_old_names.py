import importlib
import pickle
import pkgutil
from pathlib import Path

import pytest

from hetjax import _old_names
from hetjax.io import trees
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
