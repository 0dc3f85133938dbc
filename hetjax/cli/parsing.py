"""Parsers for the text of options: assignments, values, and lists of names or of numbers."""

import tomllib
from typing import Any

from hetjax.core.errors import ModelError


def split_assignment(text: str, form: str) -> tuple[str, str]:
    """Return the two sides of NAME=VALUE. An error shows `form` as the shape that was expected."""
    name, equals, value = text.partition("=")
    if not (name.strip() and equals and value.strip()):
        raise ModelError(f"expected {form}, not {text!r}")
    return name.strip(), value.strip()


def parse_value(text: str) -> Any:
    """Return `text` as a number, a TOML value or a word. "off" gives None, which turns an option off."""
    for parse in (float, lambda text: tomllib.loads(f"value = {text}")["value"]):
        try:
            return parse(text)
        except ValueError:
            continue
    return None if text == "off" else text


def names_in(lists: list[str] | None) -> list[str] | None:
    """Return the names in an option that is repeated or separated by commas, or None if it was not given."""
    return [name.strip() for text in lists for name in text.split(",") if name.strip()] if lists else None


def numbers_in(text: str, form: str, count: int) -> tuple[str, list[float]]:
    """Return the path and the `count` numbers of PATH=A:B. An error shows the expected `form`."""
    path, ends = split_assignment(text, form)
    try:
        numbers = [float(end) for end in ends.split(":")]
    except ValueError:
        numbers = []
    if len(numbers) != count:
        hint = " Write decimals with a point." if "," in ends and ":" in ends else ""
        raise ModelError(f"expected {form}, not {text!r}.{hint}")
    return path, numbers


def without_repeats(pairs: list[tuple[str, Any]], problem: str) -> dict[str, Any]:
    """Return the `pairs` as a dictionary, or raise `problem` if a name comes twice."""
    names = [name for name, _ in pairs]
    for name in names:
        if names.count(name) > 1:
            raise ModelError(problem, name)
    return dict(pairs)


def pairs_in(texts: list[str] | None, form: str, problem: str = "is given twice") -> dict[str, str]:
    """Return the values of a repeated NAME=VALUE option, by name."""
    return without_repeats([split_assignment(text, form) for text in texts or []], problem)


def whole_numbers_in(lists: list[str] | None, option: str) -> list[int]:
    """Return the whole numbers in `lists` written as A,B, as A:B with both ends, or as A:B:STEP."""
    found: list[int] = []
    for text in names_in(lists) or []:
        try:
            first, last, step = (*map(int, text.split(":")), *[int(text.split(":")[0]), 1][text.count(":") :])
            found += range(first, min(last, first + 10_000) + 1, step)
        except ValueError:
            raise ModelError(f"{option} takes whole numbers, as 1,5 or 1:5, not {text!r}") from None
    return found


def codes_in(options: list[str] | None) -> list[str]:
    """Return the codes in an option that may be repeated, and may hold several with commas between."""
    return [code for option in options or () for code in option.split(",")]


def given_options(**options: Any) -> dict[str, Any]:
    """Return those of the `options` that the user gave, which are not None."""
    return {name: value for name, value in options.items() if value is not None}
