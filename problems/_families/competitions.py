"""Single-objective multitask benchmarks. All are minimised."""

from __future__ import annotations

from functools import partial
from typing import Any, NamedTuple

import numpy as np

from pmto.problems._base import whole_number
from pmto.problems._definition import MultiTask, Problem, declaration_of
from pmto.problems._families import official as _official
from pmto.problems._families.arm import ARM_TASKS, reach
from pmto.problems._families.centroids import lloyd
from pmto.problems._families.functions import (
    HALF_WIDTHS,
    Function,
    Moved,
    ackley,
    griewank,
    random_rotation,
    rastrigin,
    rosenbrock,
    schwefel,
    sphere,
    weierstrass,
)
from pmto.problems._spaces import Array, as_float

SIZE, TASKS_A_SET, MOST_ARM_TASKS = 50, 50, 20_000


class Recipe(NamedTuple):
    """A shift of two numbers is one for each half of the variables."""

    function: Function
    shift: Any = 0
    rotated: bool = False
    size: int = SIZE

    def moved(self, rng: np.random.Generator) -> Moved:
        shift = np.repeat(np.float64(self.shift), self.size // np.size(self.shift))
        return Moved(
            self.function, shift, random_rotation(self.size, rng) if self.rotated else None
        )


TEN_TASKS = (
    Recipe(sphere),
    Recipe(sphere, 80),
    Recipe(sphere, -80),
    Recipe(weierstrass, -0.4, size=25),
    Recipe(rosenbrock, -1),
    Recipe(ackley, 40),
    Recipe(weierstrass, -0.4),
    Recipe(schwefel),
    Recipe(griewank, (-80, 80)),
    Recipe(rastrigin, (40, -40)),
)
CEC17 = {
    "ci-hs": (Recipe(griewank, 0, True), Recipe(rastrigin, 0, True)),
    "ci-ms": (Recipe(ackley, 0, True), Recipe(rastrigin, 0, True)),
    "ci-ls": (Recipe(ackley, 42.096, True), Recipe(schwefel)),
    "pi-hs": (Recipe(rastrigin, 0, True), Recipe(sphere, (0, 20))),
    "pi-ms": (Recipe(ackley, (0, 1), True), Recipe(rosenbrock)),
    "pi-ls": (Recipe(ackley, 0, True), Recipe(weierstrass, 0, True, size=25)),
    "ni-hs": (Recipe(rosenbrock), Recipe(rastrigin, 0, True)),
    "ni-ms": (Recipe(griewank, 10, True), Recipe(weierstrass, 0, True)),
    "ni-ls": (Recipe(rastrigin, 0, True), Recipe(schwefel)),
}
# The functions that a set's tasks cycle through, and how far their shifts spread.
WCCI20 = {
    1: ((sphere,), 0.1),
    2: ((rosenbrock,), 0.1),
    3: ((rastrigin,), 0.1),
    4: ((sphere, rosenbrock, ackley), 0.3),
    5: ((rastrigin, griewank, weierstrass), 0.3),
    6: ((rosenbrock, griewank, schwefel), 0.3),
    7: ((ackley, rastrigin, weierstrass), 0.3),
    8: ((rosenbrock, ackley, rastrigin, griewank, weierstrass), 0.6),
    9: ((rosenbrock, ackley, rastrigin, griewank, weierstrass, schwefel), 0.6),
    10: ((ackley, rastrigin, griewank, weierstrass, schwefel), 0.6),
}


def ten_task() -> MultiTask:
    """The 10-task set of Chen et al. (2020), which the EME-BI paper uses."""
    return MultiTask([recipe.moved(np.random.default_rng(0)).task() for recipe in TEN_TASKS])


def _seed(seed: int | None, folder: _official.Folder | None) -> int:
    if seed is not None and folder is not None:
        raise ValueError("give either seed=, to generate an instance, or folder=, to load one")
    return 0 if seed is None else whole_number("seed", seed, 0)


def _loaded(functions: list[Function], data: list[_official.Data]) -> MultiTask:
    tasks = [Moved(function, *pair).task() for function, pair in zip(functions, data, strict=True)]
    return MultiTask(tasks, label=_official.label(data))


def cec17(
    name: str, /, seed: int | None = None, folder: _official.Folder | None = None
) -> MultiTask:
    """A pair of Da et al. (arXiv:1706.03470), with generated rotations or the official data."""
    recipes, seed = CEC17[name], _seed(seed, folder)
    if folder is not None:
        data = _official.cec17(folder, name.upper().replace("-", "_"), [r.size for r in recipes])
        return _loaded([recipe.function for recipe in recipes], data)
    rng = np.random.default_rng([seed, *name.encode()])
    return MultiTask([r.moved(rng).task() for r in recipes], label=f"generated from seed {seed}")


def wcci20(
    number: int,
    /,
    n_tasks: int = TASKS_A_SET,
    seed: int | None = None,
    folder: _official.Folder | None = None,
) -> MultiTask:
    """A 50-task set of the GECCO and WCCI 2020 competition. Its tasks share one rotation."""
    (cycle, spread), seed = WCCI20[number], _seed(seed, folder)
    if (n_tasks := whole_number("n_tasks", n_tasks)) > TASKS_A_SET:
        raise ValueError(f"a set has {TASKS_A_SET} tasks, but n_tasks is {n_tasks}")
    functions: list[Function] = [cycle[task % len(cycle)] for task in range(n_tasks)]
    if folder is not None:
        return _loaded(functions, _official.wcci20(folder, number, n_tasks, SIZE))
    rng = np.random.default_rng([seed, number])
    rotation = random_rotation(SIZE, rng)
    rotation[:, 0] *= -np.sign(np.linalg.det(rotation))  # The official ones are reflections.
    tasks = [
        Moved(function, HALF_WIDTHS[function] * rng.uniform(-spread, spread, SIZE), rotation).task()
        for function in functions
    ]
    return MultiTask(tasks, label=f"generated from seed {seed}")


def planar_arm(
    n_tasks: int = 500, n_links: int = 10, target: Any = (1, 1), seed: int = 0
) -> Problem:
    """The distance from an arm's tip to ``target``, on evenly spread tasks of its own."""
    if (n_tasks := whole_number("n_tasks", n_tasks)) > MOST_ARM_TASKS:
        raise ValueError(f"n_tasks can be at most {MOST_ARM_TASKS:,}; for more, pass tasks=")
    if np.shape(target) != (2,):
        raise ValueError(f"target must be a point such as (1, 1), but got {target!r}")
    problem = Problem(
        partial(reach, target=complex(*map(as_float, target))),
        solution=[(0, 1)] * whole_number("n_links", n_links),
        task=ARM_TASKS,
        vectorized=True,
    )
    samples: Array = np.random.default_rng(whole_number("seed", seed, 0)).random((50 * n_tasks, 2))
    declaration_of(problem).tasks = lloyd(samples[:n_tasks], samples, 100)
    return problem
