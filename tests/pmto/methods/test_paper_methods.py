from collections import Counter

import pytest

import pmto
from pmto.methods import PMTO, PMTOFixedTasks
from pmto.surrogates._gp import Schedule, rbf
from tests.support import new_study, run


def per_task(trials):
    return Counter(trial.task["t"] for trial in trials)


def test_a_budget_of_2000_starts_with_the_papers_design():
    design = per_task(new_study(method="pmto", budget=2000).ask(200))
    assert set(design.values()) == {10}
    assert sorted(int(20 * task) for task in design) == list(range(20))


@pytest.mark.parametrize(
    ("method", "n_tasks"), [("pmto", 7), ("pmto-rt", 7), ("pmto-ft", 4), ("gp-ucb", 4)]
)
def test_only_pmto_adds_a_task_each_round(method, n_tasks):
    assert len(per_task(run(method=method, budget=12 + 5 + 6 + 7).trials)) == n_tasks


def test_options_are_kept_in_the_file():
    run(method=PMTOFixedTasks(initial_solutions=5), tasks=3, budget=2, path="s.pmto")
    study = pmto.Study.open("s.pmto")
    study.ask(13)
    assert list(per_task(study.trials).values()) == [5, 5, 5]
    assert (
        study._engine.method
        == run(method="pmto-ft", budget=2, path="s.pmto")._engine.method
        == PMTOFixedTasks(initial_solutions=5)
    )


def test_from_scratch_refits_as_the_paper_does(monkeypatch):
    schedules, fit = [], rbf.fit_rbf
    monkeypatch.setattr(rbf, "fit_rbf", lambda *given: schedules.append(given[4]) or fit(*given))
    run(method=PMTO(from_scratch=True), budget=18)
    assert schedules == [Schedule(500, 0.01, subsets=False)] * 4
