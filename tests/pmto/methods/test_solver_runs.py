"""Evolutionary solvers within a study: files, workers, ask and tell, and large runs."""

import json
import os
import sqlite3
import subprocess
import sys
import time
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import numpy as np
import pytest

import pmto
from pmto._core import history as _history
from pmto._core import rows as _rows
from pmto._storage.sqlite import Session
from pmto.evolution import Brood, Solver
from tests.support import (
    SOLVERS,
    TASKS,
    Counted,
    answers,
    bowl,
    cli,
    new_study,
    points,
    python,
    run,
    wait_until,
)

ARM = pmto.problems.get("arm-10")
PAIR = pmto.MultiTask(
    {
        "a": (lambda x: x @ x, [(-1, 1)] * 2),
        "b": pmto.Task(
            lambda x: x["n"] * (x["kind"] == "up"),
            {"n": pmto.Integer(0, 9), "kind": pmto.Choice(["up", "=down"])},
            direction="maximize",
        ),
    }
)


def arrays(study):
    return np.column_stack(study.trials.to_arrays())


@pytest.mark.parametrize("method", SOLVERS)
def test_ask_and_tell_work_in_any_order_with_lost_and_added_results(method):
    rng = np.random.default_rng(0)
    new_study(method=method, budget=1500, path="s.pmto").add({"x": 0.1}, {"t": 0.123}, 1.0)
    late = []
    for _ in range(25):
        study = pmto.Study.open("s.pmto")
        asked = study.ask(60)
        assert len(asked) == 60
        due, late = [*asked[3:], *late], asked[1:3]
        rows = [{"id": t.id, "value": bowl(t.x, t.task)} for t in rng.permutation(np.array(due))]
        pmto._tables.tell_table(study._engine, rows)
    assert np.median(np.abs(answers(study) - TASKS)) < 0.03


@pytest.mark.parametrize("method", ["monet", "eme-bi", "mo-mfea-ii"])
def test_results_told_backwards_give_the_trials_of_optimize(method):
    study = new_study(method=method, budget=300, tasks=5)
    while study.n_evaluations < 300:
        asked = study.ask()
        asked += study.ask(study._engine.n_queued) if study._engine.n_queued else []
        for trial in reversed(asked):
            study.tell(trial, bowl(trial.x, trial.task))
    assert study.trials[:300] == run(method=method, budget=300, tasks=5).trials[:]


@pytest.mark.parametrize("method", ["monet", "ga"])
def test_an_added_result_joins_the_search(method):
    study = pmto.Study(
        solution=[(0, 1)] * 20, task=[(0, 1)], tasks=[[0.5]], method=method, seed=0, budget=99
    )
    study.add(np.full(20, 0.3), [0.5], 0.0)
    for _ in range(60):
        [trial] = study.ask()
        study.tell(trial, np.square(trial.x - 0.3).sum())
    assert min(trial.value for trial in study.trials[1:]) < 0.1  # Alone, it reaches about 0.8.


def test_workers_give_a_generational_run_the_same_trials():
    serial = pmto.optimize(PAIR, method="eme-bi", budget=600, seed=0)
    assert pmto.optimize(PAIR, budget=600, seed=0, workers=2).trials == serial.trials
    with ThreadPoolExecutor(3) as pool:
        assert pmto.optimize(PAIR, budget=600, seed=0, executor=pool).trials == serial.trials


@pytest.mark.parametrize("method", ["monet", "mt-me", "pt-me"])
def test_archives_keep_workers_busy_and_the_budget_exact(method):
    study = run(method=method, vectorized=True, workers=2, budget=3001, path="s.pmto")
    assert pmto.Study.open("s.pmto").n_evaluations == len(study.trials) == 3001
    assert np.median(np.abs(answers(study) - TASKS)) < 0.03


def test_a_crash_or_a_timeout_within_a_job_fails_only_its_own_trial():
    def function(x, task):
        with open("calls", "a") as log:
            log.write(".")
            count = log.tell()
        if count == 50:
            os._exit(3)
        time.sleep(60 * (count == 120))
        return bowl(x, task)

    study = run(function, method="mfea", budget=200, timeout=1)
    assert [trial.id for trial in study.trials if trial.status != "ok"] == [49, 119]
    assert Path("calls").stat().st_size == 200


def test_quick_results_reach_the_file_while_a_slow_one_runs():
    def function(x, task):
        if counted.calls == 20:
            wait_until(lambda: pmto.Study.open("s.pmto").n_evaluations == sum(sizes), 10)
        sizes.append(len(x["x"]))
        return bowl(x, task)

    sizes, counted = [], Counted(function)
    study = run(counted, method="mt-me", vectorized=True, budget=2000, path="s.pmto")
    assert {trial.status for trial in study.trials} == {"ok"}


