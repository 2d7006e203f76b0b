"""A lookup table's public face, and the answers of anything deployed in Python."""

from __future__ import annotations

from typing import Any

import numpy as np
from numpy.typing import NDArray

from pmto._core import PathLike, counted, warn
from pmto._deploy import TABLE_SUFFIXES, Destination, Export, ExportCheck, Table
from pmto._model.forms import in_form
from pmto.problems._spaces import Array, Points, Space


class LookupTable:
    """Solutions at the nodes of a grid of tasks. Get one from ``TaskModel.table``.

    Real variables are interpolated linearly, in your units. Integers, choices and variables with
    a step come from the nearest node.
    """

    def __init__(self, export: Export) -> None:
        assert isinstance(export.deployed, Table)
        self._export, self._table = export, export.deployed

    @property
    def solution(self) -> Space:
        return self._export.definition.solution

    @property
    def task(self) -> Space:
        return self._export.definition.task

    @property
    def breakpoints(self) -> dict[str, NDArray[Any]]:
        pairs = enumerate(self.task.items())
        return {name: p.to_values(self._table.axis_codes(j)) for j, (name, p) in pairs}

    @property
    def check(self) -> ExportCheck:
        """How it compares with the full model, on fresh tasks."""
        return self._export.check

    def predict(self, task: Points) -> Points:
        """Return the solution for one task or many, in the forms of ``TaskModel.predict``.

        A task beyond the breakpoints gets a warning, and the answer of the nearest within them.
        """
        codes, form = self.task.read(task, bounded=False)
        return in_form(self.solution, answered(self._export, codes), form, task)

    def export(
        self, path: PathLike, *, precision: str = "float64", fallback: Points | None = None
    ) -> ExportCheck:
        """Write a ``.csv``, ``.tsv``, ``.xlsx``, ``.dcm``, or ``.c`` with its ``.h``.

        ``precision`` and ``fallback`` are as in ``TaskModel.export``. Returns ``check``.
        """
        definition = self._export.definition
        self._export.write(
            Destination.declare(path, TABLE_SUFFIXES, definition, precision, fallback)
        )
        return self.check

    def __repr__(self) -> str:
        return f"<LookupTable: {self.check.subject}, task ({self.task}) → ({self.solution})>"


def answered(export: Export, codes: Array) -> Array:
    """Return solutions (n, S) for tasks (n, T), and warn where an exported file sets a flag.

    Python can also repair by the known constraints that are functions, and can search for longer.
    """
    answers, definition = export(codes), export.definition

    def which(marked: NDArray[np.bool_]) -> str:
        first = definition.task.by_name(codes[marked.argmax()])
        return (
            f"{counted(int(marked.sum()), 'task')}, such as {first}"
            if marked.sum() > 1
            else f"{first}"
        )

    points, allowed = definition.repaired(np.hstack([answers.x, codes]))
    if not allowed.all():
        raise ValueError(
            f"no solution that meets the known constraints ({definition.known}) was found for "
            f"{which(~allowed)}"
        )
    if answers.outside.any():
        limits = " or the breakpoints" * isinstance(export.deployed, Table)
        warn(f"Do not rely on answers outside the trained range{limits}: {which(answers.outside)}.")
    if answers.no_solution.any():
        warn(f"There seems to be no feasible solution for {which(answers.no_solution)}.")
    return definition.split(points)[0]
