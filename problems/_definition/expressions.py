"""Conditions written as text, such as ``height <= 5 * width``. They are read, and never run."""

from __future__ import annotations

import ast
import operator
from collections.abc import Callable, Mapping
from functools import reduce
from itertools import pairwise
from typing import Any

import numpy as np

from pmto.problems._base import suggest
from pmto.problems._spaces import Array, Choice, Space

LONGEST_TEXT = 1000
TINY = np.finfo(np.float64).tiny
Columns = Mapping[str, Mapping[str, np.ndarray]]
Term = Callable[[Columns], Any]

ARITHMETIC: dict[type, Any] = {
    ast.Add: np.add,
    ast.Sub: np.subtract,
    ast.Mult: np.multiply,
    ast.Div: np.divide,
    ast.Pow: np.power,
    ast.Mod: np.mod,
    ast.USub: np.negative,
    ast.UAdd: np.positive,
}
FUNCTIONS: dict[str, Any] = {
    name: getattr(np, name) for name in ("abs", "sqrt", "exp", "log", "log10", "sin", "cos", "tan")
}
FOLDS: dict[str, Any] = {"min": np.minimum, "max": np.maximum}
SIGNS = {ast.LtE: 1, ast.Lt: 1, ast.GtE: -1, ast.Gt: -1}
EQUALITIES: dict[type, Any] = {ast.Eq: operator.eq, ast.NotEq: operator.ne}


def step(holds: Any) -> Array:
    return np.where(holds, -1.0, 1.0)


class Condition:
    """Calling it gives each row's excess, which is at most 0 where the condition holds."""

    def __init__(self, text: str, solution: Space, task: Space) -> None:
        self._spaces, self._uses_x = {"x": solution, "task": task}, False
        try:
            if len(text) > LONGEST_TEXT:
                raise ValueError(f"it is longer than {LONGEST_TEXT} characters")
            plain = " ".join(text.splitlines()).translate({0x2264: "<=", 0x2265: ">=", 0xA0: " "})
            self._excess = self._condition(ast.parse(plain.strip(), mode="eval").body)
            if not self._uses_x:
                raise ValueError("it names no solution parameter")
        except (SyntaxError, ValueError, RecursionError, OverflowError, MemoryError) as error:
            cause = f"it is no formula ({error.msg})" if isinstance(error, SyntaxError) else error
            raise ValueError(f"the known constraint {text[:200]!r}: {cause}") from None

    def __call__(self, x: Array, task: Array) -> Array:
        columns = {"x": self._spaces["x"].columns(x), "task": self._spaces["task"].columns(task)}
        with np.errstate(all="ignore"):
            return np.broadcast_to(self._excess(columns), len(x))

    def _condition(self, node: ast.expr) -> Term:
        if isinstance(node, ast.BoolOp):
            fold = np.maximum if isinstance(node.op, ast.And) else np.fmin
            return _folded(fold, list(map(self._condition, node.values)))
        if isinstance(node, ast.UnaryOp) and isinstance(node.op, ast.Not):
            inner = self._condition(node.operand)
            return lambda columns: TINY - inner(columns)
        if not isinstance(node, ast.Compare):
            raise ValueError(f"{ast.unparse(node)} is no comparison, such as a + b <= 1")
        pairs = zip(node.ops, pairwise([node.left, *node.comparators]), strict=True)
        return _folded(np.maximum, [self._comparison(type(op), *sides) for op, sides in pairs])

    def _comparison(self, kind: type, left: ast.expr, right: ast.expr) -> Term:
        if kind in SIGNS:
            one, other, strict = self._number(left), self._number(right), kind in (ast.Lt, ast.Gt)
            return lambda columns: SIGNS[kind] * (one(columns) - other(columns)) + strict * TINY
        if kind not in EQUALITIES:
            raise ValueError("compare with <=, <, >=, >, == or !=")
        for named, given in ((left, right), (right, left)):
            if (found := self._parameter(named)) and isinstance(given, ast.Constant):
                if isinstance(parameter := self._spaces[found[0]][found[1]], Choice):
                    parameter.to_code(given.value)
                    return _is_option(*found, EQUALITIES[kind], given.value)
        one, other = self._number(left), self._number(right)
        return lambda columns: step(EQUALITIES[kind](one(columns), other(columns)))

    def _parameter(self, node: ast.expr) -> tuple[str, str] | None:
        """Read ``name``, ``x.name``, ``task["odd name"]`` or ``x[0]``."""
        if isinstance(node, ast.Name):
            return self._find(node.id, list(self._spaces))
        if not isinstance(node, ast.Attribute | ast.Subscript):
            return None
        if (role := ast.unparse(node.value)) not in self._spaces:
            return None
        name = node.attr if isinstance(node, ast.Attribute) else ast.literal_eval(node.slice)
        return self._find(name, [role])

    def _find(self, name: Any, roles: list[str]) -> tuple[str, str] | None:
        names = [known for role in roles for known in self._spaces[role]]
        name = names[name] if type(name) is int and name < len(names) else name
        owners = [role for role in roles if name in self._spaces[role].names]
        if not owners and name == "pi":
            return None
        if not owners:
            raise ValueError(f"{name!r} is not a parameter. {suggest(name, names)}")
        if len(owners) > 1:
            raise ValueError(f"both spaces have {name!r}; write x.{name} or task.{name}")
        self._uses_x |= owners == ["x"]
        return owners[0], name

    def _number(self, node: ast.expr) -> Term:
        if found := self._parameter(node):
            role, name = found
            options = getattr(self._spaces[role][name], "options", ())
            if not all(isinstance(option, int | float) for option in options):
                raise ValueError(f"{name} is not a number; compare it with == or !=")
            return lambda columns: columns[role][name].astype(np.float64)
        if isinstance(node, ast.Name) or type(getattr(node, "value", None)) in (int, float):
            constant = np.float64(getattr(node, "value", np.pi))
            return lambda _: constant
        if isinstance(node, ast.BinOp | ast.UnaryOp) and type(node.op) in ARITHMETIC:
            parts = [node.left, node.right] if isinstance(node, ast.BinOp) else [node.operand]
            return _applied(ARITHMETIC[type(node.op)], list(map(self._number, parts)))
        if isinstance(node, ast.Call) and not node.keywords:
            name, terms = ast.unparse(node.func), list(map(self._number, node.args))
            if name in FOLDS and len(terms) > 1:
                return _folded(FOLDS[name], terms)
            if name in FUNCTIONS and len(terms) == 1:
                return _applied(FUNCTIONS[name], terms)
        allowed = ", ".join([*FUNCTIONS, *FOLDS])
        raise ValueError(f"{ast.unparse(node)} cannot be read. Use + - * / ** %, and {allowed}")


def _is_option(role: str, name: str, compare: Any, option: Any) -> Term:
    return lambda columns: step(compare(columns[role][name].astype(object), option))


def _applied(function: Any, terms: list[Term]) -> Term:
    return lambda columns: function(*(term(columns) for term in terms))


def _folded(function: Any, terms: list[Term]) -> Term:
    return lambda columns: reduce(function, (term(columns) for term in terms))
