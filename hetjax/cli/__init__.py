"""The command line. Commands import what they compute with when they run, so `--help` is quick."""

import importlib
import io
import os
import pkgutil
import sys
from typing import Annotated

import typer

from hetjax.version import __version__

# A quarter less compiling on a CPU. XLA takes this only for a whole process, so the library cannot set it.
_QUICK_COMPILING = (
    "--xla_backend_extra_options=xla_cpu_disable_loop_unrolling=true,xla_cpu_disable_tiled_emitter=true"
)

app = typer.Typer(
    no_args_is_help=True, add_completion=False, pretty_exceptions_enable=False, rich_markup_mode=None
)

for module in pkgutil.iter_modules(__path__):
    for command in getattr(importlib.import_module(f"{__name__}.{module.name}"), "COMMANDS", ()):
        app.command()(command)


def _print_version(wanted: bool) -> None:
    if wanted:
        print(__version__)
        raise typer.Exit


@app.callback()
def _about(
    version: Annotated[
        bool, typer.Option("--version", callback=_print_version, is_eager=True, help="Print the version.")
    ] = False,
) -> None:
    """Solve, differentiate and estimate models of wealth inequality.

    Example: hetjax solve aiyagari-1994
    """


def main() -> None:
    """Run the `hetjax` command."""
    # A result must not be lost because the terminal cannot show one of its letters.
    if isinstance(sys.stdout, io.TextIOWrapper):
        sys.stdout.reconfigure(errors="backslashreplace")
    os.environ.setdefault("XLA_FLAGS", _QUICK_COMPILING)
    app(prog_name="hetjax")
