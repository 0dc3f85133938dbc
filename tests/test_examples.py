"""The code that users copy: the manual's blocks, the notebooks, and each command's example."""

import ast
import os
import re
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest

from hetjax.cli import app

ROOT = Path(__file__).parents[1]
PAGES = [ROOT / "README.md", *sorted(ROOT.glob("docs/**/*.md"))]
COMMANDS = {
    command.name or command.callback.__name__: command.callback for command in app.registered_commands
}
NUMBER = r"(?:-?\d+(?:\.\d+)?|NaN)"
# A comment such as `# 0.056, 0.703` or `# 30.7: in years` gives the values of the expression before it.
SHOWN = re.compile(rf"  # ({NUMBER}(?:, {NUMBER})*)(?::.*)?$", re.M)


def blocks(page, language):
    return re.findall(rf"^```{language}\n(.*?)^```", page.read_text(encoding="utf-8"), re.M | re.S)


def run(block, names):
    """Run `block`, and hold each value that it shows to the digits shown."""
    lines = block.splitlines()
    for statement in ast.parse(block).body:
        line = lines[statement.end_lineno - 1]
        if not (shown := SHOWN.search(line)):
            exec(compile(ast.Module([statement], []), "<manual>", "exec"), names)
            continue
        assert isinstance(statement, ast.Expr), f"only an expression can show its value: {line}"
        values = eval(ast.unparse(statement), names | {"print": lambda *values: values})
        values = np.hstack([np.ravel(value) for value in values] if isinstance(values, tuple) else [values])
        numbers = shown[1].split(", ")
        assert len(values) == len(numbers), line
        for value, number in zip(values, numbers, strict=True):
            half_digit = 0.5 * 10.0 ** -len(number.partition(".")[2])
            assert value == pytest.approx(float(number), abs=half_digit, nan_ok=True), line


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
        run(block, names)


@pytest.mark.full
@pytest.mark.parametrize(
    "block",
    [
        pytest.param(block, id=page.name)
        for page in PAGES
        for block in blocks(page, "py")
        if SHOWN.search(block)
    ],
)
def test_a_slow_block_gives_the_numbers_that_it_shows(block):
    run(block, {"__name__": "__main__"})


def test_a_wrong_last_digit_in_the_manual_is_noticed():
    run("third = 1 / 3\nprint(third, [2, 3])  # 0.333, 2, 3: as they are", {})
    with pytest.raises(AssertionError, match="0.334"):
        run("1 / 3  # 0.334", {})


def test_every_figure_in_the_manuals_comments_is_in_the_form_that_is_checked():
    code = "\n".join(block for page in PAGES for block in blocks(page, "py(?:thon)?"))
    assert [line for line in re.findall(r".*  # .*\d\.\d.*", code) if not SHOWN.search(line)] == []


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
