"""What each piece of syntax means."""

from __future__ import annotations

import ast
import math
from collections.abc import Callable, Container, Iterator
from contextlib import contextmanager
from functools import partial, reduce
from itertools import pairwise

from pmto.problems._base import suggest
from pmto.problems._formulas.functions import FUNCTIONS, OTHER_NAMES
from pmto.problems._formulas.graph import UNKNOWN, Graph, Node, one_number, whole_constant
from pmto.problems._formulas.parameters import OUTPUT, Found, Parameters
from pmto.problems._formulas.source import QUOTING, FormulaError, Source

ARITHMETIC: dict[type, str] = {
    ast.Add: "add",
    ast.Sub: "subtract",
    ast.Mult: "multiply",
    ast.Div: "divide",
    ast.FloorDiv: "floor_divide",
    ast.Mod: "mod",
    ast.Pow: "power",
}
COMPARISONS: dict[type, str] = {
    ast.Lt: "less",
    ast.LtE: "less_equal",
    ast.Gt: "greater",
    ast.GtE: "greater_equal",
    ast.Eq: "equal",
    ast.NotEq: "not_equal",
}
OPERATORS = "The operators are + - * / ** // %, comparisons, and, or and not"


class Reader:
    """Adds the steps of one text to a graph. ``used`` collects the parameters that it names.

    ``bare`` has those that it names without ``x.`` or ``task.``. ``other(name)`` gives the node of
    a name that is no parameter. Without it there are none. ``others`` collects those names, and
    ``axes`` the ones that a function takes as its axis.
    A condition's value is 1 where it holds, and 0 elsewhere.
    """

    def __init__(
        self,
        source: Source,
        graph: Graph,
        parameters: Parameters,
        other: Callable[[str], Node] | None = None,
    ) -> None:
        self._source, self._graph, self._parameters, self._other = source, graph, parameters, other
        self.used: list[Found] = []
        self.bare: set[str] = set()
        self.others: list[str] = []
        self.axes: list[str] = []
        self._read: dict[ast.expr, Node] = {}

    def read(self, node: ast.expr) -> Node:
        """Each part is read once, though ``a < b < c`` and ``in`` use it several times."""
        if node not in self._read:
            with self._place(node):
                self._read[node] = self._spelt(self._meaning(node), node)
        return self._read[node]

    def number(self, node: ast.expr) -> Node:
        with self._place(node):
            return one_number(self.read(node))

    def option_test(self, operator: ast.cmpop, left: ast.expr, right: ast.expr) -> Node | None:
        """Read ``in`` or a comparison of a choice with an option. Return None for any other."""
        if isinstance(operator, ast.In | ast.NotIn):
            if not isinstance(right, ast.Tuple | ast.List) or not right.elts:
                raise self._source.error(right, "'in' needs options, as in kind in ['a', 'b']")
            tests = [self._comparison(ast.Eq(), left, option) for option in right.elts]
            holds: Node | None = reduce(partial(self._graph.apply, "maximum"), tests)
        elif isinstance(operator, ast.Eq | ast.NotEq):
            holds = self._same_option(left, right) or self._same_option(right, left)
        else:
            return None
        if holds and isinstance(operator, ast.NotEq | ast.NotIn):
            return self._graph.apply("subtract", 1, holds)
        return holds

    @contextmanager
    def _place(self, node: ast.expr) -> Iterator[None]:
        try:
            yield
        except FormulaError:
            raise
        except (ValueError, OverflowError) as cause:
            raise self._source.error(node, cause) from None

    def _spelt(self, result: Node, node: ast.expr) -> Node:
        if result is not UNKNOWN and not result.text:
            result.text = self._source.spelling(node)
        return result

    def _meaning(self, node: ast.expr) -> Node:
        graph = self._graph
        if found := self._parameter(node):
            return self._value_of(found)
        if self._other and (member := self._member(node, [OUTPUT])):
            return self._other_named(self._parameters.output_key(member[1]))
        match node:
            case ast.Constant(value=int() | float() as value):
                return graph.constant(float(value))
            case ast.Constant(value=str()):
                raise ValueError(f"text can only be compared with a choice. {QUOTING}")
            case ast.Name():
                return self._named(node)
            case ast.BinOp():
                return self._arithmetic(node)
            case ast.UnaryOp(op=ast.UAdd()):
                return self.read(node.operand)
            case ast.UnaryOp(op=ast.USub()):
                return graph.apply("negative", self.read(node.operand))
            case ast.UnaryOp(op=ast.Not()):
                return graph.apply("equal", self.read(node.operand), 0)
            case ast.Compare():
                pairs = zip(node.ops, pairwise([node.left, *node.comparators]), strict=True)
                return reduce(self._both, [self._comparison(op, *sides) for op, sides in pairs])
            case ast.BoolOp():
                join = self._both if isinstance(node.op, ast.And) else self._either
                return reduce(join, list(map(self.read, node.values)))
            case ast.IfExp():
                return graph.apply("where", *map(self.read, (node.test, node.body, node.orelse)))
            case ast.List(elts=[_, *_]):
                return graph.join(list(map(self.number, node.elts)))
            case ast.Subscript():
                return self._part(node)
            case ast.Call():
                return self._call(node)
            case ast.Tuple():
                raise ValueError("a list needs square brackets, and a decimal number a point")
            case ast.Attribute():
                raise ValueError(f"only x, task and output can stand before a dot. {QUOTING}")
        raise ValueError(f"this cannot be part of a formula. {OPERATORS}")

    def _parameter(self, node: ast.expr) -> Found | None:
        """Read ``name``, ``x.name``, ``task["odd name"]`` or ``x[0]``."""
        parameters = self._parameters
        with self._place(node):
            if isinstance(node, ast.Name):
                if found := parameters.find(self._name(node)):
                    self.bare.add(found.key)
                return found
            if member := self._member(node, parameters.spaces):
                return parameters.of(*member)
            if not isinstance(node, ast.Subscript) or not isinstance(node.value, ast.Name):
                return None
            if (role := node.value.id) not in parameters.spaces:
                return None
            # Where the parameters have names, x[-1] may be the end of an output called x.
            if isinstance(node.slice, ast.Slice) or (
                self._other and role not in parameters.unnamed
            ):
                return None
            return parameters.of(role, whole_constant(self.read(node.slice), "an index"))

    def _member(self, node: ast.expr, roles: Container[str]) -> tuple[str, str] | None:
        """Return both parts of ``role.name`` or ``role["name"]``."""
        match node:
            case ast.Attribute(ast.Name(role)) if role in roles:
                return role, self._name(node)
            case ast.Subscript(ast.Name(role), ast.Constant(str(name))) if role in roles:
                return role, name
        return None

    def _name(self, node: ast.Name | ast.Attribute) -> str:
        typed, folded = (
            self._source.name(node),
            node.id if isinstance(node, ast.Name) else node.attr,
        )
        names = self._parameters.names
        return folded if typed not in names and folded in names else typed

    def _value_of(self, found: Found) -> Node:
        if not all(isinstance(option, int | float) for option in found.options):
            raise ValueError(f"{found.key} is not a number; compare it with == or !=")
        self.used.append(found)
        return self._graph.input(found.key)

    def _named(self, node: ast.Name) -> Node:
        name, parameters = self._name(node), self._parameters
        if node.id == "pi":
            return self._graph.constant(math.pi)
        if node.id in parameters.unnamed:
            members = [parameters.of(name, each) for each in parameters.spaces[name]]
            return self._graph.join(list(map(self._value_of, members)))
        return self._other_named(name)

    def _other_named(self, name: str) -> Node:
        if self._other is None:
            hint = suggest(name, self._parameters.names)
            raise ValueError(f"{name!r} is not a parameter. {hint}")
        self.others.append(name)
        return self._other(name)

    def _arithmetic(self, last: ast.BinOp) -> Node:
        """A loop, since a long row of terms would exhaust Python's stack."""
        row = [last]
        while isinstance(row[-1].left, ast.BinOp):
            row.append(row[-1].left)
        result = self.read(row[-1].left)
        for node in reversed(row):
            with self._place(node):
                if isinstance(node.op, ast.BitXor):
                    raise ValueError("write ** for a power")
                if type(node.op) not in ARITHMETIC:
                    raise ValueError(f"this operator is not known. {OPERATORS}")
                kind = ARITHMETIC[type(node.op)]
                result = self._spelt(self._graph.apply(kind, result, self.read(node.right)), node)
        return result

    def _comparison(self, operator: ast.cmpop, left: ast.expr, right: ast.expr) -> Node:
        if test := self.option_test(operator, left, right):
            return test
        if type(operator) not in COMPARISONS:
            raise ValueError("compare with <=, <, >=, >, == or !=")
        return self._graph.apply(COMPARISONS[type(operator)], self.read(left), self.read(right))

    def _same_option(self, named: ast.expr, given: ast.expr) -> Node | None:
        graph, choice = self._graph, self._parameter(named)
        if not choice or not choice.options:
            return None
        if isinstance(given, ast.Constant):
            if given.value not in choice.options:
                cause = f"{given.value!r} is not one of {list(choice.options)}"
                raise self._source.error(given, cause)
            self.used.append(choice)
            return graph.is_option(choice.key, given.value)
        if not (other := self._parameter(given)) or not other.options:
            return None
        self.used += [choice, other]
        matches = [
            graph.apply(
                "multiply", *(graph.is_option(key, each) for key in (choice.key, other.key))
            )
            for each in choice.options
        ]
        return reduce(partial(graph.apply, "add"), matches)

    # As in Python, the second condition may be undefined where the first decides.
    def _both(self, first: Node, second: Node) -> Node:
        return self._graph.apply("where", first, self._graph.apply("not_equal", second, 0), 0)

    def _either(self, first: Node, second: Node) -> Node:
        return self._graph.apply("where", first, 1, self._graph.apply("not_equal", second, 0))

    def _part(self, node: ast.Subscript) -> Node:
        values, place = self.read(node.value), node.slice
        if isinstance(place, ast.Tuple):
            raise ValueError("a list takes one index")
        if not isinstance(place, ast.Slice):
            if (index := self.read(place)) is UNKNOWN:
                return UNKNOWN
            position = whole_constant(index, "an index")
            return UNKNOWN if values is UNKNOWN else self._graph.index(values, position)
        bounds = [each and self.read(each) for each in (place.lower, place.upper, place.step)]
        if UNKNOWN in bounds:
            return UNKNOWN
        start, stop, stride = (whole_constant(b, "an index") if b else None for b in bounds)
        return UNKNOWN if values is UNKNOWN else self._graph.slice(values, start, stop, stride)

    def _call(self, node: ast.Call) -> Node:
        name = self._source.spelling(node.func)
        if name not in FUNCTIONS:
            if name == "pow":
                raise ValueError("write ** for a power")
            bare = name.rpartition(".")[2]
            hint = suggest(OTHER_NAMES.get(bare, bare), FUNCTIONS)
            raise ValueError(f"{name[:60]!r} is not a function. {hint}")
        function = FUNCTIONS[name]
        if node.keywords or not function.fewest <= len(node.args) <= function.most:
            raise ValueError(f"write {name}({function.usage})")
        arguments = []
        for position, argument in enumerate(node.args):
            known = len(self.others)
            arguments.append(self.read(argument))
            self.axes += self.others[known:] if position == function.axis else []
        return UNKNOWN if UNKNOWN in arguments else function.build(self._graph, *arguments)
