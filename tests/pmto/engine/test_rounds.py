"""Rounds are only a short cut: whatever happens, the study is as it would have been without."""

import numpy as np
import pytest

import pmto
from pmto._engine import Engine, rounds
from pmto.methods import MTME
from tests.support import SPACES, bowl, run

OPTIONS = {"vectorized": True, "budget": 1003, "tasks": 6}


@pytest.fixture(autouse=True)
def no_deadline(monkeypatch):
    monkeypatch.setattr(rounds, "ROUNDS_SECONDS", 60)


def one_by_one(monkeypatch, *arguments, **options):
    with monkeypatch.context() as patch:
        patch.setattr(Engine, "rounds", lambda *_: None)
        return run(*arguments, **options)


def named_and_failing(x, task):
    return {"miss": np.where(x["x"] > 0.97, np.nan, bowl(x, task)), "high": x["x"] > 0.5}


@pytest.mark.parametrize("method", [MTME(batch=16), "pt-me", "eme-bi", "mo-mfea-ii"])
@pytest.mark.parametrize("path", [None, "s.pmto"])
def test_rounds_give_the_same_trials_and_resume(monkeypatch, method, path):
    options = OPTIONS | {"method": method, "objective": "miss"}
    expected = one_by_one(monkeypatch, named_and_failing, **options, path="slow.pmto")
    tells, tell = [], Engine.tell
    monkeypatch.setattr(Engine, "tell", lambda *a, **k: (tells.append(1), tell(*a, **k)))
    study = run(named_and_failing, **options, path=path)
    assert study.trials == expected.trials
    assert len(tells) < study._engine._journal.cursor.n_plans
    later = pmto.Study.open(path) if path else study
    assert later.ask(30) == expected.ask(30)


@pytest.mark.parametrize("path", [None, "s.pmto"])
def test_a_reader_amid_the_rounds_sees_every_result_and_the_batch_under_way(path):
    study = pmto.Study(**SPACES, method=MTME(batch=10), tasks=6, seed=0, path=path)
    seen = []

    def function(x, task):
        seen.append((study.n_evaluations, len(study.trials)) if len(seen) % 7 == 6 else None)
        return bowl(x, task)

    problem = pmto.Problem(function, **SPACES, vectorized=True)
    simulator, workers = pmto._workers.FunctionSimulator(problem), pmto._workers.Workers()
    pmto._running.Scheduler(study._engine, 300, simulator, workers, False).run()
    assert seen[6::7] == [(10 * call, 10 * call + 10) for call in range(6, 30, 7)]


@pytest.mark.parametrize("culprit", ["function", "solver"])
def test_a_stop_amid_the_rounds_loses_no_result(monkeypatch, culprit):
    options, calls, propose = OPTIONS | {"method": MTME(batch=10)}, [], MTME.propose

    def function(x, task):
        if culprit == "function" and len(calls) == 20:
            raise KeyboardInterrupt
        calls.append(1)
        return bowl(x, task)

    def failing(solver, search, count):
        if culprit == "solver" and len(calls) == 20:
            raise KeyboardInterrupt
        return propose(solver, search, count)

    with monkeypatch.context() as patch, pytest.warns(pmto.PmtoWarning):
        patch.setattr(MTME, "propose", failing)
        run(function, **options, path="s.pmto")
    stopped = pmto.Study.open("s.pmto")
    assert stopped.n_evaluations == 200 and len(stopped.trials) == 200 + 10 * (culprit != "solver")
    assert run(**options, path="s.pmto").trials == run(**options).trials
