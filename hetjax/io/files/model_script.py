"""Loading a user's own model, which is named as file.py:Name."""

import re
import runpy
import sys
from pathlib import Path
from typing import Any

from hetjax.core.errors import ModelError, last_line_in, suggestion

_SOURCE = re.compile(r"(.+\.py)(?::(\w*))?")


def is_script(source: object) -> bool:
    """Return whether `source` names a Python file, with or without a :Name after it."""
    return bool(_SOURCE.fullmatch(str(source)))


def load_script(source: object) -> Any:
    """Run the file in `source` as an import would, and return the model that it names.

    The name may be that of a model, of its class, or of a function that returns it.
    """
    text, name = _SOURCE.findall(str(source))[0]
    if not (file := Path(text).expanduser()).is_file():
        raise ModelError(f"{text} is not a file")
    sys.path.insert(0, folder := str(file.resolve().parent))
    try:
        defined = runpy.run_path(str(file), run_name="<model>")
        models = [
            key
            for key, item in defined.items()
            if hasattr(item, "solve") and _home(item) in ("<model>", None)
        ]
        if name not in defined:
            advice = suggestion(name, models) if models else "It defines no model."
            raise ModelError(f"{f'there is no {name}' if name else 'add :NAME to pick a model'}. {advice}")
        model = defined[name]() if callable(defined[name]) else defined[name]
    except Exception as error:
        kind = "" if isinstance(error, ModelError) else f"{type(error).__name__}: "
        raise ModelError(f"In {last_line_in(error, str(file)) or text}, {kind}{error}") from error
    finally:
        sys.path.remove(folder)
    if not hasattr(model, "solve"):
        raise ModelError(f"{source} is not a model: it has no solve method. Derive it from hj.HetModel.")
    return model


def _home(item: Any) -> str | None:
    """Return the module that defined `item` if it is a class, "" if it is a module, and otherwise None.

    An instance of any class may be a model, and a module never is.
    """
    return item.__module__ if isinstance(item, type) else "" if isinstance(item, type(sys)) else None
