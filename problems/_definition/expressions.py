"""Conditions written as text, such as ``height <= 5 * width``. They are read, and never run."""

from __future__ import annotations

import ast
import operator
from collections.abc import Callable, Mapping
from functools import reduce
from itertools import pairwise
from typing import Any

import numpy as np

from pmto.problems._formulas import Graph, Node, Parameters, Program, Reader, Source
from pmto.problems._spaces import Array, Space

LONGEST_TEXT = 1000
TINY = np.finfo(np.float64).tiny
Term = Callable[[Mapping[str, Array]], Any]

SIGNS = {ast.LtE: 1, ast.Lt: 1, ast.GtE: -1, ast.Gt: -1}
EQUALITIES: dict[type, Any] = {ast.Eq: operator.eq, ast.NotEq: operator.ne}


def step(holds: Any) -> Array:
    return np.where(holds, -1.0, 1.0)


def rule_source(text: str) -> Source:
    return Source(text, f"the known constraint {text[:200]!r}", LONGEST_TEXT)


class Condition:
    """Calling it gives each row's excess, which is at most 0 where the condition holds.

    The sides of its comparisons are formulas of the parameters. ``node`` is the tree of the
    ``source``, or is made of its parts.
    """

    def __init__(self, source: Source, node: ast.expr, solution: Space, task: Space) -> None:
        self._solution, self._task, graph = solution, task, Graph()
        self._source = source
        self._parameters = Parameters(solution, task, {})
        self._reader = Reader(self._source, graph, self._parameters)
        self._sides: dict[str, Node] = {}
        self._excess = self._condition(node)
        if node is source.tree and not any(found.role == "x" for found in self._reader.used):
            raise ValueError(f"{self._source.title}: it names no solution parameter")
        self._program = Program(graph, self._sides, {})

    def __call__(self, x: Array, task: Array) -> Array:
        columns = self._parameters.keyed(self._solution.columns(x), self._task.columns(task))
        with np.errstate(all="ignore"):
            return np.broadcast_to(self._excess(self._program(columns).values), len(x))

    def _condition(self, node: ast.expr) -> Term:
        if isinstance(node, ast.BoolOp):
            fold = np.maximum if isinstance(node.op, ast.And) else np.fmin
            return _folded(fold, list(map(self._condition, node.values)))
        if isinstance(node, ast.UnaryOp) and isinstance(node.op, ast.Not):
            inner = self._condition(node.operand)
            return lambda sides: TINY - inner(sides)
        if not isinstance(node, ast.Compare):
            raise self._source.error(node, "this is no comparison, such as a + b <= 1")
        pairs = zip(node.ops, pairwise([node.left, *node.comparators]), strict=True)
        return _folded(np.maximum, [self._comparison(op, *sides) for op, sides in pairs])

    def _comparison(self, sign: ast.cmpop, left: ast.expr, right: ast.expr) -> Term:
        if test := self._reader.option_test(sign, left, right):
            holds = self._side(test)
            return lambda sides: step(sides[holds] == 1)
        if (kind := type(sign)) not in SIGNS and kind not in EQUALITIES:
            raise self._source.error(left, "compare with <=, <, >=, >, == or !=")
        one, other = self._side(self._reader.number(left)), self._side(self._reader.number(right))
        if kind in EQUALITIES:
            return lambda sides: step(EQUALITIES[kind](sides[one], sides[other]))
        margin = TINY if kind in (ast.Lt, ast.Gt) else 0.0
        return lambda sides: SIGNS[kind] * (sides[one] - sides[other]) + margin

    def _side(self, node: Node) -> str:
        """Have the program compute a node, and return its name among the values."""
        name = str(len(self._sides))
        self._sides[name] = node
        return name


def _folded(function: Any, terms: list[Term]) -> Term:
    return lambda sides: reduce(function, (term(sides) for term in terms))
