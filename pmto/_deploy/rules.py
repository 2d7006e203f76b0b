"""Known constraints as a list of steps on single numbers, which NumPy, C and ONNX can each take.

A condition's value is 1 where it holds, 0 where it does not, and NaN where it is undefined.
"""

from __future__ import annotations

import ast
import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from functools import partial, reduce
from itertools import accumulate, pairwise
from typing import Any, NamedTuple

import numpy as np

from pmto.problems._definition import InputConstraints
from pmto.problems._formulas import Graph, Node, Parameters, Reader, Source
from pmto.problems._spaces import Array, Choice, Fixed

# The steps besides the leaves, by their names in NumPy.
FUNCTIONS = (
    *("sqrt", "exp", "log", "floor", "fmod", "pow"),
    *("sin", "cos", "tan", "asin", "acos", "atan", "sinh", "cosh", "tanh"),
)
PRIMITIVES = {
    *FUNCTIONS,
    *("add", "subtract", "multiply", "divide", "abs", "round"),
    *("less", "less_equal", "equal", "isnan", "where"),
}
# How far an equality may be off, as a share of its largest term, by the bytes of a number.
ROUND_OFF = {8: 1e-13, 4: 4e-6}
MOST_STEPS, N_SAMPLES = 5000, 64


class Step(NamedTuple):
    """A leaf is ``x`` or ``task`` with an index, ``constant`` with a value, or ``round_off``."""

    kind: str
    arguments: tuple[int, ...] = ()
    detail: Any = None


@dataclass(frozen=True, eq=False)
class Rules:
    """``holds`` and the entries of ``rows`` are numbers of steps.

    Each of the E ``rows`` has S + 1 steps, whose product with ``(x, 1)`` is to be 0. They depend on
    no real variable. ``left_out`` names the constraints that have no steps.
    """

    steps: tuple[Step, ...]
    holds: int
    rows: tuple[tuple[int, ...], ...]
    left_out: tuple[str, ...]

    @classmethod
    def of(cls, known: InputConstraints) -> Rules:
        compiler, left_out = _Compiler(known), []
        for text in known.to_json():
            if text is None or not compiler.add(text):
                left_out.append(text or "a function")
        return cls(tuple(compiler.steps), compiler.holds, tuple(compiler.rows), tuple(left_out))

    @property
    def entries(self) -> list[int]:
        return [step for row in self.rows for step in row]

    def behind(self, results: Sequence[int]) -> dict[int, Step]:
        """Return the steps that the ``results`` need, each after its arguments."""
        return _behind(self.steps, results)

    def __call__(self, results: Sequence[int], x: Array, tasks: Array) -> Array:
        """Return (n, results) for the codes ``x`` (n, S) and ``tasks`` (n, T)."""
        return _evaluated(self.steps, results, x, tasks)


def _behind(steps: Sequence[Step], results: Sequence[int]) -> dict[int, Step]:
    needed = set(results)
    for number in range(max(results), -1, -1):
        if number in needed:
            needed.update(steps[number].arguments)
    return {number: steps[number] for number in sorted(needed)}


def _evaluated(steps: Sequence[Step], results: Sequence[int], x: Array, tasks: Array) -> Array:
    values: dict[int, Any] = {}
    for number, (kind, arguments, detail) in _behind(steps, results).items():
        if kind in PRIMITIVES:
            with np.errstate(all="ignore"):
                values[number] = 1.0 * getattr(np, kind)(*(values[each] for each in arguments))
        elif kind in ("x", "task"):
            values[number] = (x if kind == "x" else tasks)[:, detail]
        else:
            values[number] = detail if kind == "constant" else ROUND_OFF[8]
    return np.column_stack([np.broadcast_to(values[each], len(x)) for each in results])


class _Unsupported(Exception):
    """A rule is too long, or has an operation that cannot be spelt in the primitives."""


