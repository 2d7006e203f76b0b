"""Names in formulas, and text that is refused."""

import re
from pathlib import Path

import numpy as np
import pytest

import pmto
from pmto import Choice, Real
from pmto.problems._formulas import Formulas

SOLUTION = {"width": Real(0, 1), "size": Real(0, 1), "kind": Choice(["wood", "steel"])}
TASK, TARGETS = {"size": Real(0, 1)}, {"lift": Real(0, 1)}


def declare(texts):
    return Formulas(texts, SOLUTION, TASK, TARGETS)


def test_formulas_know_what_they_need_and_how_long_they_are():
    formulas = declare(
        {"price": "2 * width * task.size", "tail": "curve[2:] - lift", "cost": "price + sum(tail)"}
    )
    assert list(formulas) == ["price", "tail", "cost"] and formulas["tail"] == "curve[2:] - lift"
    assert set(formulas.needs("cost")) == {"width", "task.size", "curve", "lift"}
    assert formulas.outputs("price") == () and formulas.outputs() == ("curve",)
    assert formulas.outputs(["price", "raw"]) == ("raw",)
    assert formulas.lengths({"curve": 7}) == {"price": None, "tail": 5, "cost": None}


def test_odd_names_are_quoted_and_keep_their_spelling():
    texts = {
        "Δp (bar)": "`p in`−`p-out #2`  # a comment\n × µ",
        "y": "`Δp (bar)` + `lambda` + x[-1]",
    }
    formulas = declare(texts)
    values = {"p in": 9, "p-out #2": 2, "µ": 3, "lambda": 10, "x": [0, 100]}
    assert set(formulas.outputs()) == set(values)
    assert formulas.compile("y", {"x": 2})(values).values["y"] == 113


def test_a_space_without_names_is_a_list():
    problem = pmto.Problem(lambda x, task: 0.0, solution=[(0, 1)] * 3, task=[(0, 1)])
    formulas = Formulas({"y": "sum(x[1:]) + 10 * x[0] + task[-1]"}, problem.solution, problem.task)
    x, task = problem.solution.columns(np.array([[1.0, 2, 3]])), problem.task.columns(np.eye(1))
    assert formulas.compile()(formulas.parameter_values(x, task)).values["y"].tolist() == [16]


@pytest.mark.parametrize(
    "text, message",
    [
        ("", "it is empty"),
        ("drag +", "at its end, after 'drag +'"),
        ("drag + (cl", "at character 8"),
        ("2 drag", "A product needs a *"),
        ("cost = drag", "what follows the = sign"),
        ("2 * lambda", "Write `lambda`"),
        ("`a`b", "an operator is missing"),
        ("1 + cl ^ 2", "write ** for a power"),
        ("µ + sqr(cl)", "'sqr(cl)' at character 5: 'sqr' is not a function. Did you mean 'sqrt'?"),
        ("np.arctan(cl)", "Did you mean 'atan'?"),
        ("clip(cl, 1)", "write clip(a, low, high)"),
        ("mean(cl, axis=0)", "write mean(list)"),
        ("open('written', 'w')", "'open' is not a function"),
        ("cl.__class__", "only x, task and output"),
        ("[c for c in cl]", "cannot be part of a formula"),
        ("1,5 * cl", "a decimal number a point"),
        ("2j", "cannot be part of a formula"),
        ("cl\0", "the formula 'y'"),
        ("9" * 400, "too large"),
        ("'pressure drop' * 2", "between backticks"),
        ("y + 1", "cannot use itself"),
        ("later + 1", "'later' is a later formula"),
        ("size", "write x.size or task.size"),
        ("x.widht", "Did you mean 'width'?"),
        ("kind + 1", "kind is not a number"),
        ("kind == 'stel'", "'stel' is not one of ['wood', 'steel']"),
        ("cl + width[0]", "a list is needed, but 'width' is one number"),
        ("cl[width]", "a whole number that never changes"),
        ("cl[0.5:]", "a whole number that never changes"),
        ("cl * ([1, 2] + [1, 2, 3])", "lists of 2 and 3 values"),
        ("interp(1, [1, 3, 2], [1, 2, 3])", "the axis must rise"),
        ("linspace(0, 1, 10 ** 12)", "at most 100000 values"),
        ("1 + " * 1001, "longer than 4000"),
        ("abs(" * 101 + "1" + ")" * 101, "nested more than 100"),
        ("(" * 1000 + "1" + ")" * 1000, "nested more than 100"),
        ("-" * 3900 + "1", "nested more than 100"),
        (" + ".join(f"linspace(0, {i}, 99999)" for i in range(40)), "more than 5000000 values"),
        (3, "must be text"),
    ],
    ids=lambda text: str(text)[:20].replace("\0", ""),
)
def test_a_bad_text_is_refused_when_it_is_declared(text, message):
    with pytest.raises(ValueError, match=re.escape(message)):
        declare({"y": text, "later": "1"})
    assert not Path("written").exists()


