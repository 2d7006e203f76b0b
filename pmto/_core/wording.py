"""Numbers and points in sentences."""

from __future__ import annotations

import html
from collections.abc import Iterable, Mapping
from typing import Any

import numpy as np

from pmto.problems._definition import Goal
from pmto.problems._spaces import Space


def counted(count: int, noun: str) -> str:
    return f"{count:,} {noun}{'s' * (count != 1)}"


def number(value: Any, digits: int = 4) -> str:
    if not isinstance(value, float):
        return str(value)
    short = float(f"{value:.{digits}g}")
    return f"{short:,.0f}" if 10**digits <= abs(short) < 1e9 else f"{short:.{digits}g}"


def numbers(values: Any, digits: int = 4) -> str:
    """Word one value, or one for each objective."""
    each = [number(value, digits) for value in np.ravel(values).tolist()]
    return each[0] if len(each) == 1 else f"({'; '.join(each)})"


def listed(point: Mapping[str, Any]) -> str:
    return ", ".join(f"{name} = {number(value)}" for name, value in point.items())


def objective_names(goal: Goal, unnamed: str = "objective ") -> list[str]:
    numbered = [f"{unnamed}{index + 1}" for index in range(len(goal))]
    return list(goal.names) or (numbered if len(goal) > 1 else ["value"])


def with_unit(space: Space, name: str) -> str:
    unit = getattr(space[name], "unit", "")
    return f"{name} ({unit})" if unit else name


def notebook_view(title: str, rows: Iterable[tuple[str, Any]]) -> str:
    def cell(tag: str, content: Any) -> str:
        # A notebook would take text between dollar signs for a formula.
        text = html.escape(str(content)).replace("$", "<span>$</span>")
        return f'<{tag} style="text-align: left">{text}</{tag}>'

    lines = (f"<tr>{cell('th', name)}{cell('td', value)}</tr>" for name, value in rows)
    return f"<table>{cell('caption', title)}{''.join(lines)}</table>"
