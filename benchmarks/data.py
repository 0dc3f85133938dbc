"""A survey of ten million rows, from its CSV file to moments with their bootstrap covariance."""

import subprocess
import sys
import tempfile
from pathlib import Path

import numpy as np
import pandas
import pyarrow
import pyarrow.csv

import hetjax as hj
from benchmarks.measure import Ratio, timed

ROWS = 10_000_000
# Counted by the allocators, as a child process inherits its parent's peak of resident memory.
_PEAK = """
import sys, tracemalloc, pyarrow, hetjax.io.surveys.data_moments
tracemalloc.start()
hetjax.data_moments(sys.argv[1])
print((tracemalloc.get_traced_memory()[1] + pyarrow.default_memory_pool().max_memory()) / 2**20)
"""


def write_survey(file: Path, rows: int) -> Path:
    """Write a synthetic survey of so many `rows` to the CSV `file`, and return its path."""
    random = np.random.default_rng(0)
    wealth = np.round(1e5 * random.lognormal(0, 1.6, rows) - 1e4)
    columns = {"id": np.arange(rows), "networth": wealth, "weight": random.uniform(1, 99, rows).round(3)}
    pyarrow.csv.write_csv(pyarrow.table(columns), file)
    return file


def with_pandas(file: Path, resamples: int) -> list[float]:
    """Return the top 1% share of the sample and of each resample, as a user would script it.

    The rows are sorted once, for all the resamples.
    """
    frame = pandas.read_csv(file, usecols=["networth", "weight"])
    order = np.argsort(-frame["networth"].to_numpy())
    wealth, weight = frame["networth"].to_numpy()[order], frame["weight"].to_numpy()[order]
    random, rows = np.random.default_rng(0), len(frame)

    def top_1(people: np.ndarray) -> float:
        above, held = np.cumsum(people), np.cumsum(people * wealth)
        return float(np.interp(0.01 * above[-1], above, held) / held[-1])

    counts = (np.bincount(random.integers(rows, size=rows), minlength=rows) for _ in range(resamples))
    return [top_1(weight), *(top_1(weight * count) for count in counts)]


def added_megabytes(file: Path) -> float:
    """Return the peak memory that `hj.data_moments` allocates for `file`.

    It is measured in a process of its own, as Arrow's peak never falls.
    """
    root = Path(__file__).parents[1]
    return float(subprocess.check_output([sys.executable, "-c", _PEAK, str(file)], cwd=root))


def run(rows: int = ROWS) -> list[Ratio]:
    """Return the time for a survey of so many `rows` against pandas, and how its memory grows."""
    with tempfile.TemporaryDirectory() as folder:
        file = write_survey(Path(folder) / "survey.csv", rows)
        quarter = write_survey(Path(folder) / "quarter.csv", rows // 4)
        memory, quarter_memory = added_megabytes(file), added_megabytes(quarter)
        ours = timed(lambda: hj.data_moments(file), repeats=1)
        theirs = timed(lambda: with_pandas(file, 20), repeats=0)
    gap = abs(ours.value.moments["top_1"] - theirs.value[0])
    work = f"{rows:,} rows to 8 moments with 500 resamples"
    return [
        Ratio(work, "pandas and NumPy, 1 moment with 20", ours.warm, theirs.warm, 1, our_error=gap),
        Ratio(f"Memory for {rows:,} rows (MB)", "4.5 times a quarter's", memory, 4.5 * quarter_memory, 1),
    ]
