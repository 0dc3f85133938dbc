"""What a new user runs first: the README's command, and each preset as it is shipped."""

import contextlib
import json
import re
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest

import hetjax as hj

README = (Path(__file__).parents[1] / "README.md").read_text(encoding="utf-8")
# The paper's cap on wealth is part of this economy, and a solve says how much sits at it.
EXPECTED_WARNINGS = {"hks-1967-single-beta": "sits at the cap"}


def test_the_readmes_first_command_fits_1967_as_well_as_it_says():
    arguments = re.search(r"\.venv/bin/hetjax (.*)", README)[1].split()
    done = subprocess.run(
        [sys.executable, "-m", "hetjax", *arguments, "--json"], capture_output=True, text=True
    )
    assert done.returncode == 0, done.stderr
    found = json.loads(done.stdout)
    shares = [name for name in found["targets"] if name != "capital_to_net_output"]
    misses = [100 * (found["moments"][name] - found["targets"][name]) for name in shares]
    claimed = float(re.search(r"six wealth shares of 1967 by (\S+) points", README)[1])
    assert len(misses) == 6 and np.sqrt(np.mean(np.square(misses))) == pytest.approx(claimed, abs=0.005)


@pytest.mark.parametrize("name", hj.presets())
def test_a_preset_solves_on_its_default_grid(name):
    expected = EXPECTED_WARNINGS.get(name)
    with pytest.warns(hj.AccuracyWarning, match=expected) if expected else contextlib.nullcontext():
        moments = hj.solve(hj.load(name)).moments
    # In `entrepreneurs` over nine tenths own nothing, so the top tenth owns everything.
    assert 0.01 < moments["top_1"] < moments["top_10"] <= 1 + 1e-12