def test_a_killed_run_resumes_to_the_same_trials_and_lets_others_write_meanwhile():
    script = (
        "import pmto, time\n"
        "def slow(x, task): time.sleep(0.02); return (x['x'] - task['t']) ** 2\n"
        "pmto.optimize(slow, solution={'x': (0, 1)}, task={'t': (0, 1)}, vectorized=True,"
        " method='monet', budget=200_000, seed=0, path='s.pmto')"
    )
    with subprocess.Popen([sys.executable, "-c", script]) as process:
        try:
            wait_until(
                lambda: (
                    Path("s.pmto.lock").exists() and pmto.Study.open("s.pmto").n_evaluations > 2000
                )
            )
            pmto.Study.open("s.pmto").task_model()  # This writes the model into the file.
            assert process.poll() is None
        finally:
            process.kill()
    options = {"method": "monet", "budget": 200_000, "vectorized": True}
    np.testing.assert_array_equal(arrays(run(**options, path="s.pmto")), arrays(run(**options)))
    with sqlite3.connect("s.pmto") as database:
        assert database.execute("SELECT count(*) FROM events").fetchone()[0] < 1000


def test_a_full_disk_leaves_a_file_that_resumes(monkeypatch):
    options = {"method": "mt-me", "budget": 3000, "vectorized": True, "path": "s.pmto"}
    append, calls = Session.append, []

    def failing(session, event):
        calls.append(event)
        if len(calls) > 2:  # The first batch is safe, and the disk fills amid the quick ones.
            session.run("PRAGMA max_page_count = 1")
            session.put("filler", bytes(10**6))
        append(session, event)

    with monkeypatch.context() as patch, pytest.raises(pmto.StorageError, match="disk is full"):
        patch.setattr(Session, "append", failing)
        run(**options)
    np.testing.assert_array_equal(arrays(run(**options)), arrays(run(**options | {"path": None})))


def test_a_history_on_disk_reads_as_one_in_memory(monkeypatch):
    def results():
        study = pmto.optimize(ARM, method="mt-me", budget=9000, tasks=50, seed=0)
        elites = [elite.id for elite in study.elites()]
        return study, [arrays(study), elites, study.convergence().values, study.trials[1234].x]

    _, expected = results()
    monkeypatch.setattr(_rows, "MOST_BYTES_IN_MEMORY", 50_000)
    monkeypatch.setattr(_history, "BLOCK_ROWS", 700)
    study, found = results()
    assert study._engine.history.points._n_filed > 8000
    for one, other in zip(found, expected, strict=True):
        np.testing.assert_array_equal(one, other)


def test_named_outputs_of_a_batch_stay_columns_and_read_back():
    def function(x, task):
        return {"miss": bowl(x, task), "steps": (10 * x["x"]).astype(int), "high": x["x"] > 0.5}

    run(function, objective="miss", vectorized=True, method="mfea", budget=900, path="s.pmto")
    study = pmto.Study.open("s.pmto")
    assert not study._engine.history.outputs._single
    for trial in study.trials:
        x = trial.x["x"]
        assert json.dumps(trial.outputs) == json.dumps(
            {"miss": trial.value, "steps": int(10 * x), "high": x > 0.5}
        )


def test_other_options_on_a_resume_start_from_the_results_so_far():
    first = run(method=pmto.methods.GA(population=10), tasks=2, budget=400, path="s.pmto")
    more = run(method=pmto.methods.GA(population=16), tasks=2, budget=500, path="s.pmto")
    assert more.trials[:400] == first.trials[:400]
    assert np.median([trial.value for trial in more.trials[432:]]) < 0.01


def test_operators_given_as_options_are_saved():
    operators = [pmto.evolution.IsoLine(0.1), "regression"]
    method = pmto.methods.MONET(crossover=operators, fraction=0.5, initial_share=0.5)
    run(method=method, budget=100, tasks=9, path="s.pmto")
    resumed = run(method="monet", budget=200, path="s.pmto")
    assert resumed.trials == run(method=method, budget=200, tasks=9).trials


def test_a_multitask_is_asked_told_and_reopened_in_each_tasks_own_terms():
    study = pmto.Study(tasks=PAIR, seed=0, budget=400, path="s.pmto")
    study.add({"n": 9, "kind": "up"}, "b", 9)
    [trial] = study.ask(task="b")
    study.tell(trial, 0)
    assert trial.task == "b" and type(trial.x["n"]) is int
    best = pmto.optimize(PAIR, budget=400, path="s.pmto").elites()
    assert best == pmto.Study.open("s.pmto").elites() and best[1].id == 0
    study.export("all.csv")
    assert Path("all.csv").read_text().startswith("id,task,x0,x1,n,kind,value,")
    assert ",=down" not in Path("all.csv").read_text()
    with pytest.raises(ValueError, match="no task 'c'"):
        study.ask(task="c")
    with pytest.raises(ValueError, match="another space of task 'a'"):
        pmto.optimize(
            pmto.MultiTask({"a": (sum, [(0, 1)]), "b": PAIR["b"]}), budget=500, path="s.pmto"
        )


