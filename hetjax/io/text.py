"""Decoding text files as editors and spreadsheets save them."""

from os import PathLike
from pathlib import Path

from charset_normalizer import CharsetMatch, from_bytes

from hetjax.core.errors import DataError

# Each encoding tried, and the codec that reads it. Latin-1 admits the five bytes that cp1252 leaves out.
_CODECS = {"utf_8": "utf-8-sig", "cp1252": "cp1252", "latin_1": "cp1252"} | {
    f"utf_{bits}{order}": f"utf_{bits}{order}" for bits in (16, 32) for order in ("", "_le", "_be")
}


def encoding_of(start: bytes) -> str:
    """Return the encoding of a file from the bytes at its `start`, which must end with a character."""
    # The threshold keeps every reading that decodes, however little it looks like a language.
    matches = from_bytes(start, cp_isolation=list(_CODECS), threshold=1e9, preemptive_behaviour=False)
    readings = [reading for match in matches for reading in (match, *match.submatch)]
    return _CODECS[max(readings, key=_plainness).encoding]


def _plainness(match: CharsetMatch) -> float:
    """Return a score for a decoding that rises with its share of ASCII, as tables are mostly ASCII.

    The library ranks decodings as prose, and would take UTF-8's −3 for âˆ’3.
    """
    text = str(match)
    return (len(text.encode("ascii", "ignore")) - 3 * text.count("\0")) / (len(text) + 1)


def read_text(path: str | PathLike[str], max_bytes: int) -> str:
    """Return the text of a file, with Unix line ends and no byte-order mark."""
    try:
        with Path(path).open("rb") as file:
            raw = file.read(max_bytes + 1)
    except OSError as error:
        raise DataError(f"cannot read {path}: {error.strerror}") from None
    if len(raw) > max_bytes:
        raise DataError(f"{path} is larger than the limit of {max_bytes // 2**20} MB")
    return raw.decode(encoding_of(raw), errors="replace").replace("\r\n", "\n").replace("\r", "\n")
