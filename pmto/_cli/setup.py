"""What a run consists of, from a study.toml or a built-in problem's name."""

from __future__ import annotations

import inspect
import os
from collections.abc import Iterator
from contextlib import AbstractContextManager, contextmanager, nullcontext, suppress
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Any

from pmto._cli.declarations import (
    ROBUST_SPACES,
    SETTINGS,
    SIMULATOR_KEYS,
    SPACES,
    TABLES,
    USE_KEYS,
    read_statement,
)
from pmto._cli.toml_file import Section, read_toml
from pmto._core import Definition, definition_of, is_database
from pmto._engine import Engine, stored_method, stored_note
from pmto._optimize import study_options
from pmto._study import Study
from pmto._tables import with_tables
from pmto.methods._registry import MethodLike, kind_of, resolve, robust_method
from pmto.problems._base import positive_number, suggest, whole_number
from pmto.problems._catalogue import FAMILIES, get
from pmto.problems._definition import MultiTask, Problem, declaration_of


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
    tolerance: Any = None
    options: dict[str, Any] = field(default_factory=dict)
    robust: bool = False
    problem_options: dict[str, Any] = field(default_factory=dict)
    amend: bool | dict[str, Any] = False

    def overridden(self, **given: Any) -> Setup:
        return replace(self, **{key: value for key, value in given.items() if value is not None})

    @property
    def needed_budget(self) -> int:
        if self.budget is None:
            raise ValueError(
                "say how many evaluations to spend, with --budget or budget = in the file"
            )
        return self.budget

    @property
    def about(self) -> dict[str, Any]:
        """The arguments of ``Study`` that say what the problem is."""
        if not isinstance(self.source, Section):
            return study_options(self.source, self.tasks)
        definition, known = self.definition, self.definition.known
        rest = {"tasks": self.tasks, "known_constraints": known and known.rules}
        tables = {"usage": definition.usage, "baseline": definition.baseline}
        return definition.as_options() | rest | tables

    def method_named(self, name: str) -> MethodLike:
        """The file's ``[options]`` belong to the file's own method."""
        meant, own = (self._meant(each) for each in (name, self.method or "auto"))
        return _with_options(meant, self.options if meant == own else {})

    def _meant(self, name: str) -> str:
        return str(robust_method(name)) if self.robust else name

    @property
    def chosen_method(self) -> MethodLike:
        """Where none is named, that of an existing study file stands."""
        resumed = self.method is None and self.out.is_file() and is_database(self.out)
        stored = stored_method(self.out) if resumed else None
        return _with_options(stored or self._meant(self.method or "auto"), self.options)

    def study(self) -> Study:
        return Study(
            **self.about,
            method=self.chosen_method,
            seed=self.seed,
            path=self.out,
            budget=self.budget,
            amend=self.amend,
        )

    def existing(self) -> Study:
        if not self.out.exists():
            raise FileNotFoundError(f"{self.origin} has no study file yet; it would be {self.out}")
        return self.study()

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


def _built_in(name: str, options: dict[str, Any] | None, out: Path | None) -> Setup:
    """Without ``options``, those stand that the study file was last run with."""
    out = out or Path(f"{name}.pmto")
    options = stored_options(name, out) or {} if options is None else options
    try:
        problem = get(name, **options)
    except TypeError as error:
        raise ValueError(f"{name} cannot take the options {options}: {error}") from None
    robust = isinstance(problem, Problem) and declaration_of(problem).robust
    return Setup(
        definition_of(problem), problem, Path(name), out, robust=robust, problem_options=options
    )


def stored_options(name: str, out: Path) -> dict[str, Any] | None:
    """Return the options with which ``out`` has run the built-in problem ``name``, if it has."""
    origin = stored_note(out, "origin") if out.is_file() and is_database(out) else {}
    return origin.get("options", {}) if origin.get("problem") == name else None


def load_setup(
    target: str, options: dict[str, Any] | None = None, out: Path | None = None
) -> Setup:
    """``options`` are a built-in problem's, and ``out`` its study file."""
    path = Path(target).expanduser()
    if target in FAMILIES and not path.is_file():
        return _built_in(target, options, out)
    if options and path.exists():
        raise ValueError("--option is for built-in problems. A method's options go under [options]")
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


def note_origin(setup: Setup, engine: Engine) -> None:
    """Let the study file say where its simulator is described."""
    if isinstance(setup.source, Section):
        with suppress(ValueError):  # On Windows, another drive has no relative path.
            origin = {"file": os.path.relpath(setup.origin.resolve(), setup.out.resolve().parent)}
            engine.save_note("origin", origin)
    else:
        engine.save_note("origin", {"problem": str(setup.origin), "options": setup.problem_options})


