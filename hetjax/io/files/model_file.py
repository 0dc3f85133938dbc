"""Reading and writing models as TOML files, and the presets that ship with the package."""

import dataclasses
import importlib
import json
import os
import re
import tomllib
from collections.abc import Mapping
from os import PathLike
from pathlib import Path
from typing import Any

from hetjax.core.errors import DataError, ModelError, suggestion
from hetjax.core.schema import Section, keys_of
from hetjax.core.table import plain
from hetjax.io.files.model_script import is_script, load_script
from hetjax.io.text import read_text

MODELS = {
    "aggregate-risk": "hetjax.models.aggregate_risk",
    "aiyagari": "hetjax.models.aiyagari.economy",
    "entrepreneurs": "hetjax.models.entrepreneurs",
    "hank": "hetjax.models.hank",
    "housing": "hetjax.models.housing",
    "krusell-smith": "hetjax.models.krusell_smith",
    "labour": "hetjax.models.labour",
    "life-cycle": "hetjax.models.life_cycle",
    "portfolio": "hetjax.models.portfolio.economy",
    "random-growth": "hetjax.models.random_growth.economy",
    "risky-assets": "hetjax.models.risky_assets",
    "two-asset": "hetjax.models.two_asset",
}
MAX_BYTES = 64 * 2**20
# The one key outside the tables. A file has it only if it is true.
_HELD = "calibration_held"
_PRESETS = Path(__file__).parents[1] / "presets"
# What a line that is not TOML may have been meant as.
_SLIPS = {
    r"[“”‘’„]": 'Use straight quotation marks, as in "aiyagari".',
    r"[−–]": "Use the keyboard's hyphen as the minus sign.",
    r"\d\s*%": "Write per cent as a fraction, as in 0.15.",
    r"\d,\d": "Write decimals with a point, as in 1.5.",
    r"(?<!\w)\.\d|\d\.(?!\w)": "Put a digit on both sides of the point, as in 0.5.",
    r"=\s*[A-Za-z][\w-]*\s*$": 'Put a word in quotation marks, as in "aiyagari".',
    r"^[\w.]+\s*:": "Write key = value.",
}


def presets() -> dict[str, str]:
    """Return each preset's name, and the first line of its description."""
    files = sorted(_PRESETS.glob("*.toml"), key=lambda file: file.stem)
    return {file.stem: read_text(file, MAX_BYTES).partition("\n")[0].lstrip("# ") for file in files}


def load(source: str | PathLike[str]) -> Any:
    """Return the model that `source` names: a preset, a TOML file, or "file.py:Name", which runs the file."""
    return load_script(source) if is_script(source) else from_document(read_document(source))


def model_text(source: str | PathLike[str]) -> str:
    """Return the text of the preset or the model file that `source` names."""
    if isinstance(source, str) and source in presets():
        source = _PRESETS / f"{source}.toml"
    elif not os.path.exists(source := os.path.expanduser(source)):
        raise ModelError(f"{source} is neither a file nor a preset. {suggestion(str(source), presets())}")
    try:
        return read_text(source, MAX_BYTES)
    except DataError as error:
        raise ModelError(str(error)) from None


def read_document(source: str | PathLike[str]) -> dict[str, Any]:
    """Return the model file `source` as nested dictionaries, with its keys in lower case."""
    if is_script(source):
        return {}
    text = model_text(source).replace("\xa0", " ")
    try:
        document = _lower_keys(tomllib.loads(text))
    except RecursionError:
        raise ModelError(f"{source} is not a model file: its lists or tables are nested too deeply") from None
    except tomllib.TOMLDecodeError as error:
        place = re.search(r"at line (\d+)", str(error))
        line = text.split("\n")[int(place[1]) - 1 if place else -1].strip()
        hint = next(
            (f" {fix}" for slip, fix in _SLIPS.items() if re.search(slip, line.partition("#")[0])), ""
        )
        raise ModelError(f"{source} is not valid TOML: {error}: {line[:80]!r}.{hint}") from None
    estimate = document.get("estimate", {})
    if not isinstance(estimate, dict):
        raise ModelError("must be a table, as [estimate.free] and [estimate.targets] are", "estimate")
    if isinstance(estimate.get("free"), dict):
        estimate["free"] = _dotted(estimate["free"])
    return document


def from_document(document: Mapping[str, Any]) -> Any:
    """Build a model from the tables of its file. The `estimate` table is no part of the model."""
    tables = {key: value for key, value in document.items() if key not in ("model", "estimate")}
    if "model" not in document:
        raise ModelError(f"is missing: start the file with model = one of {', '.join(MODELS)}", "model")
    name = str(document["model"]).strip().lower()
    if name not in MODELS:
        raise ModelError(f"is {name!r}, which is unknown. {suggestion(name, MODELS)}", "model")
    return _build(importlib.import_module(MODELS[name]).Economy, tables)


