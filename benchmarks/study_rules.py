"""A plain model of what each operation does to a study, and random operations to try it with.

It shares no code with pmto. The kill benchmark and the tests both hold a study against it.
"""

from __future__ import annotations

import warnings
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

import numpy as np

import pmto

Operation = tuple[Any, ...]
GRADES = ("a", "b", "c")
FIRST_SETTING = {"high": 2.0, "grades": GRADES, "objective": "loss", "direction": "minimize"}
KINDS = ("ask", "tell", "tell", "add", "correct", "drop", "undo", "retry", "amend")


def opened(path: Path, setting: dict[str, Any], *, amend: bool = False) -> pmto.Study:
    return pmto.Study(
        solution={"x": (0, setting["high"]), "grade": pmto.Choice(setting["grades"])},
        task={"t": (0, 1)},
        objective=setting["objective"],
        direction=setting["direction"],
        method="monet",
        tasks=[{"t": 0.25}, {"t": 0.75}],
        seed=0,
        path=path,
        amend=amend,
    )


@dataclass
class Entry:
    """``result`` is ``"pending"``, ``"failed"`` or the outputs."""

    x: dict[str, Any]
    task: dict[str, Any]
    result: Any = "pending"
    dropped: bool = False
    due: bool = False


@dataclass
class Rules:
    setting: dict[str, Any] = field(default_factory=FIRST_SETTING.copy)
    entries: list[Entry] = field(default_factory=list)

    def is_allowed(self, entry: Entry) -> bool:
        return entry.x["x"] <= self.setting["high"] and entry.x["grade"] in self.setting["grades"]

    def trials(self) -> list[tuple[Any, ...]]:
        """Return what ``seen`` should."""
        rows = []
        for entry in self.entries:
            worked = isinstance(entry.result, dict) and not entry.dropped
            status = "dropped" if entry.dropped else "ok" if worked else entry.result
            value = entry.result[self.setting["objective"]] if worked else None
            rows.append((entry.x, entry.task, status, value))
        return rows

    def best(self) -> dict[float, float]:
        """Return each task's best value, among the solutions that are still allowed."""
        values: dict[float, list[float]] = {}
        for entry, (_, task, status, value) in zip(self.entries, self.trials(), strict=True):
            if status == "ok" and self.is_allowed(entry):
                values.setdefault(task["t"], []).append(value)
        pick = min if self.setting["direction"] == "minimize" else max
        return {task: pick(found) for task, found in values.items()}

    def draw(self, rng: np.random.Generator) -> Operation:
        """Return an operation that is legal now."""

        def one(options: Any) -> Any:
            return options[rng.integers(len(options))]

        kind, numbered = one(KINDS), list(enumerate(self.entries))
        result = "failed" if rng.random() < 0.3 else {"loss": rng.random(), "mass": rng.random()}
        if kind == "amend":
            return kind, {
                "high": one([1.0, 2.0, 3.0]),
                "grades": one([GRADES, ("c", "a"), ("b", "d", "a")]),
                "objective": one(["loss", "mass"]),
                "direction": one(["minimize", "maximize"]),
            }
        if kind == "add":
            x = {"x": rng.random() * self.setting["high"], "grade": one(self.setting["grades"])}
            return kind, x, {"t": one([0.25, 0.75])}, result
        if kind == "retry":
            return (kind,)
        fitting = {
            "tell": [n for n, e in numbered if e.result == "pending"],
            "correct": [n for n, e in numbered if e.result != "pending" or e.dropped],
            "drop": [n for n, _ in numbered],
            "undo": [n for n, e in numbered if e.dropped],
        }.get(kind)
        return (kind, one(fitting), result) if fitting else ("ask", one([1, 2, 3]))

    def apply(self, operation: Operation, asked: list[tuple[int, Any, Any]]) -> None:
        """``asked`` has the id, x and task of each trial that an ask returned."""
        kind, *arguments = operation
        if kind == "ask":
            due = [n for n, e in enumerate(self.entries) if e.due and self._waits(e)][
                : arguments[0]
            ]
            new = range(len(self.entries), len(self.entries) + arguments[0] - len(due))
            assert [number for number, _, _ in asked] == [*due, *new]
            self.entries += [Entry(x, task) for _, x, task in asked[len(due) :]]
            for number, _, _ in asked:
                self.entries[number].due = False
                assert self.is_allowed(self.entries[number])
        elif kind == "add":
            self.entries.append(Entry(*arguments))
        elif kind == "retry":
            for entry in self.entries:
                if entry.result == "failed" and not entry.dropped and self.is_allowed(entry):
                    entry.result, entry.due = "pending", True
        elif kind == "amend":
            self.setting = arguments[0]
            for entry in self.entries:
                entry.due &= self.is_allowed(entry)
        else:
            entry = self.entries[arguments[0]]
            if kind in ("tell", "correct"):
                entry.result = arguments[1]
            if kind != "tell":
                entry.dropped = kind == "drop"

    @staticmethod
    def _waits(entry: Entry) -> bool:
        return entry.result == "pending" and not entry.dropped


def perform(study: pmto.Study, operation: Operation) -> list[tuple[int, Any, Any]]:
    """Do an operation to a study; return what ``Rules.apply`` takes as ``asked``."""
    kind, *arguments = operation
    if arguments and arguments[-1] == "failed":
        arguments[-1] = RuntimeError("it failed")
    if kind == "ask":
        return [(trial.id, trial.x, trial.task) for trial in study.ask(*arguments)]
    if kind == "amend":
        assert study.path is not None
        with warnings.catch_warnings(action="error"):
            opened(study.path, *arguments, amend=True)
    elif kind in ("drop", "undo"):
        study.drop(arguments[0], undo=kind == "undo")
    else:
        getattr(study, kind)(*arguments)
    return []


def seen(study: pmto.Study) -> list[tuple[Any, ...]]:
    return [(trial.x, trial.task, trial.status, trial.value) for trial in study.trials]
