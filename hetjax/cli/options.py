"""Arguments that several commands share."""

import tomllib
from pathlib import Path
from typing import Annotated, Any

import typer

from hetjax.core.errors import ModelError

ModelName = Annotated[
    str, typer.Argument(metavar="MODEL", help="A preset's name, a TOML file, or file.py:Name.")
]
Changes = Annotated[
    list[str] | None,
    typer.Option("--set", metavar="PATH=VALUE", help="Change a key of the model. Repeatable."),
]
Json = Annotated[bool, typer.Option("--json", help="Print JSON in place of tables.")]
Out = Annotated[
    Path | None, typer.Option("--out", metavar="DIR", help="Also write JSON, CSV and figures here.")
]
Overwrite = Annotated[bool, typer.Option("--overwrite", help="Let --out replace an earlier run's results.")]
Checked = Annotated[
    bool, typer.Option("--check", help="Solve again on finer grids, and show how far each moment moves.")
]


def split_assignment(text: str, form: str) -> tuple[str, str]:
    """The two sides of NAME=VALUE; `form` shows the expected shape in the error."""
    name, equals, value = text.partition("=")
    if not (name.strip() and equals and value.strip()):
        raise ModelError(f"expected {form}, not {text!r}")
    return name.strip(), value.strip()


def parse_value(text: str) -> Any:
    """A number, a TOML list, or a word; "off" turns an option off."""
    for parse in (float, lambda text: tomllib.loads(f"value = {text}")["value"]):
        try:
            return parse(text)
        except ValueError:
            continue
    return None if text == "off" else text


def load_model(name: str, changes: list[str] | None) -> Any:
    from hetjax.core.parameter_keys import replace
    from hetjax.io.files.model_file import load

    pairs = [split_assignment(change, "--set PATH=VALUE") for change in changes or []]
    return replace(load(name), {path: parse_value(value) for path, value in pairs})
