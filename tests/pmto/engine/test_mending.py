"""Correcting, dropping and retrying trials."""

import sqlite3
from contextlib import closing

import numpy as np
import pandas as pd
import pytest

import pmto
from pmto._analysis import slips_of
from pmto._storage.sqlite import Session
from tests.support import Counted, answers, bowl, new_study, run

QUICK = {"method": "monet", "tasks": 3}


def events(path="s.pmto"):
    with closing(sqlite3.connect(path)) as file:
        return file.execute("SELECT * FROM events").fetchall()


def test_the_model_follows_a_correction_and_a_drop_at_once_and_in_other_processes():
    study = run(path="s.pmto", **QUICK)
    before, worst = answers(study, [0.4, 0.6]), max(study.trials, key=lambda trial: trial.value)

    def answer(of):
        return of.task_model().predict(worst.task)["x"]

    study.correct(worst, -5.0)
    assert answer(study) == answer(pmto.Study.open("s.pmto")) == pytest.approx(worst.x["x"])
    study.drop(worst.id)
    assert abs(answer(pmto.Study.open("s.pmto")) - worst.x["x"]) > 0.1
    study.correct(worst.id, worst.value)
    assert answers(study, [0.4, 0.6]) == pytest.approx(before)


def test_a_solver_forgets_a_dropped_result():
    study = new_study(method="ga", tasks=[{"t": 0.2}, {"t": 0.8}], budget=2000)
    study.add({"x": 0.9}, {"t": 0.2}, -100)
    for trial in study.ask(400):
        study.tell(trial, bowl(trial.x, trial.task))
    assert study.pareto(final_population=True)[0].values.min() == -100
    study.drop(0)
    assert 0 <= study.pareto(final_population=True)[0].values.min() < 0.01


def test_dropped_and_retried_trials_give_their_budget_back():
    study = run(lambda x, t: None if x["x"] < 0.3 else bowl(x, t), path="s.pmto", **QUICK)
    good = [trial.id for trial in study.trials if trial.status == "ok"]
    study.drop(good[:2])
    again = study.retry()
    assert again and study.n_evaluations == 30 - 2 - len(again)
    study = run(counted := Counted(bowl), path="s.pmto", **QUICK)
    assert counted.calls == 2 + len(again) and study.n_evaluations == 30
    assert all(study.trials[t.id].value == bowl(t.x, t.task) for t in again)


@pytest.mark.filterwarnings("ignore::pmto.PmtoWarning")
def test_importing_a_table_again_brings_back_nothing_that_was_mended():
    study = new_study(**QUICK)
    table = [{"x": x, "t": 0.5, "value": v} for x, v in ((0.1, 1.0), (0.2, 20.0), (0.3, None))]
    study.add_table(table)
    study.drop(0)
    study.correct(1, 2.0)
    study.retry()
    assert study.add_table(table) == 0
    assert [trial.status for trial in study.trials] == ["dropped", "ok", "pending"]


def test_a_correction_keeps_the_other_outputs():
    study = new_study(objective="loss", constraints={"peak": (None, 80)}, method="nsga-ii", tasks=2)
    study.add({"x": 0.5}, {"t": 0.5}, {"loss": 1.0, "peak": 790.0, "note": "first"})
    earlier = study.trials
    study.correct(0, {"peak": 79.0})
    study.correct(0, 2.0)
    assert study.trials[0].outputs == {"loss": 2.0, "peak": 79.0, "note": "first"}
    assert study.trials[0].feasible and not earlier[0].feasible
    with pytest.raises(ValueError, match="Did you mean 'peak'"):
        study.correct(0, {"peek": 1.0})


@pytest.mark.parametrize(
    ("call", "cause"),
    [
        (lambda study: study.correct(1, 2.0), "use tell"),
        (lambda study: study.correct(0, "big"), "no usable value"),
        (lambda study: study.drop([0, 9]), "no trial 9"),
        (lambda study: study.drop(-1), "whole number"),
        (lambda study: study.retry(0), "drop it first"),
        (lambda study: study.tell(0, 2.0), "correct"),
    ],
)
def test_a_refused_change_leaves_the_file_alone(call, cause):
    study = new_study(path="s.pmto", **QUICK)
    study.tell(study.ask(2)[0], 1.0)
    before = events()
    with pytest.raises(ValueError, match=cause):
        call(study)
    assert events() == before


@pytest.mark.parametrize("amends", [False, True])
def test_a_change_that_cannot_be_saved_is_taken_back(monkeypatch, amends):
    study = run(path="s.pmto", **QUICK)
    before, engine = list(study.trials), study._engine

    def full(*_):
        raise pmto.StorageError("the disk is full")

    with monkeypatch.context() as patch, pytest.raises(pmto.StorageError):
        patch.setattr(Session, "put", full)
        wider = new_study(solution={"x": (0, 2)}, **QUICK)._engine
        engine.amend(wider.definition, wider.method, None, {}) if amends else study.drop([1, 2])
    assert study.trials == before == pmto.Study.open("s.pmto").trials
    assert engine.definition.solution["x"].high == 1 and len(study.ask(2)) == 2


def test_a_trial_that_ran_elsewhere_is_recorded_there_once():
    study = new_study(**QUICK)
    engine, [trial] = study._engine, study.ask()
    for _ in range(2):
        outcomes = engine.definition.goal.read(3.0)
        engine.tell(np.array([0]), outcomes, points=np.array([[1.5, trial.task["t"]]]))
    assert [(t.status, t.value) for t in study.trials] == [("dropped", None), ("ok", 3.0)]
    assert study.trials[1].x == {"x": 1.5} and not study.elites()


LANDSCAPES = {
    "bowl": lambda x, t, rng: 1 + (x - t) ** 2,
    "decades": lambda x, t, rng: np.exp(9 * (x - t) ** 2),
    "cliff": lambda x, t, rng: 1 + (x - t) ** 2 + 5 * (x > 0.7),
    "noisy": lambda x, t, rng: 1 + (x - t) ** 2 + 0.05 * rng.standard_normal(len(x)),
}


@pytest.mark.parametrize("name", LANDSCAPES)
def test_slips_are_pointed_out_and_honest_results_are_not(name):
    for seed in range(5):
        rng, study = np.random.default_rng(seed), new_study(**QUICK)
        x, t = rng.random((2, 60))
        values = LANDSCAPES[name](x, t, rng)
        study.add_table(pd.DataFrame({"x": x, "t": t, "value": values}))
        assert not slips_of(study._engine)
        if name in ("bowl", "noisy"):
            study.correct(7, 10 * values[7])
            study.correct(30, -values[30])
            assert {slip.id for slip in slips_of(study._engine)} == {7, 30}