def setup_behind(target: str, out: Path | None = None) -> Setup:
    """Return a set-up, or for a study file the one that ``pmto run`` last used on it."""
    path = Path(target).expanduser()
    if not (path.is_file() and is_database(path)):
        return load_setup(target, out=out)
    origin = stored_note(path, "origin")
    file = path.resolve().parent / origin.get("file", "")
    if origin.get("problem") not in FAMILIES and not file.is_file():
        raise ValueError(
            f"{target} holds results, not a simulator. Give its study.toml or built-in problem, "
            f"with --out {target}; or in Python, use study.validate(function)"
        )
    setup = load_setup(origin.get("problem") or str(file), out=path)
    return replace(setup, out=path, method=None, seed=None, tasks=None, options={})


def simulator_section(target: str) -> Section:
    """Return the ``[simulator]`` table that belongs to a study, which is empty if there is none."""
    path = Path(target).expanduser()
    if not _is_setup(target):
        path = path.resolve().parent / stored_note(path, "origin").get("file", f"{path.stem}.toml")
    elif path.is_dir():
        path /= "study.toml"
    return (read_toml(path) if path.is_file() else Section({})).section("simulator")


def _is_setup(target: str) -> bool:
    path = Path(target).expanduser()
    return (
        path.suffix.lower() == ".toml"
        or path.is_dir()
        or (target in FAMILIES and not path.exists())
    )


def open_study(target: str) -> Study:
    """Open a study file, or the one that belongs to a study.toml or a built-in problem."""
    return load_setup(target).existing() if _is_setup(target) else Study.open(target)


def open_as_stored(target: str) -> Study:
    """The same, even if the study.toml has changed since the study last ran."""
    return Study.open(load_setup(target).out if _is_setup(target) else target)


def open_or_start(target: str) -> AbstractContextManager[Study]:
    return load_setup(target).started() if _is_setup(target) else nullcontext(Study.open(target))


def _table_or_file(top: Section, key: str, origin: Path) -> Any:
    """A file's name counts from the folder of the study.toml."""
    if isinstance(given := top.get(key, str, list, dict), str):
        return origin.parent / Path(top.path(key) or "").expanduser()
    return given


def _from_file(top: Section, path: Path) -> Setup:
    for key in top.entries.keys() & SIMULATOR_KEYS:
        raise ValueError(f"{key} belongs under [simulator]")
    simulator = top.only(SETTINGS + TABLES + USE_KEYS).section("simulator")
    for key in simulator.entries.keys() & {*SETTINGS, *USE_KEYS}:
        raise ValueError(f"{key} belongs at the top of the file, above the first [table]")
    has_spaces = not top.entries.keys().isdisjoint(SPACES)
    robust = "design" in top.entries or ("disturbance" in top.entries and not has_spaces)
    if robust and has_spaces:
        raise ValueError(
            "give [solution] and [task], or for robust design [design] and [disturbance]"
        )
    if "known_constraints" in top.section("constraints").entries:
        raise ValueError(
            "known_constraints belongs at the top of the file, above the first [table]"
        )
    tasks, rules = top.get("tasks", int, list), top.texts("known_constraints")
    definition = Definition.stating(read_statement(top, *(ROBUST_SPACES if robust else SPACES)))
    tables = (_table_or_file(top, key, path) for key in ("usage", "baseline"))
    definition = with_tables(definition.with_tasks(tasks).with_known(rules), *tables)
    definition = replace(definition, tasks=None)
    numbers: dict[str, Any] = {
        key: whole_number(key, top.entries[key], low)
        for key, low in (("budget", 1), ("seed", 0), ("workers", 1))
        if key in top.entries
    }
    if "timeout" in top.entries:
        numbers["timeout"] = positive_number("timeout", top.entries["timeout"])
    numbers["tolerance"] = top.get("tolerance", int, float, list, dict)
    method, options = top.get("method", str), top.section("options").entries
    out = path.parent / Path(top.path("out") or f"{path.stem}.pmto").expanduser()
    source = simulator.only(SIMULATOR_KEYS)
    chosen: dict[str, Any] = {"tasks": tasks, "options": options, "robust": robust} | numbers
    setup = Setup(definition, source, path, out, method, **chosen)
    resolve(setup.method_named(method or "auto"))
    return setup
