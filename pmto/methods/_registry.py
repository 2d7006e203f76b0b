"""Methods by name, and as a study file records them."""

from __future__ import annotations

from collections.abc import Mapping
from typing import Any

from pmto._errors import warn
from pmto.methods._auto import Auto
from pmto.methods._base import Method
from pmto.methods._paper import GPUCB, PMTO, PMTOFixedTasks, PMTORandomTasks
from pmto.problems._names import suggest

METHODS: dict[str, type[Method]] = {
    kind.name: kind for kind in (Auto, PMTO, PMTORandomTasks, PMTOFixedTasks, GPUCB)
}


def names() -> list[str]:
    """Return the names that ``method=`` takes."""
    return list(METHODS)


def resolve(method: str | Method) -> Method:
    if isinstance(method, Method):
        return method
    if isinstance(method, type) and issubclass(method, Method):
        raise ValueError(f"method needs an object, not a class: write {method.__name__}()")
    if not isinstance(method, str) or method not in METHODS:
        raise ValueError(f"there is no method {method!r}. {suggest(method, METHODS)}")
    return METHODS[method]()


def describe(method: Method) -> dict[str, Any]:
    """Return the name and options. Code is never saved, and the device is the machine's."""
    options = {name: value for name, value in vars(method).items() if name != "device"}
    plain = {name: value for name, value in options.items() if not callable(value)}
    return {"name": method.name, "options": plain, "unsaved": sorted(options.keys() - plain.keys())}


def revive(description: Mapping[str, Any]) -> Method:
    if description["name"] not in METHODS:
        raise ValueError(f"this pmto has no method {description['name']!r}. Upgrade pmto.")
    if unsaved := description["unsaved"]:
        warn(
            f"This study ran with your own {' and '.join(unsaved)}, which a file cannot hold. "
            "The default stands in, unless you pass method= with the path."
        )
    return METHODS[description["name"]](**description["options"])
