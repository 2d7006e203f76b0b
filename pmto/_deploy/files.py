"""Writing a policy or a table in the format that a file's name asks for, and reading it back."""

from __future__ import annotations

import hashlib
import json
from collections.abc import Collection
from contextlib import ExitStack
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

import numpy as np

from pmto._core import Definition, PathLike, StorageError, as_text, decode, listed, replacing, warn
from pmto._deploy.baseline import BaselineRule
from pmto._deploy.c_source import c_files, check_c_destination, read_c
from pmto._deploy.cells import node_columns
from pmto._deploy.check import ExportCheck
from pmto._deploy.compact import Answers
from pmto._deploy.contents import FORMAT, Contents, check_format
from pmto._deploy.dcm import dcm_file
from pmto._deploy.guard import Guard, Repair
from pmto._deploy.onnx_graph import onnx_file, read_onnx
from pmto._deploy.single import PRECISIONS, why_not_single
from pmto._deploy.table import Deployed, Table
from pmto._deploy.workbook import workbook_file
from pmto.problems._base import one_of, require
from pmto.problems._spaces import Array

POLICY_SUFFIXES = (".c", ".onnx")
TABLE_SUFFIXES = (".csv", ".tsv", ".xlsx", ".dcm", ".c")
N_FALLBACK_TASKS = 1024


@dataclass(frozen=True, eq=False)
class Destination:
    """A file to write, and how. ``fallback`` is (S,), as codes."""

    path: Path
    real: Any
    fallback: Array | None

    @classmethod
    def declare(
        cls,
        path: PathLike,
        suffixes: Collection[str],
        definition: Definition,
        precision: str = "float64",
        fallback: Any = None,
    ) -> Destination:
        """Refuse what could not be written, before any time goes into fitting."""
        target = checked_path(path, suffixes)
        real, suffix = PRECISIONS[one_of("precision", precision, PRECISIONS)], target.suffix.lower()
        if real is np.float32:
            if suffix not in POLICY_SUFFIXES:
                raise ValueError(f"float32 goes with a .c or .onnx file. A {suffix} has all digits")
            _refuse_single(why_not_single(definition.task, definition.solution))
        if fallback is None:
            return cls(target, real, None if suffix in (".csv", ".tsv") else _baseline(definition))
        if suffix in (".csv", ".tsv"):
            raise ValueError(f"a {suffix} has no place for a fallback. A .c, .xlsx or .dcm has")
        return cls(target, real, _read_fallback(definition, fallback))


def checked_path(path: PathLike, suffixes: Collection[str]) -> Path:
    target = Path(path).expanduser()
    if (suffix := target.suffix.lower()) not in suffixes:
        raise ValueError(
            f"{path} must end in {' or '.join(POLICY_SUFFIXES)} for a compact policy. A lookup "
            f"table needs a grid, and ends in {', '.join(TABLE_SUFFIXES[:-1])} or .c"
        )
    if suffix == ".onnx":
        require("onnx", "onnx", "an ONNX file")
    if not target.parent.is_dir():
        raise StorageError(f"cannot write {path}: there is no folder {target.parent}")
    for each in (target, *[target.with_suffix(".h")] * (suffix == ".c")):
        if each.is_dir():
            raise StorageError(f"cannot write {each}: it is a folder")
    if suffix == ".c":
        check_c_destination(target)
    return target


def _refuse_single(cause: str | None) -> None:
    if cause:
        raise ValueError(f"float32 cannot serve: {cause}, or export in float64")


def _baseline(definition: Definition) -> Array | None:
    """Return the baseline's solution in the middle of the tasks, if there is a baseline."""
    rule, middle = BaselineRule.of(definition), definition.split(definition.middle)[1]
    return rule.at(middle[None])[0] if rule else None


def _read_fallback(definition: Definition, given: Any) -> Array:
    try:
        x = definition.solution.read_one(given)
    except ValueError as error:
        raise ValueError(f"the fallback must be a solution: {error}") from None
    if known := definition.known:
        unit = np.random.default_rng(0).random((N_FALLBACK_TASKS, len(definition.task)))
        # It may suit only an end of the range, where the others have no solution.
        tasks = definition.task.from_unit(np.clip(1.5 * unit - 0.25, 0, 1))
        if not known.allows(np.tile(x, (len(tasks), 1)), tasks).any():
            raise ValueError(f"the fallback breaks the known constraints ({known}) for every task")
    return x


