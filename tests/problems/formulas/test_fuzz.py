"""The reader on random text, and on text that is built to be slow."""

import random
import time
from contextlib import suppress

import numpy as np
import pytest

import pmto
from pmto.problems._definition import InputConstraints
from pmto.problems._formulas import Formulas, Reader
from pmto.problems._spaces import Space

SOLUTION = Space.declare({"a": (0, 1), "b c": (0, 1), "k": pmto.Choice(["p", "q"])}, "solution")
TASK = Space.declare({"µ": (0, 1)}, "task")
# Each as a formula has it, and as Python does.
LEAVES = [("a", "a"), ("`b c`", "b"), ("task.µ", "m"), ("x['a']", "a"), ("0.5", "0.5"), ("2", "2")]
SIGNS = {"−": "-", "×": "*", "≤": "<=", "≥": ">="}
FORMS = [
    *(f"({{}} {sign} {{}})" for sign in [*SIGNS, "+", "<", "==", "!="]),
    "({} < {} <= {})",
    "({} in [{}, {}])",
    "({} if {} else {})",
    "(not {})",
    "(-{})",
    "abs({})",
    "max({}, {})",
    "sum([{}, {}])",
    "[{}, {}][1]",
    "((k == 'p') * {})",
]
SCRAPS = [*"()[]`'\",.:=<#\\\n\0é−", " in ", " and ", "**", "9e999", "output.", "x.", "lambda", "k"]


def random_text(rng, depth):
    if not depth or rng.random() < 0.15:
        return rng.choice(LEAVES)
    form = rng.choice(FORMS)
    ours, theirs = zip(*(random_text(rng, depth - 1) for _ in range(3)), strict=True)
    return form.format(*ours), form.translate(str.maketrans(SIGNS)).format(*theirs)


def declare_both(text):
    with suppress(ValueError):
        Formulas({"y": text}, SOLUTION, TASK).compile()
    with suppress(ValueError):
        InputConstraints.declare(text, SOLUTION, TASK)


def test_random_formulas_and_rules_agree_with_python():
    rng, values = random.Random(0), {"a": 0.25, "b c": 0.5, "µ": 0.75, "k": "p"}
    for _ in range(300):
        text, python = random_text(rng, 3)
        expected = eval(python, {"a": 0.25, "b": 0.5, "m": 0.75, "k": "p"})
        assert Formulas({"y": text}, SOLUTION, TASK).compile()(values).values["y"] == expected, text
        rule = InputConstraints.declare(f"{text} ≤ a", SOLUTION, TASK)
        assert rule.allows(np.array([[0.25, 0.5, 0]]), np.array([[0.75]])) == (expected <= 0.25)


def test_damaged_text_is_read_or_refused_and_nothing_else():
    rng = random.Random(1)
    for _ in range(1000):
        text = f"{random_text(rng, 2)[0]} {rng.choice(['==', '<'])} a"
        for _ in range(rng.randrange(3)):
            place = rng.randrange(len(text))
            text = text[:place] + rng.choice(SCRAPS) + text[place + rng.randrange(3) :]
        declare_both(text)


@pytest.mark.parametrize(
    "form", ["0<({})<2", "({}) in [0,1,2,3]", "0==({})==a", "[a,a][0*len([{}])]"]
)
def test_each_part_of_a_nested_text_is_read_a_few_times_at_most(form, monkeypatch):
    text, meaning, count, deadline = "a", Reader._meaning, [], time.monotonic() + 20

    def counted(reader, node):
        assert time.monotonic() < deadline
        return count.append(node) or meaning(reader, node)

    for _ in range(18):
        text = form.format(text)
    monkeypatch.setattr(Reader, "_meaning", counted)
    declare_both(f"{text} >= a")
    assert 18 < len(count) < 5 * len(text)


@pytest.mark.parametrize(
    ("name", "rule"),
    [
        ("fine sand", "`fine sand` + 2 * lime == 1"),
        ("sand", "sand − 1 == −2 × lime"),
        ("d_µm", "d_µm + 2 * lime == 1 and lime ≤ 0.4  # by mass"),
        ("sand", "0.2 ≤ x['sand'] == 1 - 2 * lime"),
    ],
)
def test_an_equality_may_be_spelt_as_any_formula(name, rule):
    solution = {name: (0, 1), "lime": (0, 1)}
    study = pmto.Study(solution=solution, task={"t": (0, 1)}, known_constraints=rule)
    assert [t.x[name] + 2 * t.x["lime"] for t in study.ask(5)] == pytest.approx([1] * 5, abs=1e-12)
