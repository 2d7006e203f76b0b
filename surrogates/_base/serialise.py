"""Nested dataclasses of arrays, to and from one flat dict.

A field's name is its key in users' files. So a class that renames a field lists the key that it
had in ``SAVED_AS``.
"""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import fields, is_dataclass
from typing import Any, TypeVar, get_args, get_type_hints

import numpy as np

Record = TypeVar("Record")


def prefixed(prefix: str, arrays: Mapping[str, Any]) -> dict[str, Any]:
    return {f"{prefix}.{name}": array for name, array in arrays.items()}


def under(prefix: str, arrays: Mapping[str, Any]) -> dict[str, Any]:
    start = f"{prefix}."
    return {name[len(start) :]: a for name, a in arrays.items() if name.startswith(start)}


def _keys(record: Any) -> dict[str, str]:
    """Return the key under which each field of a dataclass is saved."""
    renamed = getattr(record, "SAVED_AS", {})
    return {field.name: renamed.get(field.name, field.name) for field in fields(record)}


def flatten(parts: Mapping[str, Any]) -> dict[str, Any]:
    """Each part is a dataclass, an array or a number; ``None`` is left out."""
    arrays = {}
    for name, part in parts.items():
        if is_dataclass(part):
            inner = {key: getattr(part, field) for field, key in _keys(part).items()}
            arrays.update(prefixed(name, flatten(inner)))
        elif part is not None:
            arrays[name] = np.asarray(part, order="C")
    return arrays


def restore_if_there(kind: type[Record], name: str, arrays: Mapping[str, Any]) -> Record | None:
    return restore(kind, part) if (part := under(name, arrays)) else None


def restore(kind: type[Record], arrays: Mapping[str, Any]) -> Record:
    values: dict[str, Any] = {}
    hints = get_type_hints(kind)
    for field, name in _keys(kind).items():
        hint = hints[field]
        if isinstance(hint, type) and is_dataclass(hint):
            values[field] = restore(hint, under(name, arrays))
        elif type(None) in get_args(hint):
            values[field] = restore_if_there(get_args(hint)[0], name, arrays)
        else:
            values[field] = arrays[name] if arrays[name].ndim else arrays[name].item()
    return kind(**values)
