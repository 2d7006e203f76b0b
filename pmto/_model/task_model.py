"""The task model: from a task to its best solution, with NumPy alone."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any

from pmto._core import (
    Front,
    PathLike,
    notebook_view,
    replacing,
)
from pmto._model.model_file import load_model, pack_model
from pmto._model.predictor import Predictor
from pmto.problems._definition import KnownConstraints
from pmto.problems._spaces import Array, Space


@dataclass(frozen=True)
class Estimate:
    """An answer and how far to trust it; for many tasks, each number is an array.

    ``value`` is what the simulator is expected to return for ``x``, and ``low`` and ``high``
    are a rough 90 % interval. Neither holds for a task ``outside`` the trained range.
    With several objectives, those three have a last axis with an entry for each.
    ``feasible`` is the probability that ``x`` meets the constraints; an evolutionary method's
    model cannot tell, and gives NaN. Below one half, the task seems to have ``no_solution``.
    """

    x: Any
    value: Any
    low: Any
    high: Any
    outside: Any
    feasible: Any = 1.0
    no_solution: Any = False


class TaskModel:
    """Answers ``task → x`` at once. Get one from ``Study.task_model`` or ``TaskModel.load``."""

    def __init__(self, predictor: Predictor) -> None:
        self._predictor = predictor

    @property
    def solution(self) -> Space:
        return self._predictor.solution

    @property
    def task(self) -> Space:
        return self._predictor.task

    def predict(self, task: Any, *, weights: Any = None) -> Any:
        """Return the best solution for one task or many, in the form that they came in.

        ``task`` is a dict, a list of dicts, a dict of columns, an array or a data frame.
        A task outside the trained range gets a warning, and the answer of the nearest
        task within the declared range.

        With several objectives, ``weights`` say how much each matters, as a list or by name;
        by default equally. They apply to the task's own front, scaled to 0–1.
        """
        codes, form = self.task.read(task, bounded=False)
        x = self._predictor.answer(codes, self._predictor.read_weights(weights, len(codes)))
        self._predictor.warn_if_doubtful(codes, x)
        return _in_form(self.solution, x, form, task)

    def front(self, task: Any) -> Front:
        """Return one task's predicted Pareto set, with the values that are expected of it.

        Solutions that are unlikely to be feasible are left out.
        """
        codes = self.task.read(task, bounded=False)[0]
        if len(codes) != 1:
            raise ValueError(f"front takes one task, but got {len(codes)}")
        return self._predictor.front(codes[0])

    def estimate(self, task: Any, *, weights: Any = None) -> Estimate:
        """Return ``predict``'s answer with its expected value and a 90 % interval."""
        codes, form = self.task.read(task, bounded=False)
        x, numbers = self._predictor.estimate(
            codes, self._predictor.read_weights(weights, len(codes))
        )
        if form in ("dict", "row"):
            numbers = {name: c.item() if c.ndim == 1 else c[0] for name, c in numbers.items()}
        return Estimate(_in_form(self.solution, x, form, task), **numbers)

    def save(self, path: PathLike) -> None:
        """Write one ``.npz`` file, under exactly this name."""
        with replacing(path) as file:
            file.write(pack_model(self._predictor))

    @classmethod
    def load(
        cls, path: PathLike, *, known_constraints: KnownConstraints | None = None
    ) -> TaskModel:
        """Read a model file. A damaged, foreign or newer one raises ``ValueError``.

        A file holds no code, so ``known_constraints`` that were functions must be given again.
        """
        return cls(load_model(path, known_constraints))

    def __repr__(self) -> str:
        return f"<TaskModel: task ({self.task}) → solution ({self.solution})>"

    def _repr_html_(self) -> str:
        definition = self._predictor.definition
        rows = {"goal": definition.goal, "task": self.task, "solution": self.solution}
        known = {"known constraints": definition.known} if definition.known else {}
        trained = (
            {"trained on": ranges} if (ranges := self._predictor.describe_trained_range()) else {}
        )
        return notebook_view("pmto task model", (rows | known | trained).items())


def _in_form(space: Space, x: Array, form: str, given: Any) -> Any:
    if form == "frame":
        answer = type(given)(space.columns(x))
        if hasattr(given, "index"):
            answer.index = given.index
        return answer
    if form in ("row", "rows") or not space.named:
        return space.rows(x)[0] if form in ("row", "dict") else space.rows(x)
    if form == "columns":
        return space.columns(x)
    return space.by_name(x[0]) if form == "dict" else [space.by_name(row) for row in x]
