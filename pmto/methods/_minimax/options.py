"""The methods of robust design. A study's solution is the design, and its task the disturbance."""

from __future__ import annotations

from abc import abstractmethod
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from typing import NoReturn, Protocol

from pmto._core import Definition, Plan
from pmto.methods._base import Method, StudySnapshot
from pmto.problems._base import share, whole_number
from pmto.problems._spaces import Array


class RobustRun(Protocol):
    """One step of a method of robust design."""

    def plan(self, count: int) -> Plan: ...

    def verdict(self) -> tuple[Array, float]: ...


@dataclass(frozen=True, kw_only=True)
class RobustMethod(Method):
    most_rows = 5000

    def _check_goal(self, definition: Definition) -> None:
        if definition.n_objectives > 1 or definition.constrained or definition.tasks is not None:
            raise ValueError(
                f"{self.name} takes one objective, and neither constraints on outputs nor tasks="
            )

    def check(self, definition: Definition, n_rows: int | None) -> None:
        super().check(definition, n_rows)
        if definition.targets:
            raise ValueError(
                f"{self.name} takes no targets. Declare {definition.targets[0]!r} as a disturbance"
            )

    @abstractmethod
    def _run(self, snapshot: StudySnapshot) -> RobustRun: ...

    @contextmanager
    def _running(self, snapshot: StudySnapshot) -> Iterator[RobustRun]:
        from pmto.surrogates._gp import one_thread  # It loads torch.

        with one_thread():
            yield self._run(snapshot)

    def plan(self, snapshot: StudySnapshot, count: int, task: Array | None) -> Plan:
        if task is not None:
            raise ValueError(f"{self.name} chooses the disturbances itself, so ask takes no task")
        with self._running(snapshot) as run:
            return run.plan(count)

    def verdict(self, snapshot: StudySnapshot) -> tuple[Array, float]:
        """Return the best design with its worst disturbance, as a point, and the cost there."""
        with self._running(snapshot) as run:
            return run.verdict()

    def fit(self, snapshot: StudySnapshot) -> NoReturn:
        raise ValueError(
            "a study of robust design has one answer and no task model. "
            "It is in robust_design(), and in `pmto query` with no task"
        )


@dataclass(frozen=True, kw_only=True)
class Minimax(RobustMethod):
    """One surrogate over both spaces; trials go to promising designs at their likely worst."""

    name = "minimax"
    _summary = "Robust design: the default, which spends its budget near the promising designs"

    def _run(self, snapshot: StudySnapshot) -> RobustRun:
        from pmto.methods._minimax.step import MinimaxRun

        return MinimaxRun(snapshot)


@dataclass(frozen=True, kw_only=True)
class MinimaxPMTO(RobustMethod):
    """``pmto`` learns each design's worst disturbance. The last ``final_share`` of the budget
    then searches the designs, each at the disturbance that the task model gives it.
    """

    name = "minimax-pmto"
    learns_from_outside = False
    _summary = "Robust design as in the PMTO paper: a task model of the worst disturbance"

    final_share: float = 0.1

    def __post_init__(self) -> None:
        object.__setattr__(self, "final_share", share("final_share", self.final_share))

    def _run(self, snapshot: StudySnapshot) -> RobustRun:
        from pmto.methods._minimax.papers import TwoStageRun

        return TwoStageRun(snapshot, self.final_share)


@dataclass(frozen=True, kw_only=True)
class MinimaxSAEA(RobustMethod):
    """The PMTO paper's baseline (after Zhou and Zhang, 2010): a GP from a design to its worst
    value so far. The design with the best mean gets ``samples`` random disturbances.
    """

    name = "minimax-saea"
    learns_from_outside = False
    _summary = "Robust design by Minimax SAEA, the PMTO paper's baseline"

    samples: int = 40

    def __post_init__(self) -> None:
        object.__setattr__(self, "samples", whole_number("samples", self.samples))

    def _run(self, snapshot: StudySnapshot) -> RobustRun:
        from pmto.methods._minimax.papers import SaeaRun

        return SaeaRun(snapshot, self.samples)
