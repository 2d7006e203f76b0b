import numpy as np
import pytest

from pmto import Choice, Integer, Problem, Real
from pmto.problems._spaces.space import Space

MIXED = {
    "a": Real(1e-4, 0.2, log=True),
    "b": Choice(["p", 2, None]),
    "c": Integer(-3, 4),
    "d": Integer(1, 999, log=True),
}


@pytest.mark.parametrize(
    ("declare", "cause"),
    [
        (lambda: Real(1, 0), "below high"),
        (lambda: Real(0, 1, log=True), "above zero"),
        (lambda: Real(0, np.inf), "finite"),
        (lambda: Real("0", 1), "numbers"),
        (lambda: Integer(0, 2.5), "whole"),
        (lambda: Choice("abc"), "list"),
        (lambda: Choice([1, 1.0]), "differ"),
        (lambda: Choice([1, object()]), "cannot be saved"),
        (lambda: Space.declare({}, "task"), "at least one"),
        (lambda: Space.declare({"a": (0, 1, 2)}, "task"), "task 'a'"),
    ],
)
def test_bad_declarations_name_the_cause(declare, cause):
    with pytest.raises(ValueError, match=cause):
        declare()


def test_every_form_of_a_point_leads_back_to_it():
    space = Space.declare(MIXED, "solution")
    unit = np.vstack([np.zeros(4), np.ones(4), np.random.default_rng(0).random((200, 4))])
    codes = space.from_unit(unit)
    assert not space.beyond(codes).any()
    np.testing.assert_allclose(space.from_features(space.to_features(codes)), codes, rtol=1e-12)
    for form in (space.columns(codes), space.rows(codes), [space.by_name(row) for row in codes]):
        np.testing.assert_array_equal(space.read(form)[0], codes)
    assert Space.from_json(space.to_json(), "solution") == space


def test_each_integer_is_drawn_equally_often():
    codes = Space.declare([Integer(0, 3)], "solution").from_unit(
        (np.arange(400)[:, None] + 0.5) / 400
    )
    assert np.bincount(codes[:, 0].astype(int)).tolist() == [100] * 4


def test_a_list_space_gives_arrays_and_a_wrong_shape_is_refused():
    problem = Problem(lambda x, task: x @ task, solution=[(0, 1)] * 2, task=[(0, 9)] * 2)
    assert problem.evaluate([[1, 0.5]], [[2, 4]]).tolist() == [4]
    with pytest.raises(ValueError, match=r"shape \(1, 3\)"):
        problem.evaluate([[1, 2, 3]], [[2, 4]])
