"""A compact policy as an ONNX graph of standard operators, step for step as in ``compact``."""

from __future__ import annotations

import json
from collections.abc import Sequence
from typing import Any

import numpy as np

from pmto._deploy.compact import NO_SOLUTION, OUTSIDE, OVERSHOOT, CompactPolicy
from pmto._deploy.describing import described, printable
from pmto._deploy.inputs import NONE, degrees_of
from pmto._version import __version__
from pmto.problems._spaces import Space

OPSET, IR_VERSION = 17, 8
DOUBLE, INT64 = 11, 7  # ONNX's numbers for these types.


class _Graph:
    """Calling it adds an operator, and returns its result's name. Other operands are constants."""

    def __init__(self) -> None:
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
        key = (array.dtype, array.shape, array.tobytes())
        if key not in self.constants:
            self.constants[key] = from_array(array, f"constant_{len(self.constants)}")
        return str(self.constants[key].name)

    def clipped(self, values: str, low: Any, high: Any) -> str:
        return self("Min", self("Max", values, low), high)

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


def onnx_file(
    policy: CompactPolicy, task: Space, solution: Space, notes: Sequence[str], signature: str
) -> bytes:
    from onnx import helper

    op = _Graph()
    values, outside = _read_task(op, policy)
    terms = _terms(op, policy, values)

    def polynomials(coefficients: Any) -> str:
        used = op("Slice", terms, [0], [coefficients.shape[1]], [1])
        return op("MatMul", used, op("Cast", coefficients.T, to=DOUBLE))

    region = op("ArgMax", polynomials(policy.gates), axis=1, keepdims=0)
    maps = op("Gather", op("Cast", policy.maps, to=DOUBLE), region)
    used = op("Unsqueeze", op("Slice", terms, [0], [policy.maps.shape[2]], [1]), [2])
    x = _codes(op, policy, op("Squeeze", op("MatMul", maps, used), [2]))
    op("Identity", _balanced(op, policy, x, values), name="x")
    flagged = op("Greater", op("Squeeze", polynomials(policy.no_solution[None]), [1]), 0.0)
    op("Add", op("Where", outside, OUTSIDE, 0), op("Where", flagged, NO_SOLUTION, 0), name="flags")

    port = helper.make_tensor_value_info
    graph = helper.make_graph(
        op.nodes,
        "compact_policy",
        [port("task", DOUBLE, ["batch", len(task)])],
        [port("x", DOUBLE, ["batch", len(solution)]), port("flags", INT64, ["batch"])],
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
        doc_string="\n".join(map(printable, [*described(task, solution), flags, "", *notes])),
    )
    facts = {"task": task.to_json(), "solution": solution.to_json(), "policy": policy.to_json()}
    entries = {
        f"pmto.{key}": json.dumps(data, separators=(",", ":")) for key, data in facts.items()
    }
    helper.set_model_props(model, entries | {"pmto.signature": signature})
    return bytes(model.SerializeToString())


def read_onnx(data: bytes) -> tuple[CompactPolicy, str]:
    """Return the policy that a file's metadata holds, and its signature."""
    import onnx

    try:
        model = onnx.load_model_from_string(data)
    except Exception as error:  # The parser's own error, from a package that we do not import.
        raise ValueError(str(error)) from error
    entries = {entry.key: entry.value for entry in model.metadata_props}
    return CompactPolicy.from_json(json.loads(entries["pmto.policy"])), entries["pmto.signature"]


def _read_task(op: _Graph, policy: CompactPolicy) -> tuple[str, str]:
    ranges, is_nan = policy.ranges, op("IsNaN", "task")
    given = op("Where", is_nan, ranges["middle"], "task")
    within = op.clipped(given, ranges["low"], ranges["high"])
    values = op.looked_up(within, ranges["first_place"], policy.places)
    trained = op.clipped(values, ranges["trained_low"], ranges["trained_high"])
    unchanged = op("And", op("Equal", within, given), op("Equal", trained, values))
    inside = op("And", unchanged, op("Not", is_nan))
    count = op("ReduceSum", op("Cast", op("Not", inside), to=DOUBLE), [1], keepdims=0)
    return values, op("Greater", count, 0.0)


def _terms(op: _Graph, policy: CompactPolicy, values: str) -> str:
    inputs, degrees = policy.inputs, degrees_of(policy.terms)
    scaled = op.where(
        inputs["is_log"] != 0, "Log", op("Gather", values, inputs["parameter"], axis=1)
    )
    if (options := inputs["place"] != NONE).any():
        is_option = op("Equal", scaled, inputs["place"].astype(np.float64))
        scaled = op("Where", options, op("Cast", is_option, to=DOUBLE), scaled)
    scaled = op("Mul", op("Sub", scaled, inputs["origin"]), inputs["slope"])
    terms = op("Add", op("Mul", op("Gather", scaled, [0], axis=1), 0.0), 1.0)
    for degree in range(1, degrees.max() + 1):
        level = policy.terms[degrees == degree]
        earlier = op("Gather", terms, level["earlier"], axis=1)
        products = op("Mul", earlier, op("Gather", scaled, level["input"], axis=1))
        terms = op("Concat", terms, products, axis=1)
    return terms


def _codes(op: _Graph, policy: CompactPolicy, unit: str) -> str:
    scales = policy.scales
    x = op("Mul", op.clipped(unit, -OVERSHOOT, 1 + OVERSHOOT), scales["width"])
    x = op.where(scales["is_log"] != 0, "Exp", op("Add", x, scales["origin"]))
    if (stepped := scales["step"] > 0).any():
        step, divisor = np.where(stepped, scales["step"], 1.0), scales["divisor"]
        counts = op("Round", op("Div", op("Mul", x, divisor), step))
        x = op("Where", stepped, op("Div", op("Mul", counts, step), divisor), x)
    x = op.clipped(x, scales["low"], scales["high"])
    return op.looked_up(x, scales["first_position"], policy.positions)


def _balanced(op: _Graph, policy: CompactPolicy, x: str, values: str) -> str:
    scales = policy.scales
    for row in [*policy.equalities] * policy.sweeps:
        slopes = row[: len(scales)] * (scales["step"] == 0)
        residual = op("Add", op("MatMul", op("Concat", x, values, axis=1), row[:-1, None]), row[-1])
        is_over = op("Greater", op("Mul", residual, slopes), 0.0)
        room = op("Sub", op("Where", is_over, scales["low"], scales["high"]), x)
        room, size = op("Mul", room, (slopes != 0) * 1.0), op("Abs", residual)
        reach = op("Abs", op("MatMul", room, slopes[:, None]))
        share = op("Div", size, op("Max", reach, size, 1e-300))
        x = op.clipped(op("Add", x, op("Mul", share, room)), scales["low"], scales["high"])
    return x