def to_document(model: Any) -> dict[str, Any]:
    """Return the tables of a file for `model`, as `from_document` takes them.

    A user's own Module gives its fields too, but cannot be loaded from them.
    """
    values = {key: it for key, it in _values(model).items() if key != _HELD or it}
    return {"model": getattr(model, "name", type(model).__name__), **values}


def to_toml(model: Any, estimate: Mapping[str, Any] | None = None) -> str:
    """Return a commented model file that lists every key of `model`, and any `estimate` table.

    Options that are off are commented out.
    """
    lines = [f'model = "{model.name}"']
    for table in dataclasses.fields(model):
        section = getattr(model, table.name)
        if table.name == _HELD:
            lines += [f"{_HELD + ' = true':<32} # {table.metadata['doc']}"] if section else []
            continue
        if not isinstance(section, Section):
            raise ModelError("is a Module of your own, which a model file cannot hold", table.name)
        lines += ["", f"[{table.name}]"]
        for field in keys_of(section):
            value = getattr(section.as_stated(), field.name)
            entry = f"# {field.name} =" if value is None else f"{field.name} = {_toml(plain(value))}"
            comment = f"# {field.metadata['doc']}"
            lines += [f"{entry:<32} {comment}"] if len(entry) <= 32 else [comment, entry]
    tables = {
        f"estimate.{name}": item for name, item in (estimate or {}).items() if isinstance(item, Mapping)
    }
    options = {name: item for name, item in (estimate or {}).items() if not isinstance(item, Mapping)}
    for name, entries in ({"estimate": options} | tables if options else tables).items():
        lines += ["", f"[{name}]"]
        lines += [f"{json.dumps(key)} = {_toml(value)}" for key, value in entries.items()]
    return "\n".join(lines) + "\n"


def _build(section: type[Section], values: Any, default: Section | None = None) -> Section:
    """Return a `section` built from the `values` of a file's table.

    A key that is left out is as in `default`, or else takes the default of its field.
    """
    if not isinstance(values, Mapping):
        raise ModelError("must be a table, with its name in square brackets")
    fields = {field.name: field for field in keys_of(section)}
    for key in values:
        if key not in fields:
            raise ModelError(f"is not a key of this model. {suggestion(key, _keys(section))}", key)
    arguments = dict(values)
    for name, field in fields.items():
        if kind := _table_in(field):
            try:
                preset = field.default if isinstance(field.default, Section) else None
                arguments[name] = _build(kind, values.get(name, {}), preset)
            except ModelError as error:
                raise error.under(name) from None
        elif name not in values and field.default is dataclasses.MISSING and default is None:
            raise ModelError(f"is required ({field.metadata['doc']})", name)
    return section(**arguments) if default is None else default.updated(arguments)


def _table_in(field: dataclasses.Field[Any]) -> type[Section] | None:
    return type(field.default) if isinstance(field.default, Section) else field.metadata.get("section")


def _keys(section: type[Section]) -> list[str]:
    keys = []
    for field in keys_of(section):
        below = _keys(kind) if (kind := _table_in(field)) else []
        keys += [field.name, *(f"{field.name}.{key}" for key in below)]
    return keys


def _values(node: Any) -> Any:
    if not dataclasses.is_dataclass(node):
        return plain(node)
    node = node.as_stated() if isinstance(node, Section) else node
    children = {field.name: getattr(node, field.name) for field in keys_of(node)}
    values = {name: _values(child) for name, child in children.items() if child is not None}
    # A table whose options are all off is left out, as it is from files that are older than it.
    return {name: value for name, value in values.items() if not isinstance(children[name], Section) or value}


def _dotted(table: Mapping[str, Any]) -> dict[str, Any]:
    """Return a nested `table` as a flat one, whose keys are dotted paths.

    TOML reads a dotted path without quotation marks as tables within tables.
    """
    flat: dict[str, Any] = {}
    for key, value in table.items():
        is_table = isinstance(value, dict)
        flat |= {f"{key}.{rest}": item for rest, item in _dotted(value).items()} if is_table else {key: value}
    return flat


def _lower_keys(node: Any) -> Any:
    if not isinstance(node, dict):
        return node
    lowered = {key.lower(): _lower_keys(value) for key, value in node.items()}
    if len(lowered) < len(node):
        raise ModelError(f"two keys differ only in letter case, among {', '.join(node)}")
    return lowered


def _toml(value: Any) -> str:
    if isinstance(value, Mapping):
        return "{ " + ", ".join(f"{json.dumps(key)} = {_toml(item)}" for key, item in value.items()) + " }"
    if isinstance(value, list) and value and isinstance(value[0], list):
        return "[\n" + "".join(f"    {_toml(row)},\n" for row in value) + "]"
    if isinstance(value, list):
        return "[" + ", ".join(map(_toml, value)) + "]"
    return json.dumps(value) if isinstance(value, str | bool) else repr(value)