@dataclass(frozen=True, eq=False)
class Export:
    """A policy or a table, with what its files say about it. ``weights`` is (M,)."""

    deployed: Deployed
    guard: Guard
    definition: Definition
    weights: tuple[float, ...]
    check: ExportCheck

    def __call__(self, codes: Array) -> Answers:
        """Answer tasks (n, T) as the C file does."""
        return self.guard.answers(self.deployed, codes)

    def write(self, destination: Destination) -> None:
        """No file changes unless all are whole."""
        files = self._files(destination)
        checked_path(destination.path, [destination.path.suffix.lower()])  # Fitting takes time.
        with ExitStack() as stack:
            for path, data in files.items():
                file = stack.enter_context(replacing(path))
                file.write(data)
                file.flush()

    def warn_if_poor(self) -> None:
        if concerns := self.check.concerns:
            if self.check.shape:
                remedy = "More breakpoints or a looser shape may help."
            elif isinstance(self.deployed, Table):
                remedy = "More breakpoints may help, and a compact policy can follow a jump."
            else:
                remedy = "The model file gives the full model's answers."
            warn(f"The {self.check.subject} is poor. {' '.join(concerns)} {remedy}")

    def _files(self, destination: Destination) -> dict[Path, bytes]:
        target, definition = destination.path, self.definition
        contents = Contents(
            self.deployed,
            replace(self.guard, fallback=destination.fallback),
            (definition.task, definition.solution),
            destination.real,
            self._notes(destination),
            _signature(definition),
        )
        if contents.real is np.float32:
            _refuse_single(contents.why_not_single)
        if (suffix := target.suffix.lower()) == ".c":
            source, header = c_files(target.stem, contents)
            return {target: source.encode(), target.with_suffix(".h"): header.encode()}
        if writer := {".onnx": onnx_file, ".xlsx": workbook_file, ".dcm": dcm_file}.get(suffix):
            return {target: writer(contents)}
        assert isinstance(self.deployed, Table)
        columns = node_columns(self.deployed, *contents.spaces)
        text = as_text(columns, "\t" if suffix == ".tsv" else ",")
        # Excel takes a file without the mark for its own code page.
        return {target: text.encode("utf-8" if text.isascii() else "utf-8-sig")}

    def _notes(self, destination: Destination) -> list[str]:
        goal, notes = self.definition.goal, [f"Goal: {self.definition.goal}."]
        if len(goal) > 1:
            notes.append(f"Weights: {', '.join(f'{weight:.6g}' for weight in self.weights)}.")
        if self.definition.known:
            notes.append(f"Known constraints: {self.definition.known}.")
        if destination.fallback is not None:
            notes.append(
                f"Fallback: {listed(self.definition.solution.by_name(destination.fallback))}."
            )
        concerns = [f"Warning: {concern}" for concern in self.check.concerns]
        return [*notes, *str(self.check).split("\n"), *concerns]


def read_program(path: Path, definition: Definition) -> tuple[Deployed, Guard]:
    """Read the numbers of an exported C or ONNX file. Nothing in the file is run.

    If it has known constraints, they are taken to be those of the ``definition``.
    """
    is_onnx = path.suffix.lower() == ".onnx"
    if is_onnx:
        require("onnx", "onnx", "an ONNX file")
    data = path.read_bytes()
    try:
        stored = read_onnx(data) if is_onnx else read_c(decode(data))
        if stored.format <= FORMAT and stored.signature == _signature(definition):
            anchors, fallback, known = (
                stored.array("anchors"),
                stored.array("fallback"),
                definition.known,
            )
            repair = Repair.of(known, anchors) if known and anchors.size else None
            deployed, guard = stored.deployed(), Guard(repair, fallback if fallback.size else None)
            # Arrays that do not fit together show here.
            guard.answers(deployed, definition.task.code_bounds)
            return deployed, guard
    except (KeyError, IndexError, TypeError, ValueError, OverflowError) as error:
        raise ValueError(f"{path} is damaged, or was not written by pmto export") from error
    check_format(path, stored.format)
    raise ValueError(f"{path} was exported for other parameters or options than this study has")


def _signature(definition: Definition) -> str:
    """What must agree for a file's numbers to mean the same: names, order and options."""
    facts = [
        [(name, getattr(parameter, "options", None)) for name, parameter in space.items()]
        for space in (definition.task, definition.solution)
    ]
    return hashlib.sha256(json.dumps(facts).encode()).hexdigest()[:16]
