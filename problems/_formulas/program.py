"""Running a graph on a batch: forwards for values, and backwards for gradients."""

from __future__ import annotations

from collections.abc import Iterable, Mapping
from functools import lru_cache
from operator import itemgetter
from typing import Any, NamedTuple

import numpy as np

from pmto.problems._formulas.graph import Graph, Node
from pmto.problems._formulas.operations import LARGE, Function, saturated
from pmto.problems._spaces import Array

Shape = tuple[int, ...]
LARGEST = np.finfo(np.float64).max
_common_shape = lru_cache(maxsize=256)(np.broadcast_shapes)


class Pullback(NamedTuple):
    """Carries a gradient from the slot ``source`` to ``target``. ``fetch`` gets its operands."""

    function: Function
    fetch: Function
    source: int
    target: int
    last_of_source: bool


def _fetcher(slots: list[int]) -> Function:
    return itemgetter(*slots) if len(slots) > 1 else itemgetter(slice(slots[0], slots[0] + 1))


def _tail(length: int | None) -> Shape:
    return () if length is None else (length,)


def _reached(nodes: list[Node], results: Iterable[Node]) -> list[Node]:
    needed = set(results)
    for node in reversed(nodes):
        if node in needed:
            needed.update(node.arguments)
    return [node for node in nodes if node in needed]


class Program:
    """The steps that some results need, as a flat list. Each node's value has a slot.

    ``lengths`` gives the shape of a gradient by a list that no result reads.
    """

    def __init__(
        self, graph: Graph, results: Mapping[str, Node], lengths: Mapping[str, int | None]
    ) -> None:
        self.safe, self.results, self.input_lengths = graph.safe, dict(results), dict(lengths)
        self._nodes = nodes = _reached(graph.nodes, results.values())
        self.slot_of = slot_of = {node: slot for slot, node in enumerate(nodes)}
        self._constants = [node.constant for node in nodes]
        self._inputs = [(slot_of[n], n) for n in nodes if n.kind in ("input", "choice")]
        self.number_slots = {n.text: slot for slot, n in self._inputs if n.kind == "input"}
        self._steps = [
            (slot_of[n], n.operation.value, _fetcher([slot_of[each] for each in n.arguments]))
            for n in nodes
            if n.operation
        ]
        self._pullbacks: dict[tuple[tuple[str, ...], ...], list[Pullback]] = {}
        # Raising finds an overflow at no cost to the steps that have none.
        action = "raise" if self.safe else "ignore"
        self.errors: dict[str, Any] = {"all": action, "under": "ignore"}

    @property
    def inputs(self) -> tuple[str, ...]:
        """The names that are read from the values."""
        return tuple(dict.fromkeys(node.text for _, node in self._inputs))

    def __call__(self, values: Mapping[str, Any]) -> Run:
        slots, shapes = self._constants.copy(), []
        for slot, node in self._inputs:
            kind = np.float64 if node.kind == "input" else object
            array = np.asarray(values[node.text], dtype=kind, order="C")
            if node.length and array.shape[-1:] != (node.length,):
                raise ValueError(
                    f"{node.text!r} must have {node.length} values along its last axis, "
                    f"but has shape {array.shape}"
                )
            if self.safe and kind is not object and not np.isfinite(array).all():
                array = np.clip(array, -LARGEST, LARGEST)
            slots[slot] = array
            shapes.append(array.shape[:-1] if node.length else array.shape)
        batch = _common_shape(*shapes)
        with np.errstate(**self.errors):
            for slot, function, fetch in self._steps:
                try:
                    slots[slot] = function(*fetch(slots))
                except FloatingPointError:
                    slots[slot] = saturated(function, *fetch(slots))
        return Run(self, slots, batch)

    def pullbacks(self, names: tuple[str, ...], by: tuple[str, ...]) -> list[Pullback]:
        """Return, last first, the steps that lie between the inputs ``by`` and the results."""
        if (names, by) in self._pullbacks:
            return self._pullbacks[names, by]
        moved = {self._nodes[self.number_slots[name]] for name in by if name in self.number_slots}
        links: dict[Node, list[tuple[Function, Node]]] = {}
        for node in self._nodes:
            if node.operation:
                pairs = zip(node.operation.pullbacks, node.arguments, strict=False)
                links[node] = [
                    (function, each) for function, each in pairs if function and each in moved
                ]
                if links[node]:
                    moved.add(node)
        steps, fed, slot_of = [], {self.results[name] for name in names}, self.slot_of
        for node in reversed(links):
            if node in fed:
                fetch = itemgetter(*(slot_of[each] for each in (node, *node.arguments)))
                for count, (function, argument) in enumerate(links[node], 1):
                    fed.add(argument)
                    function = function if self.safe else _zero_stays_zero(function, node, argument)
                    last = count == len(links[node])
                    steps.append(Pullback(function, fetch, slot_of[node], slot_of[argument], last))
        self._pullbacks[names, by] = steps
        return steps


