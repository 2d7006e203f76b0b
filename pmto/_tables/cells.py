"""Single cells: numbers as people and programs write them, and the options of a choice."""

from __future__ import annotations

import re
from collections import Counter
from collections.abc import Callable, Iterable
from contextlib import suppress
from typing import Any

from pmto._core import folded, is_blank, labels, unguarded
from pmto._tables.units import in_unit
from pmto.problems._spaces import Choice, Fixed

_SIGNS = str.maketrans(
    "−–\u00a0\u202f\u2009’－．０１２３４５６７８９",
    "--   '-.0123456789",
    "\ufeff\u200b\u200e\u200f",
)
_PLAIN = re.compile(r"([+-]?(?:\d+\.?\d*|\.\d+))(?:[eEdDqQ]([+-]?\d+))?", re.ASCII)
_SHORT_EXPONENT = re.compile(r"([+-]?\d?\.\d+)([+-]\d{3})", re.ASCII)  # Fortran's 1.5-103.
# A number that every locale reads alike, unlike 1.234.
_SURE = re.compile(r"(?![+-]?[1-9]\d{0,2}\.\d{3}$)[+-]?\d+(\.\d*)?([eE][+-]?\d+)?", re.ASCII)
_NUMERIC = re.compile(r"\s*[-+−]?([.,]?\d[\d.,]*([edq]?[-+]?\d+)?|nan|inf(inity)?)\s*", re.I)
_NOT_FINITE = re.compile(r"[+-]?(nan|inf|infinity)", re.IGNORECASE)
_EITHER = re.compile(r"[+-]?[1-9]\d{0,2}([.,])\d{3}")
_GROUPED = re.compile(r"([+-]?[1-9]\d{0,2}([., '])(?:\d{2,3}\2)*\d{3})(?:(?!\2)([.,])(\d*))?")
_TRUTH = {
    **dict.fromkeys(("true", "yes", "y", "t", "1", "1.0", "wahr", "vrai", "verdadero"), True),
    **dict.fromkeys(("false", "no", "n", "f", "0", "0.0", "falsch", "faux", "falso"), False),
}
_WITH_SUFFIX = re.compile(r"([+-]?[\d.,]*\d\.?(?:[eE][+-]?\d+)?) *((?:[^\W\d]|[%°])[^\s.,]{0,20})")
# Excel's errors in any language, such as #REF! and #WERT!, and LibreOffice's numbered ones.
_ERROR_VALUE = re.compile(r"#[¡¿]?[\w/.]+[!?]|#(n/?[abdv]|getting_data)|err:\d{3}", re.IGNORECASE)
_NOT_MEASURED = re.compile(r"[<#]?n/?[av]>?|none|null|nan", re.IGNORECASE)
_NO_RESULT = re.compile(r"<?n/?a>?|none|null|fail(ed)?|error", re.IGNORECASE)


def parse_number(text: str) -> float:
    """Read a number with a decimal point, Fortran's ``1.5D+03`` included."""
    plain = text.translate(_SIGNS).strip()
    if match := _PLAIN.fullmatch(plain) or _SHORT_EXPONENT.fullmatch(plain):
        return float(f"{match[1]}e{match[2] or 0}")
    if _NOT_FINITE.fullmatch(plain):
        return float(plain)
    raise ValueError(f"{text[:80]!r} is not a number")


def parse_list(text: str) -> list[float | None] | None:
    """Read numbers in square brackets. Return ``None`` for any text without those.

    They are parted by semicolons, or else by commas, or else by spaces.
    """
    if not ((text := text.strip()).startswith("[") and text.endswith("]")):
        return None
    inner = text[1:-1].strip().rstrip(",;")
    if ";" in inner:
        entries = inner.replace(",", ".").split(";")
    else:
        entries = inner.split(",") if "," in inner else inner.split()
    return [None if is_no_result(entry) else parse_number(entry) for entry in entries]


def is_numeric(cell: Any) -> bool:
    """Whether a cell looks like a number, with either decimal mark."""
    if isinstance(cell, str):
        return len(cell) < 100 and bool(_NUMERIC.fullmatch(cell))
    return isinstance(cell, int | float)


def is_no_result(cell: Any) -> bool:
    return isinstance(cell, str) and bool(
        _NO_RESULT.fullmatch(cell.strip()) or is_error_value(cell)
    )


