"""Values against Python and NumPy, and gradients against torch."""

import math
import pickle
from functools import reduce

import numpy as np
import pytest
import torch

from pmto import Choice, Real
from pmto.problems._formulas import Formulas

LENGTHS = {"u": 9, "v": 9}
SIMPLE = ["abs", "sin", "cos", "atan", "tanh", "sign", "floor", "ceil", "round"]
# A capital letter stands for a part: N for a number, L for a list, and A for the whole's kind.
GUARDED = [
    *("sqrt(1 + A ** 2)", "log(2 + sin(A))", "log2(1 + abs(A))", "log10(0.5 + abs(A))"),
    *("exp(sin(A))", "tan(sin(A))", "asin(sin(A) / 2)", "acos(cos(A) / 2)", "sinh(cos(A))"),
    *("cosh(sin(A))", "(A / (2 + cos(N)))", "(N / (2 + cos(A)))", "(1 + abs(A)) ** sin(A)"),
    *("(0.5 + abs(A)) ** -1.5", "sin(A) ** 3", "(A % (2 + sin(N)))", "atan2(A, 2 + sin(N))"),
]
RISKY = [
    *("sqrt(A)", "log(A)", "log10(A)", "exp(A)", "asin(A)", "acos(A)", "sinh(A)", "tan(A)"),
    *("(A / A)", "(A) ** (A)", "(A) ** 0.3", "(A) ** -2", "(A) ** 7", "(A % A)", "atan2(A, A)"),
]
SHARED = [
    *(f"{name}(A)" for name in SIMPLE),
    *("(A + A)", "(N - A)", "(A * A)", "(A * N)", "(-A)", "hypot(A, N, 1)", "min(A, N)"),
    *("max(N, A, A)", "clip(A, -1, 1)", "where(A < N, A, N)", "radians(A)", "degrees(A / 50)"),
]
NUMBERS = [
    *("sum(L)", "mean(L)", "min(L)", "max(L[1:-2])", "norm(L)", "rms(L[::2])", "std(L + u)"),
    *("L[3]", "L[-1]", "dot(L, L)", "sum(diff(L) ** 2)", "trapezoid(L, L)", "norm([N, a, 2])"),
]
LISTS = ["cumsum(L)", "L[::-1]", "concat(L[4:], [N], L[:3])", "linspace(N, N, 9)"]


def random_text(rng, kind, depth, forms):
    if depth == 0:
        return str(rng.choice(["u", "v"] if kind == "L" else ["a", "b", "p", "0.7"]))
    form = rng.choice(forms + SHARED + (LISTS if kind == "L" else NUMBERS)).replace("A", kind)
    return "".join(
        f"({random_text(rng, letter, depth - 1, forms)})" if letter in "NL" else letter
        for letter in form
    )


def tensor(value):
    if isinstance(value, list):
        return torch.stack([tensor(each) for each in value])
    return torch.as_tensor(value, dtype=torch.float64)


def on_tensors(function):
    return lambda *arguments: function(*map(tensor, arguments))


SAME_IN_TORCH = SIMPLE + [
    "sqrt",
    "log",
    "log2",
    "log10",
    "exp",
    "tan",
    "asin",
    "acos",
    "sinh",
    "cosh",
    "atan2",
]
TORCH = {name: getattr(torch, name) for name in [*SAME_IN_TORCH, "sum", "mean", "dot", "diff"]} | {
    "hypot": lambda *parts: reduce(torch.hypot, parts),
    "min": lambda *parts: reduce(torch.minimum, parts) if parts[1:] else parts[0].amin(),
    "max": lambda *parts: reduce(torch.maximum, parts) if parts[1:] else parts[0].amax(),
    "clip": lambda a, low, high: a.maximum(low).minimum(high),
    "where": lambda holds, a, b: torch.where(holds != 0, a, b),
    "radians": torch.deg2rad,
    "degrees": torch.rad2deg,
    "norm": torch.linalg.vector_norm,
    "rms": lambda a: torch.linalg.vector_norm(a) / math.sqrt(len(a)),
    "std": lambda a: a.std(correction=0),
    "trapezoid": torch.trapezoid,
    "cumsum": lambda a: a.cumsum(0),
    "concat": lambda *parts: torch.cat(parts),
    "linspace": lambda a, b, n: a + (b - a) * torch.linspace(0, 1, int(n), dtype=torch.float64),
}


def by_torch(text, row):
    functions = {name: on_tensors(function) for name, function in TORCH.items()}
    text = text.replace("[::-1]", ".flip(0)").replace("0.7", "abs(0.7)")
    return tensor(eval(text, functions, row))


def batch(rng, draws=2, n=3):
    shapes = {"a": (draws, n), "b": (draws, n), "p": (n,), "u": (draws, n, 9), "v": (n, 9)}
    return {name: rng.normal(size=shape) for name, shape in shapes.items()}


