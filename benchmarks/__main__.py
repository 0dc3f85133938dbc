"""Run the benchmarks: `python -m benchmarks [NAME ...] [--out DIR]`.

Each runs in a process of its own with no compilation cache, so its compile times and peak memory are its own.
`python -m benchmarks gpu` measures a GPU, and has options of its own.
"""

import argparse
import dataclasses
import importlib
import json
import os
import platform
import subprocess
import sys
import warnings
from pathlib import Path
from typing import Any

import jax
import numpy as np

import hetjax as hj
from benchmarks.measure import Ratio, peak_megabytes
from hetjax.core.devices import cores
from hetjax.core.table import Table

NAMES = (
    "aiyagari",
    "paths",
    "engine",
    "steps",
    "gallery",
    "assets",
    "aggregate_risk",
    "hank",
    "policy",
    "startup",
    "first_calls",
    "scaling",
    "cores",
    "estimation",
    "portfolio",
    "random_growth",
    "kolmogorov",
    "people",
    "data",
)
COLUMNS = (
    "work",
    "against",
    "ours",
    "theirs",
    "ratio",
    "target",
    "compile_seconds",
    "our_error",
    "their_error",
)


def measure(name: str) -> dict[str, Any]:
    """Run the benchmark `name` in this process, and return its figures as JSON."""
    warnings.simplefilter("ignore", hj.AccuracyWarning)
    found = importlib.import_module(f"benchmarks.{name}").run()
    device, host = jax.devices()[0], f"cores: {cores()}, {platform.machine()}"
    return {
        "device": f"{device.device_kind}, {host}, JAX {jax.__version__}",
        "peak_megabytes": peak_megabytes(),
        "device_peak_bytes": (device.memory_stats() or {}).get("peak_bytes_in_use"),
        "ratios": [dataclasses.asdict(row) | {"ratio": row.ratio} for row in found if isinstance(row, Ratio)],
        "points": [dataclasses.asdict(row) for row in found if not isinstance(row, Ratio)],
    }


def in_own_process(name: str) -> dict[str, Any]:
    """Run the benchmark `name` in a new process, and return its figures."""
    environment = {key: value for key, value in os.environ.items() if key != "JAX_COMPILATION_CACHE_DIR"}
    command = [sys.executable, "-m", "benchmarks", name, "--here"]
    done = subprocess.run(command, env=environment, stdout=subprocess.PIPE, text=True, check=True)
    return json.loads(done.stdout.splitlines()[-1])


def tables(name: str, found: dict[str, Any]) -> list[Table]:
    """Return the table of a benchmark's ratios, and that of its charts' points if it has any."""
    title = f"{name}: {found['device']}; peak memory {found['peak_megabytes']:.0f} MB"
    shown = [Table(title, COLUMNS, [[row[key] for key in COLUMNS] for row in found["ratios"]])]
    if points := found["points"]:
        shown.append(Table(f"{name}: charts", list(points[0]), [list(point.values()) for point in points]))
    return shown


def draw(points: list[dict[str, Any]], file: Path) -> None:
    """Draw `points` as log-log charts, and save them to `file`."""
    from hetjax.plots import style

    charts = list(dict.fromkeys(point["chart"] for point in points))
    figure, panels = style.panels(len(charts), "Seconds, compiled")
    for chart, axes in zip(charts, panels, strict=True):
        inside = [point for point in points if point["chart"] == chart]
        for line in dict.fromkeys(point["line"] for point in inside):
            along = [(point["x"], point["seconds"]) for point in inside if point["line"] == line]
            axes.loglog(*zip(*along, strict=True), "o-", label=line)
        # Whole decades, so that a flat line looks flat and every axis has labels.
        for key, limit in (("x", axes.set_xlim), ("seconds", axes.set_ylim)):
            logs = np.log10([point[key] for point in inside])
            limit(10 ** np.floor(logs.min() - 0.01), 10 ** np.ceil(logs.max() + 0.01))
        axes.minorticks_off()
        axes.set_title(chart.replace(": ", ":\n"), fontsize=9)
        style.legend(axes)
    figure.savefig(file)


def main() -> None:
    """Run the benchmarks that the command line names, and print their tables."""
    if sys.argv[1:2] == ["gpu"]:
        sys.exit(importlib.import_module("benchmarks.gpu.command").main(sys.argv[2:]))
    parser = argparse.ArgumentParser(prog="python -m benchmarks", description=__doc__)
    parser.add_argument("names", nargs="*", metavar="NAME", help=f"any of {', '.join(NAMES)}; all by default")
    parser.add_argument("--out", type=Path, help="a folder for NAME.json and the charts")
    parser.add_argument("--here", action="store_true", help=argparse.SUPPRESS)
    asked = parser.parse_args()
    if unknown := set(asked.names) - set(NAMES):
        parser.error(f"there is no benchmark {', '.join(sorted(unknown))}")
    if asked.here:
        print(json.dumps(measure(asked.names[0]), default=float))
        return
    for name in asked.names or NAMES:
        found = in_own_process(name)
        print(*tables(name, found), sep="\n\n", end="\n\n", flush=True)
        if asked.out:
            asked.out.mkdir(parents=True, exist_ok=True)
            (asked.out / f"{name}.json").write_text(json.dumps(found, indent=2) + "\n", encoding="utf-8")
            if found["points"]:
                draw(found["points"], asked.out / f"{name}.png")


if __name__ == "__main__":
    main()
