"""Nested dataclasses of arrays, to and from one flat dict.

A field's name is its key in users' files. So a class that renames a field lists the key that it
had in ``SAVED_AS``. A class that is one of several kinds in a field is saved under its
``SAVED_KIND``, and the entries of a list under their numbers. A field whose metadata has
``saved=False`` is code, which the reader supplies.
"""

from __future__ import annotations

from collections.abc import Callable, Mapping, Sequence
from dataclasses import MISSING, fields, is_dataclass
from functools import cache
from itertools import count, takewhile
from types import MappingProxyType
from typing import Any, TypeVar, get_args, get_origin, get_type_hints

import numpy as np

Record = TypeVar("Record")
NO_KINDS: Mapping[Any, Mapping[str, Any]] = MappingProxyType({})


def prefixed(prefix: str, arrays: Mapping[str, Any]) -> dict[str, Any]:
    return {f"{prefix}.{name}": array for name, array in arrays.items()}


def under(prefix: str, arrays: Mapping[str, Any]) -> dict[str, Any]:
    start = f"{prefix}."
    return {name[len(start) :]: a for name, a in arrays.items() if name.startswith(start)}


_hints: Callable[[Any], dict[str, Any]] = cache(get_type_hints)


def _keys(record: Any) -> dict[str, str]:
    """Return the key under which each field of a dataclass is saved."""
    renamed = getattr(record, "SAVED_AS", {})
    return {
        field.name: renamed.get(field.name, field.name)
        for field in fields(record)
        if field.metadata.get("saved", True)
    }


def flatten(parts: Mapping[str, Any]) -> dict[str, Any]:
    """Each part is a dataclass, an array or a number; ``None`` is left out."""
    arrays = {}
    for name, part in parts.items():
        if is_dataclass(part):
            inner = {key: getattr(part, field) for field, key in _keys(part).items()}
            kind = getattr(part, "SAVED_KIND", None)
            # A kind with no fields still needs a key.
            saved = flatten(inner) or {"present": np.array(True)}
            arrays.update(prefixed(f"{name}.{kind}" if kind else name, saved))
        elif isinstance(part, list):
            arrays.update(prefixed(name, flatten({str(i): each for i, each in enumerate(part)})))
        elif part is not None:
            arrays[name] = np.asarray(part, order="C")
    return arrays


def restore_if_there(kind: type[Record], name: str, arrays: Mapping[str, Any]) -> Record | None:
    return restore(kind, part) if (part := under(name, arrays)) else None


def restore(
    record: type[Record],
    arrays: Mapping[str, Any],
    kinds: Mapping[Any, Mapping[str, Any]] = NO_KINDS,
) -> Record:
    """``kinds`` are the classes with a ``SAVED_KIND`` that may occur, with their unsaved fields."""
    hints = _hints(record)
    # A field with a default is newer than some files.
    present = {key.partition(".")[0] for key in arrays}
    absent = {f.name for f in fields(record) if f.default is not MISSING} - present  # type: ignore[arg-type]
    keys = [each for each in _keys(record).items() if each[0] not in absent or each[0] != each[1]]
    saved = {field: _restored(hints[field], key, arrays, kinds) for field, key in keys}
    return record(**saved, **kinds.get(record, {}))


def _restored(
    hint: Any, name: str, arrays: Mapping[str, Any], kinds: Mapping[Any, Mapping[str, Any]]
) -> Any:
    inner = under(name, arrays)
    first = next(iter(inner), "").partition(".")[0]
    for kind in kinds:
        if first == kind.SAVED_KIND:
            return restore(kind, under(first, inner), kinds)
    if isinstance(hint, type) and is_dataclass(hint):
        return restore(hint, inner, kinds)
    if get_origin(hint) is Sequence:
        numbers = takewhile(lambda number: under(number, inner), map(str, count()))
        return [_restored(get_args(hint)[0], number, inner, kinds) for number in numbers]
    if type(None) in get_args(hint) and name not in arrays:
        return restore(get_args(hint)[0], inner, kinds) if inner else None
    return arrays[name] if arrays[name].ndim else arrays[name].item()
