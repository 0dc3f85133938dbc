"""A progress line on standard error, shown only on a terminal."""

import contextlib
import sys
import threading
from collections.abc import Callable, Iterator

Update = Callable[[str], None]
_open_lines: list[Update] = []


@contextlib.contextmanager
def progress(title: str, *, show: bool = True) -> Iterator[Update]:
    """Show `title` with a spinner and a clock; the function yielded sets the text after it."""
    can_open = _open_lines or threading.current_thread() is threading.main_thread()
    if not (show and can_open and sys.stderr.isatty()):
        yield lambda detail: None
    elif _open_lines:
        yield lambda detail: _open_lines[0](f"{title}: {detail}")
    else:
        from rich.console import Console
        from rich.progress import Progress, SpinnerColumn, TextColumn, TimeElapsedColumn

        columns = SpinnerColumn(), TimeElapsedColumn(), TextColumn("{task.description}", markup=False)
        with Progress(*columns, console=Console(stderr=True), transient=True, redirect_stdout=False) as bar:
            task = bar.add_task(title)
            _open_lines.append(lambda detail: bar.update(task, description=f"{title}: {detail}"))
            try:
                yield _open_lines[0]
            finally:
                _open_lines.clear()