@pytest.mark.parametrize(
    "texts, message",
    [
        ("drag + 1", "map names to text"),
        ({"width": "1"}, "both a formula and a parameter"),
        ({"lift": "1"}, "both a formula and a target"),
        ({"pi": "3"}, "both a formula and a constant"),
        ({"": "1"}, "a formula's name"),
        ({f"y{i}": "1" for i in range(201)}, "at most 200 formulas"),
    ],
)
def test_bad_names_are_refused(texts, message):
    with pytest.raises(ValueError, match=message):
        declare(texts)


@pytest.mark.parametrize(
    "text, message",
    [
        (
            "darg",
            "needs 'darg', but the simulator returned drag, curve, `p in`. Did you mean 'drag'",
        ),
        ("drag - lfit", "Did you mean 'lift'"),
        ("curve[5]", "'curve[5]' at character 1: the index 5 is out of range for a list of 5"),
        ("curve[-6]", "the index -6 is out of range"),
        ("curve[2:9]", "the index 9 is out of range"),
        ("curve[3:2]", "leaves nothing"),
        ("1 + curve * diff(curve)", "at character 5: lists of 5 and 4 values"),
        ("curve + curve[:1]", "lists of 5 and 1 values"),
        ("[drag, curve]", "one number is needed, but 'curve' is a list of 5 values"),
        ("sum(drag)", "a list is needed, but 'drag' is one number"),
    ],
)
def test_the_first_result_shows_the_remaining_faults(text, message):
    formulas = declare({"y": text})
    with pytest.raises(ValueError, match=re.escape(message)):
        formulas.check_outputs({"drag": None, "curve": 5, "p in": None})


@pytest.mark.parametrize("name", ["y", "lift"])
def test_an_output_may_not_have_the_name_of_a_formula_or_a_target(name):
    formulas = declare({"y": "drag"})
    formulas.check_outputs({"drag": None, "width": None})
    with pytest.raises(ValueError, match=f"'{name}' names both"):
        formulas.check_outputs({"drag": None, name: None})


def test_a_list_is_no_objective_and_may_not_change_its_length():
    formulas = declare({"pair": "[width, 1]", "y": "2 * curve"})
    formulas.check_numbers(["y", "curve"])
    for name, lengths in (("pair", None), ("y", {"curve": 2}), ("curve", {"curve": 2})):
        with pytest.raises(ValueError, match=f"'{name}' is a list of 2 values"):
            formulas.check_numbers([name], lengths)
    with pytest.raises(ValueError, match="'curve' must have 2 values"):
        formulas.compile("y", {"curve": 2})({"curve": [1, 2, 3]})


def test_the_longest_and_deepest_texts_work():
    texts = {"y": " + ".join(["a"] * 1000), "z": "abs(" * 99 + "a" + ")" * 99}
    run = Formulas(texts).compile()({"a": -1})
    assert run.values == {"y": -1000, "z": 1} and run.gradient("y", 1, ["a"])["a"] == 1000


def test_known_constraints_have_the_same_language():
    rule = "norm([`a b`, x[1]]) <= 0.5 and kind in ['wood', 'oak']"
    solution = {"a b": (0, 1), "c": (0, 1), "kind": Choice(["wood", "steel", "oak"])}
    study = pmto.Study(solution=solution, task={"t": (0, 1)}, known_constraints=rule, method="ga")
    found = [trial.x for trial in study.ask(50)]
    assert all(np.hypot(x["a b"], x["c"]) <= 0.5 for x in found)
    assert {x["kind"] for x in found} == {"wood", "oak"}
