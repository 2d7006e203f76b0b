"""Nested dataclasses of arrays, to and from one flat dict."""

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


def flatten(record: Any) -> dict[str, Any]:
    arrays = {}
    for field in fields(record):
        value = getattr(record, field.name)
        if is_dataclass(value):
            arrays.update(prefixed(field.name, flatten(value)))
        elif value is not None:
            arrays[field.name] = np.asarray(value, order="C")
    return arrays


def restore(kind: type[Record], arrays: Mapping[str, Any]) -> Record:
    values: dict[str, Any] = {}
    for name, hint in get_type_hints(kind).items():
        if isinstance(hint, type) and is_dataclass(hint):
            values[name] = restore(hint, under(name, arrays))
        elif type(None) in get_args(hint):
            part = under(name, arrays)
            values[name] = restore(get_args(hint)[0], part) if part else None
        else:
            values[name] = arrays[name] if arrays[name].ndim else arrays[name].item()
    return kind(**values)
