"""The variables from outside a function that its code reads."""

import dis
import functools
from collections.abc import Iterator, Sequence
from types import CodeType
from typing import Any, Literal, NamedTuple

_ADDING = ("append", "appendleft", "extend", "add")


class Read(NamedTuple):
    """One use of a variable, such as `config.taxes["top"]`.

    Attributes:
        scope: Where the variable lives.
        name: Its name, or that of the module which the function imports.
        steps: What is then taken from it, in turn: (".", name) for an attribute, and ("[]", key) for an item.
    """

    scope: Literal["global", "closure", "import"]
    name: str
    steps: tuple[tuple[str, Any], ...] = ()

    @property
    def only_adds(self) -> bool:
        """Whether the last step is a method that adds to a collection, as `log.append` does."""
        return bool(self.steps) and self.steps[-1][0] == "." and self.steps[-1][1] in _ADDING


@functools.lru_cache(maxsize=4096)
def reads_in(code: CodeType) -> tuple[Read, ...]:
    """Return what `code` reads, with the functions that it defines. A target of assignment is not read."""
    instructions = [it for it in dis.get_instructions(code) if it.opname != "EXTENDED_ARG"]
    # In `calls[0] += 1`, the name begins at the same place in the source as the assignment does.
    targets = {_start(it) for it in instructions if _assigns(it)} - {None}
    found = []
    for index, instruction in enumerate(instructions):
        operation, name = instruction.opname, instruction.argval
        if operation == "IMPORT_NAME":
            found.append(Read("import", name))
        elif operation.startswith("LOAD") and _start(instruction) not in targets:
            if operation in ("LOAD_GLOBAL", "LOAD_NAME"):
                found.append(Read("global", name, tuple(_steps(instructions[index + 1 :]))))
            elif operation.endswith("DEREF"):
                found.append(Read("closure", name, tuple(_steps(instructions[index + 1 :]))))
    found += [read for inner in code.co_consts if isinstance(inner, CodeType) for read in reads_in(inner)]
    return tuple(it for it in dict.fromkeys(found) if it.scope != "closure" or it.name in code.co_freevars)


def _steps(following: Sequence[dis.Instruction]) -> Iterator[tuple[str, Any]]:
    """Yield the attributes and constant keys that the `following` instructions take from a variable."""
    instructions = iter(following)
    for instruction in instructions:
        if instruction.opname in ("LOAD_ATTR", "LOAD_METHOD"):
            yield ".", instruction.argval
        elif instruction.opname == "LOAD_CONST" and _takes_item(next(instructions)):
            yield "[]", instruction.argval
        else:
            return


def _takes_item(instruction: dis.Instruction) -> bool:
    return instruction.opname == "BINARY_SUBSCR" or instruction.argrepr == "[]"


def _assigns(instruction: dis.Instruction) -> bool:
    in_place = instruction.opname == "BINARY_OP" and instruction.argrepr.endswith("=")
    return in_place or instruction.opname in ("STORE_SUBSCR", "STORE_ATTR")


def _start(instruction: dis.Instruction) -> tuple[int | None, int] | None:
    at = instruction.positions
    return None if at is None or at.col_offset is None else (at.lineno, at.col_offset)
