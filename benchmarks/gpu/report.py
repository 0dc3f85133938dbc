"""The jobs' records as figures beside their targets, on the screen and in two files."""

import json
import platform
import time
from collections.abc import Iterator, Mapping, Sequence
from pathlib import Path
from typing import Any

import jax

from benchmarks.gpu.job import DONE, Record
from benchmarks.gpu.table import Figure
from hetjax.core.devices import cores
from hetjax.core.files import replacing
from hetjax.core.table import Table


class Report:
    """The report of a run, which is called with the records so far.

    Each call prints what is new, and writes the whole report to `folder`, if there is one.
    """

    def __init__(self, figures: Sequence[Figure], small: bool, folder: Path | None) -> None:
        self.figures, self.small, self.folder = figures, small, folder
        self._began, self._said = time.monotonic(), set()

    def __call__(self, records: Mapping[str, Record]) -> None:
        for name, record in records.items():
            for line in _news(name, record):
                if line not in self._said:
                    self._said.add(line)
                    print(f"{time.monotonic() - self._began:4.0f} s  {line}", flush=True)
        if self.folder:
            whole = {"machine": self._machine(records), "figures": self.rows(records), "jobs": records}
            for name, text in (("gpu.json", json.dumps(whole, indent=1)), ("gpu.txt", self.text(records))):
                with replacing(self.folder / name) as draft:
                    draft.write_text(text + "\n", encoding="utf-8")

    def rows(self, records: Mapping[str, Record]) -> list[dict[str, Any]]:
        """Return a row for each figure whose jobs were asked for."""
        return [self._row(figure, records) for figure in self.figures if records.keys() >= set(figure.jobs)]

    def text(self, records: Mapping[str, Record]) -> str:
        """Return the profiles, the jobs and the figures as tables of text.

        The figures come last, where the end of a long log shows them.
        """
        rows = [list(row.values()) for row in self.rows(records)]
        figures = Table(self._machine(records), ("work", "value", "target", "verdict"), rows)
        return "\n\n".join(map(str, [*_profiles(records), _jobs(records), figures]))

    def _row(self, figure: Figure, records: Mapping[str, Record]) -> dict[str, Any]:
        most, least = figure.at_most, figure.at_least
        target = f"at most {most:g}" if most is not None else "" if least is None else f"at least {least:g}"
        row = {"work": figure.work, "value": None, "target": target}
        used = [records[name] for name in figure.jobs]
        for name, record in zip(figure.jobs, used, strict=True):
            if "seconds" not in record and record.get("outcome") != DONE:
                return row | {"verdict": f"{name}: {_ending(record)}"}
        value = figure.value(*used)
        status = used[0]["found"].get("status", "ok")
        if used[0]["platform"] != "gpu":
            verdict = "not a GPU's"
        elif self.small:
            verdict = "not at full size"
        elif any(record.get("includes_compiling") for record in used):
            verdict = "includes compiling"
        elif status != "ok":
            verdict = f"ended as {status}"
        else:
            met = (most is None or value <= most) and (least is None or value >= least)
            verdict = target and ("met" if met else "missed")
        return row | {"value": value, "verdict": verdict}

    def _machine(self, records: Mapping[str, Record]) -> str:
        cards = [record["device"] for record in records.values() if record.get("platform") == "gpu"]
        host = f"cores: {cores()}, {platform.machine()}, JAX {jax.__version__}"
        return f"{cards[0] if cards else 'No GPU'}, {host}{', small sizes' if self.small else ''}"


def _ending(record: Record) -> str:
    outcome = record.get("outcome", "not finished")
    return f"{outcome} ({record['cause']})" if record.get("cause") else outcome


def _news(name: str, record: Record) -> Iterator[str]:
    yield from record.get("warnings", [])
    if "first_seconds" in record:
        yield f"{name}: compiled for {record['device']}"
    if "seconds" in record:
        yield f"{name}: {record['seconds']:.4g} s a call"
    if "outcome" in record:
        yield f"{name}: {_ending(record)}"


def _jobs(records: Mapping[str, Record]) -> Table:
    def brief(found: Mapping[str, Any]) -> str:
        shown = {key: f"{value:.6g}" if isinstance(value, float) else value for key, value in found.items()}
        return ", ".join(f"{key} {value}" for key, value in shown.items() if not isinstance(value, dict))

    keys = ("platform", "outcome", "first_seconds", "seconds")
    rows = [
        [name, *map(record.get, keys), brief(record.get("found", {}))] for name, record in records.items()
    ]
    return Table("Jobs", ("job", *keys, "found"), rows)


def _profiles(records: Mapping[str, Record]) -> Iterator[Table]:
    for name, record in records.items():
        if found := record.get("profile"):
            times = f"{found['kernel_seconds']:.3g} s of a traced call's {found['traced_seconds']:.3g}"
            rows = [list(kernel.values()) for kernel in found["kernels"]]
            yield Table(
                f"{name}: {found['launches']:,} kernels take {times}", list(found["kernels"][0]), rows
            )
