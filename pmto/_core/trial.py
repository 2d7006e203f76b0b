"""Trials as users see them."""

from __future__ import annotations

import copy
from collections.abc import Sequence
from dataclasses import dataclass, fields
from typing import Any, overload

import numpy as np

from pmto._core.definition import Definition
from pmto._core.history import FAILED, OK, PENDING, STATUSES, History, Ids


@dataclass(frozen=True, eq=False)
class Trial:
    """One evaluation, in the user's names and units.

    ``status`` is ``"pending"``, ``"ok"``, ``"failed"`` or ``"dropped"``. ``value`` is ``None``
    unless it is ``"ok"``. ``reason`` says why it failed, and ``outputs`` holds a returned dict.
    ``feasible`` says whether an ``"ok"`` trial met its constraints, and is ``None`` if that
    depends on an output that it lacks. The ``task`` includes
    the targets, and the ``outputs`` the formulas' results. ``fidelity`` is the name of the level to
    run, and ``noise`` the result's standard error; each is ``None`` where there is none.
    """

    id: int
    x: Any
    task: Any
    value: Any = None
    status: str = "pending"
    reason: str | None = None
    outputs: dict[str, Any] | None = None
    feasible: bool | None = None
    fidelity: str | None = None
    noise: float | None = None

    def __eq__(self, other: object) -> bool:
        return isinstance(other, Trial) and all(
            np.array_equal(getattr(self, field.name), getattr(other, field.name))
            for field in fields(self)
            if field.name not in ("outputs", "feasible")
        )

    def __hash__(self) -> int:
        return self.id


def _own_copy(value: Any) -> Any:
    return value.tolist() if isinstance(value, np.ndarray) else copy.deepcopy(value)


class Trials(Sequence[Trial]):
    """A read-only list as it was at one moment, which builds a trial only when it is read."""

    def __init__(self, definition: Definition, history: History, ids: Ids) -> None:
        self._definition, self._history, self._ids = definition, copy.copy(history), ids
        self._status = history.status[ids]

    def __len__(self) -> int:
        return len(self._ids)

    @overload
    def __getitem__(self, index: int) -> Trial: ...

    @overload
    def __getitem__(self, index: slice) -> list[Trial]: ...

    def __getitem__(self, index: int | slice) -> Trial | list[Trial]:
        if isinstance(index, slice):
            return [self[position] for position in range(len(self))[index]]
        history, definition = self._history, self._definition
        number, status = int(self._ids[index]), self._status[index]
        point = history.points[number]
        goal, results = definition.goal_at(point), history.values[number]
        values, outputs = results.tolist(), history.outputs.stored(number)
        if outputs is None and goal.limits and status == OK:
            outputs = {n: v if v == v else None for n, v in zip(goal.outputs, values, strict=False)}
        if (raw := outputs) is not None:
            outputs = {name: _own_copy(value) for name, value in raw.items()}
            outputs |= definition.reader.results(raw, point) if definition.formulas else {}
        levels, [level] = definition.fidelities, history.levels_of(np.array([number]))
        space = definition.solution_at(point)
        return Trial(
            number,
            space.point(point[: len(space)]),
            definition.shown_task(definition.split(point)[1]),
            None if status != OK else values[0] if len(goal) == 1 else tuple(values[: len(goal)]),
            STATUSES[status],
            history.reasons.get(number) if status else None,
            outputs if status else None,
            goal.is_met(results) if status == OK else None,
            levels[level].name if levels else None,
            history.noise.get(number) if status not in (PENDING, FAILED) else None,
        )

    def to_arrays(self) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """Return ``x``, ``task`` and ``value`` with a row for each trial; NaN is no value."""
        definition, count = self._definition, self._definition.n_objectives
        x, task = definition.rows(self._history.points[self._ids])
        values = np.where((self._status == OK)[:, None], self._history.values[self._ids], np.nan)
        return x, task, values[:, 0] if count == 1 else values[:, :count]

    def __add__(self, other: Sequence[Trial]) -> list[Trial]:
        return [*self, *other]

    def __radd__(self, other: Sequence[Trial]) -> list[Trial]:
        return [*other, *self]

    def __eq__(self, other: object) -> bool:
        return isinstance(other, Sequence) and list(self) == list(other)

    def __repr__(self) -> str:
        return repr(self[:]) if len(self) <= 10 else f"<{len(self)} trials>"
