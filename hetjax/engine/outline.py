"""A model as it prints: its states, and what each of its blocks gives."""

import textwrap

import equinox as eqx

from hetjax.core.schema import keys_of
from hetjax.engine.grids.settings import filled
from hetjax.engine.language.block import Households, blocks_of
from hetjax.engine.language.extensions import EngineModel
from hetjax.engine.language.methods import OWN
from hetjax.engine.language.wiring import calibrated_of, names_by_part

_METHODS = ("unknowns", "prices", "conditions", "targets")
_WIDTH = 100


def outline(model: EngineModel) -> str:
    """Return the states of `model`, and the unknowns, prices, conditions and targets of it and each block."""
    names = {method: names_by_part(filled(model), method) for method in _METHODS}
    lines = [model.name, *_listing("states", tuple(model.axes), 2)]
    lines += _listing("calibrated", () if model.calibration_held else tuple(calibrated_of(model)), 2)
    for part, block in blocks_of(model).items():
        lines += [f"  {part}: {type(block).__name__}{' (households)' * isinstance(block, Households)}"]
        parameters = tuple(field.name for field in keys_of(block) if eqx.is_array(getattr(block, field.name)))
        lines += _listing("parameters", parameters, 4)
        lines += [line for method in _METHODS for line in _listing(method, names[method][part], 4)]
    return "\n".join(lines + [line for it in _METHODS for line in _listing(it, names[it][OWN], 2)])


def _listing(heading: str, names: tuple[str, ...], indent: int) -> list[str]:
    text = f"{heading}: {', '.join(names)}" if names else ""
    return textwrap.wrap(text, _WIDTH, initial_indent=" " * indent, subsequent_indent=" " * (indent + 2))
