"""Which moments get a panel."""

from collections.abc import Collection, Iterable

from hetjax.core.distribution import TOP_GROUPS
from hetjax.core.errors import ModelError, suggestion

LEADING = (*TOP_GROUPS, "bottom_50", "gini", "pareto_exponent")


def chosen(known: Collection[str], asked: str | Iterable[str] | None, most: int = 12) -> list[str]:
    """Return the moments `asked` for, or else up to `most` of the `known` ones, inequality first."""
    if asked is None:
        names = list(dict.fromkeys([*(name for name in LEADING if name in known), *known]))[:most]
    else:
        names = list(dict.fromkeys([asked] if isinstance(asked, str) else asked))
    for name in names:
        if name not in known:
            raise ModelError(f"is not a moment of this result. {suggestion(str(name), known)}", name)
    if not names:
        raise ModelError("there is no moment to draw")
    return names