class _Compiler:
    """Steps go by their numbers, and a float among a step's arguments is a constant."""

    def __init__(self, known: InputConstraints) -> None:
        self.known, self.parameters = known, Parameters(known.solution, known.task, {})
        self.steps: dict[Step, int] = {}
        self.rows: list[tuple[int, ...]] = []
        self.holds = self.constant(1.0)
        self.places: dict[str, tuple[str, int, Any]] = {
            self.parameters.key(role, name): (role, j, parameter)
            for role, space in (("x", known.solution), ("task", known.task))
            for j, (name, parameter) in enumerate(space.items())
        }

    def add(self, text: str) -> bool:
        """Return whether the rule could be added."""
        source, before = Source(text, "a known constraint"), (dict(self.steps), list(self.rows))
        self.graph, self.most = Graph(), len(self.steps) + MOST_STEPS
        self.reader = Reader(source, self.graph, self.parameters)
        try:
            self.holds = self.both(self.holds, self.condition(source.tree, is_demanded=True))
        except _Unsupported:
            self.steps, self.rows = before
            return False
        return True

    def numbered(self, step: Step) -> int:
        return self.steps.setdefault(step, len(self.steps))

    def constant(self, value: float) -> int:
        return self.numbered(Step("constant", (), float(value)))

    def __call__(self, kind: str, *given: int | float) -> int:
        if len(self.steps) > self.most:
            raise _Unsupported
        arguments = (self.constant(each) if isinstance(each, float) else each for each in given)
        return self.numbered(Step(kind, tuple(arguments)))

    def both(self, first: int, second: int) -> int:
        return second if first == self.constant(1.0) else self("multiply", first, second)

    def either(self, first: int, second: int) -> int:
        """One that is undefined leaves the decision to the other."""
        other = self("where", self("less", first, second), second, first)
        return self("where", self("isnan", first), second, other)

    def condition(self, node: ast.expr, *, is_demanded: bool) -> int:
        if isinstance(node, ast.BoolOp):
            is_and = isinstance(node.op, ast.And)
            parts = [self.condition(n, is_demanded=is_demanded and is_and) for n in node.values]
            return reduce(self.both if is_and else self.either, parts)
        if isinstance(node, ast.UnaryOp):
            return self("subtract", 1.0, self.condition(node.operand, is_demanded=False))
        assert isinstance(node, ast.Compare)
        parts = []
        for sign, (left, right) in zip(
            node.ops, pairwise([node.left, *node.comparators]), strict=True
        ):
            test = self.reader.read(ast.copy_location(ast.Compare(left, [sign], [right]), node))
            is_equation = is_demanded and test.kind == "equal"
            parts.append(self.equation(test) if is_equation else self.lowered(test, {}))
        return reduce(self.both, parts)

    def equation(self, test: Node) -> int:
        """Add its row, if it names real variables, and return whether it holds to round-off."""
        space, difference = self.known.solution, self.graph.apply("subtract", *test.arguments)
        lowest = {
            j: p.code_bounds[0] for j, p in enumerate(space.parameters) if p.n_values == np.inf
        }
        start = offset = self.lowered(difference, lowest)
        slopes = [self.constant(0.0)] * len(space)
        for j, low in lowest.items():
            high = space.parameters[j].code_bounds[1]
            if (end := self.lowered(difference, lowest | {j: high})) != start:
                slopes[j] = self("divide", self("subtract", end, start), high - low)
                offset = self("subtract", offset, self("multiply", slopes[j], low))
        if offset != start:
            self.rows.append((*slopes, offset))
        residual = self.lowered(difference, {})
        tolerance = self("multiply", self.numbered(Step("round_off")), self.largest_term(residual))
        return self("less_equal", self("abs", residual), tolerance)

    def largest_term(self, total: int) -> float:
        steps, terms, rng = list(self.steps), [total], np.random.default_rng(0)
        for term in terms:
            if steps[term].kind in ("add", "subtract"):
                terms += steps[term].arguments
        spaces = self.known.solution, self.known.task
        points = (space.from_unit(rng.random((N_SAMPLES, len(space)))) for space in spaces)
        sizes = np.abs(_evaluated(steps, terms, *points))
        return float(sizes.max(initial=0, where=np.isfinite(sizes)))

    def lowered(self, result: Node, held: Mapping[int, float]) -> int:
        """Return the step of a formula's node, with the variables ``held`` at these values."""
        found: dict[Node, Any] = {}  # A step, or an array of them for a list.
        needed = {result}
        for node in reversed(self.graph.nodes):
            needed.update(node.arguments if node in needed else ())
        for node in [*filter(needed.__contains__, self.graph.nodes)]:
            found[node] = self.meaning(node, [found[each] for each in node.arguments], held)
        return int(found[result])

    def meaning(self, node: Node, arguments: list[Any], held: Mapping[int, float]) -> Any:
        if node.constant is not None:
            return np.vectorize(self.constant, otypes=[int])(node.constant)
        if node.kind in ("input", "choice"):
            role, j, parameter = self.places[node.text]
            if role == "x" and j in held:
                return self.constant(held[j])
            if isinstance(parameter, Fixed):
                return self.constant(parameter.value if node.kind == "input" else 0)
            code = self.numbered(Step(role, (), j))
            is_listed = node.kind == "input" and isinstance(parameter, Choice)
            return self.looked_up(code, parameter.options) if is_listed else code
        assert node.operation is not None
        if node.kind == "is_option":
            options = np.array(self.places[node.arguments[0].text][2].options, dtype=object)
            return self.looked_up(arguments[0], node.operation.value(options))
        if node.kind in ("index", "slice", "join", "widen"):  # These only arrange their arguments.
            return np.asarray(node.operation.value(*map(np.asarray, arguments))).astype(int)
        if node.kind in ("sum", "min", "max", "norm", "cumsum"):
            return self.of_list(node.kind, arguments[0].tolist())
        return np.frompyfunc(partial(self.of_numbers, node.kind), len(arguments), 1)(*arguments)

    def looked_up(self, position: int, values: Any) -> int:
        found = self.constant(0.0)
        for k, value in enumerate(values):
            if value:
                found = self("where", self("equal", position, float(k)), float(value), found)
        return found

    def of_list(self, kind: str, entries: list[int]) -> Any:
        add = partial(self, "add")
        if kind == "cumsum":
            return np.array(list(accumulate(entries, add)))
        if kind == "norm":
            return self("sqrt", reduce(add, [self("multiply", each, each) for each in entries]))
        pairwise_kind = {"sum": "add", "min": "minimum", "max": "maximum"}[kind]
        return reduce(partial(self.of_numbers, pairwise_kind), entries)

    def of_numbers(self, kind: str, *arguments: int) -> int:
        a, b = int(arguments[0]), int(arguments[-1])
        match kind:
            case "less" | "less_equal" | "equal":
                return self.unless_nan(self(kind, a, b), a, b)
            case "greater" | "greater_equal":
                return self.of_numbers(kind.replace("greater", "less"), b, a)
            case "not_equal":
                return self("subtract", 1.0, self.of_numbers("equal", a, b))
            case "minimum" | "maximum":
                is_first = self("less", a, b) if kind == "minimum" else self("less", b, a)
                return self.unless_nan(self("where", is_first, a, b), a)
            case "where":
                return self.unless_nan(self("where", self("equal", a, 0.0), b, arguments[1]), a)
            case "negative":
                return self("subtract", 0.0, a)
            case "square":
                return self("multiply", a, a)
            case "power" | "fixed_power":
                return self("pow", a, b)
            case "log2" | "log10":
                return self("divide", self("log", a), math.log(int(kind[3:])))
            case "ceil":
                return self("subtract", 0.0, self("floor", self("subtract", 0.0, a)))
            case "sign":
                sign = self("subtract", self("less", 0.0, a), self("less", a, 0.0))
                return self.unless_nan(sign, a)
            case "mod":  # It has the sign of the divisor, and C's has that of the dividend.
                rest = self("fmod", a, b)
                is_opposed = self("less", self("multiply", rest, b), 0.0)
                return self("where", is_opposed, self("add", rest, b), rest)
            case "floor_divide":
                whole = self("subtract", a, self.of_numbers("mod", a, b))
                return self("round", self("divide", whole, b))
            case "hypot":
                return int(self.of_list("norm", [a, b]))
            case "atan2":
                turn = self("where", self("less", a, 0.0), -math.pi, math.pi)
                turn = self("multiply", turn, self("less", b, 0.0))
                upright = self("multiply", self.of_numbers("sign", a), math.pi / 2)
                slanted = self("add", self("atan", self("divide", a, b)), turn)
                return self("where", self("equal", b, 0.0), upright, slanted)
        if kind not in PRIMITIVES:
            raise _Unsupported
        return self(kind, *map(int, arguments))

    def unless_nan(self, result: int, *arguments: int) -> int:
        for each in arguments:
            result = self("where", self("isnan", each), each, result)
        return result
