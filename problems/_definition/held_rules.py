"""Known constraints with some task parameters put in: held ones, or each of some disturbances."""

from __future__ import annotations

import ast
import math
from collections.abc import Callable, Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass
from itertools import chain, product
from typing import Any

import numpy as np

from pmto.problems._definition.expressions import EQUALITIES, rule_source
from pmto.problems._definition.known import InputConstraints, Rule
from pmto.problems._formulas import Source, written
from pmto.problems._spaces import Choice, Space

MOST_CASES, LEVELS = 128, (1, 9, 5, 3, 2)  # The levels of each range, by the number of ranges.
Place = tuple[str, str]  # A role and a name.
TESTS: dict[type, Callable[[Any, Any], bool]] = {
    **EQUALITIES,
    ast.In: lambda value, options: value in options,
    ast.NotIn: lambda value, options: value not in options,
}


@dataclass(frozen=True)
class _HeldFunction:
    """It gets a task of the space ``narrow``, and calls ``function`` with one of ``whole``."""

    function: Callable[[Any, Any], Any]
    narrow: Space
    whole: Space
    values: Mapping[str, Any]

    def __call__(self, x: Any, task: Any) -> Any:
        given = task if self.narrow.named else dict(zip(self.narrow, task, strict=True))
        full = {
            name: self.values[name] if name in self.values else given[name] for name in self.whole
        }
        return self.function(x, full if self.whole.named else np.array([*full.values()]))


def with_held(
    known: InputConstraints,
    solution: Space,
    task: Space,
    held: Mapping[str, Any],
    varied: Sequence[str],
) -> InputConstraints:
    """Return rules on these spaces, for the ``held`` task values and all ``varied`` ones.

    A varied parameter is taken at even steps from end to end, or at each of its options.
    """
    rules: list[Rule | None] = []
    constants = {("x", name): value for name, value in solution.constants.items()}
    for rule in known.rules:
        each = [{**held, **case} for case in _cases(known.task, _named(rule, known, varied))]
        if isinstance(rule, str):
            source = rule_source(rule)
            for values in each:
                given = constants | {("task", name): value for name, value in values.items()}
                rules.append(source.replaced(_changes(source, source.tree, known, given)))
        else:
            rules += [rule and _HeldFunction(rule, task, known.task, values) for values in each]
    return InputConstraints(tuple(rules), solution, task)


def _named(rule: Rule | None, known: InputConstraints, names: Sequence[str]) -> Sequence[str]:
    if not isinstance(rule, str):
        return names
    source = rule_source(rule)
    found = {_parameter(source, node, known) for node in ast.walk(source.tree)}
    return [name for name in names if ("task", name) in found]


def _cases(space: Space, names: Sequence[str]) -> list[dict[str, Any]]:
    """Return a grid with the ends of each range. Of too many cases, a fixed sample is taken."""
    units = np.linspace(0, 1, LEVELS[min(len(names), len(LEVELS) - 1)])
    each = [
        p.options if isinstance(p, Choice) else p.to_values(np.unique(p.from_unit(units))).tolist()
        for p in map(space.__getitem__, names)
    ]
    if math.prod(sizes := list(map(len, each))) <= MOST_CASES:
        return [dict(zip(names, case, strict=True)) for case in product(*each)]
    picks = np.random.default_rng(0).integers(sizes, size=(MOST_CASES, len(names))).tolist()
    return [{n: own[k] for n, own, k in zip(names, each, row, strict=True)} for row in picks]


def _parameter(source: Source, node: ast.AST, known: InputConstraints) -> Place | None:
    """Read ``name``, ``x.name``, ``task["odd name"]`` or ``task[0]``."""
    spaces = {"x": known.solution, "task": known.task}
    match node:
        case ast.Attribute(ast.Name(role)) if role in spaces:
            return role, source.name(node)
        case ast.Subscript(ast.Name(role), ast.Constant() | ast.UnaryOp()) if role in spaces:
            key = ast.literal_eval(node.slice)
            return role, key if isinstance(key, str) else spaces[role].names[key]
        case ast.Name():
            name = source.name(node)
            return next(((role, name) for role in spaces if name in spaces[role].names), None)
    return None


def _changes(
    source: Source, node: ast.expr, known: InputConstraints, values: Mapping[Place, Any]
) -> list[tuple[ast.expr, str]]:
    """Return the parts of a rule that change, with their new texts, from left to right."""
    if place := _parameter(source, node, known):
        if place[0] == "task" and place in values:
            return [(node, f"({values[place]!r})")]
        # The places in a list of parameters change, so an index becomes a name.
        return [(node, f"{place[0]}.{written(place[1])}")] * isinstance(node, ast.Subscript)
    if isinstance(node, ast.Compare) and (decided := _decided(source, node, known, values)):
        return [(node, decided)]
    parts = node.args if isinstance(node, ast.Call) else ast.iter_child_nodes(node)
    inner = (_changes(source, part, known, values) for part in parts if isinstance(part, ast.expr))
    return sorted(chain.from_iterable(inner), key=lambda change: change[0].col_offset)


def _decided(
    source: Source, node: ast.Compare, known: InputConstraints, values: Mapping[Place, Any]
) -> str | None:
    """Return what stands for a test of a held choice, whose other options are no longer known."""
    [sign, *more], sides = node.ops, (node.left, node.comparators[0])
    for own, other in (sides, sides[::-1]):
        if more or (place := _parameter(source, own, known)) not in values or place is None:
            continue
        role, name = place
        is_choice = isinstance((known.solution if role == "x" else known.task)[name], Choice)
        if is_choice and type(sign) in TESTS and not _parameter(source, other, known):
            with suppress(ValueError):
                holds = TESTS[type(sign)](values[place], ast.literal_eval(other))
                if role == "task":
                    return "(0 <= 1)" if holds else "(1 <= 0)"
                # A rule must still name a solution parameter.
                return f"(x.{written(name)} {'in' if holds else 'not in'} [{values[place]!r}])"
    return None
