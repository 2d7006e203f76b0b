"""What a run consists of, from a study.toml or a built-in problem's name."""

from __future__ import annotations

import inspect
from collections.abc import Iterator
from contextlib import AbstractContextManager, contextmanager, nullcontext
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Any

from pmto._cli._toml import Section, read_toml
from pmto._definition import Definition
from pmto._files import is_database
from pmto._optimize import study_options
from pmto._study import Study, stored_method
from pmto._task_set import TaskSet
from pmto.methods._registry import MethodLike, kind_of, resolve
from pmto.problems._catalogue import FAMILIES, get
from pmto.problems._checks import positive_number, whole_number
from pmto.problems._goal import Goal
from pmto.problems._multitask import MultiTask
from pmto.problems._names import suggest
from pmto.problems._parameters import Choice, Integer, Parameter, Real
from pmto.problems._problem import Problem
from pmto.problems._space import Space

SETTINGS = (
    "budget",
    "method",
    "seed",
    "direction",
    "objective",
    "tasks",
    "workers",
    "timeout",
    "out",
)
TABLES = ("solution", "task", "simulator", "options", "constraints")
SIMULATOR_KEYS = (
    "function",
    "vectorized",
    "command",
    "templates",
    "copy",
    "result_file",
    "pattern",
)
RANGE_KEYS = ("type", "low", "high", "log", "unit")
TYPES = ("real", "integer", "choice")


@dataclass(frozen=True)
class Setup:
    """``source`` is a built-in problem, or the ``[simulator]`` table of the file ``origin``."""

    definition: Definition
    source: Problem | MultiTask | Section
    origin: Path
    out: Path
    method: str | None = None
    budget: int | None = None
    seed: int | None = None
    tasks: Any = None
    workers: int = 1
    timeout: float | None = None
    options: dict[str, Any] = field(default_factory=dict)

    def overridden(self, **given: Any) -> Setup:
        return replace(self, **{key: value for key, value in given.items() if value is not None})

    def study(self) -> Study:
        definition, method = self.definition, self.method
        if method is None and self.out.is_file() and is_database(self.out):
            method = stored_method(self.out)
        if isinstance(self.source, Section):
            spaces: dict[str, Any] = {"solution": definition.solution, "task": definition.task}
            about = spaces | definition.goal.as_options() | {"tasks": self.tasks}
        else:
            about = study_options(self.source, self.tasks)
        chosen = _with_options(method or "auto", self.options)
        return Study(**about, method=chosen, seed=self.seed, path=self.out, budget=self.budget)

    @contextmanager
    def started(self) -> Iterator[Study]:
        """Yield the study. A new file that an error leaves empty would only block a correction."""
        is_new = not self.out.exists()
        study = self.study()
        try:
            yield study
        except (ValueError, FileNotFoundError):
            if is_new and not study.trials:
                self.out.unlink()
            raise


def _with_options(name: str, options: dict[str, Any]) -> MethodLike:
    if not options:
        return name
    kind = kind_of(name)
    known = [
        key for key in inspect.signature(kind).parameters if key not in ("model", "acquisition")
    ]
    return kind(**Section(options, "options.").only(known).entries)


def load_setup(target: str) -> Setup:
    path = Path(target).expanduser()
    if target in FAMILIES and not path.is_file():
        problem = get(target)
        definition = (
            TaskSet.of(problem._members, problem.label)
            if isinstance(problem, MultiTask)
            else Definition(problem.solution, problem.task, problem._goal)
        )
        return Setup(definition, problem, path, Path(f"{target}.pmto"))
    if path.is_dir():
        path = path / "study.toml"
    if not path.is_file():
        if path.suffix or path.parent != Path():
            raise FileNotFoundError(f"there is no file {path}. `pmto init` writes a study.toml")
        raise ValueError(
            f"there is no built-in problem or file {target!r}. {suggest(target, FAMILIES)}"
        )
    if is_database(path):
        raise ValueError(
            f"{path} holds results, not a simulator. "
            f"To resume it: pmto run NAME-OR-TOML --out {path}"
        )
    try:
        return _from_file(read_toml(path), path)
    except ValueError as error:
        raise ValueError(f"{path}: {error}") from None


