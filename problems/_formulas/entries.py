"""The entries behind a limit. ``max(stress) ≤ 1`` holds if and only if each stress is at most 1.

A *side* is 1 for an upper bound and −1 for a lower one. The entries of a side are signed so that
the highest of them is ``side`` times the limited number.
"""

from __future__ import annotations

import re
from collections.abc import Iterable
from typing import NamedTuple

from pmto.problems._formulas.graph import Graph, Node

EXTREMES = {1: ("max", "maximum"), -1: ("min", "minimum")}
# No formula's name has a backtick, so no formula is taken for entries.
_KEY = re.compile(r"(?s)(.*)`([+-]1)`((?:\d+:\d+,?)*)")


class Entries(NamedTuple):
    """The highest entry in some ``ranges``, or without those the list of all."""

    name: str
    side: int
    ranges: tuple[tuple[int, int], ...] = ()

    @property
    def key(self) -> str:
        """A name under which ``Formulas`` computes it. Model files hold it."""
        return f"{self.name}`{self.side:+d}`" + ",".join(f"{a}:{b}" for a, b in self.ranges)

    @classmethod
    def read(cls, key: str) -> Entries | None:
        if not (match := _KEY.fullmatch(key)):
            return None
        ranges = tuple((int(a), int(b)) for a, b in re.findall(r"(\d+):(\d+)", match[3]))
        return cls(match[1], int(match[2]), ranges)

    def node(self, graph: Graph, limited: Node) -> Node:
        parts = [
            graph.apply("multiply", part, self.side)
            for part, _ in pieces(graph, limited, self.side)
        ]
        every = graph.join(parts)
        if not self.ranges:
            return every
        return graph.step(
            "max", [graph.join([graph.slice(every, *each) for each in self.ranges])], None
        )


def pieces(graph: Graph, node: Node, side: int) -> list[tuple[Node, str]]:
    """Return numbers or lists, each with its text, whose extreme on that side is ``node``'s."""
    kind, arguments = node.kind, node.arguments
    if kind in (*EXTREMES[side], "widen"):
        return [piece for each in arguments for piece in pieces(graph, each, side)]
    if kind == "negative":
        return _applied(graph, kind, pieces(graph, arguments[0], -side))
    if kind == "abs" and side > 0 and arguments[0].length:
        return pieces(graph, arguments[0], 1) + _applied(
            graph, "negative", pieces(graph, arguments[0], -1)
        )
    for place in range(len(arguments)) if node.length is None else ():
        if direction := _direction(node, place):
            inner = pieces(graph, arguments[place], side * direction)
            if inner[0][0] is not arguments[place]:
                return _applied(graph, kind, inner, arguments[:place], arguments[place + 1 :])
    return [(node, node.text)]


def _direction(node: Node, place: int) -> int:
    """Return 1 if a number surely rises with one of its arguments, −1 if it falls, and else 0."""
    if node.kind in ("add", "subtract"):
        return -1 if node.kind == "subtract" and place else 1
    if node.kind == "multiply" or (node.kind == "divide" and not place):
        factor = node.arguments[1 - place].constant
        return 0 if factor is None else int(factor > 0) - int(factor < 0)
    return 0


def _applied(
    graph: Graph,
    kind: str,
    inner: list[tuple[Node, str]],
    before: Iterable[Node] = (),
    after: Iterable[Node] = (),
) -> list[tuple[Node, str]]:
    return [(graph.apply(kind, *before, node, *after), text) for node, text in inner]