def is_gap(cell: Any) -> bool:
    """Whether a cell says only that nothing was measured, and not that something went wrong."""
    if isinstance(cell, str) and _NOT_MEASURED.fullmatch(cell.strip()):
        return True
    return is_blank(cell) or (isinstance(cell, float) and cell != cell)


def is_error_value(cell: Any) -> bool:
    return isinstance(cell, str) and bool(_ERROR_VALUE.fullmatch(cell.strip()))


def truth_of(cell: Any) -> bool | None:
    return _TRUTH.get(folded(str(cell)))


def decimal_marks(cells: Iterable[Any]) -> set[str]:
    """Return the decimal marks that the cells show beyond doubt."""
    marks = set()
    for cell in cells:
        if isinstance(cell, str) and not _EITHER.fullmatch(cell := cell.translate(_SIGNS).strip()):
            if grouped := _GROUPED.fullmatch(cell):
                marks.add(grouped[3] or {".": ",", ",": "."}.get(grouped[2], ""))
            elif _PLAIN.fullmatch(cell.replace(",", ".")):
                marks.add("," if "," in cell else "." if "." in cell else "")
    return marks - {""}


class Numbers:
    """Reads a column. ``1,234`` follows the column's other cells, or else the table's."""

    def __init__(
        self, cells: list[Any], table_mark: Callable[[], str | None], unit: str = ""
    ) -> None:
        self._cells, self._table_mark, self._unit = cells, table_mark, unit
        self._mark: str | None = None

    def __call__(self, cell: Any) -> Any:
        if not isinstance(cell, str):
            return cell
        if _SURE.fullmatch(cell):
            return float(cell)
        text = cell.translate(_SIGNS).strip().removeprefix("'")
        if text.startswith('="') and text.endswith('"'):
            text = text[2:-1]
        grouped = _GROUPED.fullmatch(text)
        if grouped and not (_EITHER.fullmatch(text) and self._decimal_mark(text) == grouped[2]):
            return float(f"{grouped[1].replace(grouped[2], '')}.{grouped[4] or 0}")
        with suppress(ValueError):
            return parse_number(text.replace(",", "."))
        hint = ""
        if suffixed := _WITH_SUFFIX.fullmatch(text):
            number = self(suffixed[1])
            try:
                return in_unit(number, suffixed[2], self._unit)
            except ValueError as advice:
                hint = f". {advice}"
        elif text.startswith("="):
            hint = ". If it is a formula, save the file from a spreadsheet, which stores its result"
        raise ValueError(f"{cell[:80]!r} is not a number{hint}")

    def _decimal_mark(self, text: str) -> str:
        if self._mark is None:
            own = decimal_marks(self._cells)
            self._mark = own.pop() if len(own) == 1 else None if own else self._table_mark()
        if self._mark is None:
            whole, decimal = re.sub("[.,]", "", text), float(text.replace(",", "."))
            raise ValueError(
                f"{text!r} is ambiguous: {whole} with a thousands separator, or {decimal} with a "
                f"decimal mark. Write {whole} or {decimal:.4f}"
            )
        return self._mark


def read_output(cell: Any, numbers: Numbers) -> Any:
    """Read a number, a list in square brackets, or a word for true or false."""
    if isinstance(cell, str) and (entries := parse_list(cell)) is not None:
        return entries
    try:
        return numbers(cell)
    except ValueError:
        if (truth := truth_of(cell)) is None:
            raise
        return truth


def option_reader(choice: Choice | Fixed, numbers: Numbers) -> Callable[[Any], Any]:
    exact = dict(zip(map(str, labels(choice)), choice.every_option, strict=True))
    spellings = Counter(map(folded, exact))
    loose = {
        folded(label): option for label, option in exact.items() if spellings[folded(label)] == 1
    }
    options = set(choice.every_option)
    truths = [option for option in choice.every_option if isinstance(option, bool)]

    def read(cell: Any) -> Any:
        if is_blank(cell) or cell != cell:  # A data frame's missing value is NaN.
            for nothing in (None, ""):
                if nothing in options:
                    return nothing
            raise ValueError("the cell is empty")
        if isinstance(cell, int | float) and cell in options:
            return cell
        text = unguarded(str(cell))
        for known, key in ((exact, text), (exact, text.strip()), (loose, folded(text))):
            if key in known:
                return known[key]
        if truth_of(text) in truths:
            return truth_of(text)
        with suppress(ValueError):
            return choice.to_value(choice.to_code(numbers(cell)))
        return cell

    return read
