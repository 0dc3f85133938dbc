"""A griffe extension that lists the keys of each model table, from what `core.schema` declares about them."""

import dataclasses
import inspect
import pkgutil
from typing import Any

import griffe

from hetjax.core.schema import Section, keys_of


class Fields(griffe.Extension):
    def on_class(self, *, cls: griffe.Class, **_: Any) -> None:
        if cls.docstring is None or not any(base.name == "Section" for base in cls.mro()):
            return
        kind: type[Section] = pkgutil.resolve_name(cls.path)
        if rows := [_row(cls, field) for field in keys_of(kind) if field.metadata.keys() & _KNOWN]:
            cls.docstring.parsed.append(griffe.DocstringSectionAttributes(rows))


_KNOWN = {"doc", "section"}


def _row(cls: griffe.Class, field: dataclasses.Field[Any]) -> griffe.DocstringAttribute:
    about = field.metadata
    if "section" in about:
        parts = [inspect.getdoc(about["section"]).partition("\n")[0]]
    else:
        parts = [f"{about['doc']}."]
        if about["within"] not in ("", "(-inf, inf)"):
            parts.append(f"In `{about['within']}`.")
    if field.default is not dataclasses.MISSING:
        parts.append(f"Default: `{field.default!r}`.")
    elif field.default_factory is dataclasses.MISSING:
        parts.append("Required.")
    annotation = cls.all_members[field.name].annotation
    return griffe.DocstringAttribute(field.name, description=" ".join(parts), annotation=annotation)
