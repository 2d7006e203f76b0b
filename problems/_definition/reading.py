"""From what a simulator returned to a goal's numbers, through the formulas.

Only the raw outputs are recorded. A formula's result is computed from them whenever it is needed.
"""

from __future__ import annotations

from collections.abc import Iterable, Mapping
from contextlib import suppress
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any

import numpy as np

from pmto.problems._base import positive_number, suggest
from pmto.problems._definition.goal import Failure, Goal, Outcomes, as_rows, plain
from pmto.problems._formulas import Compiled, Formulas, Run
from pmto.problems._spaces import Array, Space

Lengths = dict[str, int | None]
MOST_COMPILED = 256  # Lists that keep changing their length must not fill the memory.


def standard_error(value: Any, name: str = "noise") -> float:
    return positive_number(f"{name}, a standard error,", value, or_zero=True)


def _lengths(outputs: Mapping[str, Any], names: Iterable[str]) -> Lengths:
    return {n: len(outputs[n]) if isinstance(outputs[n], list) else None for n in names}


def _numbers(name: str, value: Any) -> Array:
    """Return one output, a number or a list of them, as an array."""
    entries = value if isinstance(value, list) else [value]
    if None in entries:
        raise Failure(f"returned None in {name!r}")
    if odd := [entry for entry in entries if not isinstance(entry, int | float)]:
        raise ValueError(f"{name!r} must be a number or a list of numbers, but has {odd[0]!r:.100}")
    try:
        array = np.array(value, dtype=np.float64)
    except OverflowError:
        array = np.array(np.inf)
    if not (finite := np.isfinite(array)).all():
        raise Failure(f"returned {array[~finite][0]} in {name!r}")
    return array


