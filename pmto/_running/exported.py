"""An exported policy or table, read back from its file so that it can be validated."""

from __future__ import annotations

from dataclasses import dataclass
from pathlib import Path

import numpy as np

from pmto._core import Definition, Validation, counted, findings, space_columns
from pmto._deploy import (
    NODES_SHEET,
    POLICY_SUFFIXES,
    TABLE_SUFFIXES,
    Deployed,
    Guard,
    Table,
    read_dcm,
    read_program,
)
from pmto._engine import Engine
from pmto._tables import read_table
from pmto.problems._definition import Mask
from pmto.problems._spaces import Array


@dataclass(frozen=True, eq=False, repr=False)
class ExportValidation(Validation):
    """``n_skipped`` answers broke a known constraint, and so were not evaluated."""

    exported: str = ""
    n_skipped: int = 0

    def __str__(self) -> str:
        opening = (
            f"{self.exported} was tried on {counted(len(self.checks), 'fresh task')}. The expected "
            f"values are those of the model of {counted(self.n_evaluations, 'evaluation')}."
        )
        if self.n_skipped:
            opening += f"\nNot run, as they broke a known constraint: {self.n_skipped} more."
        return super().__str__().replace(findings(self)[0], opening, 1)


@dataclass(frozen=True, eq=False)
class Exported:
    name: str
    deployed: Deployed
    guard: Guard
    definition: Definition

    @classmethod
    def read(cls, path: Path, engine: Engine) -> Exported:
        """The numbers are those that the file has now, with any that were changed by hand."""
        path, definition = path.expanduser(), engine.predictor().definition
        if (suffix := path.suffix.lower()) not in (suffixes := {*POLICY_SUFFIXES, *TABLE_SUFFIXES}):
            raise ValueError(f"{path} must end in one of {', '.join(sorted(suffixes))}")
        if not path.is_file():
            raise FileNotFoundError(f"there is no file {path}")
        if suffix in POLICY_SUFFIXES:
            return cls(str(path), *read_program(path, definition), definition)
        return cls(str(path), read_lookup_table(path, definition), Guard(), definition)

    def narrowed(self, low: Array, high: Array) -> tuple[Array, Array]:
        """Keep a box of task features to the range that the file serves."""
        space, ranges = self.definition.task, self.deployed.ranges
        low, high = low.copy(), high.copy()
        for j, (parameter, block) in enumerate(zip(space.parameters, space.blocks, strict=True)):
            if hasattr(parameter, "low"):
                ends = np.array([ranges["low"][j], ranges["high"][j]])
                if (ends != parameter.code_bounds).any():
                    least, most = parameter.to_unit(ends)
                    low[block], high[block] = (end[block].clip(least, most) for end in (low, high))
        return low, high

    def solve(self, tasks: Array) -> tuple[Array, Mask]:
        """Return the answers (n, S) as they are, and whether each meets the known constraints."""
        x = self.guard.answers(self.deployed, tasks).x
        space, known = self.definition.solution, self.definition.known
        if (beyond := space.beyond(x)).any():
            name = space.names[beyond.any(axis=0).argmax()]
            raise ValueError(
                f"{self.name} gives values of {name!r} that the study does not allow "
                f"({space[name].describe()}). Export it again"
            )
        allowed = known.allows(x, tasks) if known else np.ones(len(x), dtype=bool)
        if not allowed.any():
            raise ValueError(f"each answer of {self.name} breaks the known constraints ({known})")
        return x, allowed

    def validation(self, found: Validation, n_skipped: int) -> Validation:
        return ExportValidation(found.checks, found.n_evaluations, (), self.name, n_skipped)


def read_lookup_table(path: Path, definition: Definition) -> Table:
    """Read the nodes of a DCM file, or of a table with a row for each."""
    spaces = (definition.task, definition.solution)
    if path.suffix.lower() == ".dcm":
        return read_dcm(path, *spaces)
    table = read_table(
        path,
        space_columns(*spaces),
        spaces=spaces,
        sheet=NODES_SHEET if path.suffix.lower() == ".xlsx" else None,
    )
    tasks, x = (table.codes(space) for space in spaces)
    try:
        return Table.of_rows(*spaces, tasks, x)
    except ValueError as error:
        raise ValueError(f"{path} is no lookup table: {error}") from None
