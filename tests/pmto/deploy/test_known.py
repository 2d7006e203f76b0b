"""Known constraints inside exports, against the study's own reading of them."""

from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest
from onnxruntime import InferenceSession

from pmto import Choice, Fixed, Integer, Real
from pmto._deploy import Destination, Guard, Repair, read_program
from pmto._deploy.rules import Rules
from pmto.problems._definition import InputConstraints
from pmto.problems._spaces import Space
from tests.pmto.deploy.support import assert_same, in_c, mixed, mixture, needs, surveyed, tasks_for

SOLUTION = {"a": (-2, 2), "b": (-2, 2), "n": Integer(-3, 3), "kind": Choice(["p", "q", 3])}
TASK = {"t": (-2, 2), "size": Choice([5, 1, 2]), "g": Fixed(9.81)}
OF_ONE = (
    "abs sqrt exp log log2 log10 sign floor ceil round sin cos tan asin acos atan sinh cosh tanh"
)
OF_LISTS = "sum mean norm rms std min max"
TERMS = [
    *(f"{name}(A)" for name in OF_ONE.split()),
    *(f"{name}([A, B, 0.5] * B)" for name in OF_LISTS.split()),
    *(f"(A {sign} B)" for sign in ("+", "-", "*", "/", "%", "//", "**", "<", ">=", "!=")),
    *("atan2(A, B)", "hypot(A, B)", "clip(A, -1, B)", "(A if B > 0 else -A)", "A ** 2"),
    *("cumsum([A, B, 1])[1]", "interp(A, [-1, 0, 2], [B, 1, 0])", "dot([A, B], diff([1, 3, B]))"),
]
CONDITIONS = [
    "X <= Y",
    "X > Y or Y > 0.4",
    "not (X < Y < 1)",
    "kind == 'q' and X < 1 or size in [1, 5]",
]


def random_rule(rng, term, leaves):
    def filled(text):
        return text.replace("A", rng.choice(leaves[:2])).replace("B", rng.choice(leaves))

    condition = rng.choice(CONDITIONS)
    return condition.replace("X", filled(term)).replace("Y", filled(f"0.37 * {rng.choice(TERMS)}"))


def test_the_steps_agree_with_the_study_on_random_rules():
    rng, spaces = (
        np.random.default_rng(0),
        (Space.declare(SOLUTION, "solution"), Space.declare(TASK, "task")),
    )
    x, tasks = (space.from_unit(rng.random((300, len(space)))) for space in spaces)
    for term in TERMS * 4:
        text = random_rule(rng, term, ["a", "b", "n", "t", "size", "g"])
        rules = Rules.of(known := InputConstraints.declare(text, *spaces))
        assert not rules.left_out
        assert ((rules([rules.holds], x, tasks)[:, 0] > 0) == known.allows(x, tasks)).all(), text


def test_a_rule_that_is_too_long_is_named_and_the_others_are_kept():
    spaces = Space.declare(SOLUTION, "solution"), Space.declare(TASK, "task")
    texts = ["a == 1 and sum(sin(a * linspace(0, 1, 4000))) < 9", "b < t"]
    rules = Rules.of(InputConstraints.declare(texts, *spaces))
    assert rules.left_out == (texts[0],) and not rules.rows
    assert rules([rules.holds], np.zeros((2, 4)), np.eye(2, 3)).ravel().tolist() == [1, 0]


def in_each_runtime(export, codes):
    for name in ("policy.c", "policy.onnx"):
        export.write(Destination(Path(name), codes.dtype.type, None))
    return [in_c(codes, "-O0"), InferenceSession("policy.onnx").run(None, {"task": codes})]


def under(model, rules, anchors):
    """Return a policy that was fitted without these rules, so that it often breaks them."""
    known = InputConstraints.declare(rules, model.solution, model.task)
    guard = Guard(Repair.of(known, np.array(anchors, dtype=float)))
    return known, replace(model._distiller(None).policy, guard=guard)


@needs("cc")
def test_c_and_onnx_compute_every_function_as_python_does():
    """Each term adds a little to the limit, and the repair shows the sum."""
    terms = [term.replace("A", "(0.1 + 0.8 * t)").replace("B", "(2.2 - t)") for term in TERMS]
    sums = [" + ".join(terms[k::3]) for k in range(3)]
    rules = [f"{name} == 0.5 + 0.01 * ({text})" for name, text in zip("abc", sums, strict=True)]
    known, export = under(mixture(), rules, [[0, 0, 0]])
    wanted = export(codes := tasks_for(mixture(), 50))
    assert known.allows(wanted.x, codes).all()
    for x, flags in in_each_runtime(export, codes):
        assert_same(mixture(), x, wanted.x, 1e-7)
        assert not (flags & 2).any()


@needs("cc")
@pytest.mark.parametrize("real", [np.float64, np.float32])
def test_a_broken_rule_is_repaired_or_flagged(real):
    rules = [
        "`gain µ` * gauge <= 4 + turns / 7",
        "metal == 'steel' or count < 6",
        "turns >= 4 * count",
    ]
    known, export = under(mixed(), rules, [[0.1, 20, 0, 0, 0, 0]])
    codes = tasks_for(mixed())
    raw, wanted = export.deployed(codes), export(codes)
    allowed = known.allows(raw.x, codes)
    assert 0 < allowed.mean() < 0.7 and (wanted.x[allowed] == raw.x[allowed]).all()
    assert (wanted.no_solution == (codes[:, 2] > 5)).all()  # 20 turns are too few for those.
    assert known.allows(wanted.x, codes)[~wanted.no_solution].all()
    assert not mixed().solution.beyond(wanted.x).any()
    for x, flags in in_each_runtime(export, codes.astype(real)):
        assert_same(mixed(), x, wanted.x, 1e-5)
        assert (flags == wanted.flags).all()


@needs("cc")
def test_an_equality_that_is_curved_in_the_task_holds_in_every_export():
    model = surveyed(
        lambda x, task: (x["a"] - task["t"]) ** 2 + x["b"],
        20,
        solution={"a": Real(0, 1), "b": Real(0, 2)},
        task={"t": (0, 1)},
        known_constraints=["t * a + b == 1 + t ** 2 / 2", lambda x, task: x["a"] - 0.9],
    )
    check, codes = model.export("policy.onnx"), tasks_for(model)
    assert check.n_broken == 0 and "not compiled in: a function" in str(check)
    model.export("policy.c")
    deployed, guard = read_program(Path("policy.c"), model._predictor.definition)
    found = [in_c(codes, "-O0")[0], InferenceSession("policy.onnx").run(["x"], {"task": codes})[0]]
    with pytest.warns(Warning, match="break a known constraint"):
        model.table({"t": [0, 0.5, 1]}).export("policy.c")
    t = codes[:, 0]
    for x in [*found, guard.answers(deployed, codes).x, in_c(codes, "-O0")[0]]:
        assert t * x[:, 0] + x[:, 1] == pytest.approx(1 + t**2 / 2, abs=1e-13)