def _is_setup(target: str) -> bool:
    path = Path(target).expanduser()
    return (
        path.suffix.lower() == ".toml"
        or path.is_dir()
        or (target in FAMILIES and not path.exists())
    )


def open_study(target: str) -> Study:
    """Open a study file, or the one that belongs to a study.toml or a built-in problem."""
    if not _is_setup(target):
        return Study.open(target)
    setup = load_setup(target)
    if not setup.out.exists():
        raise FileNotFoundError(f"{target} has no study file yet; it would be {setup.out}")
    return setup.study()


def open_or_start(target: str) -> AbstractContextManager[Study]:
    return load_setup(target).started() if _is_setup(target) else nullcontext(Study.open(target))


def _from_file(top: Section, path: Path) -> Setup:
    for key in top.entries.keys() & SIMULATOR_KEYS:
        raise ValueError(f"{key} belongs under [simulator]")
    simulator = top.only(SETTINGS + TABLES).section("simulator")
    for key in simulator.entries.keys() & SETTINGS:
        raise ValueError(f"{key} belongs at the top of the file, above the first [table]")
    definition = Definition(_space(top, "solution"), _space(top, "task"), _goal(top))
    definition.with_tasks(tasks := top.get("tasks", int, list))
    numbers: dict[str, Any] = {
        key: whole_number(key, top.entries[key], low)
        for key, low in (("budget", 1), ("seed", 0), ("workers", 1))
        if key in top.entries
    }
    if "timeout" in top.entries:
        numbers["timeout"] = positive_number("timeout", top.entries["timeout"])
    method, options = top.get("method", str), top.section("options").entries
    resolve(_with_options(method or "auto", options))
    out = path.parent / Path(top.path("out") or f"{path.stem}.pmto").expanduser()
    source = simulator.only(SIMULATOR_KEYS)
    return Setup(definition, source, path, out, method, tasks=tasks, options=options, **numbers)


def _goal(top: Section) -> Goal:
    direction, objective = top.get("direction", str, list), top.get("objective", str, list)
    section, limits = top.section("constraints"), {}
    for name in section.entries:
        if isinstance(bounds := section.get(name, list, dict), dict):
            entry = section.section(name).only(("low", "high"))
            bounds = [entry.get(side, int, float) for side in ("low", "high")]
        limits[name] = bounds
    usual = ["minimize"] * (len(objective) if isinstance(objective, list) else 1)
    return Goal.declare(direction or usual, objective, limits)


def _space(top: Section, role: str) -> Space:
    section = top.section(role)
    if not section.entries:
        raise ValueError(
            f"it needs a [{role}] table with at least one parameter, such as a = [0, 1]"
        )
    return Space.declare({name: _parameter(section, name) for name in section.entries}, role)


def _parameter(space: Section, name: str) -> Parameter:
    if name in SETTINGS and not isinstance(space.entries[name], list | dict):
        raise ValueError(f"{name} belongs at the top of the file, above the first [table]")
    declared, key = space.get(name, list, dict), space.place + name
    if isinstance(declared, list):
        if not any(isinstance(entry, str | bool) for entry in declared):
            if len(declared) != 2:
                raise ValueError(
                    f"{key} must be [low, high], with decimal points, or {{options = [...]}}, "
                    f"but is {declared}"
                )
            declared = {"low": declared[0], "high": declared[1]}
        else:
            declared = {"options": declared}
    entry = Section(declared, f"{key}.").only([*RANGE_KEYS, "options"])
    kind = entry.get("type", str) or ("choice" if "options" in declared else "real")
    if kind not in TYPES:
        raise ValueError(f"{key}.type cannot be {kind!r}. {suggest(kind, TYPES)}")
    entry.only(("type", "options") if kind == "choice" else RANGE_KEYS)
    for needed in ("options",) if kind == "choice" else ("low", "high"):
        if needed not in declared:
            raise ValueError(f"{key} lacks {needed}")
    fields = {field: value for field, value in declared.items() if field != "type"}
    try:
        return (Choice if kind == "choice" else Real if kind == "real" else Integer)(**fields)
    except ValueError as error:
        raise ValueError(f"{key}: {error}") from None
