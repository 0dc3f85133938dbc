"""The manual's reference leaves out no public name, field or argument."""

import dataclasses
import importlib
import inspect
import pkgutil
import re
from pathlib import Path

import hetjax as hj
from hetjax.core.results import Displayed

TEXT = "".join(
    page.read_text(encoding="utf-8") for page in (Path(__file__).parents[1] / "docs/reference").glob("*.md")
)


def resolved(path):
    """A function can share its name with its module, so the module is imported by name."""
    module, _, name = path.rpartition(".")
    return getattr(importlib.import_module(module), name)


# Each entry's object, and the members that it is limited to, if it is.
ENTRIES = {
    resolved(path): re.findall(r"\w+", members) if members else None
    for path, members in re.findall(r"^::: (\S+)\n(?: +options:\n +members: (.*))?", TEXT, re.M)
}
CLASSES = [entry for entry in ENTRIES if inspect.isclass(entry)]


def public(package):
    for name in package.__all__:
        found = getattr(package, name)
        if inspect.ismodule(found):
            yield from public(found) if hasattr(found, "__all__") else ()
        elif callable(found):
            yield found


def descendants(kind):
    for child in kind.__subclasses__():
        yield child
        yield from descendants(child)


def members_shown(kind):
    for name, member in vars(kind).items():
        listed = name not in ("requirements", "request") if ENTRIES[kind] is None else name in ENTRIES[kind]
        if listed and name[0] != "_" and (isinstance(member, property) or callable(getattr(kind, name))):
            yield name, getattr(kind, name)


def test_every_hj_name_is_in_the_reference():
    assert [found for found in public(hj) if found not in ENTRIES] == []


def test_every_class_of_results_is_in_the_reference():
    for module in pkgutil.walk_packages(hj.__path__, "hetjax."):
        if module.name != "hetjax.__main__":
            importlib.import_module(module.name)
    # Replications are reached through their command.
    ours = [kind for kind in descendants(Displayed) if re.match(r"hetjax\.(?!replication)", kind.__module__)]
    assert [kind for kind in ours if kind.__name__[0] != "_" and kind not in ENTRIES] == []


def test_every_field_is_explained():
    unexplained = []
    for kind in CLASSES:
        text = "\n".join(base.__doc__ or "" for base in kind.__mro__ if base in ENTRIES)
        names = getattr(kind, "_fields", [])
        if dataclasses.is_dataclass(kind):  # the fields of a model's table explain themselves
            names = [
                f.name
                for f in dataclasses.fields(kind)
                if not f.metadata.keys() & {"doc", "section", "hidden"}
            ]
        unexplained += [(kind, name) for name in names if not re.search(rf"^ +{name}: ", text, re.M)]
    assert unexplained == []


def test_every_entry_has_a_docstring_that_explains_its_arguments():
    shown = {entry.__qualname__ + " in " + entry.__module__: entry for entry in ENTRIES}
    shown |= {
        f"{kind.__name__}.{name} in {kind.__module__}": m
        for kind in CLASSES
        for name, m in members_shown(kind)
    }
    unexplained = []
    for title, entry in shown.items():
        text = inspect.getdoc(entry) or ""
        simple = inspect.isclass(entry) or isinstance(entry, property)
        names = [] if simple else [name for name in inspect.signature(entry).parameters if name != "self"]
        unexplained += [title] if not text else []
        unexplained += [
            (title, name) for name in names if not re.search(rf"`{name}`|^ +\**{name}: ", text, re.M)
        ]
    assert unexplained == []
