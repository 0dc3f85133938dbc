"""Numbers as people write them: decimal commas, grouped thousands, per cent and currency signs."""

import re
from collections.abc import Callable, Iterable

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

MISSING = (
    *("", ".", "..", "...", "…", ":", "-", "--", "–", "—"),
    *("na", "n/a", "n.a.", "#n/a", "<na>", "(na)", "nd", "nan", "null", "none"),
)

_CURRENCY = r"(?:[$€£¥₹₩₽₪]|(?:US|CA|AU|NZ|HK|[ACR])\$|USD|EUR|GBP|CHF|JPY|CAD|AUD|SEK|NOK|DKK|PLN|kr\.?|zł)"
# Applied in order. These patterns must mean the same to Python's `re` and to Arrow's RE2.
_TIDYING = (
    ("[\xa0\u202f\u2009]", " "),
    ("[−–—]", "-"),
    ("^'| ?%$", ""),
    (f"^{_CURRENCY} *-[ ?]*$|^-[ ?]*{_CURRENCY}$", "0"),  # the accounting format's zero
    (f"^([-+(]?) *{_CURRENCY} *", r"\1"),
    (f" *{_CURRENCY} *([-)]?)$", r"\1"),
    (r"^\((.*)\)$", r"-\1"),
    ("([0-9][.,])--?$", r"\1"),  # 1.200,- is a whole amount, and not a debt
    (r"^([0-9.,][0-9., ]*)-$", r"-\1"),
    ("^- +", "-"),
    ("[ '’]([0-9]{3})", r"\1"),
)
_PLAIN = re.compile(r"-?[0-9]+")
_SPELLING = {
    mark: rf"^[+-]?(([0-9]+|[1-9][0-9]{{0,2}}([{group}][0-9]{{2,3}})*[{group}][0-9]{{3}})([{mark}][0-9]*)?"
    rf"|[{mark}][0-9]+)([eE][+-]?[0-9]+)?$"
    for mark, group in (".,", ",.")
}


class BadCell(Exception):
    """An error in the cell of one `row`. The table adds the cell's place to the message."""

    def __init__(self, row: int, problem: str) -> None:
        super().__init__(problem)
        self.row = row


def decimal_marks(cell: str) -> set[str]:
    """Return the decimal marks under which `cell` is a number: none for text, both for 12 or 1.234."""
    cell = cell.strip()
    if len(cell) > 60:
        return set()
    if _PLAIN.fullmatch(cell):
        return {".", ","}
    for pattern, replacement in _TIDYING:
        cell = re.sub(pattern, replacement, cell)
    return {mark for mark, spelling in _SPELLING.items() if re.match(spelling, cell)}


def decimal_mark(cells: Iterable[str]) -> str | None:
    """Return the decimal mark that these cells prove, if they prove exactly one."""
    proved = {mark for marks in map(decimal_marks, set(cells)) if len(marks) == 1 for mark in marks}
    return proved.pop() if len(proved) == 1 else None


def ambiguous_dot(cells: pa.ChunkedArray) -> int | None:
    """Return the first row like 12.500, whose dot may group thousands, or None if any cell settles that."""
    # The first rows nearly always settle it, which spares a pass over a large file.
    for some in (cells[:1000], cells):
        marked = pc.match_substring_regex(some, "[.,][0-9]|[0-9][.,]").to_numpy()
        grouped = pc.match_substring_regex(
            some.filter(marked), "^[^0-9.,]*[1-9][0-9]{0,2}[.][0-9]{3}[^0-9.,%]*$"
        )
        if not grouped.to_numpy().all():
            return None
    return int(marked.argmax()) if marked.any() else None


def parse(cells: pa.ChunkedArray, stated: str | None, likely: Callable[[str], str | None]) -> np.ndarray:
    """Return text `cells` as floats, with NaN where a value is missing.

    The decimal mark is the `stated` one, or else the one that the column proves. Where it proves
    neither, `likely(mark)` says how to read a cell such as 1.234 or 1,234 that holds `mark`.
    """
    if (stated or likely(".")) == ".":
        try:
            return _floats(cells, pc.equal(cells, ""))
        except pa.ArrowInvalid:
            pass
    missing = pc.is_in(pc.utf8_lower(cells), pa.array(MISSING))
    tidy, per_cent = cells, None
    if pc.any(pc.and_not(pc.match_substring_regex(cells, "[^0-9.,eE+-]|-$"), missing)).as_py():
        per_cent = pc.ends_with(cells, "%").to_numpy()
        for pattern, replacement in _TIDYING:
            tidy = pc.replace_substring_regex(tidy, pattern, replacement)
    fits = {
        mark: pc.or_(pc.match_substring_regex(tidy, spelling), missing).to_numpy()
        for mark, spelling in _SPELLING.items()
    }
    _refuse(~(fits["."] | fits[","]), "is not a number")
    mark = (
        stated or _proved(fits) or _guessed(tidy, missing, lambda held: likely(held) or _by_currency(cells))
    )
    _refuse(~fits[mark], f"does not use the decimal mark '{mark}' of the rest of the column")
    tidy = pc.replace_substring(tidy, "," if mark == "." else ".", "")
    tidy = pc.replace_substring(tidy, ",", ".")
    values = _floats(tidy, missing)
    if per_cent is not None and per_cent.any():
        # Through text, so that 70.8% is the very float that 0.708 is.
        shifted = pc.replace_substring_regex(tidy.filter(per_cent), "^([^eE]*)$", r"\1e-2")
        scale = np.where(pc.match_substring(tidy.filter(per_cent), "e", ignore_case=True).to_numpy(), 100, 1)
        values[per_cent] = pc.cast(shifted, pa.float64()).to_numpy() / scale
    return values


def _proved(fits: dict[str, np.ndarray]) -> str | None:
    points, commas = np.sum(~fits[","]), np.sum(~fits["."])
    return None if points == commas == 0 else "." if points >= commas else ","


def _by_currency(cells: pa.ChunkedArray) -> str | None:
    """Return "." as the decimal mark if a cell is like $1,234 or £1,234, and otherwise None."""
    return "." if pc.any(pc.match_substring_regex(cells, "^[-(]?[$£] *[-(]?[0-9]+,")).as_py() else None


def _guessed(cells: pa.ChunkedArray, missing: pa.ChunkedArray, likely: Callable[[str], str | None]) -> str:
    holding = {mark: pc.and_not(pc.match_substring(cells, mark), missing).to_numpy() for mark in ".,"}
    readings = {likely(mark) for mark, rows in holding.items() if rows.any()}
    if None in readings or len(readings) > 1:
        _refuse(
            holding["."] | holding[","],
            "is ambiguous: the mark may set off decimals or thousands. Write thousands without a "
            "separator, or give one of the decimals a fourth digit",
        )
    return next(iter(readings), None) or "."


def _refuse(bad: np.ndarray, problem: str) -> None:
    if bad.any():
        raise BadCell(int(bad.argmax()), problem)


def _floats(cells: pa.ChunkedArray, missing: pa.ChunkedArray) -> np.ndarray:
    if pc.any(missing).as_py():
        cells = pc.if_else(missing, "nan", cells)
    return np.require(pc.cast(cells, pa.float64()).to_numpy(), requirements="W")
