"""The container of saved results and checkpoints: a NumPy .npz file of a JSON header and plain arrays."""

import importlib.metadata
import json
import platform
import zipfile
import zlib
from collections.abc import Mapping
from os import PathLike
from pathlib import Path
from typing import Any

import numpy as np

from hetjax.core.errors import DataError
from hetjax.core.files import replacing
from hetjax.version import __version__

# Raise this only together with code that still reads every earlier format.
FORMAT = 1
MAX_BYTES = 8 * 2**30
_MARK = "hetjax"

File = str | PathLike[str]


def write(file: File, header: Mapping[str, Any], arrays: Mapping[str, np.ndarray]) -> None:
    """Write a `header` and `arrays` to `file`. A run that is killed leaves the old file or the new one."""
    versions = {"hetjax": __version__, "python": platform.python_version()}
    versions |= {name: importlib.metadata.version(name) for name in ("jax", "equinox", "numpy")}
    text = json.dumps({"format": FORMAT, "versions": versions, **header})
    members: dict[str, Any] = {_MARK: np.frombuffer(text.encode(), np.uint8), **arrays}
    try:
        with replacing(file) as draft, draft.open("wb") as stream:
            np.savez(stream, **members)
    except OSError as error:
        raise DataError(f"cannot write {file}: {error.strerror}") from None


def read(file: File) -> tuple[dict[str, Any], dict[str, np.ndarray]]:
    """Return the header and the arrays in `file`. Checksums catch a file that was cut or damaged."""
    try:
        stream = Path(file).expanduser().open("rb")
    except OSError as error:
        raise DataError(f"cannot read {file}: {error.strerror}") from None
    try:
        with stream, zipfile.ZipFile(stream) as archive:
            if f"{_MARK}.npy" not in archive.namelist():
                raise DataError(f"{file} was not written by hetjax")
            if sum(member.file_size for member in archive.infolist()) > MAX_BYTES:
                raise DataError(f"{file} unpacks to more than the limit of {MAX_BYTES // 2**30} GB")
            arrays = {name.removesuffix(".npy"): _array(archive, name) for name in archive.namelist()}
        header = json.loads(arrays.pop(_MARK).tobytes())
        newer = header["format"] > FORMAT
    except DataError:
        raise
    except (zipfile.BadZipFile, zlib.error, *DAMAGE, OSError, EOFError, RuntimeError, MemoryError):
        raise damaged(file) from None
    if newer:
        raise DataError(f"{file} has format {header['format']}, from a newer hetjax. Upgrade to read it.")
    return header, arrays


# What code raises when a file's content is not what it expects.
DAMAGE = (LookupError, TypeError, ValueError, AttributeError, RecursionError)


def damaged(file: File) -> DataError:
    """Return the error for a `file` whose content cannot be used."""
    return DataError(f"{file} is cut short or damaged, or was not written by hetjax")


def _array(archive: zipfile.ZipFile, name: str) -> np.ndarray:
    with archive.open(name) as member:
        array = np.lib.format.read_array(member, allow_pickle=False)
        # The checksum is tested only at the end of the member.
        if member.read(1):
            raise ValueError(name)
        return array
