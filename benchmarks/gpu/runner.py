"""Jobs compiled side by side and timed one at a time, within a deadline.

A round lets jobs compile, pauses those that are still at it, and gives each of the others a turn alone. So a
job that is slow to compile neither holds up the rest nor disturbs their times.
"""

import importlib.util
import signal
import time
from collections.abc import Callable, Mapping
from multiprocessing.connection import wait

from benchmarks.gpu.job import DONE, OUT_OF_TIME, SKIPPED, Job, Record
from benchmarks.gpu.process import Process
from hetjax.core.devices import cores

# Of the time left, what a round gives to compiling.
COMPILING_SHARE = 0.55


def run(
    jobs: Mapping[str, Job],
    seconds: float,
    *,
    small: bool = False,
    profile: bool = False,
    at_once: int | None = None,
    report: Callable[[dict[str, Record]], None] = lambda records: None,
) -> dict[str, Record]:
    """Run `jobs` for at most `seconds`, and return each one's record, which has its `outcome`.

    `small` is passed to the jobs. With `profile`, those that are timed on the device are then traced too.
    No more than `at_once` compile together, by default one a core. `report` is given all the records
    whenever one changes.
    """
    runner = _Runner(jobs, time.monotonic() + seconds, small, at_once or cores(), report)
    try:
        while runner.left > 0 and (runner.queue or runner.alive):
            runner.compile(runner.left * COMPILING_SHARE if runner.left > 2 else runner.left)
            runner.take_turns(profile)
    finally:
        runner.close()
    return runner.records


class _Runner:
    def __init__(
        self,
        jobs: Mapping[str, Job],
        deadline: float,
        small: bool,
        at_once: int,
        report: Callable[[dict[str, Record]], None],
    ) -> None:
        self.deadline, self.small, self.at_once, self.report = deadline, small, at_once, report
        self.records: dict[str, Record] = {name: {} for name in jobs}
        self.started: list[Process] = []
        self.queue: list[tuple[Job, Record]] = []
        for job, record in zip(jobs.values(), self.records.values(), strict=True):
            if missing := [module for module in job.needs if importlib.util.find_spec(module) is None]:
                record.update(outcome=SKIPPED, cause=f"needs {' and '.join(missing)}")
            else:
                self.queue.append((job, record))
        report(self.records)

    @property
    def left(self) -> float:
        """The seconds until the deadline."""
        return self.deadline - time.monotonic()

    @property
    def alive(self) -> list[Process]:
        """The processes that have started and not ended."""
        return [process for process in self.started if not process.ended]

    @property
    def busy(self) -> list[Process]:
        """The processes that are compiling or taking a turn."""
        return [process for process in self.started if process.busy]

    def compile(self, seconds: float) -> None:
        """Start the queued jobs, and let them compile side by side for at most `seconds`."""
        until = time.monotonic() + seconds
        while (self.queue or self.busy) and time.monotonic() < until:
            while self.queue and len(self.busy) < self.at_once:
                job, record = self.queue.pop(0)
                self.started.append(Process(job, self.small, record))
            self._listen(self.busy, until)

    def take_turns(self, profile: bool) -> None:
        """Pause the jobs that are still compiling, and give each of the others a turn alone.

        Profiles come last, so that one that is slow to write costs no figure.
        """
        late, ready = self.busy, [process for process in self.alive if not process.busy]
        traced = [process for process in ready if profile and not process.job.on_cpu]
        for process in late:
            process.signal(signal.SIGSTOP)
        for stage, takers in (("timing", ready), ("profiling", traced)):
            for place, process in enumerate(takers, 1):
                if not process.ended:
                    self._turn(process, stage, len(takers) - place + bool(late or self.queue))
                if not process.ended and (stage == "profiling" or process not in traced):
                    process.end(DONE)
                self.report(self.records)
        for process in late:
            process.signal(signal.SIGCONT)

    def close(self) -> None:
        """Kill the processes that are left, and record every unfinished job as out of time."""
        for process in self.alive:
            process.signal(signal.SIGKILL)  # all first, so that they die side by side
        for process in self.alive:
            process.end(OUT_OF_TIME, f"stopped while {process.record['stage']}")
        for _, record in self.queue:
            record.update(outcome=OUT_OF_TIME, cause="never started")
        self.report(self.records)

    def _turn(self, process: Process, stage: str, waiting: int) -> None:
        """Let `process` run its `stage` alone, and end it if it overruns.

        A turn may take up to twice an even share of the time left, as most turns need far less.
        """
        until = time.monotonic() + self.left * 2 / (2 + waiting)
        process.begin(stage)
        while process.busy and time.monotonic() < until:
            self._listen([process], until)
        if process.busy:
            process.end(OUT_OF_TIME, f"stopped while {stage}")

    def _listen(self, processes: list[Process], until: float) -> None:
        for process in wait(processes, max(0.0, until - time.monotonic())):
            process.receive()
            if not (process.busy or process.ended or process.job.timed):
                process.end(DONE)
            # Writing a report would take a core from the call that is being timed.
            if process.record["stage"] == "compiling":
                self.report(self.records)
