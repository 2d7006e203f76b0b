import numpy as np
import pytest

from pmto.problems import Real
from pmto.problems._formulas import Entries, Formulas

RNG = np.random.default_rng(0)
VALUES = {"s": RNG.normal(size=(20, 3)), "u": RNG.normal(size=(20, 2)), "y": RNG.normal(size=20)}
VALUES["a"], LENGTHS = RNG.random(20), {"s": 3, "u": 2}


@pytest.mark.parametrize(
    ("text", "below", "above"),
    [
        ("max(s)", 1, 3),
        ("min(s)", 3, 1),
        ("max(abs(s))", 1, 6),
        ("abs(y)", 1, 1),
        ("max(max(s), max(u), y)", 1, 6),
        ("1 - max(s) / 235", 3, 1),
        ("-2 * min(s - a) + y", 1, 3),
        ("max(s) * y", 1, 1),
        ("max(s) - min(u)", 1, 3),
        ("mean(s)", 1, 1),
    ],
)
def test_the_highest_entry_of_a_side_is_the_limited_number(text, below, above):
    formulas = Formulas({"f": text}, {"a": Real(0, 1)})
    whole = formulas.compile("f", LENGTHS)(VALUES).values["f"]
    for side, count in ((-1, below), (1, above)):
        key = Entries("f", side).key
        entries = formulas.compile(key, LENGTHS)(VALUES).values[key]
        assert entries.shape[1] == count == len(formulas.entry_names("f", side, LENGTHS))
        np.testing.assert_allclose(entries.max(axis=1), side * whole)


def test_entries_are_named_after_their_list_and_can_be_taken_in_groups():
    formulas = Formulas({"worst": "max(abs(s))", "gaps": "diff(s)"})
    assert formulas.entry_names("worst", 1, LENGTHS) == ["s[0]", "s[1]", "s[2]"] * 2
    assert formulas.entry_names("gaps", -1, LENGTHS) == ["gaps[0]", "gaps[1]"]
    group = Entries("s", -1, ((0, 1), (2, 3)))
    assert Entries.read(group.key) == group and formulas.outputs(group.key) == ("s",)
    found = formulas.compile(group.key, LENGTHS)(VALUES).values[group.key]
    np.testing.assert_array_equal(found, -VALUES["s"][:, [0, 2]].min(axis=1))
