"""Where trials were really run, by a sheet that came back with its parameters."""

from __future__ import annotations

from contextlib import suppress
from decimal import Decimal, InvalidOperation
from typing import Any

import numpy as np

from pmto._core import has_options, is_blank, key_of
from pmto._tables.reader import Table
from pmto.problems._spaces import Array, Fixed, Integer, Space

# Both are shares of a parameter's range.
MOST_ROUNDING = 0.02  # An 8 in place of 7.6, from 0 to 10, more likely says what was set.
ROUND_OFF = 1e-6  # Single precision stays below this.


def executed_codes(table: Table, space: Space, planned: Array) -> Array:
    """Return ``planned`` (n, D), with the cells that the table changes by more than rounding."""
    codes = planned.copy()
    for j, (name, parameter) in enumerate(space.items()):
        if (key := key_of(space, name)) not in table.columns:
            continue
        rows = np.flatnonzero([not is_blank(cell) for cell in table.columns[key]])
        part = table.select(rows)
        written, asked = part.recorded_codes(key, parameter), planned[rows, j]
        edited = written != asked
        if not has_options(parameter) and not isinstance(parameter, Integer):
            shift = np.abs(parameter.to_unit(written) - parameter.to_unit(asked))
            if isinstance(parameter, Fixed):  # It has no range, so its size stands in.
                shift = np.abs(written - asked) / (abs(parameter.code) or 1)
            digits = np.array(list(map(_last_digit, part.columns[key], written.tolist())))
            rounded = (np.abs(written - asked) <= 0.5001 * digits) & (shift <= MOST_ROUNDING)
            edited = ~rounded & (shift > ROUND_OFF)
        codes[rows[edited], j] = written[edited]
    return codes


def _last_digit(cell: Any, number: float) -> float:
    """Return what the last digit is worth: 0.01 for 8.25 and for "8.00", and 100 for 1200."""
    shown = Decimal(repr(number)).normalize()
    if isinstance(cell, str) and "." in (text := cell.replace(",", ".")):
        with suppress(InvalidOperation):
            shown = Decimal(text) if float(Decimal(text)) == number else shown
    return 10.0 ** min(int(shown.as_tuple().exponent), 300)
