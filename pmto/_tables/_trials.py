"""A study's trials to and from tables."""

from __future__ import annotations

import json
import math
import re
from collections import Counter, defaultdict
from contextlib import suppress
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np

from pmto._definition import Definition
from pmto._files import PathLike, replacing
from pmto._history import OK, STATUSES, Event, History, Ids
from pmto._tables._cells import Numbers, is_blank, unguarded
from pmto._tables._reader import Table, option_words, read_table, space_columns
from pmto._tables._writer import as_text, space_cells
from pmto.problems._goal import Goal, Outcomes, plain
from pmto.problems._parameters import Array, as_float

if TYPE_CHECKING:
    from pmto._study import Study

NOTES = {name: (name,) for name in ("id", "status", "reason", "outputs")}
SEPARATORS = {".csv": ",", ".tsv": "\t"}
_NO_RESULT = re.compile(r"n/?a|none|null|fail(ed)?|error|#(n/a|div/0!|num!|value!)", re.IGNORECASE)


def _value_names(goal: Goal) -> tuple[str, ...]:
    return (*(name for name in goal.names if name not in NOTES), "value")


def _parameter_columns(definition: Definition) -> dict[str, tuple[str, ...]]:
    reserved = [*NOTES, _value_names(definition.goal)[0]]
    return space_columns(definition.solution, definition.task, reserved=reserved)


def trial_columns(definition: Definition, history: History, ids: Ids) -> dict[str, list[Any]]:
    names, numbers = _parameter_columns(definition), ids.tolist()
    x, tasks = definition.split(history.points[ids])
    status, values = history.status[ids], history.values[ids, 0].tolist()
    columns: dict[str, list[Any]] = {"id": numbers}
    columns |= space_cells(definition.solution, x, names) | space_cells(
        definition.task, tasks, names
    )
    columns[_value_names(definition.goal)[0]] = [
        value if state == OK else None for value, state in zip(values, status, strict=True)
    ]
    columns["status"] = [STATUSES[state] for state in status]
    columns["reason"] = [history.reasons.get(number) for number in numbers]
    if history.outputs:
        outputs = map(history.outputs.get, numbers)
        columns["outputs"] = [None if named is None else json.dumps(named) for named in outputs]
    return columns


def export(study: Study, path: PathLike) -> None:
    separator = SEPARATORS.get(Path(path).suffix.lower())
    if separator is None:
        raise ValueError(f"trials are written as .csv or .tsv, not as {path}")
    with study._ledger.reading() as history:
        text = as_text(
            trial_columns(study._definition, history, np.arange(history.size)), separator
        )
    with replacing(path) as file:
        # Without the mark, Excel takes UTF-8 for the local code page.
        file.write(text.encode("ascii" if text.isascii() else "utf-8-sig", "backslashreplace"))


def _outcomes(table: Table, goal: Goal) -> tuple[Outcomes, np.ndarray]:
    """Return every row's outcome, and which rows are finished rather than pending."""
    numbers = Numbers(table.columns["value"], table.decimal_mark)

    def value(cell: Any) -> float:
        if is_blank(cell) or (isinstance(cell, str) and _NO_RESULT.fullmatch(cell.strip())):
            return math.nan
        number = numbers(cell[goal.names[0]] if _holds_objective(cell, goal) else cell)
        return (
            math.nan
            if isinstance(number, float) and not math.isfinite(number)
            else as_float(number)
        )

    values, cells = np.array(table.read("value", value)), table.columns["value"]
    nothing = [None] * len(table)
    status = np.array([str(cell).strip().lower() for cell in table.columns.get("status", nothing)])
    values[status == "failed"] = np.nan
    given, reasons = table.columns.get("reason", nothing), {}
    for row in np.flatnonzero(np.isnan(values)).tolist():
        unstated = "no value was given" if is_blank(cells[row]) else f"the value was {cells[row]}"
        reasons[row] = unstated if is_blank(given[row]) else unguarded(str(given[row]))
    outputs = {}
    for row, cell in enumerate(table.columns.get("outputs", nothing)):
        with suppress(ValueError):  # Someone else's column of this name is no concern of ours.
            named = json.loads(cell) if isinstance(cell, str) else cell or cells[row]
            if isinstance(named, dict):
                outputs[row] = plain(named)
    blank = np.array([is_blank(cell) for cell in cells], dtype=bool)
    return Outcomes(values[:, None], reasons, outputs), ~((status == "pending") & blank)


def _holds_objective(cell: Any, goal: Goal) -> bool:
    return isinstance(cell, dict) and bool(goal.names) and goal.names[0] in cell


def _keys(rows: Array) -> list[str]:
    """Rows to 15 digits, which is what comes back from a spreadsheet."""
    layout = "%.15g," * rows.shape[1]
    return [layout % tuple(row) for row in (rows + 0.0).tolist()]


def add_table(study: Study, source: Any, value: str | None, sheet: str | None) -> tuple[int, Table]:
    definition, ledger = study._definition, study._ledger
    parameters = _parameter_columns(definition)
    taken = {name for names in parameters.values() for name in names}
    values = [value] if value else [n for n in _value_names(definition.goal) if n not in taken]
    table = read_table(
        source,
        parameters | {"value": values},
        {key: names for key, names in NOTES.items() if key != value},
        words=option_words(definition.solution, definition.task),
        sheet=sheet,
        hints={"value": "Say which column holds the result, with value= or --value."},
    )
    points = np.hstack([table.codes(definition.solution), table.codes(definition.task)])
    outcomes, new = _outcomes(table, definition.goal)
    with ledger.writing() as change:
        history = ledger.history
        # Counting, so that a table's own replicates all stay, and stay once.
        held = Counter(_keys(np.hstack([history.points, history.values])[history.told]))
        waiting = defaultdict(list)
        for number, key in zip(
            history.pending, _keys(history.points[history.pending]), strict=True
        ):
            waiting[key].append(number)
        answered = np.full(len(table), -1)
        for row, key in enumerate(_keys(np.hstack([points, outcomes.values]))):
            if new[row] and held[key]:
                held[key] -= 1
                new[row] = False
            elif new[row] and (asked := waiting.get(key[: key.rindex(",", 0, -1) + 1])):
                answered[row] = asked.pop()
        if (told := answered >= 0).any():
            change.events.append(Event(answered[told], None, outcomes.select(told)))
        if (added := new & ~told).any():
            ledger.add(change, points[added], outcomes.select(added))
    return int(new.sum()), table


def tell_table(study: Study, source: Any) -> int:
    """Record rows of ``id`` and ``value``: all of them, or if one is wrong, none."""
    goal = study._definition.goal
    notes = {key: names for key, names in NOTES.items() if key != "id"}
    table = read_table(source, {"id": ("id",), "value": _value_names(goal)}, notes)
    numbers, size = Numbers(table.columns["id"], table.decimal_mark), len(study.trials)
    seen: set[int] = set()

    def trial_id(cell: Any) -> int:
        number = as_float(numbers(cell))
        if not number.is_integer() or not 0 <= number < size:
            raise ValueError(f"there is no trial {cell}")
        if number in seen:
            raise ValueError(f"trial {cell} occurs twice")
        seen.add(int(number))
        return int(number)

    ids = np.array(table.read("id", trial_id), dtype=np.int64)
    outcomes, finished = _outcomes(table, goal)
    if finished.any():
        study._tell(ids[finished], outcomes.select(finished))
    return int(finished.sum())
