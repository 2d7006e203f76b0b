"""A plain model of what each operation does to a study, and random operations to try it with.

``Rules`` shares no code with pmto: it keeps what was told, and works out the rest at every look.
The kill benchmark and the tests both hold a study against it.
"""

from __future__ import annotations

import math
import warnings
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field, replace
from decimal import Decimal
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

import pmto
from pmto._core import Plan

Operation = tuple[Any, ...]
Choose = Callable[[Sequence[Any]], Any]
TASKS, NUMBERS = (0.25, 0.75), (0.125, 0.3, 0.7, 2.0)
NEEDS = {"loss": ["loss"], "mass": ["mass"], "cost": ["loss", "curve"]}
HEAT_LIMIT, MOST_WASTED, ERROR = 0.5, 10, "no licence seat"
OPTIONS = {
    "unit": ["m", "mm"],
    "high": [2, 1, 3],
    "grades": [("a", "b", "c"), ("c", "a"), ("b", "d", "a")],
    "objective": ["loss", "mass", "cost"],
    "direction": ["minimize", "maximize"],
    "limited": [False, True],
    "sem": [False, True],
    "coarse": ["absent", 0.25, None],  # The cost of a cheap level.
    "wall": [None, 1, 2],  # A further parameter, by its value in the trials that lack it.
}
KINDS = ("ask", "tell", "tell", "add", "add", "correct", "drop", "undo", "retry", "amend", "amend")


class Setting(NamedTuple):
    unit: str = "m"
    high: int = 2
    grades: tuple[str, ...] = ("a", "b", "c")
    objective: str = "loss"
    direction: str = "minimize"
    limited: bool = False
    sem: bool = False
    coarse: Any = "absent"
    wall: int | None = None

    @property
    def per_metre(self) -> int:
        return 1000 if self.unit == "mm" else 1


class AtRandom(pmto.methods.Auto):
    """Only the default method takes fidelities and noise, and its fits would take all the time."""

    def plan(self, snapshot: Any, count: int, task: Any) -> Plan:
        definition, rng = snapshot.definition, snapshot.rng
        genes, tasks = rng.random((count, len(definition.solution))), rng.choice(TASKS, (count, 1))
        runnable = [j for j, level in enumerate(definition.fidelities) if level.cost] or [0]
        return Plan(definition.from_genes(genes, tasks), levels=rng.choice(runnable, count))


def declared(path: Path, setting: Setting) -> dict[str, Any]:
    gap = pmto.Real(0, setting.high * setting.per_metre, unit=setting.unit)
    wall = {"wall": pmto.Integer(1, 3)} if setting.wall else {}
    return {
        "solution": {"gap": gap, "grade": pmto.Choice(setting.grades)} | wall,
        "task": {"t": (0, 1)},
        "objective": setting.objective,
        "direction": setting.direction,
        "formulas": {"cost": "loss + sum(curve)"} if setting.objective == "cost" else None,
        "constraints": {"heat": (None, HEAT_LIMIT)} if setting.limited else None,
        "noise": "sem" if setting.sem else None,
        "fidelities": None if setting.coarse == "absent" else {"coarse": setting.coarse, "fine": 1},
        "method": AtRandom(),
        "seed": 0,
        "path": path,
    }


def opened(path: Path, setting: Setting, *, amend: Any = False) -> pmto.Study:
    return pmto.Study(**declared(path, setting), amend=amend)


@dataclass
class Entry:
    """``result`` is ``"pending"``, ``"failed"`` or the outputs; ``errors`` are by objective."""

    metres: Decimal
    grade: str
    wall: int | None
    t: float
    is_coarse: bool
    result: Any = "pending"
    errors: dict[str, float] = field(default_factory=dict)
    stated_wall: bool = False
    dropped: bool = False
    due: bool = False


class Row(NamedTuple):
    """A trial as a user sees it."""

    x: dict[str, Any]
    t: float
    fidelity: str | None
    status: str
    value: float | None
    feasible: bool | None
    noise: float | None


