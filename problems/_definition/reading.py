"""From what a simulator returned to a goal's numbers, through the formulas.

Only the raw outputs are recorded. Objectives, limits, status and noise follow from them and the
declaration in ``ResultReader.read``, whether a result has just come or the study was amended.
"""

from __future__ import annotations

from collections.abc import Container, Iterable, Mapping
from contextlib import suppress
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any

import numpy as np

from pmto.problems._base import positive_number, suggest
from pmto.problems._definition.curves import AxisRule, Length, is_ordered, length_of, mismatch
from pmto.problems._definition.goal import (
    Failure,
    Goal,
    Mark,
    Outcomes,
    as_rows,
    finite_numbers,
    is_misspelt,
    plain,
)
from pmto.problems._formulas import Compiled, Formulas, Run, written
from pmto.problems._spaces import Array, Space, is_number

Lengths = dict[str, int | None]
ECHO_ERROR = 1e-5  # Relative: what six digits leave.
MOST_COMPILED = 64  # Lists that keep changing their length must not fill the memory.


def standard_error(value: Any, name: str = "noise") -> float:
    return positive_number(f"{name}, a standard error,", value, or_zero=True)


def _lengths(outputs: Mapping[str, Any], names: Iterable[str]) -> Lengths:
    return {name: length_of(outputs[name]) for name in names}


