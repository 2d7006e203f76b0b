"""The steps of some formulas, in order. Constants are folded, and equal steps are shared."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any

import numpy as np

from pmto.problems._formulas.operations import Operation, operation, saturated

LONGEST_LIST, MOST_STEPS, MOST_VALUES = 100_000, 20_000, 5_000_000
# A long curve raises two of those limits, to so many times its own length.
CURVES_JOINED, CURVES_COMPUTED = 10, 500


@dataclass(eq=False)
class Node:
    """A number, or a list of ``length`` numbers. ``text`` is the first part that spelt it."""

    kind: str
    length: int | None = None
    arguments: tuple[Node, ...] = ()
    operation: Operation | None = None
    constant: Any = None
    text: str = ""


# Whatever follows from an output while the outputs' lengths are not known.
UNKNOWN = Node("unknown")


class Graph:
    """Its methods raise ``ValueError`` with a cause, to which the reader adds the place."""

    def __init__(self, *, safe: bool = False) -> None:
        self.safe = safe
        self._nodes: dict[tuple[Any, ...], Node] = {}
        self._values = self._longest_input = 0

    @property
    def nodes(self) -> list[Node]:
        """Each comes after its arguments."""
        return list(self._nodes.values())

    def constant(self, value: Any) -> Node:
        array = np.array(value, dtype=np.float64)
        array = np.asarray(np.nan_to_num(array)) if self.safe else array
        array.flags.writeable = False
        node = Node("constant", len(array) if array.ndim else None, constant=array)
        return self._shared(("constant", array.shape, array.tobytes()), node)

    def input(self, name: str, length: int | None = None) -> Node:
        self._longest_input = max(self._longest_input, length or 0)
        return self._shared(("input", name), Node("input", length, text=name))

    def is_option(self, name: str, option: Any) -> Node:
        choice = self._shared(("choice", name), Node("choice", text=name))
        return self.step("is_option", [choice], None, option)

    def step(self, kind: str, arguments: list[Node], length: int | None, *details: Any) -> Node:
        if UNKNOWN in arguments:
            return UNKNOWN
        key = (kind, details, *arguments)
        if key not in self._nodes:
            self._count(length)
            found = operation(kind, details, self.safe)
            node = Node(kind, length, tuple(arguments), found)
            if all(argument.constant is not None for argument in arguments):
                constants = [argument.constant for argument in arguments]
                with np.errstate(all="ignore"):
                    value = (
                        saturated(found.value, *constants) if self.safe else found.value(*constants)
                    )
                node = Node("constant", length, constant=np.asarray(value))
            self._nodes[key] = node
        return self._nodes[key]

    def apply(self, kind: str, *given: Node | float) -> Node:
        """Apply an operation value by value. A number goes with every value of a list."""
        arguments = [each if isinstance(each, Node) else self.constant(each) for each in given]
        lengths = list(dict.fromkeys(each.length for each in arguments if each.length))
        if len(lengths) > 1:
            raise ValueError(f"lists of {lengths[0]} and {lengths[1]} values cannot be combined")
        if kind == "power" and arguments[1].constant is not None and not arguments[1].length:
            if arguments[1].constant == 2:
                return self.apply("square", arguments[0])
            kind = "fixed_power"
        if not lengths:
            return self.step(kind, arguments, None)
        # One step for each length, since gradients by lists of different lengths cannot be added.
        widened = [
            each
            if each.length or each.constant is not None
            else self.step("widen", [each], 1, *lengths)
            for each in arguments
        ]
        return self.step(kind, widened, lengths[0])

    def clip(self, a: Node, low: Node | float, high: Node | float) -> Node:
        return self.apply("minimum", self.apply("maximum", a, low), high)

    def reduce(self, kind: str, values: Node) -> Node:
        length_of(values)
        return self.step(kind, [values], None)

    def dot(self, a: Node, b: Node) -> Node:
        check_alike(a, b)
        return self.reduce("sum", self.apply("multiply", a, b))

    def neighbours(self, kind: str, values: Node) -> Node:
        """Apply an operation to each value and the one before it."""
        if length_of(values) < 2:
            raise ValueError("a list of at least two values is needed")
        return self.apply(kind, self.slice(values, 1, None), self.slice(values, None, -1))

    def join(self, parts: list[Node]) -> Node:
        lengths = [part.length for part in parts]
        return self.step("join", parts, sum(length or 1 for length in lengths), *lengths)

    def index(self, values: Node, index: int) -> Node:
        length = length_of(values)
        if not -length <= index < length:
            raise ValueError(_out_of_range(index, length))
        return self.step("index", [values], None, index % length)

    def slice(
        self, values: Node, start: int | None, stop: int | None, stride: int | None = None
    ) -> Node:
        length = length_of(values)
        for bound in (start, stop):
            if bound is not None and abs(bound) > length:
                raise ValueError(_out_of_range(bound, length))
        if not (kept := len(range(length)[start:stop:stride])):
            raise ValueError(f"this leaves nothing of a list of {length} values")
        return self.step("slice", [values], kept, start, stop, stride)

    def _shared(self, key: tuple[Any, ...], node: Node) -> Node:
        # A constant list takes time to make, even if it then proves to be known.
        if key not in self._nodes or (node.length and node.constant is not None):
            self._count(node.length)
        return self._nodes.setdefault(key, node)

    def _count(self, length: int | None) -> None:
        self.check_length(length or 1)
        self._values += length or 1
        if len(self._nodes) >= MOST_STEPS:
            raise ValueError(f"the formulas take more than {MOST_STEPS} steps")
        if self._values > (most := max(MOST_VALUES, CURVES_COMPUTED * self._longest_input)):
            raise ValueError(f"the formulas compute more than {most} values for one result")

    def check_length(self, length: int) -> None:
        if length > (most := max(LONGEST_LIST, CURVES_JOINED * self._longest_input)):
            raise ValueError(f"a list has at most {most} values, but this has {length}")


def check_alike(a: Node, b: Node) -> None:
    if length_of(a) != length_of(b):
        raise ValueError(f"lists of {a.length} and {b.length} values cannot be combined")


def length_of(node: Node) -> int:
    if node.length is None:
        raise ValueError(f"a list is needed, but {_called(node)} is one number")
    return node.length


def one_number(node: Node) -> Node:
    if node.length is not None:
        raise ValueError(
            f"one number is needed, but {_called(node)} is a list of {node.length} values. "
            "Take one by its index, or use sum, mean, min, max or norm"
        )
    return node


def whole_constant(node: Node, role: str) -> int:
    value = one_number(node).constant
    if value is None or not float(value).is_integer():
        raise ValueError(f"{role} must be a whole number that never changes")
    return int(value)


def _called(node: Node) -> str:
    return repr(node.text) if 0 < len(node.text) <= 60 else "this"


def _out_of_range(index: int, length: int) -> str:
    return (
        f"the index {index} is out of range for a list of {length} values, "
        f"whose first is [0] and whose last is [{length - 1}] or [-1]"
    )