@dataclass
class Rules:
    """``order`` has the trials that have a result, as they got it."""

    setting: Setting = Setting()
    entries: list[Entry] = field(default_factory=list)
    order: list[int] = field(default_factory=list)

    def trials(self) -> list[Row]:
        """Return what ``seen`` should."""
        setting, rows, length = self.setting, [], self._usual_length()
        for entry in self.entries:
            x = {"gap": float(entry.metres * setting.per_metre), "grade": entry.grade}
            x |= {"wall": entry.wall} if setting.wall else {}
            level = None if setting.coarse == "absent" else "coarse" if entry.is_coarse else "fine"
            value = None if entry.dropped else self._value(entry.result, length)
            if value is None:
                status = "pending" if entry.result == "pending" else "failed"
                rows.append(
                    Row(x, entry.t, level, "dropped" if entry.dropped else status, *[None] * 3)
                )
                continue
            heat, sem = entry.result.get("heat"), entry.result.get("sem") if setting.sem else None
            feasible = not setting.limited or (None if heat is None else heat <= HEAT_LIMIT)
            noise = entry.errors.get(setting.objective, sem)
            rows.append(Row(x, entry.t, level, "ok", value, feasible, noise))
        return rows

    def _has_run(self, result: Any) -> bool:
        needed = NEEDS[self.setting.objective] + ["heat"] * self.setting.limited
        return isinstance(result, dict) and all(result.get(n) == result.get(n) for n in needed)

    def _usual_length(self) -> int | None:
        counting = (self.entries[n] for n in self.order if not self.entries[n].dropped)
        results = (entry.result for entry in counting if self._has_run(entry.result))
        return next((len(result["curve"]) for result in results if "curve" in result), None)

    def _value(self, result: Any, length: int | None) -> float | None:
        objective = self.setting.objective
        if not self._has_run(result) or not result.keys() >= set(NEEDS[objective]):
            return None
        if objective != "cost":
            return result[objective]
        return result["loss"] + sum(result["curve"]) if len(result["curve"]) == length else None

    def is_allowed(self, entry: Entry) -> bool:
        return entry.metres <= self.setting.high and entry.grade in self.setting.grades

    def can_run(self, entry: Entry) -> bool:
        return self.is_allowed(entry) and not (entry.is_coarse and self.setting.coarse is None)

    def best(self) -> dict[float, float]:
        """Return each task's best feasible value, among the true results that are allowed."""
        values: dict[float, list[Any]] = {}
        for entry, row in zip(self.entries, self.trials(), strict=True):
            if row.feasible and self.is_allowed(entry) and not entry.is_coarse:
                values.setdefault(entry.t, []).append(row.value)
        pick = min if self.setting.direction == "minimize" else max
        return {task: pick(found) for task, found in values.items()}

    def spent(self) -> float:
        kept = [entry for entry in self.entries if not entry.dropped]
        return sum((self.setting.coarse or 0) if entry.is_coarse else 1 for entry in kept)

    def draw(self, one: Choose) -> Operation:
        """Return an operation. ``one`` chooses from a list."""
        kind, setting = one((*KINDS, *KINDS, "outage")), self.setting
        if kind == "amend":
            return self._draw_amendment(one)
        if kind == "outage":
            return kind, one([0, 1, 6]), self._draw_result(lambda o: o[0], self._usual_length())
        if kind == "add":
            x = {"gap": one([0.07, 0.5, 0.9]) * setting.per_metre, "grade": one(setting.grades)}
            x |= {"wall": one([1, 3])} if setting.wall else {}
            level = None if setting.coarse == "absent" else one(["fine", "coarse"])
            return kind, x, one(TASKS), level, self._draw_result(one), one([None, 0.5])
        if kind == "retry":
            return (kind,)
        fits = {
            "tell": lambda entry: entry.result == "pending",
            "correct": lambda entry: entry.result != "pending" or entry.dropped,
            "drop": lambda entry: True,
            "undo": lambda entry: entry.dropped,
        }.get(kind)
        if not (fitting := [n for n, entry in enumerate(self.entries) if fits and fits(entry)]):
            return "ask", one([1, 2, 3])
        number = one(fitting)
        if kind in ("drop", "undo"):
            return kind, number
        if kind == "tell":
            return kind, number, self._draw_result(one), one([None, 0.25])
        usual = None
        if setting.objective == "cost":  # A correction with another length would be refused.
            usual = self._usual_length()
        return kind, number, self._draw_result(one, usual), one([None, 0.75])

    def _draw_result(self, one: Choose, length: int | None = None) -> Any:
        if one([False] * 5 + [True]):
            return "failed"
        outputs = {
            "loss": one([*NUMBERS, math.nan]),
            "mass": one(NUMBERS),
            "heat": one([0.25, 0.75, None, math.nan]),
            "curve": [0.5] * (length or one([2, 2, 3])),
            "sem": one(NUMBERS),
        }
        # Formulas refuse a first result that lacks an output, in case its name is mistyped.
        needed = NEEDS[self.setting.objective] + ["heat"] * (self.setting.objective == "cost")
        return {n: v for n, v in outputs.items() if n in needed or one([True, True, False])}

    def _draw_amendment(self, one: Choose) -> Operation:
        """It is to be refused if a level with trials, or a parameter that has varied, would go."""
        names = [one(list(OPTIONS)) for _ in range(one([1, 2]))]
        new = self.setting._replace(**{name: one(OPTIONS[name]) for name in names})
        loses_level = new.coarse == "absent" and any(entry.is_coarse for entry in self.entries)
        loses_wall = self.setting.wall and not new.wall and len({e.wall for e in self.entries}) > 1
        return "refused" if loses_level or loses_wall else "amend", new

    def apply(self, operation: Operation, report: Any) -> None:
        """``report`` is what ``perform`` has returned."""
        kind, *arguments = operation
        if kind != "refused":
            getattr(self, f"_{kind}")(*arguments, *[report] * (kind in ("ask", "outage")))

    def new_entry(self, x: dict[str, Any], t: float, level: str | None) -> Entry:
        metres = Decimal(repr(x["gap"])) / self.setting.per_metre
        return Entry(metres, x["grade"], x.get("wall"), t, level == "coarse")

    def _ask(self, count: int, asked: dict[int, Row]) -> None:
        numbered = enumerate(self.entries)
        due = [n for n, e in numbered if e.due and e.result == "pending" and not e.dropped][:count]
        new = range(len(self.entries), len(self.entries) + count - len(due))
        assert list(asked) == [*due, *new]
        self.entries += [self.new_entry(*asked[number][:3]) for number in new]
        for number in asked:
            self.entries[number].due = False
            assert self.can_run(self.entries[number])

    def _add(self, x: dict[str, Any], t: float, level: str, result: Any, error: float) -> None:
        self.entries.append(self.new_entry(x, t, level))
        self._tell(len(self.entries) - 1, result, error)

    def _tell(self, number: int, result: Any, error: float | None) -> None:
        entry = self.entries[number]
        entry.result = result
        entry.errors |= {self.setting.objective: error} if error else {}
        entry.errors = {} if result == "failed" else entry.errors
        self.order += [number] * (number not in self.order)

    def _correct(self, number: int, result: Any, error: float | None) -> None:
        entry = self.entries[number]
        entry.dropped, is_part = False, isinstance(result, dict) and isinstance(entry.result, dict)
        self._tell(number, entry.result | result if is_part else result, error)

    def _drop(self, number: int) -> None:
        self.entries[number].dropped = True

    def _undo(self, number: int) -> None:
        self.entries[number].dropped = False

    def _retry(self) -> None:
        for number, row in enumerate(self.trials()):
            if row.status == "failed" and self.can_run(self.entries[number]):
                self._forget(number)

    def _forget(self, number: int) -> None:
        self.entries[number] = replace(self.entries[number], result="pending", errors={}, due=True)
        self.order = [each for each in self.order if each != number]

    def _amend(self, setting: Setting) -> None:
        """A stated wall fills the gaps. Where there are none, it replaces the last one."""
        self.setting = setting
        lacking = [entry for entry in self.entries if entry.wall is None]
        stated = lacking or [entry for entry in self.entries if entry.stated_wall]
        for entry in self.entries:
            entry.due &= self.can_run(entry)
            if setting.wall:
                entry.stated_wall = any(entry is each for each in stated)
                entry.wall = setting.wall if entry.stated_wall else entry.wall

    def _outage(self, n_working: int, result: Any, report: Outage) -> None:
        """Which trials a run takes is its own affair. It may only give failures back."""
        before, told = self.trials(), set(self.order)
        self.entries += [self.new_entry(*row[:3]) for row in report.rows[len(before) :]]
        assert report.n_wasted <= MOST_WASTED
        n_worked = 0
        for number in report.order:
            if number not in told:
                worked = report.rows[number].status == "ok"
                self._tell(number, result if worked else "failed", None)
                n_worked += worked
        assert n_worked == n_working or (report.was_cut and n_worked < n_working)
        for number, row in enumerate(report.rows):
            if number in told and row.status == "pending":
                assert before[number].status == "failed"
                self._forget(number)
            entry = self.entries[number]
            assert entry.dropped or row.status != "dropped" or number not in told
            entry.dropped, entry.due = row.status == "dropped", number in report.due


