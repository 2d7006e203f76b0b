"""Finds a table's header, and reads its columns by name."""

from __future__ import annotations

import re
from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import dataclass, replace
from difflib import get_close_matches
from itertools import chain, islice, product
from typing import Any

import numpy as np

from pmto._core import Wanted, folded, has_options, is_blank, key_of, unguarded
from pmto._tables.cells import Numbers, decimal_marks, is_error_value, option_reader
from pmto._tables.sources import Reading, readings
from pmto._tables.units import contradicts, looks_like_unit
from pmto.problems._base import suggest
from pmto.problems._spaces import Array, Fixed, Parameter, Space

HEADER_WITHIN_ROWS = 200
MOST_ROWS = 2_000_000
LONGEST_HEADING = 2000
# What Optuna, MLflow, scikit-learn, Ray Tune, Weights & Biases and DeepHyper put before a name.
_PARAMETER_PREFIX = re.compile(r"(?:params[_.]|param_|user_attrs_|config[/.]|p:)(.+)")
_WITH_UNIT = re.compile(r"(.+?)\s*[(\[](.*)[)\]]\s*")


class BadCell(ValueError):
    """A cell that will not do. ``column`` is its heading, and ``cause`` says what is wrong."""

    column: str
    cause: str


@dataclass(frozen=True)
class Table:
    """``numbers`` are the rows' numbers as a spreadsheet shows them.

    ``columns`` has the wanted ones by key, and ``others`` the rest by heading, if they were kept.
    """

    name: str
    header: list[str]
    positions: dict[str, int]
    columns: dict[str, list[Any]]
    numbers: list[int]
    last: Sequence[Any]
    separator: str | None
    others: dict[str, list[Any]]

    def __len__(self) -> int:
        return len(self.numbers)

    @property
    def unused(self) -> list[str]:
        return [h for j, h in enumerate(self.header) if h and j not in self.positions.values()]

    def select(self, rows: np.ndarray) -> Table:
        """Return the table of the rows at the rising positions ``rows`` (k,)."""
        if len(rows) == len(self):
            return self
        kept = rows.tolist()
        columns = {key: [cells[row] for row in kept] for key, cells in self.columns.items()}
        numbers = [self.numbers[row] for row in kept]
        return replace(self, columns=columns, numbers=numbers, others={})

    def last_row(self) -> dict[str, Any]:
        return {name: cell for name, cell in zip(self.header, self.last, strict=False) if name}

    def decimal_mark(self) -> str | None:
        cells = list(chain.from_iterable(self.columns.values()))
        if marks := decimal_marks(cells):
            return marks.pop() if len(marks) == 1 else None
        commas = any(isinstance(cell, str) and re.search(r"\d,\d", cell) for cell in cells)
        # Semicolons are the mark of a locale in which 9.000 is nine thousand.
        return None if commas or (self.separator == ";" and len(self.header) > 1) else "."

    def read(self, key: str, convert: Callable[[Any], Any]) -> list[Any]:
        """Convert a column's cells, and name the row and column of one that will not do."""
        converted: list[Any] = []
        try:
            converted.extend(map(convert, self.columns[key]))
        except ValueError as error:
            raise self.bad_cell(len(converted), key, str(error)) from None
        return converted

    def bad_cell(self, index: int, key: str, cause: str) -> BadCell:
        column = self.header[self.positions[key]]
        error = BadCell(f"{self.name}, row {self.numbers[index]}, column {column!r}: {cause}")
        error.column, error.cause = column, cause
        return error

    def codes(self, space: Space, *, bounded: bool = True) -> Array:
        columns = [
            self.column_codes(key_of(space, name), p, bounded=bounded) for name, p in space.items()
        ]
        return np.column_stack(columns) + 0.0

    def column_codes(self, key: str, parameter: Parameter, *, bounded: bool) -> Array:
        if key not in self.columns and isinstance(parameter, Fixed):
            return np.full(len(self), parameter.code)
        unit = getattr(parameter, "unit", "")
        numbers = Numbers(self.columns[key], self.decimal_mark, unit)
        if has_options(parameter):
            option = option_reader(parameter, numbers)
            codes = np.array(self.read(key, lambda cell: parameter.to_code(option(cell))))
        else:
            codes = self._numeric_codes(key, parameter, numbers, unit)
        if bounded and not (allowed := parameter.allows(codes)).all():
            row = int(allowed.argmin())
            cause = f"{self.columns[key][row]} is outside the range, {parameter.describe()}"
            raise self.bad_cell(row, key, cause)
        return codes

    def _numeric_codes(self, key: str, parameter: Parameter, numbers: Numbers, unit: str) -> Array:
        heading = self.header[self.positions[key]]
        stated = _WITH_UNIT.fullmatch(heading)
        if stated and unit and not folded(key).endswith(folded(heading)):
            if contradicts(stated[2], unit):
                raise ValueError(f"{self.name}: the column {heading!r} must be in {unit}")

        def code(cell: Any) -> float:
            if is_blank(cell):
                raise ValueError("the cell is empty")
            return parameter.to_code(numbers(cell))

        return np.array(self.read(key, code))

    def recorded_codes(self, key: str, parameter: Parameter) -> Array:
        """Return the codes (n,) of results, which may lie outside the range but not the scale."""
        codes = self.column_codes(key, parameter, bounded=False)
        if getattr(parameter, "log", False) and (codes <= 0).any():
            raise self.bad_cell(
                int((codes <= 0).argmax()), key, "a log scale needs a number above 0"
            )
        return codes


