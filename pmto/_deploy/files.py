"""Writing a policy or a table in the format that a file's name asks for, and reading it back."""

from __future__ import annotations

import hashlib
import json
from collections.abc import Collection
from contextlib import ExitStack
from dataclasses import dataclass
from pathlib import Path

from pmto._core import Definition, PathLike, StorageError, as_text, replacing, warn
from pmto._deploy.c_source import c_files, check_file_name, read_c
from pmto._deploy.cells import node_columns
from pmto._deploy.check import ExportCheck
from pmto._deploy.compact import CompactPolicy
from pmto._deploy.onnx_graph import onnx_file, read_onnx
from pmto._deploy.table import Table
from pmto._deploy.workbook import workbook_file
from pmto.problems._base import require

POLICY_SUFFIXES = (".c", ".onnx")
TABLE_SUFFIXES = (".csv", ".tsv", ".xlsx", ".c")
Deployed = CompactPolicy | Table


def checked_destination(path: PathLike, suffixes: Collection[str]) -> Path:
    """Refuse what could not be written, before any time goes into fitting."""
    target = Path(path).expanduser()
    if (suffix := target.suffix.lower()) not in suffixes:
        raise ValueError(
            f"{path} must end in {' or '.join(POLICY_SUFFIXES)} for a compact policy. A lookup "
            f"table needs a grid, and ends in {', '.join(TABLE_SUFFIXES[:-1])} or .c"
        )
    if suffix == ".onnx":
        require("onnx", "onnx", "an ONNX file")
    if suffix == ".c":
        check_file_name(target.stem)
    if not target.parent.is_dir():
        raise StorageError(f"cannot write {path}: there is no folder {target.parent}")
    for each in (target, *[target.with_suffix(".h")] * (suffix == ".c")):
        if each.is_dir():
            raise StorageError(f"cannot write {each}: it is a folder")
    return target


@dataclass(frozen=True, eq=False)
class Export:
    """A policy or a table, with what its files say about it. ``weights`` is (M,)."""

    deployed: Deployed
    definition: Definition
    weights: tuple[float, ...]
    check: ExportCheck

    def write(self, target: Path) -> None:
        """``target`` comes from ``checked_destination``. No file changes unless all are whole."""
        contents = self._contents(target)
        with ExitStack() as stack:
            for path, data in contents.items():
                file = stack.enter_context(replacing(path))
                file.write(data)
                file.flush()

    def warn_if_poor(self) -> None:
        if concerns := self.check.concerns:
            remedy = (
                "More breakpoints may help, and a compact policy can follow a jump."
                if isinstance(self.deployed, Table)
                else "The model file gives the full model's answers."
            )
            warn(f"The {self.check.subject} is poor. {' '.join(concerns)} {remedy}")

    def _contents(self, target: Path) -> dict[Path, bytes]:
        deployed, suffix = self.deployed, target.suffix.lower()
        spaces, mark = (self.definition.task, self.definition.solution), _signature(self.definition)
        if suffix == ".c":
            source, header = c_files(target.stem, deployed, *spaces, self._notes(), mark)
            return {target: source.encode(), target.with_suffix(".h"): header.encode()}
        if isinstance(deployed, CompactPolicy):
            return {target: onnx_file(deployed, *spaces, self._notes(), mark)}
        if suffix == ".xlsx":
            return {target: workbook_file(deployed, *spaces, self._notes())}
        text = as_text(node_columns(deployed, *spaces), "\t" if suffix == ".tsv" else ",")
        # Excel takes a file without the mark for its own code page.
        return {target: text.encode("utf-8" if text.isascii() else "utf-8-sig")}

    def _notes(self) -> list[str]:
        goal, notes = self.definition.goal, [f"Goal: {self.definition.goal}."]
        if len(goal) > 1:
            notes.append(f"Weights: {', '.join(f'{weight:.6g}' for weight in self.weights)}.")
        if self.definition.known:
            notes.append(f"Known constraints: {self.definition.known}.")
        concerns = [f"Warning: {concern}" for concern in self.check.concerns]
        return [*notes, *str(self.check).split("\n"), *concerns]


def read_program(path: Path, definition: Definition) -> Deployed:
    """Read the numbers of an exported C or ONNX file. Nothing in the file is run."""
    is_onnx = path.suffix.lower() == ".onnx"
    if is_onnx:
        require("onnx", "onnx", "an ONNX file")
    data = path.read_bytes()
    try:
        deployed, mark = read_onnx(data) if is_onnx else read_c(data.decode(errors="replace"))
        if mark == _signature(definition):
            deployed(definition.task.code_bounds)  # Arrays that do not fit together show here.
            return deployed
    except (KeyError, IndexError, TypeError, ValueError, OverflowError) as error:
        raise ValueError(f"{path} is damaged, or was not written by pmto export") from error
    raise ValueError(f"{path} was exported for other parameters or options than this study has")


def _signature(definition: Definition) -> str:
    """What must agree for a file's numbers to mean the same: names, order and options."""
    facts = [
        [(name, getattr(parameter, "options", None)) for name, parameter in space.items()]
        for space in (definition.task, definition.solution)
    ]
    return hashlib.sha256(json.dumps(facts).encode()).hexdigest()[:16]