def _zero_stays_zero(pullback: Function, node: Node, argument: Node) -> Function:
    """A branch that is not taken may be undefined, and must not spoil the gradient."""
    if node.kind in ("index", "slice", "join", "cumsum", "widen"):
        return pullback
    tail = (..., None) if argument.length and not node.length else ...
    return lambda g, *operands: np.where((g == 0)[tail], 0.0, pullback(g, *operands))


class Run:
    """``values`` has each result, of shape ``batch``, or ``(*batch, length)`` for a list.

    The arrays may share memory with the inputs. Change neither while gradients are still wanted.
    """

    def __init__(self, program: Program, slots: list[Any], batch: Shape) -> None:
        self._program, self._slots, self.batch = program, slots, batch
        self.values: dict[str, Array] = {
            name: _broadcast(slots[program.slot_of[node]], batch + _tail(node.length))
            for name, node in program.results.items()
        }

    def gradient(self, name: str, seed: Any, by: Iterable[str]) -> dict[str, Array]:
        """Return the gradient of ``seed * values[name]`` by each input in ``by``, row by row.

        A list's products are added up; rows never are. So each gradient has the batch's shape,
        and a last axis if that input is a list. It is zero for an input that plays no part.
        """
        return self.total_gradient({name: seed}, by)

    def total_gradient(self, seeds: Mapping[str, Any], by: Iterable[str]) -> dict[str, Array]:
        """Return the sum of ``gradient(name, seed, by)`` over ``seeds``, in one pass."""
        program, slots, by = self._program, self._slots, tuple(by)
        arrays = {name: np.asarray(seed, dtype=np.float64) for name, seed in seeds.items()}
        nodes = program.results
        shapes = [a.shape[:-1] if nodes[name].length else a.shape for name, a in arrays.items()]
        batch = _common_shape(self.batch, *shapes)
        gradients: list[Any] = [None] * len(slots)
        with np.errstate(**program.errors):
            for name, seed in arrays.items():
                slot = program.slot_of[nodes[name]]
                seed = _broadcast(seed, batch + _tail(nodes[name].length))
                gradients[slot] = seed if gradients[slot] is None else gradients[slot] + seed
            for function, fetch, source, target, last in program.pullbacks(tuple(seeds), by):
                try:
                    part = function(gradients[source], *fetch(slots))
                except FloatingPointError:
                    part = saturated(function, gradients[source], *fetch(slots))
                if (earlier := gradients[target]) is not None:
                    try:
                        part = earlier + part
                    except FloatingPointError:
                        part = saturated(np.add, earlier, part)
                gradients[target] = part
                if last:
                    gradients[source] = None
        found = {}
        for name in by:
            known = name in program.number_slots
            if not known or (gradient := gradients[program.number_slots[name]]) is None:
                found[name] = np.zeros(batch + _tail(program.input_lengths.get(name)))
            elif program.safe:
                found[name] = np.minimum(np.maximum(gradient, -LARGE), LARGE)
            else:
                found[name] = np.array(gradient)
        return found

    def reason(self, name: str, row: int | Shape = ()) -> str | None:
        """Say which part makes a result undefined in one row of the batch, if any does."""

        def at_row(node: Node) -> Array:
            value = self._slots[self._program.slot_of[node]]
            return np.broadcast_to(value, self.batch + _tail(node.length))[row]

        def causes(node: Node) -> list[Node]:
            arguments = [each for each in node.arguments if each.kind != "choice"]
            bad = [~np.isfinite(at_row(each)) for each in arguments]
            if node.kind == "where":
                holds = at_row(arguments[0]) != 0
                bad = [bad[0], bad[1] & holds, bad[2] & ~holds]
            return [each for each, mask in zip(arguments, bad, strict=True) if mask.any()]

        node, text = self._program.results[name], name
        if np.isfinite(at_row(node)).all():
            return None
        while found := causes(node):
            node = found[0]
            text = node.text or text
        cause = f"{text[:200]} is not a finite number"
        if node.kind == "ordered":
            cause = f"the axis {node.arguments[0].text[:200]} turns back"
        elif node.kind == "step":
            cause = f"the curve in {text[:200]} starts at its final value, and so has no step"
        return f"{name!r} is undefined, because {cause}"


def _broadcast(array: Any, shape: Shape) -> Array:
    return array if array.shape == shape else np.broadcast_to(array, shape)
