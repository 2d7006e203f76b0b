"""The built-in families by name."""

from __future__ import annotations

import inspect
from collections.abc import Callable
from functools import partial
from typing import Any, NamedTuple

from pmto.problems._arm import arm_3
from pmto.problems._crane import crane_1, crane_2
from pmto.problems._names import suggest
from pmto.problems._problem import Problem
from pmto.problems._synthetic import BOWLS, PUBLISHED_GRIEWANK, branin, hartmann, moved_bowl


class Family(NamedTuple):
    build: Callable[..., Problem]
    summary: str


_PUBLISHED = "As in the PMTO authors' code, with its misplaced brackets"

FAMILIES: dict[str, Family] = {
    **{
        f"{name}-{path}": Family(
            partial(moved_bowl, bowl, path), f"{name.title()} whose optimum moves {pace}"
        )
        for name, bowl in BOWLS.items()
        for path, pace in ((1, "slowly"), (2, "fast"))
    },
    "griewank-1-published": Family(partial(moved_bowl, PUBLISHED_GRIEWANK, 1), _PUBLISHED),
    "griewank-2-published": Family(partial(moved_bowl, PUBLISHED_GRIEWANK, 2), _PUBLISHED),
    "arm-3": Family(arm_3, "Joint angles of a three-link arm, over its size and joint limit"),
    "crane-1": Family(partial(crane_1, False), "Switching times of a crane, over switch delays"),
    "crane-2": Family(partial(crane_2, False), "Switching times of a crane, over loads and ropes"),
    "crane-1-published": Family(partial(crane_1, True), _PUBLISHED),
    "crane-2-published": Family(partial(crane_2, True), _PUBLISHED),
    "hartmann": Family(hartmann, "Hartmann-6 with two inputs as the task; nothing slides"),
    "branin": Family(branin, "Branin whose best basin changes with the task"),
}


def names() -> list[str]:
    """Return the names of the built-in problems."""
    return list(FAMILIES)


def get(name: str, **options: Any) -> Problem:
    """Return a built-in problem. The moved bowls take ``n_solution`` and ``n_task``.

    >>> get("crane-2").task.names
    ('load_mass', 'rope_length', 'resistance')
    """
    if name not in FAMILIES:
        raise ValueError(f"there is no built-in problem {name!r}. {suggest(name, FAMILIES)}")
    build = FAMILIES[name].build
    known = inspect.signature(build).parameters
    for option in options:
        if option not in known:
            raise ValueError(f"{name} has no option {option!r}. {suggest(option, known)}")
    return build(**options)