class Outage(NamedTuple):
    """A study after a run whose simulator went down."""

    rows: list[Row]
    order: list[int]
    due: list[int]
    n_wasted: int = 0
    was_cut: bool = True

    @classmethod
    def of(cls, study: pmto.Study) -> Outage:
        rows, history = seen(study), study._engine.history
        return cls(rows, history.undropped().told.tolist(), history.due.tolist())


def _run_into_outage(path: Path, setting: Setting, n_working: int, result: Any) -> Outage:
    calls = []

    def simulate(x: Any, task: Any, fidelity: str | None = None) -> Any:
        calls.append(x)
        if len(calls) > n_working:
            raise RuntimeError(ERROR)
        return result

    try:
        pmto.optimize(simulate, **declared(path, setting), budget=10_000)
    except pmto.SimulatorError as error:
        assert ERROR in str(error)
        return Outage.of(error.study)._replace(n_wasted=len(calls) - n_working, was_cut=False)
    raise AssertionError("the run did not stop")


def perform(study: pmto.Study, setting: Setting, operation: Operation) -> Any:
    """Do an operation to a study that has this ``setting``."""
    kind, *arguments = [
        RuntimeError("it failed") if part == "failed" else part for part in operation
    ]
    assert (path := study.path) is not None
    with warnings.catch_warnings(action="ignore", category=pmto.PmtoWarning):
        if kind == "ask":
            return {trial.id: _row(trial) for trial in study.ask(*arguments)}
        if kind == "outage":
            return _run_into_outage(path, setting, *arguments)
        if kind in ("amend", "refused"):
            try:
                opened(path, new := arguments[0], amend={"wall": new.wall} if new.wall else True)
            except ValueError as error:
                assert kind == "refused" and "cannot be removed" in str(error), error
            else:
                assert kind == "amend"
        elif kind == "add":
            x, t, level, result, noise = arguments
            study.add(x, {"t": t}, result, fidelity=level, noise=noise)
        elif kind in ("tell", "correct"):
            getattr(study, kind)(*arguments[:2], noise=arguments[2])
        elif kind == "retry":
            study.retry()
        else:
            study.drop(arguments[0], undo=kind == "undo")
    return None


def _row(trial: pmto.Trial) -> Row:
    noise = trial.noise if trial.status == "ok" else None
    return Row(
        trial.x, trial.task["t"], trial.fidelity, trial.status, trial.value, trial.feasible, noise
    )


def seen(study: pmto.Study) -> list[Row]:
    return list(map(_row, study.trials))


def chooser(rng: np.random.Generator) -> Choose:
    return lambda options: options[rng.integers(len(options))]
