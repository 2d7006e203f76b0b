"""Reads a table's columns by name. Imports, result files and lists of tasks all come this way."""

from __future__ import annotations

import re
from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import dataclass, replace
from difflib import get_close_matches
from itertools import chain
from typing import Any

import numpy as np

from pmto._core import Wanted, folded, has_options, is_blank, key_of
from pmto._tables.cells import Numbers, decimal_marks, is_numeric, option_reader
from pmto._tables.header import WITH_UNIT, Header, best_header, check_mark, heading
from pmto._tables.sources import readings
from pmto._tables.units import contradicts, looks_like_unit
from pmto.problems._base import suggest
from pmto.problems._spaces import Array, Fixed, Parameter, Space

MOST_ROWS = 2_000_000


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
        columns, others = (
            {key: [cells[row] for row in kept] for key, cells in part.items()}
            for part in (self.columns, self.others)
        )
        numbers = [self.numbers[row] for row in kept]
        return replace(self, columns=columns, numbers=numbers, others=others)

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
        title = self.header[self.positions[key]]
        stated = WITH_UNIT.fullmatch(title)
        if stated and unit and not folded(key).endswith(folded(title)):
            if contradicts(stated[2], unit):
                raise ValueError(f"{self.name}: the column {title!r} must be in {unit}")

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
    name: str | None = None,
) -> Table:
    """Read a CSV, TSV, JSON or xlsx file, its bytes, a data frame or a list of dicts.

    ``spaces`` are those whose parameters are among the columns. Their options are ``words`` too,
    and their constants need no column. ``name`` is what errors call a file, in place of its path.
    """
    wanted, words = {**required, **(optional or {})}, [*words, *option_words(*spaces)]
    constants = {key_of(space, name) for space in spaces for name in space.constants}
    required = {key: names for key, names in required.items() if key not in constants}
    name, ways = readings(source, [*words, *chain.from_iterable(wanted.values())], name)
    if sheet is not None:
        titles = [way.sheet for way in ways if way.sheet]
        if not (ways := [way for way in ways if way.sheet == sheet]):
            raise ValueError(f"{name} has no sheet {sheet!r}. {suggest(sheet, titles)}")
    headers = [best_header(way, required, wanted) for way in ways]
    sheets = [
        h.reading.sheet
        for h in headers
        if h.reading.sheet and h.found and h.found.keys() >= required.keys()
    ]
    if len(sheets) > 1:
        raise ValueError(
            f"{name} has such a table on the sheets {sheets}. Choose one as the sheet."
        )
    header = max(
        headers,
        key=lambda h: (
            len(h.found.keys() & (required or wanted)),
            h.has_data,
            not h.reading.is_spaced,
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
    check_mark(header, name)
    _check_one_column_each(header, name, wanted)
    return _below_units(_body(name, header, required, keep_others), _numeric_units(spaces))


def _check_one_column_each(header: Header, name: str, wanted: Wanted) -> None:
    for key, found in header.found.items():
        if len(found) > 1 and header.differ(found):
            both = " and ".join(f"{header.cells[j]!r} (column {j + 1})" for j in found)
            raise ValueError(
                f"{name} is ambiguous: more than one column could be {wanted[key][0]!r}: {both}. "
                "Rename the one that is not meant"
            )
        if len(rivals := [k for k, places in header.found.items() if found[0] in places]) > 1:
            both = " or ".join(repr(wanted[rival][0]) for rival in rivals)
            raise ValueError(
                f"{name} is ambiguous: the column {header.cells[found[0]]!r} could be {both}. "
                "Spell it as the study does"
            )


def _below_units(table: Table, units: dict[str, str]) -> Table:
    """Check and take off a first row of units. ``units`` has those of the numeric parameters."""
    first = {
        key: cells[0]
        for key, cells in table.columns.items()
        if key in units
        and len(cells) > 1
        and not is_blank(cells[0])
        # A heading may be merged down into this row.
        and heading(cells[0]) != table.header[table.positions[key]]
    }
    texts = [c for c in first.values() if isinstance(c, str) and not re.match(r"\W*\d(?!/)", c)]
    known = any(looks_like_unit(str(cell), units[key]) for key, cell in first.items())
    if len(texts) < len(first) or not known:
        return table
    for key, cell in first.items():
        if contradicts(cell, units[key]):
            raise table.bad_cell(0, key, f"the unit is {cell.strip()}, but must be {units[key]}")
    return table.select(np.arange(1, len(table)))


def _body(name: str, header: Header, required: Wanted, keep_others: bool) -> Table:
    positions = {key: found[0] for key, found in header.found.items()}
    columns: dict[str, list[Any]] = {key: [] for key in positions}
    others: dict[str, list[Any]] = {}
    filling = [(columns[key], position) for key, position in positions.items()]
    for position, title in enumerate(header.cells if keep_others else ()):
        if title and position not in positions.values():
            title = f"{title}.{position + 1}" if title in others else title
            filling.append((others.setdefault(title, []), position))
    separator, width = header.reading.separator, len(header.cells)
    needed = max((positions[key] for key in required), default=0) + 1
    numbers: list[int] = []
    short: dict[int, tuple[int, Sequence[Any]]] = {}
    whole: Sequence[Any] = ()
    for number, row in header.rows():
        if separator and (len(row) < needed or not all(map(is_blank, row[width:]))):
            commas = separator == "," and len(row) > width
            hint = " With decimal commas, separate the columns by semicolons." if commas else ""
            raise ValueError(f"{_misfit(name, number, row, width)}{hint}")
        if header.reading.is_spaced and len(row) < width:
            short.setdefault(len(row), (number, row))
        elif header.reading.is_spaced:
            whole = row
        if len(numbers) == MOST_ROWS:
            raise ValueError(f"{name} has more than the {MOST_ROWS:,} rows that a table may have")
        numbers.append(number)
        for cells, position in filling:
            cells.append(row[position] if position < len(row) else None)
    for number, row in short.values():
        # Only a remark in words at the end of a row can be told to be the cell that is absent.
        if not whole or any(map(is_numeric, whole[len(row) :])) or not is_numeric(row[-1]):
            raise ValueError(
                f"{_misfit(name, number, row, width)} Between spaces that can be read in two ways: "
                f"{row[-1]!r} may be {header.cells[len(row) - 1]!r} or {header.cells[-1]!r}. "
                "Write nan in an empty cell, and put a name with a space in quotes"
            )
    return Table(name, header.cells, positions, columns, numbers, separator, others)


def _misfit(name: str, number: int, row: Sequence[Any], width: int) -> str:
    return f"{name}, row {number}: it has {len(row)} cells, and the header has {width}."
