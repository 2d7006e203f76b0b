"""Tables as text that a spreadsheet cannot mistake for formulas, and their columns' names."""

from __future__ import annotations

import re
from collections import Counter
from collections.abc import Iterable, Mapping, Sequence
from typing import Any, TypeGuard

from pmto.problems._spaces import Array, Choice, Fixed, Parameter, Space

# From a column's key to the names that it may have, the preferred one first.
Wanted = Mapping[str, Sequence[str]]
_FORMULA = re.compile(r"'*(?:\s*[=+\-@＝＋－＠]|[\t\r\n])")


def is_blank(cell: Any) -> bool:
    return cell is None or (isinstance(cell, str) and not cell.strip())


def guarded(text: str) -> str:
    """Put an apostrophe before text that a spreadsheet would run as a formula."""
    return f"'{text}" if _FORMULA.match(text) else text


def unguarded(text: str) -> str:
    return text[1:] if text.startswith("'") and _FORMULA.match(text) else text


def has_options(parameter: Parameter) -> TypeGuard[Choice | Fixed]:
    """Whether its codes are positions in a list: a choice, or a constant that is no number."""
    if isinstance(parameter, Fixed):
        return isinstance(parameter.value, str | bool | None)
    return isinstance(parameter, Choice)


def labels(choice: Choice | Fixed) -> list[Any]:
    """Return each option as it is exported: quoted if it would be blank, or look like another."""
    counts = Counter(map(str, choice.every_option))
    return [
        repr(option) if is_blank(option) or counts[str(option)] > 1 else option
        for option in choice.every_option
    ]


def key_of(space: Space, name: str) -> str:
    return f"{'x' if space.role == 'solution' else 'task'}.{name}"


def space_columns(*spaces: Space, reserved: Iterable[str] = ()) -> dict[str, tuple[str, ...]]:
    """A parameter goes by its name, or as ``x.name`` or ``task.name`` if that is taken."""
    taken = [*reserved, *(name for space in spaces for name in space)]
    return {
        key_of(space, name): (name,) * (taken.count(name) == 1) + (key_of(space, name),)
        for space in spaces
        for name in space
    }


def space_cells(space: Space, codes: Array, names: Wanted) -> dict[str, list[Any]]:
    cells = {}
    for column, (name, parameter) in zip(codes.T, space.items(), strict=True):
        if has_options(parameter):
            options = labels(parameter)
            values = [options[int(code)] for code in column]
        else:
            values = parameter.to_values(column).tolist()
        cells[names[key_of(space, name)][0]] = values
    return cells


def as_text(
    columns: Mapping[str, Iterable[Any]], separator: str = ",", *, header: bool = True
) -> str:
    """Floats keep every digit."""
    lines = []
    for row in (*[columns] * header, *zip(*columns.values(), strict=True)):
        lines.append(separator.join(_cell(cell) for cell in row) + "\n")
    return "".join(lines)


def _cell(cell: Any) -> str:
    if not isinstance(cell, str):
        return "" if cell is None else str(cell)
    text = guarded(cell)
    # Any of these is a separator to some spreadsheet, which would then see a new cell.
    if any(mark in text for mark in ',;\t"\r\n') or text != text.strip():
        return '"' + text.replace('"', '""') + '"'
    return text