@dataclass(frozen=True, eq=False)
class ResultReader:
    """A ``point`` (W,), and a row of ``points``, is a solution's codes and then a task's."""

    solution: Space
    task: Space
    goal: Goal
    formulas: Formulas
    noise: str | None
    _compiled: dict[Any, Compiled] = field(default_factory=dict, init=False)

    @cached_property
    def goal_formulas(self) -> tuple[str, ...]:
        return tuple(name for name in dict.fromkeys(self.goal.outputs) if name in self.formulas)

    @cached_property
    def needed(self) -> tuple[str, ...]:
        """The raw outputs without which the goal cannot be computed."""
        direct = [name for name in self.goal.outputs if name not in self.formulas]
        return tuple(dict.fromkeys([*direct, *self.formulas.outputs(self.goal_formulas)]))

    def lists_among(self, lengths: Mapping[str, int]) -> set[str]:
        """Return the series that the formulas take whole, and not by their last value."""
        lists = self.formulas.lists_among(self.goal.outputs, lengths)
        further = {name: length for name, length in lengths.items() if name not in self.needed}
        for name in self.formulas:
            known = {name: lengths[name] for name in lists}
            lists |= self.formulas.lists_among(name, known | further)
        return lists

    def read(self, returned: Any, point: Array, *, strict: bool = False) -> Outcomes:
        """Read one return value, as ``Goal.read`` does."""
        if not isinstance(returned, Mapping):
            return self._read_unnamed(returned, strict)
        if not self.formulas and not self.noise:
            return self.goal.read(returned, strict=strict)
        raw = plain(returned)
        try:
            named = raw | self._goal_results(raw, point)
            outcomes = self.goal.read({n: named[n] for n in self.goal.outputs} or raw, strict=True)
            noise = {} if outcomes.reasons else self._noise(raw, point)
        except ValueError as error:
            if strict and not isinstance(error, Failure):
                raise
            return Outcomes(np.full((1, self.goal.width), np.nan), {0: str(error)}, {0: raw})
        if not self.formulas.keys().isdisjoint(raw):  # A trial's own outputs may be passed back.
            results = self.results(raw, point)
            raw = {name: value for name, value in raw.items() if results.get(name, ...) != value}
        return Outcomes(outcomes.values, outcomes.reasons, {0: raw}, noise=noise)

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
        if not flat or self.noise or not columns.keys() >= set(self.needed):
            return None
        with suppress(ValueError):
            run = self._run(self.goal_formulas, dict.fromkeys(self.needed), columns, points)
            named = columns | run.values
            values = np.column_stack([named[name] for name in self.goal.outputs])
            if values.shape == (len(points), self.goal.width) and np.isfinite(values).all():
                copies = {name: column.copy() for name, column in columns.items()}
                return Outcomes(values.astype(np.float64), columns=copies)
        return None

    def _run(
        self, names: tuple[str, ...], lengths: Lengths, arrays: Mapping[str, Any], points: Array
    ) -> Run:
        key, size = (names, *lengths.items()), len(self.solution)
        if (compiled := self._compiled.get(key)) is None:
            if len(self._compiled) >= MOST_COMPILED:
                self._compiled.clear()
            compiled = self._compiled[key] = self.formulas.compile(names, lengths)
        x, task = self.solution.columns(points[:, :size]), self.task.columns(points[:, size:])
        return compiled({**arrays, **self.formulas.parameter_values(x, task)})

    def _run_one(self, names: tuple[str, ...], raw: Mapping[str, Any], point: Array) -> Run:
        arrays = {name: _numbers(name, raw[name])[None] for name in self.formulas.outputs(names)}
        return self._run(names, _lengths(raw, arrays), arrays, point[None])

    def _goal_results(self, raw: dict[str, Any], point: Array) -> dict[str, float]:
        self._check_returned(raw)
        if not (names := self.goal_formulas):
            return {}
        run = self._run_one(names, raw, point)
        for name in names:
            if run.values[name].ndim > len(run.batch):
                self.formulas.check_numbers(name, _lengths(raw, raw))
            if reason := run.reason(name, (0,) * len(run.batch)):
                raise Failure(reason)
        return {name: run.values[name].item() for name in names}

    def _check_returned(self, raw: dict[str, Any]) -> None:
        if not (missing := [name for name in self.needed if name not in raw]):
            return
        if missing[0] not in self.goal.outputs:
            self.formulas.check_outputs(_lengths(raw, [n for n in raw if n not in self.formulas]))
        hint = suggest(missing[0], [*raw, *self.formulas])
        raise ValueError(
            f"the goal needs {missing[0]!r}, but the simulator returned "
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
        for name in results:
            with suppress(KeyError, ValueError):
                run = self._run_one((name,), raw, point)
                if np.isfinite(value := run.values[name]).all():
                    results[name] = (value[0] if run.batch else value).tolist()
        return results

    def misfit(self, raw: dict[str, Any]) -> str | None:
        """Say why the formulas cannot work on outputs like these, unless they show a failure."""
        try:
            with suppress(Failure):
                for name in raw.keys() & {*self.needed, *self.formulas.outputs()}:
                    _numbers(name, raw[name])
                self.formulas.check_outputs(lengths := _lengths(raw, raw))
                self._check_returned(raw)
                self.formulas.check_numbers(self.goal.outputs, lengths)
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

    def with_fixed_lengths(self, outcomes: Outcomes, earlier: dict[str, Any] | None) -> Outcomes:
        """Fail the rows whose lists are not as long as in ``earlier``, or in the first row."""
        names, reasons = self.formulas.outputs(self.goal_formulas), {}
        for row, raw in sorted(outcomes.outputs.items()):
            if earlier is None:
                earlier = None if row in outcomes.reasons else raw
                continue
            for name in names:
                now, before = raw.get(name), earlier.get(name)
                if list in (type(now), type(before)) and None not in (now, before):
                    sizes = [len(e) if isinstance(e, list) else "no list of" for e in (now, before)]
                    if sizes[0] != sizes[1]:
                        reasons[row] = (
                            f"the list {name!r} has changed its length: it has {sizes[0]} values, "
                            f"and earlier results have {sizes[1]} values"
                        )
        if not reasons:
            return outcomes
        values = outcomes.values.copy()
        values[list(reasons)] = np.nan
        return replace(outcomes, values=values, reasons=outcomes.reasons | reasons)