@dataclass(frozen=True, eq=False)
class ResultReader:
    """A ``point`` (W,), and a row of ``points``, is a solution's codes and then a task's."""

    solution: Space
    task: Space
    goal: Goal
    formulas: Formulas
    noise: str | None
    axis: str | None
    _compiled: dict[Any, Compiled] = field(default_factory=dict, init=False)

    @cached_property
    def goal_formulas(self) -> tuple[str, ...]:
        return tuple(name for name in dict.fromkeys(self.goal.outputs) if name in self.formulas)

    @cached_property
    def axes(self) -> AxisRule:
        used = self.formulas.outputs(sorted(self.formulas.axes))
        return AxisRule(self.axis, set(map(self.formulas.output_name, used)))

    @cached_property
    def needed(self) -> tuple[str, ...]:
        """The raw outputs without which the goal cannot be computed."""
        direct = [name for name in self.goal.outputs if name not in self.formulas]
        return tuple(dict.fromkeys([*direct, *self.formulas.outputs(self.goal_formulas)]))

    @cached_property
    def _sources(self) -> dict[str, tuple[str, ...]]:
        """The raw outputs behind each of the goal's numbers."""
        formulas = self.formulas
        return {n: formulas.outputs(n) if n in formulas else (n,) for n in self.goal.outputs}

    @cached_property
    def scoring(self) -> set[str]:
        """The raw outputs behind the objectives. Any other may be missing from a result."""
        return {output for name in self.goal.names for output in self._sources[name]}

    @cached_property
    def possible_lists(self) -> tuple[str, ...]:
        """The outputs that are limited, or that the goal's formulas read, by their own names.

        Each keeps its length, unless it runs along the axis.
        """
        keys = self.formulas.outputs(
            [*self.goal_formulas, *(each.name for each in self.goal.limits)]
        )
        return tuple(dict.fromkeys(map(self.formulas.output_name, keys)))

    def missing(self, raw: Mapping[str, Any]) -> list[str]:
        """Return the needed outputs that a result lacks."""
        keyed = self.formulas.keyed_outputs(raw)
        return [name for name in self.needed if keyed.get(name) is None]

    def lists_among(self, lengths: Mapping[str, int]) -> set[str]:
        """Return the series that are taken whole, and not by their last value.

        With a declared axis, those are also the axis and each series that only a limit names.
        """
        lengths = self.formulas.keyed_outputs(lengths)
        lists = self.formulas.lists_among(self.goal.outputs, lengths)
        further = {name: length for name, length in lengths.items() if name not in self.needed}
        for name in self.formulas:
            known = {name: lengths[name] for name in lists}
            lists |= self.formulas.lists_among(name, known | further)
        if self.axis:
            limited = {limit.name for limit in self.goal.limits} - {*self.formulas.outputs()}
            lists |= lengths.keys() & {self.axis, *(limited - self.scoring)}
        return set(map(self.formulas.output_name, lists))

    def read(
        self, returned: Any, point: Array, *, strict: bool = False, excused: Container[str] = ()
    ) -> Outcomes:
        """Read one return value, as ``Goal.read`` does.

        No one had asked for the ``excused`` outputs, so even an objective may lack them.
        """
        if not isinstance(returned, Mapping):
            return self._read_unnamed(returned, strict)
        has_lists = self.goal.limits and any(map(length_of, returned.values()))
        if not self.goal.names or not (self.formulas or self.noise or excused or has_lists):
            return self.goal.read(returned, strict=strict)
        raw = plain(returned)
        try:
            outcomes = self._read_named(raw, point, excused)
            noise = {} if outcomes.reasons else self._noise(raw, point)
        except ValueError as error:
            if strict and not isinstance(error, Failure):
                raise
            return Outcomes(np.full((1, self.goal.width), np.nan), {0: str(error)}, {0: raw})
        if not self.formulas.keys().isdisjoint(raw):  # A trial's own outputs may be passed back.
            results = self.results(raw, point)
            raw = {name: value for name, value in raw.items() if results.get(name, ...) != value}
        return replace(outcomes, outputs={0: raw}, noise=noise)

    def _read_named(self, raw: dict[str, Any], point: Array, excused: Container[str]) -> Outcomes:
        goal, sources, keyed = self.goal, self._sources, self.formulas.keyed_outputs(raw)
        scoring = self.scoring
        absent, spare = [n for n in self.needed if n not in keyed], raw.keys() - self.needed
        for name in absent:
            if name not in excused and (name in scoring or is_misspelt(name, spare)):
                self._refuse_absent(name, raw)
        gaps = {name for name in self.missing(raw) if name not in scoring or name in excused}
        whole = [name for name in sources if gaps.isdisjoint(sources[name])]
        self._check_curves(raw)
        named = keyed | self._goal_results(whole, keyed, point)
        # A stand-in for an objective that is missing lets the goal check the other numbers.
        given = dict.fromkeys(goal.names, 0.0) | {name: named[name] for name in whole}
        outcomes = goal.read(given | self._worst_samples(given, raw), strict=True)
        if outcomes.reasons or gaps.isdisjoint(scoring):
            return outcomes
        outcomes.values[0, [name not in whole for name in goal.outputs]] = np.nan
        lacked = next(name for name in self.needed if name in gaps & scoring)
        outcomes.reasons[0] = f"it has no output {lacked!r}, which the goal needs"
        return outcomes.marked([0], Mark.UNSCORED | Mark(Mark.USELESS * (gaps >= {*self.needed})))

    def _check_curves(self, raw: Mapping[str, Any]) -> None:
        """Fail a result in which a list that has to run along the axis does not."""
        lists = {name: size for name in self.possible_lists if (size := length_of(raw.get(name)))}
        if not lists or (axis := self.axes.axis_of(raw)) is None:
            return
        size = len(raw[axis])
        if self.axis and size > 1 and not is_ordered(finite_numbers(axis, raw[axis])):
            raise Failure(f"the axis {axis!r} must rise throughout, or fall throughout")
        if not (odd := [name for name in lists if lists[name] != size]):
            return
        if self.axis and lists.keys() <= {axis, *odd}:
            if sum(length_of(value) == size for value in raw.values()) == 1:
                raise Failure(mismatch(odd[0], axis, raw))
        if not self._fits(lists):
            mended = [name for name in odd if self._fits(lists | {name: size})]
            if mended or self._fits(dict.fromkeys(lists, size)):
                raise Failure(mismatch((mended or odd)[0], axis, raw))

    def _fits(self, lengths: Mapping[str, int]) -> bool:
        try:
            self.formulas.compile(self.goal_formulas, self.formulas.keyed_outputs(lengths))
        except ValueError:
            return False
        return True

    def _worst_samples(self, given: Mapping[str, Any], raw: Mapping[str, Any]) -> dict[str, float]:
        """A limited curve may have any length, so only its worst sample goes on to the goal."""
        worst = {}
        for limit in self.goal.limits:
            value: Any = given.get(limit.name)
            is_long = (length_of(value) or 0) > 1 and limit.name not in self.goal.names
            if is_long and not length_of(value[0]) and self.axes.axis_of(raw):
                curve = finite_numbers(limit.name, value)
                worst[limit.name] = float(curve[limit.worst(curve)])
        return worst

    def _read_unnamed(self, returned: Any, strict: bool) -> Outcomes:
        if self.goal_formulas and returned is not None and not isinstance(returned, BaseException):
            with suppress(TypeError, ValueError):
                if not np.isfinite(returned).all():
                    return self.goal.read(returned)
            reason = (
                f"the formulas need a dict of the outputs {list(self.needed)}, "
                f"but got {returned!r:.100}"
            )
            if strict:
                raise ValueError(reason)
            return Outcomes(np.full((1, self.goal.width), np.nan), {0: reason})
        return self.goal.read(returned, strict=strict)

    def read_batch(self, returned: Any, points: Array) -> Outcomes:
        """Read what a vectorised function returned."""
        if not self.goal_formulas and not (self.noise and isinstance(returned, Mapping)):
            return self.goal.read_batch(returned, len(points))
        if not isinstance(returned, Mapping):
            rows = list(as_rows(returned, len(points)))
        else:
            columns = {name: as_rows(column, len(points)) for name, column in returned.items()}
            if (outcomes := self._read_columns(columns, points)) is not None:
                return outcomes
            rows = [{n: column[row] for n, column in columns.items()} for row in range(len(points))]
        return Outcomes.join(list(map(self.read, rows, points)))

    def _read_columns(self, columns: dict[str, np.ndarray], points: Array) -> Outcomes | None:
        """The quick way, for a batch of plain numbers in which nothing goes wrong."""
        flat = all(
            isinstance(name, str)
            and c.ndim == 1
            and c.dtype.kind in "fiub"
            and np.isfinite(c).all()
            for name, c in columns.items()
        )
        keyed = self.formulas.keyed_outputs(columns)
        if not flat or self.noise or not keyed.keys() >= set(self.needed):
            return None
        with suppress(ValueError):
            run = self._run(self.goal_formulas, dict.fromkeys(self.needed), keyed, points)
            named = keyed | run.values
            values = np.column_stack([named[name] for name in self.goal.outputs])
            if values.shape == (len(points), self.goal.width) and np.isfinite(values).all():
                copies = {name: column.copy() for name, column in columns.items()}
                return Outcomes(values.astype(np.float64), columns=copies)
        return None

    def _run(
        self, names: tuple[str, ...], lengths: Lengths, arrays: Mapping[str, Any], points: Array
    ) -> Run:
        key = (names, *lengths.items())
        if (compiled := self._compiled.get(key)) is None:
            if len(self._compiled) >= MOST_COMPILED:
                self._compiled.clear()
            compiled = self._compiled[key] = self.formulas.compile(names, lengths)
        return compiled({**arrays, **self._parameter_values(points)})

    def _parameter_values(self, points: Array) -> dict[str, Any]:
        x, task = np.hsplit(points, [len(self.solution)])
        return self.formulas.parameter_values(self.solution.columns(x), self.task.columns(task))

    def _run_one(self, names: tuple[str, ...], raw: Mapping[str, Any], point: Array) -> Run:
        arrays = {
            name: finite_numbers(name, raw[name])[None] for name in self.formulas.outputs(names)
        }
        return self._run(names, _lengths(raw, arrays), arrays, point[None])

    def _goal_results(self, wanted: list[str], raw: dict[str, Any], point: Array) -> dict[str, Any]:
        if not (names := tuple(name for name in wanted if name in self.formulas)):
            return {}
        run = self._run_one(names, raw, point)
        for name in names:
            if name in self.goal.names and run.values[name].ndim > len(run.batch):
                self.formulas.check_numbers(name, _lengths(raw, raw))
            if reason := run.reason(name, (0,) * len(run.batch)):
                raise Failure(reason)
        return {name: run.values[name].ravel().tolist() for name in names}

    def _refuse_absent(self, name: str, raw: dict[str, Any]) -> None:
        if name not in self.goal.outputs:
            self.formulas.check_outputs(_lengths(raw, [n for n in raw if n not in self.formulas]))
        hint = suggest(name, [*raw, *self.formulas])
        raise ValueError(
            f"the goal needs {name!r}, but the simulator returned "
            f"{', '.join(raw) or 'no named output'}." + f" {hint}" * hint.endswith("?")
        )

    def _noise(self, raw: dict[str, Any], point: Array) -> dict[int, float]:
        if self.noise is None:
            return {}
        given = (self.results(raw, point) if self.noise in self.formulas else raw).get(self.noise)
        return {} if given is None else {0: standard_error(given, repr(self.noise))}

    def results(self, raw: Mapping[str, Any], point: Array) -> dict[str, Any]:
        """Return each formula's result. One that cannot be computed is ``None``."""
        results: dict[str, Any] = dict.fromkeys(self.formulas)
        raw = self.formulas.keyed_outputs(raw)
        for name in results:
            with suppress(KeyError, ValueError):
                run = self._run_one((name,), raw, point)
                if np.isfinite(value := run.values[name]).all():
                    results[name] = (value[0] if run.batch else value).tolist()
        return results

    def misfit(self, raw: dict[str, Any]) -> str | None:
        """Say why the formulas cannot work on outputs like these, unless they show a failure."""
        keyed = self.formulas.keyed_outputs(raw)
        try:
            with suppress(Failure):
                for name in keyed.keys() & {*self.needed, *self.formulas.outputs()}:
                    finite_numbers(name, keyed[name])
                if self.axis and self.axis not in raw:
                    raise ValueError(
                        f"axis names {self.axis!r}, which the simulator did not return. "
                        f"{suggest(self.axis, raw)}"
                    )
                self._check_curves(raw)
                self.formulas.check_outputs(_lengths(raw, raw))
                for name in (name for name in self.needed if name not in keyed):
                    self._refuse_absent(name, raw)
                self.formulas.check_numbers(self.goal.names, _lengths(keyed, keyed))
        except ValueError as error:
            return str(error)
        return None

    def missing_noise(self, raw: dict[str, Any]) -> str | None:
        if self.noise is None or self.noise in raw or self.noise in self.formulas:
            return None
        return (
            f"noise names {self.noise!r}, but a result has only {', '.join(raw)}. "
            "It is used without a standard error."
        )

    def hidden_output(self, raw: Mapping[str, Any], point: Array) -> str | None:
        """Say so if a formula reads a parameter, and an output of that name differs from it."""
        for name in sorted(self.formulas.bare_parameters & raw.keys()):
            [value] = self._parameter_values(point[None])[name].tolist()
            if (output := raw[name]) is not None and not _is_echo(output, value):
                role, spelling = "x" if name in self.solution.names else "task", written(name)
                return (
                    f"The simulator returns an output {name!r} that differs from the parameter of "
                    f"that name, and the formulas read the parameter. Write output.{spelling} for "
                    f"the output, or {role}.{spelling} to say that the parameter is meant."
                )
        return None

    def list_lengths(self, raw: Mapping[str, Any]) -> dict[str, Length]:
        """Return the length of each of the ``possible_lists`` that a result has."""
        return self.axes.lengths(raw, [n for n in self.possible_lists if raw.get(n) is not None])

    def changed_length(self, raw: Mapping[str, Any], usual: Mapping[str, Length]) -> str | None:
        for name, length in self.list_lengths(raw).items():
            if reason := self.axes.change(name, raw, length, usual.get(name, length)):
                return reason
        return None


def _is_echo(output: Any, value: Any) -> bool:
    """A program may print its inputs again, in fewer digits."""
    if is_number(output) and is_number(value):
        return abs(output - value) <= ECHO_ERROR * abs(value)
    return bool(output == value)
