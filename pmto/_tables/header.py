"""Finds a table's header among titles and comments, and the columns that have the wanted names."""

from __future__ import annotations

import re
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field, replace
from itertools import chain, islice, product
from typing import Any

from pmto._core import Wanted, folded, is_blank, unguarded
from pmto._tables.cells import is_error_value, is_numeric
from pmto._tables.sources import NumberedRows, Reading

HEADER_WITHIN_ROWS = 200
LONGEST_HEADING = 2000
COMMENT_MARKS = ("#", "##", "%", "!", "//")
WITH_UNIT = re.compile(r"(.+?)\s*[(\[](.*)[)\]]\s*")
# What Optuna, MLflow, scikit-learn, Ray Tune, Weights & Biases and DeepHyper put before a name.
_PARAMETER_PREFIX = re.compile(r"(?:params[_.]|param_|user_attrs_|config[/.]|p:)(.+)")
_ANY_RESULT = re.compile(r"values?(_\d+)?")
_RULE = re.compile(r"[\s#]*[-=_+:|]{3,}[-=_+:|\s]*")


@dataclass(frozen=True)
class Header:
    """Row ``number`` of a reading, and the positions in its ``cells`` that each key may have.

    A comment ``mark`` before the names is no cell. ``has_data`` says that numbers stand under them.
    """

    reading: Reading
    number: int = 0
    cells: list[str] = field(default_factory=list)
    found: dict[str, list[int]] = field(default_factory=dict)
    mark: str = ""
    has_data: bool = False

    def rows(self) -> NumberedRows:
        rows = self.reading.rows()
        return ((n, row) for n, row in rows if n > self.number and not self.is_filler(row))

    def is_filler(self, row: Sequence[Any]) -> bool:
        """An empty row, a comment, a rule of dashes, or the header again in joined files."""
        if row and is_numeric(row[0]):
            return False
        if not (filled := [cell for cell in row if not is_blank(cell)]):
            return True
        if is_blank(row[0]) and all(map(is_error_value, filled)):
            return True  # A formula that was filled down past the data.
        first, width = row[0] if isinstance(row[0], str) else "", len(self.cells)
        if _is_rule(filled) and (len(row) != width or len(filled) > 1 or not self.found):
            return True
        if self.reading.is_spaced and (first in COMMENT_MARKS or first[:1] == "#"):
            return first in COMMENT_MARKS or len(row) != width or self._is_repeated(row)
        if first.startswith("# ") or (first.startswith("#") and width > 1 == len(row)):
            if len(filled) == 1 or len(row) != width:
                return True
        return self._is_repeated(row)

    def _is_repeated(self, row: Sequence[Any]) -> bool:
        cells = _headings(row, self.reading)
        return cells == self.cells or cells == [self.mark, *self.cells]

    def is_data(self, row: Sequence[Any]) -> bool:
        if self.is_filler(row) or (self.reading.is_spaced and len(row) != len(self.cells)):
            return False
        places = list(chain(*self.found.values())) or range(len(self.cells))
        return any(is_numeric(row[j]) for j in places if j < len(row))

    def differ(self, places: Sequence[int]) -> bool:
        """Whether these columns are more than copies of one another."""
        return any(len({str(row[j : j + 1]) for j in places}) > 1 for _, row in self.rows())


def _is_rule(cells: Sequence[Any]) -> bool:
    return all(isinstance(cell, str) for cell in cells) and bool(_RULE.fullmatch(" ".join(cells)))


def heading(cell: Any) -> str:
    return "" if cell is None else unguarded(str(cell)[:LONGEST_HEADING]).strip().lstrip("\ufeff")


def _headings(row: Sequence[Any], reading: Reading) -> list[str]:
    """Between spaces, a unit in brackets belongs to the name before it."""
    cells: list[str] = []
    for text in map(heading, row):
        if reading.is_spaced and cells and re.fullmatch(r"\(.*\)|\[.*\]", text):
            cells[-1] += f" {text}"
        else:
            cells.append(text)
    return cells