def _numeric_units(spaces: Iterable[Space]) -> dict[str, str]:
    return {
        key_of(space, name): getattr(parameter, "unit", "")
        for space in spaces
        for name, parameter in space.items()
        if not has_options(parameter)
    }


def option_words(*spaces: Space) -> list[str]:
    choices = [p for space in spaces for p in space.parameters if has_options(p)]
    return [str(option) for choice in choices for option in choice.every_option]


def _heading(cell: Any) -> str:
    return "" if cell is None else unguarded(str(cell)[:LONGEST_HEADING]).strip().lstrip("\ufeff")


def _locate(header: list[str], required: Wanted, wanted: Wanted) -> dict[str, list[int]]:
    """Match exact names first, then any spelling, then a spelling with a unit after it.

    Before all those comes a parameter's name behind another tool's prefix, since that tool's own
    ``duration`` or ``number`` is not the parameter of that name.
    """

    def loose(text: str) -> str:
        return folded(text.lstrip("#"))

    def without_unit(text: str) -> str:
        return loose(match[1]) if (match := _WITH_UNIT.fullmatch(text)) else ""

    found: dict[str, list[int]] = {}
    for j, text in enumerate(header):
        if (prefixed := _PARAMETER_PREFIX.fullmatch(text)) and text not in chain(*wanted.values()):
            for key in wanted.keys() & {f"x.{prefixed[1]}", f"task.{prefixed[1]}"}:
                found.setdefault(key, []).append(j)
    ways: list[tuple[Callable[[str], str], Callable[[str], str]]]
    ways = [(str.strip, str.strip), (loose, loose), (without_unit, loose)]
    for keys, (of_heading, of_name) in product((required, wanted), ways):
        used = set(chain.from_iterable(found.values()))
        spellings = ["" if j in used else of_heading(text) for j, text in enumerate(header)]
        for key in [key for key in keys if key not in found]:
            for name in map(of_name, wanted[key]):
                if places := [j for j, text in enumerate(spellings) if text and text == name]:
                    found[key] = places
                    break
    return found


@dataclass(frozen=True)
class _Header:
    reading: Reading
    number: int
    cells: list[str]
    found: dict[str, list[int]]


def _best_header(reading: Reading, required: Wanted, wanted: Wanted) -> _Header:
    best, best_score = _Header(reading, 0, [], {}), -1
    filled = ((n, row) for n, row in reading.rows() if not all(map(is_blank, row)))
    try:
        for number, row in islice(filled, HEADER_WITHIN_ROWS):
            cells = list(map(_heading, row))
            found = _locate(cells, required, wanted)
            score = len(found.keys() & required)
            if score > best_score:
                best, best_score = _Header(reading, number, cells, found), score
            if score == len(required):
                break
    except ValueError:
        pass  # Quotes can seem unbalanced under a wrong separator.
    return best


