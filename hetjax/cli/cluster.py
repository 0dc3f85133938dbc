"""The options that run one command as several processes, on several hosts."""

import contextlib
import io
import os
import sys
from collections.abc import Iterator
from typing import Annotated, TextIO

import typer

Distributed = Annotated[
    bool, typer.Option("--distributed", help="Share the work among the tasks of a Slurm or Open MPI job.")
]
Batch = Annotated[
    int | None,
    typer.Option(help="Points that each device takes at once. Chosen from its memory if left out."),
]
# The variable that each launcher sets. mpirun comes first, as it may run inside a Slurm job.
_LAUNCHERS = {"ompi": "OMPI_MCA_orte_hnp_uri", "slurm": "SLURM_STEP_NODELIST"}


@contextlib.contextmanager
def cluster(distributed: bool) -> Iterator[bool]:
    """Join any `distributed` job, and yield whether this is the first process, which alone gives results."""
    if not distributed:
        yield True
        return
    import jax

    if not jax.distributed.is_initialized():
        launcher = _launcher()
        # That service would swallow SIGTERM. The checkpoint is whole at every moment, so a task can just end.
        jax.config.update("jax_enable_preemption_service", False)
        jax.distributed.initialize(cluster_detection_method=launcher)
    with _output_for_results() as results:
        first = jax.process_index() == 0
        with contextlib.redirect_stdout(results if first else io.StringIO()):
            yield first


def _launcher() -> str:
    """Return the name by which JAX knows the launcher that started this process."""
    for name, variable in _LAUNCHERS.items():
        if variable in os.environ:
            return name
    raise typer.BadParameter(
        "start the command with srun, or Open MPI 4's mpirun", param_hint="--distributed"
    )


@contextlib.contextmanager
def _output_for_results() -> Iterator[TextIO]:
    """Yield standard output for results alone, and send all else that is written there to standard error.

    JAX's collectives would otherwise announce each connection among the results.
    """
    with open(os.dup(1), "w", encoding=sys.stdout.encoding) as results:
        os.dup2(2, 1)
        try:
            yield results
        finally:
            os.dup2(results.fileno(), 1)