def _locate(header: list[str], required: Wanted, wanted: Wanted) -> dict[str, list[int]]:
    """Match exact names first, then any spelling, then a spelling with a unit after it.

    Before all those comes a parameter's name behind another tool's prefix, since that tool's own
    ``duration`` or ``number`` is not the parameter of that name. After them all comes ``value``,
    for a result that has a name.
    """

    def loose(text: str) -> str:
        return folded(text.lstrip("#"))

    def without_unit(text: str) -> str:
        return loose(match[1]) if (match := WITH_UNIT.fullmatch(text)) else ""

    found: dict[str, list[int]] = {}
    for j, text in enumerate(header):
        if (prefixed := _PARAMETER_PREFIX.fullmatch(text)) and text not in chain(*wanted.values()):
            for key in wanted.keys() & {f"x.{prefixed[1]}", f"task.{prefixed[1]}"}:
                found.setdefault(key, []).append(j)
    ways: list[tuple[Callable[[str], str], Callable[[str], str]]]
    ways = [(str.strip, str.strip), (loose, loose), (without_unit, loose)]
    spelt = {way: [way[0](text) for text in header] for way in ways}
    for keys, is_late, way in product((required, wanted), (False, True), ways):
        used = set(chain.from_iterable(found.values()))
        free = [(j, text) for j, text in enumerate(spelt[way]) if text and j not in used]
        for key in [key for key in keys if key not in found]:
            for names in _ranks(wanted[key], is_late, keys is (required or wanted)):
                spellings = set(map(way[1], names))
                if places := [j for j, text in free if text in spellings]:
                    found[key] = places
                    break
    return found


def _ranks(names: Sequence[str], is_late: bool, are_rivals: bool) -> list[Sequence[str]]:
    """Return groups of equally good names, the best first. A column's own name beats the others."""
    others = [name for name in names[1:] if bool(_ANY_RESULT.fullmatch(name)) == is_late]
    return [names[: not is_late], *([others] if are_rivals else ([name] for name in others))]


def best_header(reading: Reading, required: Wanted, wanted: Wanted) -> Header:
    """Return the row with most of the names. A title may mention some, but has no data under it."""
    best, most, decisive = Header(reading), -1, required or wanted
    filled = ((n, row) for n, row in reading.rows() if not all(map(is_blank, row)))
    try:
        for number, row in islice(filled, HEADER_WITHIN_ROWS):
            if best.mark and not best.has_data and _is_marks_column(best, row):
                cells = [best.mark, *best.cells]
                best = replace(best, cells=cells, found=_locate(cells, required, wanted), mark="")
            if best.is_data(row):
                best = replace(best, has_data=True)
                if most == len(decisive):
                    break
            if most >= 0 and all(map(is_numeric, row)):
                continue
            cells = _headings(row, reading)
            mark = (
                cells.pop(0)
                if reading.separator and cells[1:] and cells[0] in COMMENT_MARKS
                else ""
            )
            header = Header(reading, number, cells, _locate(cells, required, wanted), mark)
            score = len(header.found.keys() & decisive)
            if score > most or (score == most and _is_title(best, header)):
                best, most = header, score
    except ValueError:
        pass  # Quotes can seem unbalanced under a wrong separator.
    return best


def _is_marks_column(header: Header, row: Sequence[Any]) -> bool:
    fits = len(row) == len(header.cells) + 1 and not header.is_filler(row)
    return fits and (is_numeric(row[0]) or not header.reading.is_spaced)


def _is_title(first: Header, second: Header) -> bool:
    """Whether the first of two rows that have as many of the names is only a title."""
    if first.has_data or first.cells == second.cells or _is_rule(second.cells):
        return False
    if not first.found:
        return len(second.cells) != len(first.cells)
    is_comment = first.mark or first.cells[0].startswith("#")
    return bool(is_comment or first.reading.is_spaced or len(second.cells) > len(first.cells))


def check_mark(header: Header, name: str) -> None:
    """A mark above a column that does not count the rows may also be the start of a comment."""
    if header.mark or not header.cells[1:] or header.cells[0] not in COMMENT_MARKS:
        return
    mark, *names = header.cells
    rows = [row for _, row in islice(header.rows(), HEADER_WITHIN_ROWS) if row[1:]]
    ends_in_tab = header.reading.separator == "\t" and all(is_blank(row[-1]) for row in rows)
    if not header.reading.is_spaced and not ends_in_tab:
        return
    counts = [int(row[0]) if row[0].isdecimal() else -1 for row in rows]
    if min(counts, default=0) < 0 or counts != sorted(set(counts)):
        raise ValueError(
            f"{name} can be read in two ways. If {mark!r} heads a column, the first {names[0]!r} "
            f"is {rows[0][1]}. If it starts a comment, that is {rows[0][0]}. "
            "Remove the mark, and give each column a name"
        )
