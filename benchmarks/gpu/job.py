"""The records and the jobs that the runner and its workers pass between them."""

import dataclasses
from collections.abc import Callable, Mapping
from typing import Any, NamedTuple

# All that is known of one job, as JSON. It grows as the job goes on.
Record = dict[str, Any]

ON_CPU = {"JAX_PLATFORMS": "cpu"}
DONE, SKIPPED = "done", "skipped"
FAILED, OUT_OF_MEMORY, OUT_OF_TIME = "failed", "out of memory", "out of time"


class Work(NamedTuple):
    """The work of one job, whose `call` waits for the device and returns what it found as JSON.

    A `brief` call runs the same programs in less time. It stands in for `call` to compile and to profile.
    """

    call: Callable[[], dict[str, Any]]
    brief: Callable[[], dict[str, Any]] | None = None


@dataclasses.dataclass(frozen=True)
class Job:
    """A job to run, and the environment of its process.

    `prepare(small)` runs in that process, so it must be a function that pickle can name.
    """

    prepare: Callable[[bool], Work]
    environment: Mapping[str, str] = dataclasses.field(default_factory=dict)
    timed: bool = True  # if not, its first call is its last
    needs: tuple[str, ...] = ()  # optional modules, without which it is skipped

    @property
    def on_cpu(self) -> bool:
        """Whether the job's environment keeps it on the CPU."""
        return ON_CPU.items() <= self.environment.items()
