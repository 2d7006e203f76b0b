"""How a problem is stated: spaces, goal, targets, formulas, fidelities, noise, axis and use."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any

from pmto.problems._definition.fidelities import Fidelities, Level, declare_levels
from pmto.problems._definition.goal import Goal
from pmto.problems._definition.reading import ResultReader
from pmto.problems._definition.use import Use
from pmto.problems._formulas import Formulas
from pmto.problems._spaces import Space, SpaceLike

NO_TASK = Space("task", (), (), named=True)


@dataclass(frozen=True, eq=False)
class Statement:
    """``task`` has the simulator's own task parameters, any disturbances, and then the ``targets``.

    The last of the ``fidelities`` is the true one. ``noise`` names the output that holds the
    standard error of the first objective, and ``axis`` the one along which curves run.
    """

    solution: Space
    task: Space
    goal: Goal
    targets: tuple[str, ...] = field(default=(), kw_only=True)
    formulas: Formulas = field(default_factory=lambda: Formulas({}), kw_only=True)
    fidelities: tuple[Level, ...] = field(default=(), kw_only=True)
    noise: str | None = field(default=None, kw_only=True)
    axis: str | None = field(default=None, kw_only=True)
    use: Use = field(default=Use(), kw_only=True)

    @cached_property
    def asked_task(self) -> Space:
        """The task parameters that a query gives."""
        return self.task.only(set(self.task) - set(self.use.disturbances))

    @cached_property
    def simulator_task(self) -> Space:
        """The task parameters that the simulator gets. There may be none."""
        return _part(self.task, slice(len(self.task) - len(self.targets)))

    @cached_property
    def target_space(self) -> Space:
        return _part(self.task, slice(len(self.simulator_task), None))

    @cached_property
    def reader(self) -> ResultReader:
        return ResultReader(
            self.solution, self.task, self.goal, self.formulas, self.noise, self.axis
        )

    def check_targets_used(self) -> None:
        if unused := [name for name in self.targets if name not in self.formulas.needs()]:
            raise ValueError(
                f"no formula uses the target {unused[0]!r}. The simulator never gets a target, "
                "so if it needs this one, declare it under task"
            )

    def as_options(self) -> dict[str, Any]:
        """Return the arguments of ``Problem`` or ``Study`` that state this."""
        return (
            self.goal.as_options()
            | self.use.as_options()
            | {
                "solution": self.solution,
                "task": self.simulator_task.only(self.asked_task.names) or None,
                "disturbance": self.task.only(self.use.disturbances) or None,
                "targets": self.target_space or None,
                "formulas": dict(self.formulas),
                "fidelities": dict(self.fidelities),
                "noise": self.noise,
                "axis": self.axis,
            }
        )


def _part(space: Space, part: slice) -> Space:
    return replace(space, names=space.names[part], parameters=space.parameters[part])


def _joined(space: Space, more: Space) -> Space:
    return replace(
        space, names=space.names + more.names, parameters=space.parameters + more.parameters
    )


def formulas_over(
    texts: Mapping[str, str], solution: Space, task: Space, n_targets: int
) -> Formulas:
    """``task`` ends in the targets."""
    size = len(task) - n_targets
    return Formulas(texts, solution, _part(task, slice(size)), _part(task, slice(size, None)))


def declare_statement(
    solution: SpaceLike | Space,
    task: SpaceLike | Space | None,
    goal: Goal,
    *,
    targets: SpaceLike | Space | None = None,
    formulas: Mapping[str, str] | None = None,
    fidelities: Fidelities | None = None,
    noise: str | None = None,
    axis: str | None = None,
    disturbance: SpaceLike | Space | None = None,
    **use: Any,
) -> Statement:
    """Check a user's arguments. ``use`` are those of ``Use.declare``."""
    solution = Space.declare(solution, "solution")
    wanted = NO_TASK if _is_absent(targets) else Space.declare(targets, "targets")  # type: ignore[arg-type]
    own = NO_TASK if wanted and _is_absent(task) else Space.declare(task, "task")  # type: ignore[arg-type]
    if wanted and not (wanted.named and own.named):
        raise ValueError(
            "with targets, both task and targets must be dicts such as {'lift': (0, 1)}, "
            "since a query gives them by name"
        )
    disturbed = NO_TASK if _is_absent(disturbance) else Space.declare(disturbance, "disturbance")  # type: ignore[arg-type]
    if disturbed and not (disturbed.named and own.named):
        raise ValueError(
            "with disturbance, both it and task must be dicts such as {'ambient': (-10, 40)}, "
            "since the simulator gets them together by name"
        )
    for name in (name for name in disturbed if name in (*own, *wanted)):
        raise ValueError(f"{name!r} is both a disturbance and a task parameter. Keep one of them")
    own = _joined(own, disturbed)
    texts = Formulas({} if formulas is None else formulas, solution, own, wanted)
    if texts and not goal.names:
        raise ValueError(
            f"with formulas, say which output to optimise, as in objective={list(texts)[-1]!r}"
        )
    texts.check_numbers(goal.names)
    levels = declare_levels(fidelities)
    if levels and "fidelity" in (*solution, *own, *wanted):
        raise ValueError("with fidelities, no parameter can be named 'fidelity'. Rename it")
    if noise is not None and (not isinstance(noise, str) or not noise.strip()):
        raise ValueError(
            f"noise must name the output or column that holds the standard error, but got {noise!r}"
        )
    if noise in goal.names:
        raise ValueError(f"noise names the objective {noise!r}, and not its standard error")
    if axis is not None and (not isinstance(axis, str) or not axis.strip() or axis in texts):
        raise ValueError(
            f"axis must name an output of the simulator, such as 'time', but got {axis!r:.200}"
        )
    whole = _joined(own, wanted)
    return Statement(
        solution,
        whole,
        goal,
        targets=wanted.names,
        formulas=texts,
        fidelities=levels,
        noise=noise,
        axis=axis,
        use=Use.declare(solution, whole, goal, disturbed.names, **use),
    )


def _is_absent(space: Any) -> bool:
    return space is None or (isinstance(space, Mapping) and not space)