def read_table(
    source: Any,
    required: Wanted,
    optional: Wanted | None = None,
    *,
    words: Iterable[str] = (),
    sheet: str | None = None,
    hints: Mapping[str, str] | None = None,
    spaces: Sequence[Space] = (),
    keep_others: bool = False,
) -> Table:
    """Read a CSV, TSV, JSON or xlsx file, its bytes, a data frame or a list of dicts.

    ``spaces`` are those whose parameters are among the columns. Their options are ``words`` too,
    and their constants need no column.
    """
    wanted, words = {**required, **(optional or {})}, [*words, *option_words(*spaces)]
    constants = {key_of(space, name) for space in spaces for name in space.constants}
    required = {key: names for key, names in required.items() if key not in constants}
    name, ways = readings(source, [*words, *chain.from_iterable(wanted.values())])
    if sheet is not None:
        titles = [way.sheet for way in ways if way.sheet]
        if not (ways := [way for way in ways if way.sheet == sheet]):
            raise ValueError(f"{name} has no sheet {sheet!r}. {suggest(sheet, titles)}")
    headers = [_best_header(way, required, wanted) for way in ways]
    sheets = [
        h.reading.sheet for h in headers if h.reading.sheet and h.found.keys() >= required.keys()
    ]
    if len(sheets) > 1:
        raise ValueError(
            f"{name} has such a table on the sheets {sheets}. Choose one as the sheet."
        )
    header = max(
        headers,
        key=lambda h: (
            len(h.found.keys() & required),
            h.reading.separator != " ",
            len(h.found),
            len(h.cells),
        ),
    )
    for key, names in required.items():
        if key not in header.found:
            used = set(chain.from_iterable(header.found.values()))
            others = [cell for j, cell in enumerate(header.cells) if cell and j not in used]
            near = get_close_matches(names[0], others, n=1)
            seen = f"Is it {near[0]!r}?" if near else f"Its header seems to be {header.cells[:30]}."
            hint = (hints or {}).get(key, "")
            raise ValueError(f"{name} has no column {names[0]!r}. {seen} {hint}".rstrip())
    places = list(chain.from_iterable(header.found.values()))
    for key, found in header.found.items():
        if len(found) > 1 or places.count(found[0]) > 1:
            raise ValueError(
                f"{name} is ambiguous: more than one column could be {wanted[key][0]!r}"
            )
    return _below_units(_body(name, header, required, keep_others), _numeric_units(spaces))


def _below_units(table: Table, units: dict[str, str]) -> Table:
    """Check and take off a first row of units. ``units`` has those of the numeric parameters."""
    first = {
        key: cells[0]
        for key, cells in table.columns.items()
        if key in units
        and len(cells) > 1
        and not is_blank(cells[0])
        # A heading may be merged down into this row.
        and _heading(cells[0]) != table.header[table.positions[key]]
    }
    texts = [c for c in first.values() if isinstance(c, str) and not re.match(r"\W*\d(?!/)", c)]
    known = any(looks_like_unit(str(cell), units[key]) for key, cell in first.items())
    if len(texts) < len(first) or not known:
        return table
    for key, cell in first.items():
        if contradicts(cell, units[key]):
            raise table.bad_cell(0, key, f"the unit is {cell.strip()}, but must be {units[key]}")
    others = {heading: cells[1:] for heading, cells in table.others.items()}
    return replace(table.select(np.arange(1, len(table))), others=others)


def _body(name: str, header: _Header, required: Wanted, keep_others: bool) -> Table:
    positions = {key: found[0] for key, found in header.found.items()}
    columns: dict[str, list[Any]] = {key: [] for key in positions}
    others: dict[str, list[Any]] = {}
    filling = [(columns[key], position) for key, position in positions.items()]
    for position, heading in enumerate(header.cells if keep_others else ()):
        if heading and position not in positions.values():
            heading = f"{heading}.{position + 1}" if heading in others else heading
            filling.append((others.setdefault(heading, []), position))
    separator, width = header.reading.separator, len(header.cells)
    needed = max((positions[key] for key in required), default=0) + 1
    numbers: list[int] = []
    last: Sequence[Any] = ()
    for number, row in header.reading.rows():
        if number <= header.number or _is_filler(row, header.cells):
            continue
        if separator and (len(row) < needed or not all(map(is_blank, row[width:]))):
            commas = separator == "," and len(row) > width
            hint = " With decimal commas, separate the columns by semicolons." if commas else ""
            raise ValueError(
                f"{name}, row {number}: it has {len(row)} cells, and the header has {width}.{hint}"
            )
        if len(numbers) == MOST_ROWS:
            raise ValueError(f"{name} has more than the {MOST_ROWS:,} rows that a table may have")
        numbers.append(number)
        last = row
        for cells, position in filling:
            cells.append(row[position] if position < len(row) else None)
    return Table(name, header.cells, positions, columns, numbers, last, separator, others)


def _is_filler(row: Sequence[Any], header: list[str]) -> bool:
    """An empty row, a comment, or the header again where files were joined."""
    if all(map(is_blank, row)):
        return True
    if is_blank(row[0]) and all(is_blank(cell) or is_error_value(cell) for cell in row):
        return True  # A formula that was filled down past the data.
    first = row[0] if isinstance(row[0], str) else ""
    if first.startswith("# ") or (first.startswith("#") and len(header) > 1 == len(row)):
        return not row[1:] or len(row) != len(header) or all(map(is_blank, row[1:]))
    return _heading(first) == header[0] and list(map(_heading, row)) == header