@pytest.mark.parametrize("method", ["monet", "pt-me", "pmto"])
def test_a_method_that_needs_task_parameters_refuses_a_multitask(method):
    with pytest.raises(ValueError, match="MultiTask has none. Use eme-bi"):
        pmto.optimize(PAIR, method=method, budget=100, path="s.pmto")
    assert not Path("s.pmto").exists()


class Guess(Solver):
    name = "guess"

    def propose(self, search, count):
        return Brood(search.rng.random((10, search.n_genes)), np.zeros(10, dtype=int))

    def absorb(self, search, brood, costs):
        search.state.last = costs


def test_a_study_of_your_own_solver_opens_without_it_and_resumes_with_it():
    run(method=Guess(), budget=25, tasks=1, path="s.pmto")
    opened = pmto.Study.open("s.pmto")
    assert opened.n_evaluations == 25 and opened.task_model().estimate({"t": 0}).outside
    with pytest.raises(ValueError, match="your own solver 'guess'"):
        opened.ask(50)
    assert (
        run(method=Guess(), budget=60, path="s.pmto").trials
        == run(method=Guess(), budget=60, tasks=1).trials
    )


def test_a_brood_outside_the_cube_is_refused():
    class Wild(Guess):
        def propose(self, search, count):
            return Brood(np.full((1, 1), 2.0), [0])

    with pytest.raises(ValueError, match="genes from 0 to 1"):
        run(method=Wild())


def test_no_solver_loads_torch():
    python(
        "-c",
        "import sys, pmto\n"
        "for name in ('monet', 'pt-me', 'eme-bi', 'spea2'):\n"
        "    pmto.optimize(pmto.problems.get('arm-10'), method=name, budget=500).task_model()\n"
        "assert 'torch' not in sys.modules",
    )


def test_a_study_toml_sets_a_solvers_options_and_several_results():
    Path("sim.py").write_text(
        "import json, sys\nx = float(sys.argv[1])\n"
        "print(json.dumps({'a': x, 'b': 1 - x, 'c': 2 * x}))"
    )
    Path("study.toml").write_text(
        'budget = 12\nmethod = "mo-mfea"\ntasks = 1\nobjective = ["a", "b"]\n'
        "[constraints]\nc = {high = 1}\n[solution]\nx = [0, 1]\n[task]\nt = [0, 1]\n"
        '[options]\ncrossover = {name = "sbx", eta = 3}\n'
        f'[simulator]\ncommand = [{json.dumps(sys.executable)}, "sim.py", "{{x}}"]\n'
    )
    cli("run", "--seed", 0)
    study = pmto.Study.open("study.pmto")
    assert study._engine.method.solver.crossover.eta == 3
    assert [t.feasible for t in study.trials] == [t.x["x"] <= 0.5 for t in study.trials]


def test_the_command_line_runs_and_queries_an_archive():
    done = cli(
        "run", "archery", "--method", "mt-me", "--tasks", 200, "--budget", 60_000, "--seed", 0
    )
    assert "60000/60000" in done.stderr
    answer = json.loads(cli("query", "archery.pmto", "distance=0.3", "wind=0.6", "--json").stdout)
    assert pmto.problems.get("archery").evaluate(answer["x"], answer["task"])[0] >= 0.8


def test_an_extended_run_outgrows_its_first_population_and_keeps_its_history():
    options = {"method": "mfea", "tasks": 3, "vectorized": True}
    before = run(budget=120, path="a.pmto", **options).transfer().made.sum()
    assert run(budget=300, path="a.pmto", **options).transfer().made.sum() > before > 0
    study = run(budget=4000, path="a.pmto", **options)
    extended, fresh = (
        one._engine.snapshot().state["solver.genes"].shape[1]
        for one in (study, run(budget=4000, **options))
    )
    assert 0.9 * fresh < extended <= 2 * fresh
    run(budget=120, path="b.pmto", **options)
    assert points(run(budget=4000, path="b.pmto", **options)) == points(study)


@pytest.mark.parametrize(
    "operator", [{"mutation": lambda x: x}, {"crossover": lambda a, b, rng: (a, b[:1])}]
)
def test_an_operator_that_cannot_work_costs_no_evaluation(operator):
    function = Counted()
    with pytest.raises(ValueError, match=f"{next(iter(operator))} failed on rows"):
        run(function, method=pmto.methods.MFEA(**operator), budget=400)
    assert function.calls == 0


def test_a_budget_that_counts_cost_says_so_when_it_is_too_small():
    with pytest.raises(ValueError, match="budget of 300 counts cost"):
        pmto.optimize(pmto.problems.get("uav"), budget=300)
