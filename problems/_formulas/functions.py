"""The functions that a formula may call, in terms of the graph's steps."""

from __future__ import annotations

import math
from collections.abc import Callable
from functools import partial, reduce
from typing import NamedTuple

import numpy as np

from pmto.problems._formulas import axes
from pmto.problems._formulas.graph import Graph, Node, length_of, one_number, whole_constant


class Function(NamedTuple):
    """``build(graph, *arguments)`` takes from ``fewest`` to ``most`` arguments.

    The one at the position ``axis`` is an axis.
    """

    build: Callable[..., Node]
    usage: str
    fewest: int = 1
    most: float = 1
    axis: int | None = None


def _each(kind: str, graph: Graph, *arguments: Node) -> Node:
    return graph.apply(kind, *arguments)


def _scaled(factor: float, graph: Graph, a: Node) -> Node:
    return graph.apply("multiply", a, factor)


def _folded(kind: str, graph: Graph, *arguments: Node) -> Node:
    return reduce(partial(graph.apply, kind), arguments)


def _reduced(kind: str, graph: Graph, values: Node) -> Node:
    return graph.reduce(kind, values)


def _extreme(of_list: str, of_several: str, graph: Graph, *arguments: Node) -> Node:
    if len(arguments) == 1:
        return _reduced(of_list, graph, *arguments)
    return _folded(of_several, graph, *arguments)


def _mean(graph: Graph, values: Node) -> Node:
    return graph.apply("divide", _reduced("sum", graph, values), length_of(values))


def _rms(graph: Graph, values: Node) -> Node:
    return graph.apply("divide", _reduced("norm", graph, values), math.sqrt(length_of(values)))


def _std(graph: Graph, values: Node) -> Node:
    return _rms(graph, graph.apply("subtract", values, _mean(graph, values)))


def _cumsum(graph: Graph, values: Node) -> Node:
    return graph.step("cumsum", [values], length_of(values))


def _spaced(is_geometric: bool, graph: Graph, first: Node, last: Node, count: Node) -> Node:
    """Both ends are exact, so that a comparison with one holds."""
    if (length := whole_constant(count, "the count")) < 2:
        raise ValueError(f"the count must be at least 2, but is {length}")
    graph.check_length(length)
    start, end = one_number(first).constant, one_number(last).constant
    if start is not None and end is not None and (not is_geometric or (start and end)):
        # As NumPy rounds it, which is how the simulator most likely made its own axis.
        with np.errstate(all="ignore"):
            return graph.constant(
                (np.geomspace if is_geometric else np.linspace)(start, end, length)
            )
    apart, repeated, joined = (
        ("divide", "power", "multiply") if is_geometric else ("subtract", "multiply", "add")
    )
    shares = graph.constant(np.linspace(0, 1, length)[:-1])
    way = graph.apply(repeated, graph.apply(apart, last, first), shares)
    return graph.join([graph.apply(joined, first, way), last])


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
    "clip": Function(Graph.clip, "a, low, high", 3, 3),
    "where": Function(partial(_each, "where"), "condition, a, b", 3, 3),
    "sum": Function(partial(_reduced, "sum"), "list"),
    "mean": Function(_mean, "list"),
    "norm": Function(partial(_reduced, "norm"), "list"),
    "rms": Function(_rms, "list"),
    "std": Function(_std, "list"),
    "len": Function(lambda graph, values: graph.constant(length_of(values)), "list"),
    "dot": Function(Graph.dot, "list, list", 2, 2),
    "diff": Function(lambda graph, values: graph.neighbours("subtract", values), "list"),
    "cumsum": Function(_cumsum, "list"),
    "concat": Function(lambda graph, *parts: graph.join([*parts]), "a, b, ...", 2, math.inf),
    "trapezoid": Function(axes.trapezoid, "list, axis or spacing", 2, 2, axis=1),
    "interp": Function(axes.interp, "at, axis, list", 3, 3, axis=1),
    "argmax": Function(axes.argmax, "curve, axis", 2, 2, axis=1),
    "argmin": Function(axes.argmin, "curve, axis", 2, 2, axis=1),
    "crossing": Function(axes.crossing, "curve, axis, level", 3, 3, axis=1),
    "overshoot": Function(axes.overshoot, "curve, final", 2, 2),
    "rise_time": Function(axes.rise_time, "curve, axis, final", 3, 3, axis=1),
    "settling_time": Function(axes.settling_time, "curve, axis, final, band", 4, 4, axis=1),
    "linspace": Function(partial(_spaced, False), "first, last, count", 3, 3),
    "geomspace": Function(partial(_spaced, True), "first, last, count", 3, 3),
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
