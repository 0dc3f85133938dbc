"""The code that users copy: the manual's blocks, the notebooks, and each command's example."""

import ast
import os
import re
import subprocess
import sys
from pathlib import Path

import pytest

from hetjax.cli import app

ROOT = Path(__file__).parents[1]
PAGES = [ROOT / "README.md", *sorted(ROOT.glob("docs/**/*.md"))]
COMMANDS = {
    command.name or command.callback.__name__: command.callback for command in app.registered_commands
}


def blocks(page, language):
    return re.findall(rf"^```{language}\n(.*?)^```", page.read_text(encoding="utf-8"), re.M | re.S)


def example(command):
    return re.search(r"Example: (.*)", COMMANDS[command].__doc__, re.S)[1].replace("\n", " ").strip()


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_the_manuals_code_runs(page, tmp_path, monkeypatch):
    """Blocks marked `py` need minutes or other files, and are only parsed."""
    monkeypatch.chdir(tmp_path)
    for block in blocks(page, "py"):
        ast.parse(block)
    names = {"__name__": "__main__"}
    for block in blocks(page, "python"):
        exec(compile(block, str(page), "exec"), names)


@pytest.mark.parametrize("command", COMMANDS)
def test_help_has_an_example_of_its_command_and_no_control_codes(cli, command):
    name = command.replace("_", "-")
    printed = cli(name, "--help").stdout
    assert f"hetjax {name}" in example(command) and "Example" in printed and "\x1b" not in printed


@pytest.mark.full
@pytest.mark.parametrize("command", COMMANDS)
def test_each_commands_example_runs(command, tmp_path):
    path = os.pathsep.join([str(Path(sys.executable).parent), os.environ["PATH"]])
    done = subprocess.run(
        ["sh", "-ec", example(command)], cwd=tmp_path, env=os.environ | {"PATH": path}, capture_output=True
    )
    assert done.returncode == 0, done.stderr
    assert done.stdout and b"\x1b" not in done.stdout + done.stderr


def test_a_terminal_without_accents_still_gets_the_result():
    environment = os.environ | {"PYTHONIOENCODING": "ascii"}
    done = subprocess.run([sys.executable, "-m", "hetjax", "presets"], env=environment, capture_output=True)
    assert done.returncode == 0 and b"fvl-gamma" in done.stdout
