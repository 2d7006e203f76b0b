"""A compact policy as an ONNX graph of standard operators, step for step as in ``compact``."""

from __future__ import annotations

import json
from collections.abc import Sequence
from typing import Any

import numpy as np

from pmto._deploy.compact import NO_SOLUTION, OUTSIDE, OVERSHOOT, CompactPolicy
from pmto._deploy.contents import FORMAT, Contents, Stored
from pmto._deploy.describing import described, printable
from pmto._deploy.guard import Repair
from pmto._deploy.inputs import NONE, Records, degrees_of
from pmto._deploy.rules import ROUND_OFF, Rules
from pmto._deploy.single import in_precision
from pmto._version import __version__

OPSET, IR_VERSION = 17, 8
FLOAT, DOUBLE, INT64 = 1, 11, 7  # ONNX's numbers for these types.
OPERATORS = {"subtract": "Sub", "multiply": "Mul", "divide": "Div"}  # Others only have a capital.
TESTS = {"less": "Less", "less_equal": "LessOrEqual", "equal": "Equal", "isnan": "IsNaN"}
# ONNX Runtime has these only for float32.
ONLY_SINGLE = ("cos", "tan", "asin", "acos", "atan", "sinh", "cosh")


class _Graph:
    """Calling it adds an operator, and returns its result's name. Other operands are constants."""

    def __init__(self, real: Any) -> None:
        self.real, self.type = real, FLOAT if real is np.float32 else DOUBLE
        self.nodes: list[Any] = []
        self.constants: dict[tuple[Any, ...], Any] = {}

    def __call__(self, operator: str, *operands: Any, name: str = "", **attributes: Any) -> str:
        from onnx.helper import make_node

        names = [each if isinstance(each, str) else self._constant(each) for each in operands]
        name = name or f"{operator.lower()}_{len(self.nodes)}"
        self.nodes.append(make_node(operator, names, [name], **attributes))
        return name

    def _constant(self, value: Any) -> str:
        from onnx.numpy_helper import from_array

        array = np.array(value)
        array = array.astype(np.int64) if array.dtype.kind == "i" else array
        array = in_precision(array, self.real)
        key = (array.dtype, array.shape, array.tobytes())
        if key not in self.constants:
            self.constants[key] = from_array(array, f"constant_{len(self.constants)}")
        return str(self.constants[key].name)

    def clipped(self, values: str, low: Any, high: Any) -> str:
        return self("Min", self("Max", values, low), high)

    def any(self, marks: str) -> str:
        """Whether any column of a row is marked."""
        return self("Greater", self("ReduceSum", self.cast(marks), [1], keepdims=0), 0.0)

    def cast(self, values: Any) -> str:
        return self("Cast", values, to=self.type)

    def where(self, columns: Any, operator: str, values: str) -> str:
        """Apply an operator to some columns. It sees 1 in the others."""
        if not columns.any():
            return values
        return self("Where", columns, self(operator, self("Where", columns, values, 1.0)), values)

    def looked_up(self, values: str, firsts: Any, entries: Any) -> str:
        """Replace each choice's number by its entry."""
        if not (choices := firsts != NONE).any():
            return values
        whole = self("Cast", self("Round", self("Where", choices, values, 0.0)), to=INT64)
        found = self("Gather", entries.astype(np.float64), self("Add", whole, firsts.clip(0)))
        return self("Where", choices, found, values)


