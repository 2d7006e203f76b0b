"""The task model: from a task to its best solution, with NumPy alone."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass
from functools import cached_property, partial
from typing import Any, overload

import numpy as np
from numpy.typing import NDArray

from pmto._core import (
    Front,
    PathLike,
    notebook_view,
    replacing,
)
from pmto._deploy import POLICY_SUFFIXES, Destination, ExportCheck, Grid
from pmto._distil import Distiller, Shape
from pmto._model.forms import in_form
from pmto._model.lookup_table import LookupTable, answered
from pmto._model.means import Mean, means_of
from pmto._model.model_file import load_model, pack_model
from pmto._model.outputs import Expected, expected_outputs
from pmto._model.predictor import Predictor, Weights
from pmto._model.views import held_at
from pmto.problems._base import switch
from pmto.problems._definition import KnownConstraints, Mask
from pmto.problems._spaces import Array, Points, Space


@dataclass(frozen=True)
class Estimate:
    """An answer and how far to trust it; for many tasks, each number is an array.

    ``value`` is what the simulator is expected to return for ``x``, and ``low`` and ``high``
    are a rough 90 % interval. Neither holds for a task ``outside`` the trained range.
    With several objectives, those three have a last axis with an entry for each.
    ``feasible`` is the probability that ``x`` meets the constraints, under any disturbances and
    scatter; an evolutionary method's model cannot tell, and gives NaN.
    Below one half, the task seems to have ``no_solution``.

    ``regret`` is how much better the task's best solution is expected to be than ``x``, in the
    objective's units, and ``regret_high`` is its 90 % bound. They have the shape of ``value``, and
    are NaN where nothing can be said; ``Study.quality`` says why.
    """

    x: Points
    value: float | Array
    low: float | Array
    high: float | Array
    outside: bool | Mask
    feasible: float | Array = 1.0
    no_solution: bool | Mask = False
    regret: float | Array = np.nan
    regret_high: float | Array = np.nan

    @cached_property
    def outputs(self) -> dict[str, Expected]:
        """What is expected of each output and formula at ``x``: ``value``, ``low`` and ``high``.

        They are computed when first read, since long lists for many tasks take time.
        """
        return vars(self).get("_forecast", dict)()

    @cached_property
    def binding(self) -> tuple[str, ...] | list[tuple[str, ...]]:
        """The limited outputs and entries, such as ``"stress[3]"``, that hold ``x`` back.

        For many tasks it is a list, with a tuple for each.
        """
        return vars(self).get("_binding", tuple)()

    def __getstate__(self) -> dict[str, Any]:
        """A copy or a pickle holds the numbers, and not the model behind them."""
        state = {"outputs": self.outputs, "binding": self.binding} | vars(self)
        return {name: value for name, value in state.items() if name[0] != "_"}


class TaskModel:
    """Answers ``task → x`` at once. Get one from ``Study.task_model`` or ``TaskModel.load``."""

    def __init__(self, predictor: Predictor) -> None:
        self._predictor = predictor
        self._distilled: tuple[list[float], Distiller] | None = None

    @property
    def solution(self) -> Space:
        return self._predictor.solution

    @property
    def task(self) -> Space:
        return self._predictor.task

    @overload
    def predict(
        self, task: Mapping[str, Any], *, weights: Weights | None = None, compact: bool = False
    ) -> dict[str, Any]: ...

    @overload
    def predict(
        self, task: NDArray[Any], *, weights: Weights | None = None, compact: bool = False
    ) -> Array: ...

    @overload
    def predict(
        self, task: Points, *, weights: Weights | None = None, compact: bool = False
    ) -> Points: ...

    def predict(
        self, task: Points, *, weights: Weights | None = None, compact: bool = False
    ) -> Points:
        """Return the best solution for one task or many, in the form that they came in.

        ``task`` is a dict, a list of dicts, a dict of columns, an array or a data frame.
        A task outside the trained range gets a warning, and the answer of the nearest
        task within the declared range.

        With several objectives, ``weights`` say how much each matters, as a list or by name;
        by default equally. They apply to the task's own front, scaled to 0–1.

        With ``compact``, the policy that ``export`` writes answers instead. The first such call
        takes some seconds to make it, and then a large batch is hundreds of times faster.
        """
        codes, form = self.task.read(task, bounded=False)
        if switch("compact", compact):
            if not (distiller := self._distiller(weights)).has_policy:
                distiller.policy.warn_if_poor()
            return in_form(self.solution, answered(distiller.policy, codes), form, task)
        x = self._predictor.answer(codes, self._predictor.read_weights(weights, len(codes)))
        self._predictor.warn_if_doubtful(codes, x)
        return in_form(self.solution, x, form, task)

    @property
    def means(self) -> dict[str, Mean]:
        """For each of ``mean_constraints``, the mean over the usage and the price of its limit."""
        return means_of(self._predictor)

    def at(self, values: Mapping[str, Any]) -> TaskModel:
        """Return a task model with these parameters held.

        A held task parameter or target leaves the query. A held solution parameter keeps its
        value, and the others are chosen to suit it; such a model states no regret.
        """
        return TaskModel(held_at(self._predictor, values))

    def front(self, task: Points) -> Front:
        """Return one task's predicted Pareto set, with the values that are expected of it.

        Solutions that are unlikely to be feasible are left out.
        """
        codes = self.task.read(task, bounded=False)[0]
        if len(codes) != 1:
            raise ValueError(f"front takes one task, but got {len(codes)}")
        return self._predictor.front(codes[0])

    def estimate(self, task: Points, *, weights: Weights | None = None) -> Estimate:
        """Return ``predict``'s answer with its expected value and a 90 % interval."""
        codes, form = self.task.read(task, bounded=False)
        shares = self._predictor.read_weights(weights, len(codes))
        x, numbers = self._predictor.estimate(codes, shares)
        numbers |= self._predictor.regret(codes)
        if single := form in ("dict", "row"):
            numbers = {name: c.item() if c.ndim == 1 else c[0] for name, c in numbers.items()}
        estimate = Estimate(in_form(self.solution, x, form, task), **numbers)
        forecast = partial(expected_outputs, self._predictor, x, codes, shares, single=single)
        vars(estimate)["_forecast"] = forecast
        rows = 0 if single else slice(None)
        vars(estimate)["_binding"] = lambda: self._predictor.binding(x, codes)[rows]
        return estimate

    def outputs(self, x: Points, task: Points) -> dict[str, Expected]:
        """Return what is expected of each output and formula for any solution, by name.

        Each has a ``value``, and a rough 90 % interval from ``low`` to ``high``. ``x`` and ``task``
        take the forms that ``predict`` does, and a single one serves every row of the other.
        """
        predictor = self._predictor
        if predictor.policy.kind == "elites":
            raise ValueError(
                "an evolutionary method's model knows only its own answers, so it cannot judge "
                "other solutions. Use estimate(task), or amend the study to the method auto"
            )
        (solutions, x_form), (codes, form) = (
            self.solution.read(x),
            self.task.read(task, bounded=False),
        )
        if len(solutions) != len(codes) and 1 not in (len(solutions), len(codes)):
            raise ValueError(f"got {len(solutions)} solutions for {len(codes)} tasks")
        count = len(codes) if len(solutions) == 1 else len(solutions)
        solutions, codes = (np.broadcast_to(a, (count, a.shape[1])) for a in (solutions, codes))
        predictor.warn_if_outside(codes)
        single = {x_form, form} <= {"dict", "row"}
        weights = predictor.read_weights(None, count)
        return expected_outputs(predictor, solutions, codes, weights, single=single)

    def export(
        self,
        path: PathLike,
        *,
        weights: Weights | None = None,
        precision: str = "float64",
        fallback: Points | None = None,
    ) -> ExportCheck:
        """Write a compact policy, as C (``.c``, with a ``.h`` beside it) or as ``.onnx``.

        It needs no search, and no Python. Returns how it compares with this model on fresh
        tasks, and warns if it is poor. ``weights`` are as in ``predict``.

        With ``precision="float32"``, it takes, computes and gives numbers of 32 bits. The solution
        ``fallback`` is returned, with the flag, for a task that has none or holds a NaN.
        """
        definition = self._predictor.definition
        target = Destination.declare(path, POLICY_SUFFIXES, definition, precision, fallback)
        policy = self._distiller(weights).policy
        policy.write(target)
        policy.warn_if_poor()
        return policy.check

    def table(
        self,
        grid: Mapping[str, Any],
        *,
        weights: Weights | None = None,
        monotone: Mapping[str, Mapping[str, str]] | None = None,
        max_slope: Mapping[str, Mapping[str, float]] | None = None,
        smooth: float | None = None,
    ) -> LookupTable:
        """Return a lookup table whose interpolated solutions are feasible, and as good as can be.

        ``grid`` has a list of breakpoints for each task parameter, or a count of them to be placed
        where they help most. A choice that is left out gets all its options.

        ``monotone={"timing": {"speed": "increasing"}}`` and ``max_slope={"boost": {"load": 0.5}}``
        hold exactly. A slope is in the variable's unit for each unit of the task parameter.
        ``smooth`` is the share of the gain over one design that may be given up for the smoothest
        table. Its ``check`` says what the shape costs. It warns if the table is poor.
        """
        declared = Grid.declare(self.task, grid)
        shape = Shape.declare(self.solution, self.task, monotone, max_slope, smooth)
        table = self._distiller(weights).table(declared, shape)
        table.warn_if_poor()
        return LookupTable(table)

    def _distiller(self, weights: Any) -> Distiller:
        """Keep the latest, whose queries and policy the next call may need again."""
        shares = self._predictor.read_weights(weights, 1)[0]
        if self._distilled is None or self._distilled[0] != shares.tolist():
            self._distilled = shares.tolist(), Distiller(self._predictor, shares)
        return self._distilled[1]

    def __getstate__(self) -> dict[str, Any]:
        return vars(self) | {"_distilled": None}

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
