"""The functions that a formula may call, in terms of the graph's steps."""

from __future__ import annotations

import math
from collections.abc import Callable
from functools import partial, reduce
from typing import NamedTuple

import numpy as np

from pmto.problems._formulas.graph import (
    Graph,
    Node,
    check_length,
    length_of,
    one_number,
    whole_constant,
)


class Function(NamedTuple):
    """``build(graph, *arguments)`` takes from ``fewest`` to ``most`` arguments."""

    build: Callable[..., Node]
    usage: str
    fewest: int = 1
    most: float = 1


def _each(kind: str, graph: Graph, *arguments: Node) -> Node:
    return graph.apply(kind, *arguments)


def _scaled(factor: float, graph: Graph, a: Node) -> Node:
    return graph.apply("multiply", a, factor)


def _folded(kind: str, graph: Graph, *arguments: Node) -> Node:
    return reduce(partial(graph.apply, kind), arguments)


def _reduced(kind: str, graph: Graph, values: Node) -> Node:
    length_of(values)
    return graph.step(kind, [values], None)


def _extreme(of_list: str, of_several: str, graph: Graph, *arguments: Node) -> Node:
    if len(arguments) == 1:
        return _reduced(of_list, graph, *arguments)
    return _folded(of_several, graph, *arguments)


def _clip(graph: Graph, a: Node, low: Node | float, high: Node | float) -> Node:
    return graph.apply("minimum", graph.apply("maximum", a, low), high)


def _mean(graph: Graph, values: Node) -> Node:
    return graph.apply("divide", _reduced("sum", graph, values), length_of(values))


def _rms(graph: Graph, values: Node) -> Node:
    return graph.apply("divide", _reduced("norm", graph, values), math.sqrt(length_of(values)))


def _std(graph: Graph, values: Node) -> Node:
    return _rms(graph, graph.apply("subtract", values, _mean(graph, values)))


def _dot(graph: Graph, a: Node, b: Node) -> Node:
    _check_alike(a, b)
    return _reduced("sum", graph, graph.apply("multiply", a, b))


def _check_alike(a: Node, b: Node) -> None:
    if length_of(a) != length_of(b):
        raise ValueError(f"lists of {a.length} and {b.length} values cannot be combined")


def _neighbours(kind: str, graph: Graph, values: Node) -> Node:
    if length_of(values) < 2:
        raise ValueError("a list of at least two values is needed")
    return graph.apply(kind, graph.slice(values, 1, None), graph.slice(values, None, -1))


def _cumsum(graph: Graph, values: Node) -> Node:
    return graph.step("cumsum", [values], length_of(values))


def _trapezoid(graph: Graph, heights: Node, axis: Node) -> Node:
    widths = axis
    if axis.length:
        _check_alike(heights, axis)
        widths = _neighbours("subtract", graph, axis)
    doubled = graph.apply("multiply", _neighbours("add", graph, heights), widths)
    return _scaled(0.5, graph, _reduced("sum", graph, doubled))


def _interp(graph: Graph, at: Node, axis: Node, heights: Node) -> Node:
    """Add to the first height the share of each rise that lies before ``at``."""
    _check_alike(axis, heights)
    widths = _neighbours("subtract", graph, axis)
    if widths.constant is not None and not (widths.constant > 0).all():
        raise ValueError("the axis must rise from each value to the next")
    if not graph.safe:
        widths = graph.apply("where", graph.apply("greater", widths, 0), widths, np.nan)
    passed = graph.apply("subtract", one_number(at), graph.slice(axis, None, -1))
    shares = _clip(graph, graph.apply("divide", passed, widths), 0, 1)
    risen = _dot(graph, shares, _neighbours("subtract", graph, heights))
    return graph.apply("add", graph.index(heights, 0), risen)


def _shares(graph: Graph, count: Node) -> Node:
    if (length := whole_constant(count, "the count")) < 2:
        raise ValueError(f"the count must be at least 2, but is {length}")
    check_length(length)
    return graph.constant(np.linspace(0, 1, length))


def _linspace(graph: Graph, first: Node, last: Node, count: Node) -> Node:
    if first.constant is not None and last.constant is not None:
        # As NumPy rounds it, which is how the simulator most likely made its own axis.
        ends = one_number(first).constant, one_number(last).constant
        with np.errstate(all="ignore"):
            return graph.constant(np.linspace(*ends, length_of(_shares(graph, count))))
    span = graph.apply("subtract", one_number(last), one_number(first))
    return graph.apply("add", first, graph.apply("multiply", span, _shares(graph, count)))


def _geomspace(graph: Graph, first: Node, last: Node, count: Node) -> Node:
    ratio = graph.apply("divide", one_number(last), one_number(first))
    return graph.apply("multiply", first, graph.apply("power", ratio, _shares(graph, count)))


_OF_ONE_NUMBER = (
    *("abs", "sqrt", "exp", "log", "log2", "log10", "sign", "floor", "ceil", "round"),
    *("sin", "cos", "tan", "asin", "acos", "atan", "sinh", "cosh", "tanh"),
)
FUNCTIONS: dict[str, Function] = {
    **{name: Function(partial(_each, name), "a") for name in _OF_ONE_NUMBER},
    "radians": Function(partial(_scaled, math.pi / 180), "a"),
    "degrees": Function(partial(_scaled, 180 / math.pi), "a"),
    "atan2": Function(partial(_each, "atan2"), "y, x", 2, 2),
    "hypot": Function(partial(_folded, "hypot"), "a, b, ...", 2, math.inf),
    "min": Function(partial(_extreme, "min", "minimum"), "list) or min(a, b, ...", 1, math.inf),
    "max": Function(partial(_extreme, "max", "maximum"), "list) or max(a, b, ...", 1, math.inf),
    "clip": Function(_clip, "a, low, high", 3, 3),
    "where": Function(partial(_each, "where"), "condition, a, b", 3, 3),
    "sum": Function(partial(_reduced, "sum"), "list"),
    "mean": Function(_mean, "list"),
    "norm": Function(partial(_reduced, "norm"), "list"),
    "rms": Function(_rms, "list"),
    "std": Function(_std, "list"),
    "len": Function(lambda graph, values: graph.constant(length_of(values)), "list"),
    "dot": Function(_dot, "list, list", 2, 2),
    "diff": Function(partial(_neighbours, "subtract"), "list"),
    "cumsum": Function(_cumsum, "list"),
    "concat": Function(lambda graph, *parts: graph.join([*parts]), "a, b, ...", 2, math.inf),
    "trapezoid": Function(_trapezoid, "list, axis or spacing", 2, 2),
    "interp": Function(_interp, "at, axis, list", 3, 3),
    "linspace": Function(_linspace, "first, last, count", 3, 3),
    "geomspace": Function(_geomspace, "first, last, count", 3, 3),
}
# What other tools call them, where the spelling alone would suggest the wrong function.
OTHER_NAMES = {
    "ln": "log",
    "arcsin": "asin",
    "arccos": "acos",
    "arctan": "atan",
    "arctan2": "atan2",
    "avg": "mean",
    "average": "mean",
    "minimum": "min",
    "maximum": "max",
    "trapz": "trapezoid",
    "logspace": "geomspace",
    "IF": "where",
}