def onnx_file(contents: Contents) -> bytes:
    from onnx import helper

    assert isinstance(policy := contents.deployed, CompactPolicy)
    op, guard, (task, solution) = _Graph(contents.real), contents.guard, contents.spaces
    scales = in_precision(policy.scales, op.real)
    values, outside = _read_task(op, policy)
    terms = _terms(op, policy, values)

    def polynomials(coefficients: Any) -> str:
        used = op("Slice", terms, [0], [coefficients.shape[1]], [1])
        return op("MatMul", used, op.cast(coefficients.T))

    region = op("ArgMax", polynomials(policy.gates), axis=1, keepdims=0)
    maps = op("Gather", op.cast(policy.maps), region)
    used = op("Unsqueeze", op("Slice", terms, [0], [policy.maps.shape[2]], [1]), [2])
    x = _codes(op, scales, policy.positions, op("Squeeze", op("MatMul", maps, used), [2]))
    rows = [
        (row[: len(scales)], op("Add", op("MatMul", values, row[len(scales) : -1, None]), row[-1]))
        for row in policy.equalities
    ]
    x = _balanced(op, scales, x, rows * policy.sweeps)
    flagged = op("Greater", op("Squeeze", polynomials(policy.no_solution[None]), [1]), 0.0)
    if guard.repair:
        x, broken = _repaired(op, guard.repair, scales, policy.ranges, x)
        flagged = op("Or", flagged, broken)
    if guard.fallback is not None:
        falls_back = op("Or", flagged, op.any(op("IsNaN", "task")))
        x = op("Where", op("Unsqueeze", falls_back, [1]), guard.fallback, x)
    op("Identity", x, name="x")
    op("Add", op("Where", outside, OUTSIDE, 0), op("Where", flagged, NO_SOLUTION, 0), name="flags")

    port = helper.make_tensor_value_info
    graph = helper.make_graph(
        op.nodes,
        "compact_policy",
        [port("task", op.type, ["batch", len(task)])],
        [port("x", op.type, ["batch", len(solution)]), port("flags", INT64, ["batch"])],
        list(op.constants.values()),
    )
    flags = (
        f"flags: {OUTSIDE} for a task outside the range, plus {NO_SOLUTION} if it has no solution"
    )
    model = helper.make_model(
        graph,
        opset_imports=[helper.make_opsetid("", OPSET)],
        ir_version=IR_VERSION,
        producer_name="pmto",
        producer_version=__version__,
        doc_string="\n".join(
            map(printable, [*described(task, solution), flags, "", *contents.notes])
        ),
    )
    facts = {"task": task.to_json(), "solution": solution.to_json(), "policy": policy.to_json()}
    facts |= {key: array.tolist() for key, array in guard.arrays.items() if key != "scales"}
    entries = {
        f"pmto.{key}": json.dumps(data, separators=(",", ":")) for key, data in facts.items()
    }
    helper.set_model_props(
        model, entries | {"pmto.signature": contents.signature, "pmto.format": str(FORMAT)}
    )
    return bytes(model.SerializeToString())


def read_onnx(data: bytes) -> Stored:
    """Return what a file's metadata holds."""
    import onnx

    try:
        model = onnx.load_model_from_string(data)
    except Exception as error:  # The parser's own error, from a package that we do not import.
        raise ValueError(str(error)) from error
    entries = {entry.key: entry.value for entry in model.metadata_props}
    return Stored(
        int(entries.get("pmto.format", 1)),
        entries["pmto.signature"],
        lambda: CompactPolicy.from_json(json.loads(entries["pmto.policy"])),
        lambda name: np.array(json.loads(entries.get(f"pmto.{name}", "[]")), np.float64),
    )


def _read_task(op: _Graph, policy: CompactPolicy) -> tuple[str, str]:
    ranges, is_nan = policy.ranges, op("IsNaN", "task")
    given = op("Where", is_nan, ranges["middle"], "task")
    within = op.clipped(given, ranges["low"], ranges["high"])
    values = op.looked_up(within, ranges["first_place"], policy.places)
    trained = op.clipped(values, ranges["trained_low"], ranges["trained_high"])
    unchanged = op("And", op("Equal", within, given), op("Equal", trained, values))
    inside = op("And", unchanged, op("Not", is_nan))
    return values, op.any(op("Not", inside))


def _terms(op: _Graph, policy: CompactPolicy, values: str) -> str:
    inputs, degrees = policy.inputs, degrees_of(policy.terms)
    scaled = op.where(
        inputs["is_log"] != 0, "Log", op("Gather", values, inputs["parameter"], axis=1)
    )
    if (options := inputs["place"] != NONE).any():
        is_option = op("Equal", scaled, inputs["place"].astype(np.float64))
        scaled = op("Where", options, op.cast(is_option), scaled)
    scaled = op("Mul", op("Sub", scaled, inputs["origin"]), inputs["slope"])
    terms = op("Add", op("Mul", op("Gather", scaled, [0], axis=1), 0.0), 1.0)
    for degree in range(1, degrees.max() + 1):
        level = policy.terms[degrees == degree]
        earlier = op("Gather", terms, level["earlier"], axis=1)
        products = op("Mul", earlier, op("Gather", scaled, level["input"], axis=1))
        terms = op("Concat", terms, products, axis=1)
    return terms


def _codes(op: _Graph, scales: Records, positions: Any, unit: str) -> str:
    x = op("Mul", op.clipped(unit, -OVERSHOOT, 1 + OVERSHOOT), scales["width"])
    x = op.where(scales["is_log"] != 0, "Exp", op("Add", x, scales["origin"]))
    return op.looked_up(_rounded(op, scales, x), scales["first_position"], positions)


