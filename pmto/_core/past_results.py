"""Each result as it was told, and what it comes to under today's goal."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np

from pmto._core.definition import Definition
from pmto._core.history import OK, History
from pmto._core.lengths import usual_lengths
from pmto.problems._definition import Mark, Outcomes
from pmto.problems._spaces import Array

Names = tuple[str, ...]
# What a standard error is that of: an objective's name, and the formulas behind it.
Subject = tuple[str, ...]


@dataclass(frozen=True)
class Told:
    """The ``outputs`` came with their names, and the ``numbers`` as a plain number or a list.

    ``names`` says which outputs those are, with "" for one that is not known. The goal of the time
    may have been ``unnamed``. A failure has its ``reason``, and what was ``asked`` for then.
    """

    outputs: dict[str, Any] | None = None
    numbers: tuple[float, ...] = ()
    names: Names = ()
    unnamed: bool = False
    asked: Names = ()
    reason: str | None = None
    always_fails: bool = False
    noise: Mapping[Subject, float] = field(default_factory=dict)

    @property
    def named(self) -> dict[str, Any]:
        pairs = zip(self.names, self.numbers, strict=True)
        plain = {name: number for name, number in pairs if name and number == number}
        return plain | (self.outputs or {})

    def with_names(self, names: Names) -> Told:
        first = (self.names[0],)
        noise = {names[:1] if subject == first else subject: e for subject, e in self.noise.items()}
        return replace(self, names=names, noise=noise)


@dataclass(frozen=True)
class Meaning:
    """What a goal's objectives are. An unnamed one has the ``names`` that it had before, if any."""

    names: Names
    subject: Subject

    @classmethod
    def of(cls, definition: Definition) -> Meaning:
        names = definition.goal.names or ("",) * len(definition.goal)
        return cls(names, (names[0], *definition.formulas.texts_behind(names[0])))


def as_told(
    history: History, number: int, definition: Definition, meaning: Meaning, before: Told | None
) -> Told:
    """Return a result that came under ``definition``. It may be a correction of one ``before``."""
    goal, reader, reason = definition.goal, definition.reader, history.reasons.get(number)
    outputs, values = history.outputs.stored(number), history.values[number].tolist()
    unscored = history.has_mark(number, Mark.UNSCORED)
    told = Told(outputs, unnamed=not goal.names)
    if history.status[number] != OK and not unscored:
        always = _always_fails(history, number, definition)
        told = replace(told, reason=reason, asked=reader.needed, always_fails=always)
    elif not goal.names or outputs is None:
        told = replace(told, numbers=tuple(values), names=goal.outputs or meaning.names)
    else:  # In a table, the goal's own columns have the last word.
        pairs = zip(goal.outputs, values, strict=True)
        direct = {n: v for n, v in pairs if n not in definition.formulas and v == v}
        keyed = definition.formulas.keyed_outputs(outputs)
        changed = {name: value for name, value in direct.items() if keyed.get(name) != value}
        told = replace(told, outputs=outputs | changed)
    if before and not told.always_fails:
        told = replace(told, noise=before.noise)
        if told.unnamed and told.numbers:
            held = before.named | (outputs or {})
            others = {name: v for name, v in held.items() if name not in told.names}
            told = replace(told, outputs=others or None)
    if (error := stated_noise(history, number, definition)) is not None:
        told = replace(told, noise={**told.noise, meaning.subject: error})
    return told


def _reread(history: History, number: int, definition: Definition) -> Outcomes:
    return definition.read_result(history.outputs.get(number), history.points[number])


def _always_fails(history: History, number: int, definition: Definition) -> bool:
    """Before format 4 there were no marks, so a failure was told if the outputs show no cause."""
    if (raw := history.outputs.stored(number)) is None:
        return True
    if history.has_mark(number, Mark.STATED_FAILURE | Mark.MISFIT):
        return history.has_mark(number, Mark.STATED_FAILURE)
    reader = definition.reader
    return not (
        _reread(history, number, definition).reasons
        or reader.missing(raw)
        or reader.changed_length(raw, usual_lengths(definition, history))
    )


def stated_noise(history: History, number: int, definition: Definition) -> float | None:
    """Return the standard error that a trial was told with, unless an output gave it."""
    error = history.noise.get(number)
    if error is None or not definition.noise or history.has_mark(number, Mark.STATED_NOISE):
        return error
    return None if _reread(history, number, definition).noise.get(0) == error else error


def derived(
    told: Told, definition: Definition, meaning: Meaning, point: Array, computed: Mapping[str, Any]
) -> Outcomes:
    """Return what a result comes to. An unnamed goal may stand for formulas, now ``computed``."""
    goal, reader = definition.goal, definition.reader
    outputs = {} if told.outputs is None else {0: told.outputs}
    failure = Outcomes(np.full((1, goal.width), np.nan), {0: told.reason or ""}, outputs)
    if told.always_fails or (told.unnamed and not told.numbers and not goal.names):
        return failure.marked([0] if outputs and told.always_fails else [], Mark.STATED_FAILURE)
    if not goal.names and told.unnamed and len(told.numbers) == len(goal):
        outcomes = Outcomes(np.array([told.numbers]), {}, outputs)
    else:
        named = {name: v for name, v in told.named.items() if name not in definition.formulas}
        if not goal.names:
            reader = replace(reader, goal=replace(goal, names=meaning.names))
        # A failure that has nothing of what was asked for is one under any goal.
        has_run = not told.asked or any(named.get(name) is not None for name in told.asked)
        excused = [name for name in reader.needed if has_run and name not in told.asked]
        outcomes = reader.read({**computed, **named}, point, excused=excused)
        is_plain = told.outputs is None and not told.unnamed and told.names == goal.outputs
        shown = told.outputs if is_plain or not told.numbers else named
        outcomes = replace(outcomes, outputs={} if shown is None else {0: shown})
    if told.reason and outcomes.failed:  # The first wording may quote a cell, or name the logs.
        is_same = told.asked == reader.needed and not definition.formulas
        outcomes = failure if is_same or told.reason.startswith(outcomes.reasons[0]) else outcomes
    error = told.noise.get(meaning.subject)
    return outcomes if error is None else outcomes.with_stated_noise({0: error})
