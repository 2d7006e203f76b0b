"""The built-in families by name."""

from __future__ import annotations

import inspect
from collections.abc import Callable
from functools import partial
from typing import Any, NamedTuple

from pmto.problems._base import suggest
from pmto.problems._definition import MultiTask, Problem
from pmto.problems._families import (
    BOWLS,
    CEC17,
    LAYOUTS,
    PUBLISHED_GRIEWANK,
    ROBUST,
    SETS,
    WCCI20,
    archery,
    arm_3,
    arm_10,
    beam,
    branin,
    cartpole,
    cec17,
    crane_1,
    crane_2,
    hartmann,
    hexapod,
    moved_bowl,
    moving_front,
    planar_arm,
    rotated,
    ten_task,
    uav,
    unrotated,
    wcci20,
)


class Family(NamedTuple):
    build: Callable[..., Problem | MultiTask]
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
    "beam": Family(beam, "The lightest beam within stress and deflection, over loads and spans"),
    "moving-convex": Family(partial(moving_front, False), "Two objectives with a convex front"),
    "moving-concave": Family(partial(moving_front, True), "Two objectives with a concave front"),
    **{name: Family(build, f"Robust design: {about}") for name, (build, about) in ROBUST.items()},
    "arm-10": Family(arm_10, "Joint angles of a ten-link arm, over its joint range and length"),
    "archery": Family(archery, "Aim of an arrow, over distance and wind; mostly a miss"),
    "cartpole": Family(cartpole, "A network that balances a pole, over its mass and length"),
    "hexapod": Family(hexapod, "Gait of a six-legged robot in PyBullet, over 12 leg lengths"),
    "planar-arm": Family(planar_arm, "Distance of an arm's tip from (1, 1), on 500 fixed tasks"),
    "ten-task": Family(ten_task, "Ten unlike tasks, of which four easy ones can help the others"),
    **{
        f"cec17-{name}": Family(partial(cec17, name), "Two unlike tasks of CEC'17, generated")
        for name in CEC17
    },
    **{
        f"wcci20-{number}": Family(partial(wcci20, number), "50 unlike tasks of WCCI'20, generated")
        for number in WCCI20
    },
    **{
        name: Family(
            partial(rotated if "P5" in tasks else unrotated, tasks),
            f"Several objectives: {', '.join(tasks)} of the MO-MFEA-II study",
        )
        for name, tasks in (SETS | {f"mo-{task.lower()}": (task,) for task in LAYOUTS}).items()
    },
    "uav": Family(uav, "Risk and length of five flights, at three fidelities; synthetic data"),
}


def names() -> list[str]:
    """Return the names of the built-in problems."""
    return list(FAMILIES)


def get(name: str, **options: Any) -> Any:
    """Return a built-in ``Problem`` or ``MultiTask``. docs/problems.md lists the options.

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
