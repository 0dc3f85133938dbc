"""Atomic writing of files: a run that is cut short leaves the old file or the new one, never a part."""

import contextlib
import os
import secrets
import stat
from collections.abc import Iterator
from pathlib import Path


@contextlib.contextmanager
def replacing(file: str | os.PathLike[str], mode: int = 0o666) -> Iterator[Path]:
    """Yield a draft with the suffix of `file`, which takes its place when the block ends without an error.

    A file that exists keeps its mode and group, and a link is followed. A new one gets `mode` less the umask.
    """
    path = Path(file).expanduser()
    old = path.stat() if path.exists() else None
    if old and not stat.S_ISREG(old.st_mode):
        # A rename would put a plain file in the place of a pipe or a device.
        yield path
        return
    path = path.resolve()
    draft = path.with_name(f".{secrets.token_hex(4)}.part.{path.name[-50:]}")
    try:
        draft.touch(0o600 if old else mode, exist_ok=False)
        yield draft
        with draft.open("r+b") as stream:
            os.fsync(stream.fileno())
        if old:
            _inherit(draft, old)
        draft.replace(path)
    finally:
        with contextlib.suppress(OSError):
            draft.unlink()


def _inherit(draft: Path, old: os.stat_result) -> None:
    """Give `draft` the owner, group and mode of the `old` file, where the file system allows that."""
    if hasattr(os, "chown"):
        with contextlib.suppress(OSError):
            os.chown(draft, -1, old.st_gid)
            os.chown(draft, old.st_uid, -1)
    with contextlib.suppress(OSError):
        draft.chmod(stat.S_IMODE(old.st_mode))
