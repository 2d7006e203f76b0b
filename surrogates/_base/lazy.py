"""Exports whose module is slow to import."""

from __future__ import annotations

from collections.abc import Callable, Collection
from importlib import import_module
from typing import Any


def lazy_exports(package: str, module: str, names: Collection[str]) -> Callable[[str], Any]:
    """Return a package's ``__getattr__``, which imports ``module`` when a name is first used."""

    def load(name: str) -> Any:
        if name not in names:
            raise AttributeError(f"module {package!r} has no attribute {name!r}")
        return getattr(import_module(f"{package}.{module}"), name)

    return load
