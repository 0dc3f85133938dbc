"""The runner's hold on one job's process."""

import contextlib
import multiprocessing
import os
import signal
import subprocess
import sys
import tempfile
from pathlib import Path

from benchmarks.gpu.job import DONE, FAILED, Job, Record

ROOT = Path(__file__).parents[2]
LOG_BYTES = 3000


class Process:
    """The process of one job.

    It leads a process group, so that a signal reaches whatever the job has started too.
    """

    def __init__(self, job: Job, small: bool, record: Record) -> None:
        self.job, self.record = job, record
        self.busy, self.ended = True, False
        record["stage"] = "compiling"
        path = os.pathsep.join(filter(None, [str(ROOT), os.environ.get("PYTHONPATH")]))
        # By default, each process would take three quarters of the card.
        shared = {"XLA_PYTHON_CLIENT_PREALLOCATE": "false", "PYTHONPATH": path}
        self._log = tempfile.TemporaryFile()  # noqa: SIM115
        self._pipe, theirs = multiprocessing.Pipe()
        with theirs:
            self._child = subprocess.Popen(
                [sys.executable, "-u", "-m", "benchmarks.gpu.worker", str(theirs.fileno())],
                env=os.environ | shared | dict(job.environment),
                pass_fds=[theirs.fileno()],
                process_group=0,
                stdin=subprocess.DEVNULL,
                stdout=self._log,
                stderr=self._log,
            )
        self._send((job, small))

    def fileno(self) -> int:
        """Return the descriptor of the pipe from the process, on which the runner waits."""
        return self._pipe.fileno()

    def begin(self, stage: str) -> None:
        """Tell the process to take its turn at `stage`."""
        self.busy, self.record["stage"] = True, stage
        self._send(stage)

    def receive(self) -> None:
        """Take in one message, or the news that the process has died."""
        try:
            news = self._pipe.recv()
        except (EOFError, OSError):
            self._wait()
            news = {"outcome": FAILED, "cause": f"its process ended with status {self._child.returncode}"}
        if news is None:
            self.busy = False
        elif "outcome" in news:
            self.end(**news)
        else:
            self.record.update(news)

    def signal(self, number: int) -> None:
        """Send the signal `number` to the process's group, unless that has ended."""
        with contextlib.suppress(ProcessLookupError):
            os.killpg(self._child.pid, number)

    def end(self, outcome: str, cause: str | None = None) -> None:
        """Kill the process. A job that did not end well keeps the last of what it printed."""
        self.signal(signal.SIGKILL)
        self._wait()
        self.busy, self.ended, self.record["outcome"] = False, True, outcome
        with self._pipe, self._log as log:
            if outcome != DONE:
                log.seek(max(0, log.seek(0, os.SEEK_END) - LOG_BYTES))
                self.record.update(cause=cause, log=log.read().decode(errors="replace"))

    def _send(self, message: object) -> None:
        with contextlib.suppress(ConnectionError):  # `receive` will tell of its death
            self._pipe.send(message)

    def _wait(self) -> None:
        """Wait a few seconds for the process to end.

        The wait has a limit, as a process that is stuck in the GPU's driver outlives a kill.
        """
        with contextlib.suppress(subprocess.TimeoutExpired):
            self._child.wait(3)
