"""Running one command as several processes, on several hosts."""

import contextlib
import io
from collections.abc import Iterator
from typing import Annotated

import jax
import typer

Distributed = Annotated[
    bool, typer.Option("--distributed", help="Share the work among the tasks of a Slurm or MPI job.")
]
Batch = Annotated[
    int | None,
    typer.Option(help="Points that each device takes at once. Chosen from its memory if left out."),
]


@contextlib.contextmanager
def cluster(distributed: bool) -> Iterator[bool]:
    """Yields whether this is the first process, which alone prints and writes results."""
    if distributed and not jax.distributed.is_initialized():
        try:
            jax.distributed.initialize()
        except ValueError:
            raise typer.BadParameter(
                "start the command with srun or mpirun", param_hint="--distributed"
            ) from None
    first = not distributed or jax.process_index() == 0
    with contextlib.nullcontext() if first else contextlib.redirect_stdout(io.StringIO()):
        yield first
