"""A command's report, and the function that runs a command: its progress, its output and its exit code."""

import contextlib
import dataclasses
import json
import math
import re
import sys
import tempfile
import warnings
from collections.abc import Callable, Mapping, Sequence
from pathlib import Path
from typing import Any, NoReturn

import typer

from hetjax.core.errors import AccuracyWarning, DataError, HetjaxError, SolveError
from hetjax.core.files import replacing
from hetjax.core.progress import progress
from hetjax.core.table import Table, plain
from hetjax.version import __version__

BAD_INPUT, NO_SOLUTION, INTERRUPTED = 2, 3, 130
RESULT_FILE = "result.json"
_LONGEST_IN_LATEX = 1000


@dataclasses.dataclass(frozen=True)
class Report:
    """The results of a command, in each form that it gives them. `figures` and `files` are for `--out`."""

    data: Mapping[str, Any]  # the keys of the JSON; "status" defaults to "ok"
    tables: Sequence[Table] = ()  # each is printed, and saved as CSV and LaTeX
    printed: Sequence[Table | str] | None = None  # what to print instead, where the tables are too long
    warnings: Sequence[str] = ()
    figures: Callable[[], Mapping[str, Any]] = dict  # matplotlib figures by name
    files: Mapping[str, Callable[[Path], Any]] = dataclasses.field(default_factory=dict)  # writers by name
    exit_code: int = 0


def figures_of(result: Any, **options: Any) -> Callable[[], Mapping[str, Any]]:
    """Return a function that draws every figure that `result` supports, for a report's `figures`."""

    def draw() -> Mapping[str, Any]:
        from hetjax import plots

        return plots.figures(result, **options)

    return draw


def text_file(text: str) -> Callable[[Path], Any]:
    """Return a function that writes `text` to a path in UTF-8, for a report's `files`."""
    return lambda path: path.write_text(text, encoding="utf-8")


def model_file(model: Any) -> dict[str, Callable[[Path], Any]]:
    """Return the entry of a report's `files` that writes `model`, or none if no model file can hold it."""
    from hetjax.io.files.model_file import to_toml

    return {"model.toml": text_file(to_toml(model))} if hasattr(model, "name") else {}


def run(
    title: str,
    compute: Callable[[], Report],
    as_json: bool,
    out: Path | None,
    overwrite: bool,
    *,
    on_device: bool = True,
) -> None:
    """Compute a report and deliver it. An `AccuracyWarning` raised meanwhile joins its warnings.

    Unless `on_device` is False, as for a command that only lists or shows, the report names its device.
    """
    from hetjax.core import devices, hosts
    from hetjax.core.cache import enable_cache

    try:
        enable_cache()
        device = {"device": devices.name()} if on_device else {}
        title = " on ".join([title, *device.values()])
        with hosts.together(), warnings.catch_warnings(record=True) as caught, progress(title):
            if out is not None:
                _require_output_folder(out, overwrite)
            warnings.simplefilter("always", AccuracyWarning)
            with devices.within_memory():
                report = compute()
        raised = [str(warning.message) for warning in caught if warning.category is AccuracyWarning]
        notes = list(dict.fromkeys([*report.warnings, *raised, *(devices.warnings() if device else ())]))
        document = _json({"status": "ok", **report.data, **device, "warnings": notes})
        if as_json:
            print(document)
        else:
            _print(report.tables if report.printed is None else report.printed)
        if device:
            print(f"Device: {device['device']}", file=sys.stderr)
        for note in notes:
            print(f"Warning: {note}", file=sys.stderr)
        if out is not None:
            with progress(f"Writing to {out}"):
                _write(report, document, out)
    except HetjaxError as error:
        _fail(error, as_json)
    except KeyboardInterrupt:
        raise typer.Exit(INTERRUPTED) from None
    raise typer.Exit(report.exit_code)


def _fail(error: HetjaxError, as_json: bool) -> NoReturn:
    """Print the `error`, and exit with the code for its kind."""
    from hetjax.core.status import Status

    label, code = "bad_input", BAD_INPUT
    if isinstance(error, SolveError):
        label, code = Status.of(getattr(error.result, "status", Status.FAILED.value)).label, NO_SOLUTION
    if as_json:
        print(_json({"status": label, "error": str(error), "warnings": []}))
    print(f"Error: {error}", file=sys.stderr)
    raise typer.Exit(code)


def _require_output_folder(out: Path, overwrite: bool) -> None:
    """Raise unless results can be written to `out`, so that a long run is not lost at its end."""
    try:
        out.mkdir(parents=True, exist_ok=True)
        tempfile.TemporaryFile(dir=out).close()
    except OSError as error:
        raise DataError(f"cannot use {out} as the output folder: {error.strerror}") from None
    if (out / RESULT_FILE).exists() and not overwrite:
        raise DataError(f"{out} holds another run's results. Choose another folder, or add --overwrite.")


def _json(data: Mapping[str, Any]) -> str:
    """Return `data` as JSON, with the version, and with null for each number that is not finite."""

    def finite(value: Any) -> Any:
        if isinstance(value, dict):
            return {key: finite(item) for key, item in value.items()}
        if isinstance(value, list):
            return [finite(item) for item in value]
        return None if isinstance(value, float) and not math.isfinite(value) else value

    return json.dumps(finite(plain({**data, "version": __version__})), indent=2, default=str)


def _print(items: Sequence[Table | str]) -> None:
    """Print tables and text, with a blank line between each two."""
    from rich.console import Console
    from rich.text import Text

    for number, item in enumerate(items):
        if number:
            print()
        if isinstance(item, Table) and sys.stdout.isatty():
            Console().print(Text(item.title, style="bold"), item, sep="\n")
        else:
            print(str(item).rstrip("\n"))


def _write(report: Report, document: str, out: Path) -> None:
    """Write the files of `report`, and its JSON `document`, to the folder `out`.

    Every file is drafted before any takes its place. The JSON comes last, and so marks a whole folder.
    """
    writers = {RESULT_FILE: text_file(document + "\n")}
    for table in report.tables:
        name = re.sub(r"[^a-z0-9]+", "_", table.title.lower()).strip("_")[:60]
        writers[f"{name}.csv"] = text_file(table.to_csv())
        if len(table.rows) <= _LONGEST_IN_LATEX:
            writers[f"{name}.tex"] = text_file(table.to_latex())
    writers |= report.files
    writers |= {f"{name}.png": figure.savefig for name, figure in report.figures().items()}
    try:
        with contextlib.ExitStack() as drafts:  # which closes them in reverse
            for name, write in writers.items():
                write(drafts.enter_context(replacing(out / name)))
    except OSError as error:
        raise DataError(f"cannot write to {out}: {error.strerror}") from None