def row_of(values, draw, i):
    return {name: a[i] if name in "pv" else a[draw, i] for name, a in values.items()}


def evaluate(text, safe=False, lengths=None, **values):
    return Formulas({"y": text}).compile("y", lengths, safe=safe)(values)


@pytest.mark.parametrize("safe", [False, True])
def test_random_formulas_have_torchs_values_and_gradients(safe):
    rng = np.random.default_rng(safe)
    for case in range(150):
        kind, values = "NL"[case % 2], batch(rng)
        text = f"a + {random_text(rng, kind, 3, GUARDED)}"
        run = evaluate(text, safe, LENGTHS, **values)
        seed = rng.normal(size=run.values["y"].shape)
        found = run.gradient("y", seed, values)
        row = {name: tensor(a).requires_grad_() for name, a in row_of(values, 1, 2).items()}
        expected = by_torch(text, row)
        expected.backward(tensor(seed[1, 2]))
        assert run.values["y"][1, 2] == pytest.approx(expected.detach().numpy(), abs=1e-9), text
        for name, leaf in row.items():
            slope = np.zeros(leaf.shape) if leaf.grad is None else leaf.grad.numpy()
            assert found[name].shape == (2, 3, *leaf.shape)
            assert found[name][1, 2] == pytest.approx(slope, abs=1e-9), (text, name)


@pytest.mark.parametrize("safe", [False, True])
def test_a_row_does_not_depend_on_the_others_and_safe_mode_is_finite(safe):
    rng = np.random.default_rng(2)
    for case in range(200):
        text = f"a + {random_text(rng, 'NL'[case % 2], 3, RISKY)}"
        values = batch(rng, 3, 7)
        for name, array in values.items():
            odd = rng.choice([0, 0.5, 1, -1, 2, 1e-300, 900, -1e200, 1e308], array.shape)
            values[name] = np.asfortranarray(np.where(rng.random(array.shape) < 0.2, odd, array))
        compiled = Formulas({"y": text}).compile("y", LENGTHS, safe=safe)
        whole = compiled(values)
        slopes = whole.gradient("y", 1, values)
        for draw, i in ((0, 0), (2, 5)):
            alone = compiled(row_of(values, draw, i))
            assert np.array_equal(alone.values["y"], whole.values["y"][draw, i], not safe), text
            for name, slope in alone.gradient("y", 1, values).items():
                assert np.array_equal(slope, slopes[name][draw, i], not safe), text
        assert not np.isinf(whole.values["y"]).any()
        if safe:
            assert all((abs(a) < 1e103).all() for a in [whole.values["y"], *slopes.values()]), text


def test_the_sum_of_a_long_curve_does_not_depend_on_the_batch_or_its_layout():
    curves = np.random.default_rng(0).normal(size=(5000, 7, 3)).T
    compiled = Formulas({"y": "std(c * p) + sum(exp(c[::-1]))"}).compile("y", {"c": 5000})
    whole, alone = compiled({"c": curves, "p": 1.5}), compiled({"c": curves[2, 4:5], "p": 1.5})
    assert whole.values["y"][2, 4] == alone.values["y"][0]
    assert whole.gradient("y", 1, ["p"])["p"][2, 4] == alone.gradient("y", 1, ["p"])["p"][0]


@pytest.mark.parametrize(
    "text",
    [
        "-a ** 2 + 2 ** -b - +a",
        "2 ** b ** 2 / 4 / a",
        "-7 % b + a // 0.4",
        "a if 0 < a <= b else pi",
        "(a > 1 or not b > 2) + 2 * (a != b and b >= 2)",
        "1 if a > 0 and log(a) > 0 else 2",
        "sum([a, b, 3][-2:]) + len([a, b]) + (b in [2, 5])",
        "[1, a, b, 4, 5][len([a, b, 1]) // 2]",
    ],
)
@pytest.mark.parametrize("a", [-1.5, 0.7, 2.0])
def test_text_means_what_it_does_in_python(text, a):
    expected = eval(text, {"pi": math.pi, "log": math.log, "a": a, "b": 2.0})
    assert evaluate(text, a=a, b=2).values["y"] == pytest.approx(expected, rel=1e-14)


