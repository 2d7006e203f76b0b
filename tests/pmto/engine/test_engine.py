"""The engine's protocol, mostly under a method whose plans can be foreseen."""

import numpy as np
import pytest

import pmto
from pmto._core import Plan, definition_of
from pmto._engine import open_engine, start_engine
from pmto.methods import Method
from pmto.problems._definition import Outcomes
from tests.support import SPACES, bowl

DEFINITION = definition_of(pmto.Problem(bowl, **SPACES))


class Counting(Method):
    """Plans x = 0.01, 0.02, … at least three at a time, and notes what it was shown."""

    name = "counting"
    most_rows = 100

    def __init__(self, lasting=False):
        self.lasting, self.shown = lasting, []

    def plan(self, snapshot, count, task):
        self.shown.append(snapshot.evaluations)
        first = snapshot.state.get("next", 1)
        x = np.arange(first, first + (max(count, 3) if task is None else count)) / 100
        points = np.column_stack([x, np.full(len(x), 0.5 if task is None else task[0])])
        return Plan(points, {"next": first + len(x)}, self.lasting)

    def fit(self, snapshot):
        raise NotImplementedError


def numbers(points):
    return np.rint(100 * points[:, 0]).astype(int).tolist()


def results(*values):
    return Outcomes(np.array(values, dtype=float)[:, None])


def test_a_method_sees_asked_and_queued_points_as_pending_until_they_are_told():
    engine = start_engine(DEFINITION, method := Counting())
    assert engine.ask(2).tolist() == [0, 1]
    assert (engine.n_queued, engine.n_evaluations) == (1, 0)
    engine.tell(np.array([1]), results(7))
    assert numbers(engine.history.points[engine.ask(2)]) == [3, 4]
    shown = method.shown[-1]
    assert numbers(shown.pending) == [1, 3]
    assert (numbers(shown.points), shown.costs.tolist()) == ([2], [7])


def test_a_failed_trial_is_no_longer_pending():
    engine = start_engine(DEFINITION, Counting())
    engine.tell(engine.ask(3)[:1], Outcomes.failure("crashed"))
    assert numbers(engine.snapshot().evaluations.pending) == [2, 3]
    assert (engine.n_evaluations, engine.n_succeeded) == (1, 0)


def test_pending_trials_count_against_the_budget():
    engine = start_engine(DEFINITION, Counting())
    engine.fill(6)
    assert [len(engine.take(3, total=4)) for _ in range(3)] == [3, 1, 0]
    assert engine.n_queued == 2


def test_asking_at_a_task_leaves_the_queue_alone():
    engine = start_engine(DEFINITION, Counting())
    engine.fill(3)
    assert engine.history.points[engine.ask(1, np.array([0.9]))].tolist() == [[0.04, 0.9]]
    assert numbers(engine.history.points[engine.ask(4)]) == [1, 2, 3, 5]


@pytest.mark.parametrize(("lasting", "following"), [(False, 4), (True, 2)])
@pytest.mark.parametrize(
    "news",
    [
        lambda engine: engine.add(np.array([[0.7, 0.7]]), results(1)),
        lambda engine: engine.fill(3, refresh=True),
    ],
    ids=["added", "refreshed"],
)
def test_news_replaces_a_queue_that_is_not_lasting_but_never_a_trial(news, lasting, following):
    engine = start_engine(DEFINITION, Counting(lasting))
    engine.ask(1)
    news(engine)
    engine.ask(1)
    assert numbers(engine.history.points[engine.history.pending]) == [1, following]


def test_a_merged_result_answers_the_pending_trial_at_its_point_once():
    engine = start_engine(DEFINITION, Counting())
    engine.ask(2)
    points = np.array([[0.02, 0.5], [0.02, 0.5], [0.6, 0.6]])
    assert [engine.merge(points, results(1, 2, 3)) for _ in range(2)] == [3, 0]
    np.testing.assert_array_equal(engine.history.values[:, 0], [np.nan, 1, 2, 3])


def test_a_second_result_is_refused_whole_or_kept_as_a_replicate():
    engine = start_engine(DEFINITION, Counting())
    ids = engine.ask(2)
    engine.tell(ids[:1], results(1))
    with pytest.raises(ValueError, match="trial 0 already has the value 1"):
        engine.tell(ids, results(5, 2))
    assert engine.history.pending.tolist() == [1]
    engine.tell(ids, results(5, 2), keep_both=True)
    told = engine.snapshot().evaluations
    assert (numbers(told.points), told.costs.tolist()) == ([1, 2, 1], [1, 2, 5])


def test_another_engine_on_the_file_sees_pending_trials_and_shares_the_queue():
    first = start_engine(DEFINITION, "mt-me", budget=100, path="s.pmto")
    second = open_engine("s.pmto")
    first.fill(4)
    queued = first.snapshot().evaluations.pending
    ids = np.concatenate([engine.ask(1) for engine in (first, second, first, second)])
    assert ids.tolist() == [0, 1, 2, 3]
    np.testing.assert_array_equal(second.history.points[ids], queued[:4])
    second.tell(ids[:1], results(1))
    assert first.snapshot().evaluations.pending_ids.tolist() == [1, 2, 3]


def test_the_default_method_never_hands_out_a_pending_point_again():
    finite = pmto.Problem(bowl, solution={"x": pmto.Integer(0, 5)}, task={"t": pmto.Integer(0, 3)})
    engine = start_engine(definition_of(finite), "auto")
    ids = engine.ask(14)
    engine.tell(ids, results(*np.square(np.subtract(*engine.history.points[ids].T))))
    for _ in range(5):
        engine.ask(2)
    assert len(np.unique(engine.history.points[np.arange(24)], axis=0)) == 24
    with pytest.warns(pmto.PmtoWarning, match="Every point"):
        assert len(engine.ask(1)) == 0


@pytest.mark.parametrize("path", [None, "s.pmto"])
def test_a_transaction_that_fails_takes_back_every_change_in_it(path):
    engine = start_engine(DEFINITION, "mt-me", budget=100, path=path)
    ids = engine.ask(2)
    with pytest.raises(ValueError, match="no trial 99"), engine.transaction():
        engine.tell(ids[:1], results(1))
        engine.drop(ids[1:])
        engine.take(1)
        engine.drop(np.array([99]))
    for each in (engine, open_engine(path) if path else engine):
        assert each.history.pending.tolist() == [0, 1] and each.history.size == 2
