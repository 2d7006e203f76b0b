"""The options of the default method."""

from __future__ import annotations

from dataclasses import dataclass
from typing import TYPE_CHECKING

from pmto._core import Definition, Plan
from pmto.methods._auto.settings import AutoSettings
from pmto.methods._base import Method, StudySnapshot, check_device
from pmto.problems._base import positive_number, suggest
from pmto.problems._spaces import Array
from pmto.surrogates._policies import Policy

if TYPE_CHECKING:
    from pmto.methods._auto.step import AutoRun
    from pmto.surrogates._botorch import OutputModel

TASK_CHOICES = ("sobol", "uncertainty")
MOST_OBJECTIVES, MOST_LIMITS = 4, 200
LARGE_BUDGET, SECONDS_A_RESULT = 10_000, 0.04


@dataclass(frozen=True, kw_only=True)
class Auto(AutoSettings, Method):
    """The default method: it runs the trials that teach most about the answers to all tasks.

    ``refit_share`` is how much the data grows between fits; a smaller share costs more
    CPU time. ``task_choice`` is ``"sobol"`` or ``"uncertainty"``.

    ``model(train_X, train_Y)`` may return a fitted BoTorch model to use in place of ours,
    and ``acquisition(model)`` a BoTorch acquisition function. Inputs are solutions and
    then tasks in the unit cube; outputs are standardised, and higher is better. Unless you
    give a model, the acquisition gets ours, in which pending trials count as done.
    """

    name = "auto"
    _summary = "The default: surrogates over solutions and tasks, for a costly simulator"
    most_rows = 100_000

    def __post_init__(self) -> None:
        share = positive_number("refit_share", self.refit_share, or_zero=True)
        object.__setattr__(self, "refit_share", share)
        if self.task_choice not in TASK_CHOICES:
            hint = suggest(self.task_choice, TASK_CHOICES)
            raise ValueError(f"task_choice cannot be {self.task_choice!r}. {hint}")
        for name, call in (
            ("model", "model(train_X, train_Y)"),
            ("acquisition", "acquisition(model)"),
        ):
            given = getattr(self, name)
            if given is not None and (not callable(given) or hasattr(given, "training")):
                raise ValueError(
                    f"{name} must be a function or class called as {call}, since it is built "
                    f"anew as results arrive, but got a {type(given).__name__}"
                )
        if self.model and self.task_choice != "sobol":
            raise ValueError("task_choice='uncertainty' needs our own surrogate, not model=")
        check_device(self.device)

    def advice(self, definition: Definition, n_left: int) -> str | None:
        if n_left < LARGE_BUDGET:
            return None
        several = definition.n_objectives > 1 or definition.constrained
        minutes = round(SECONDS_A_RESULT * definition.n_results * n_left / 60)
        return (
            f"auto is made for costly simulators, and on {n_left:,} evaluations its own work will "
            f"take roughly {minutes} minutes. If yours takes milliseconds, the method "
            f"{'mo-mfea-ii' if several else 'mt-me or pt-me'} makes far more in that time, which "
            "pays on rugged problems and with many variables. `pmto compare` can tell on yours."
        )

    def _check_goal(self, definition: Definition) -> None:
        if definition.n_objectives > MOST_OBJECTIVES or len(definition.goal.limits) > MOST_LIMITS:
            raise ValueError(
                f"auto handles at most {MOST_OBJECTIVES} objectives and {MOST_LIMITS} constraints. "
                "For more, use mo-mfea-ii"
            )
        if definition.has_tradeoffs and (
            self.model or self.acquisition or self.task_choice != "sobol"
        ):
            raise ValueError(
                "model=, acquisition= and task_choice= need one objective and no constraints"
            )

    def check(self, definition: Definition, n_rows: int | None) -> None:
        super().check(definition, n_rows)
        if self.task_choice != "sobol" and definition.tasks is not None:
            raise ValueError("task_choice='uncertainty' has nothing to choose when tasks= is given")

    def _run(self, snapshot: StudySnapshot) -> AutoRun:
        from pmto.methods._auto.step import AutoRun  # It loads SciPy.

        return AutoRun(self, snapshot)

    def plan(self, snapshot: StudySnapshot, count: int, task: Array | None) -> Plan:
        return self._run(snapshot).plan(count, task)

    def fit(self, snapshot: StudySnapshot) -> Policy:
        return self._run(snapshot).policy()


def surrogate_of(method: Method, snapshot: StudySnapshot, output: str | None) -> OutputModel:
    """Fit the default's surrogate of one output, whatever method made the results."""
    from pmto.methods._auto.output_model import output_model  # It loads BoTorch.

    options = method if isinstance(method, Auto) else Auto()
    # The goal's checks are left out, since any one output can be modelled.
    options._check_size(snapshot.definition, len(snapshot.evaluations))  # noqa: SLF001
    return output_model(options, snapshot, output)