def test_functions_of_curves_agree_with_numpy():
    axis, curve, at = np.geomspace(2, 50, 6), np.array([3, 1, 4, 1, 5, 9]), np.linspace(0, 60, 31)
    run = evaluate("interp(at, geomspace(2, 50, len(c)), c)", lengths={"c": 6}, at=at, c=curve)
    assert run.values["y"] == pytest.approx(np.interp(at, axis, curve))
    rise = (np.interp(at + 1e-6, axis, curve) - np.interp(at - 1e-6, axis, curve)) / 2e-6
    assert run.gradient("y", 1, ["at"])["at"] == pytest.approx(rise, abs=1e-6)
    area = evaluate("trapezoid(c, 0.1)", lengths={"c": 6}, c=curve).values["y"]
    assert area == pytest.approx(np.trapezoid(curve, dx=0.1))
    assert np.array_equal(evaluate("linspace(1, 40, 77)").values["y"], np.linspace(1, 40, 77))
    assert np.isnan(evaluate("interp(1, c, c)", lengths={"c": 6}, c=curve).values["y"])


@pytest.mark.parametrize(
    "text, part",
    [
        ("1 + log(a - 1)", "log(a - 1)"),
        ("2 * (3 / a)", "3 / a"),
        ("max(sqrt(a - 1), 2)", "sqrt(a - 1)"),
        ("where(asin(a - 2) > 0, 1, 2)", "asin(a - 2)"),
        ("where(a > 0, log(a), 1 / a)", "1 / a"),
        ("sum([1, 2] * exp(1000 - 500 * a))", "exp(1000 - 500 * a)"),
    ],
)
def test_an_undefined_result_is_nan_with_its_reason(text, part):
    run = evaluate(text, a=[0, 2])
    assert np.isnan(run.values["y"]).tolist() == [True, False]
    assert f"because {part} is" in run.reason("y", 0) and run.reason("y", 1) is None


def test_a_branch_that_is_not_taken_may_be_undefined():
    run = evaluate("where(a > 0, sqrt(a), -a)", a=[-3, 4])
    assert run.values["y"].tolist() == [3, 2]
    assert run.gradient("y", 1, ["a"])["a"].tolist() == [-1, 0.25]


@pytest.mark.parametrize(
    "text", ["log(a)", "log10(a)", "sqrt(a)", "a ** 0.8", "asin(a)", "-acos(a)", "exp(a + 8)"]
)
def test_safe_mode_keeps_a_rising_function_rising_with_its_true_slope(text):
    a = np.array([-20, -3, -0.4, -1e-3, 1e-3, 0.5, 3, 300, 2000])
    run, step = evaluate(text, True, a=a), 1e-6 * abs(a)
    above, below = (evaluate(text, True, a=a + s).values["y"] for s in (step, -step))
    assert (np.diff(run.values["y"]) > 0).all() and abs(run.values["y"][:4]).max() < 3000
    slopes = run.gradient("y", 1, ["a"])["a"]
    assert slopes == pytest.approx((above - below) / (2 * step), rel=1e-4)


@pytest.mark.parametrize("text", ["norm([a, a])", "hypot(a, a)", "sqrt(a ** 2)", "std([a, 0])"])
def test_a_distance_is_flat_at_zero(text):
    run = evaluate(text, True, a=0)
    assert run.values["y"] == 0 and run.gradient("y", 1, ["a"])["a"] == 0


def test_choices_are_compared_with_options_and_with_each_other():
    kinds = Choice(["wood", "steel", None])
    texts = {
        "y": "[x.kind == 'wood', x.kind != None, x.kind in ['steel', None], x.kind == task.kind]"
    }
    formulas = Formulas(texts, {"kind": kinds}, {"kind": kinds})
    values = formulas.parameter_values({"kind": kinds.to_values(np.arange(3))}, {"kind": "steel"})
    run = formulas.compile(safe=True)(values)
    assert run.values["y"].tolist() == [[1, 1, 0, 0], [0, 1, 1, 1], [0, 0, 1, 0]]
    assert not run.gradient("y", 1, ["x.kind"])["x.kind"].any()


def test_constants_are_folded_and_equal_parts_are_computed_once():
    texts = {"t": "exp(-linspace(0, 1, 50))", "y": "sum(t) * sin(a)", "z": "sin(a) + y", "w": "b"}
    compiled = Formulas(texts).compile("z")
    assert [node.kind for node in compiled._nodes if node.operation] == [
        *("sin", "multiply", "add", "result")
    ]
    assert compiled.inputs == ("a",)


def test_one_pass_adds_the_gradients_of_several_results_after_pickling():
    formulas = Formulas({"y": "a * p", "same": "y", "z": "y ** 2"}, {"p": Real(0, 1)})
    compiled = pickle.loads(pickle.dumps(formulas.compile([*formulas, "a"], {"unused": 4})))
    run = compiled({"a": [[1.0], [2.0]], "p": [3.0, 4.0]})
    found = run.total_gradient({"y": 1, "same": 2, "z": 1, "a": 10}, ["a", "unused"])
    assert found["a"].tolist() == [[37, 54], [55, 86]]
    assert np.array_equal(found["unused"], np.zeros((2, 2, 4)))