def _rounded(op: _Graph, scales: Records, x: str) -> str:
    if (stepped := scales["step"] > 0).any():
        step, divisor = np.where(stepped, scales["step"], 1.0), scales["divisor"]
        counts = op("Round", op("Div", op("Mul", x, divisor), step))
        x = op("Where", stepped, op("Div", op("Mul", counts, step), divisor), x)
    return op.clipped(x, scales["low"], scales["high"])


def _balanced(op: _Graph, scales: Records, x: str, rows: Sequence[tuple[Any, str]]) -> str:
    """Each of ``rows`` has an equality's slopes (…, S) and its constant (…, 1)."""
    for slopes, constant in rows:
        residual = op("Add", op("ReduceSum", op("Mul", x, slopes), [-1]), constant)
        is_over = op("Greater", op("Mul", op("Sign", residual), slopes), 0.0)
        room = op("Sub", op("Where", is_over, scales["low"], scales["high"]), x)
        is_free = op("Mul", op("Abs", op("Sign", slopes)), (scales["step"] == 0) * 1.0)
        room, size = op("Mul", room, is_free), op("Abs", residual)
        reach = op("Abs", op("ReduceSum", op("Mul", room, slopes), [-1]))
        share = op("Div", size, op("Max", reach, size, float(np.finfo(op.real).tiny)))
        x = op.clipped(op("Add", x, op("Mul", share, room)), scales["low"], scales["high"])
    return x


def _evaluated(op: _Graph, rules: Rules, results: Sequence[int], x: str, task: str) -> str:
    """Return (…, results) for ``x`` (…, S), and a ``task`` (…, T) that broadcasts with it."""
    values: dict[int, Any] = {}
    for number, (kind, arguments, detail) in rules.behind(results).items():
        given = [values[each] for each in arguments]
        if kind in ("x", "task"):
            value: Any = op("Gather", x if kind == "x" else task, [detail], axis=-1)
        elif kind in ("constant", "round_off"):
            value = detail if kind == "constant" else ROUND_OFF[np.dtype(op.real).itemsize]
        elif kind in TESTS:
            value = op.cast(op(TESTS[kind], *given))
        elif kind == "where":
            value = op("Where", op("Greater", given[0], 0.0), *given[1:])
        elif kind == "fmod":
            value = op("Mod", *given, fmod=1)
        elif kind in ONLY_SINGLE:
            value = op.cast(op(kind.capitalize(), op("Cast", *given, to=FLOAT)))
        else:
            value = op(OPERATORS.get(kind, kind.capitalize()), *given)
        values[number] = value
    shape = op("Shape", op("Gather", x, [0], axis=-1))
    return op("Concat", *(op("Expand", values[each], shape) for each in results), axis=-1)


def _repaired(
    op: _Graph, repair: Repair, scales: Records, ranges: Records, x: str
) -> tuple[str, str]:
    """Return the solutions, and which still break a rule. All C tries are made at once."""
    rules, (shares, anchors) = repair.rules, repair.tries

    def holds(x: str, task: str) -> str:
        return op(
            "Greater", op("Squeeze", _evaluated(op, rules, [rules.holds], x, task), [-1]), 0.0
        )

    task = op("Where", op("IsNaN", "task"), ranges["middle"], "task")
    positions = op("Round", op.clipped(task, ranges["low"], ranges["high"]))
    task = op("Where", ranges["first_place"] == NONE, task, positions)
    rows = op("Transpose", op("NonZero", op("Not", holds(x, task))))  # (m, 1)
    start, at = op("Gather", x, rows), op("Gather", task, rows)  # (m, 1, …)
    own = np.where(scales["first_position"] == NONE, shares[:, None], np.floor(shares[:, None]))
    tried = _rounded(op, scales, op("Add", start, op("Mul", op("Sub", anchors, start), own)))
    equalities = [
        (_evaluated(op, rules, row[:-1], tried, at), _evaluated(op, rules, row[-1:], tried, at))
        for row in rules.rows
    ]
    tried = _balanced(op, scales, tried, equalities * repair.sweeps)
    # The answer as it was comes first, and is taken if no try holds.
    marks = op("Pad", op.cast(holds(tried, at)), [0, 1, 0, 0])
    first = op("Unsqueeze", op("ArgMax", marks, axis=1), [2])
    first = op("Expand", first, op("Shape", start))
    chosen = op("GatherElements", op("Concat", start, tried, axis=1), first, axis=1)
    x = op("ScatterND", x, rows, op("Squeeze", chosen, [1]))
    return x, op("Not", holds(x, task))
