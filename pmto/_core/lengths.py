"""A limited list, or one that a formula reads, keeps the length of the earliest result to count.

Only a curve, which runs along the axis, may have any.
"""

from __future__ import annotations

from collections.abc import Iterable
from dataclasses import replace

import numpy as np

from pmto._core.definition import Definition
from pmto._core.history import OK, History
from pmto.problems._definition import Length, Mark, Outcomes

Lengths = dict[str, Length]


def usual_lengths(definition: Definition, history: History, but: Iterable[int] = ()) -> Lengths:
    """Return the lengths in the trials that have not failed, other than those in ``but``."""
    reader, usual, left_out = definition.reader, Lengths(), set(but)
    for number in map(int, history.told[::-1]):  # They all agree, and the latest lack least.
        if len(usual) == len(reader.possible_lists):
            break
        if number not in left_out and _sets_lengths(history, number):
            usual |= reader.list_lengths(history.outputs.stored(number) or {})
    return usual


def _sets_lengths(history: History, number: int) -> bool:
    return history.status[number] == OK or history.has_mark(number, Mark.UNSCORED)


def with_fixed_lengths(definition: Definition, outcomes: Outcomes, usual: Lengths) -> Outcomes:
    """Fail the rows whose lists differ from the ``usual`` lengths. The others add to those."""
    reader, reasons = definition.reader, {}
    for row in sorted(outcomes.outputs.keys() - outcomes.failed):
        if reason := reader.changed_length(outcomes.outputs[row], usual):
            reasons[row] = reason
        else:
            usual |= reader.list_lengths(outcomes.outputs[row])
    if not reasons:
        return outcomes
    values = outcomes.values.copy()
    values[list(reasons)] = np.nan
    marks = {row: outcomes.marks.get(row, 0) & Mark.STATED_NOISE.value for row in reasons}
    failed = replace(
        outcomes, values=values, reasons=outcomes.reasons | reasons, marks=outcomes.marks | marks
    )
    return failed.marked(reasons, Mark.MISFIT)


def settle_lengths(definition: Definition, history: History) -> None:
    """Judge the lengths again, in a history that has just been mended or carried over."""
    reader, usual = definition.reader, Lengths()
    for number in history.told.tolist() if reader.possible_lists else ():
        was_misfit = history.has_mark(number, Mark.MISFIT)
        if not was_misfit and not _sets_lengths(history, number):
            continue
        stored = history.outputs.stored(number) or {}
        if not was_misfit and not reader.changed_length(stored, usual):
            usual |= reader.list_lengths(stored)
            continue
        raw, point = history.outputs.get(number), history.points[number]
        outcomes = reader.read(raw, point, excused=reader.needed)
        if history.has_mark(number, Mark.STATED_NOISE):
            outcomes = outcomes.with_stated_noise({0: history.noise[number]})
        history.reread(number, with_fixed_lengths(definition, outcomes, usual))
