"""A study file takes on another definition, and keeps its results."""

import json
import shutil
import threading

import numpy as np
import pandas as pd
import pytest

import pmto
from pmto._storage import Store
from tests.support import ROOT, SPACES, TASKS, Counted, answers, bowl, new_study, run

QUICK = {"method": "monet", "tasks": 3, "path": "s.pmto"}


def test_the_refusal_names_just_what_differs_and_the_flag():
    new_study(solution={"x": (0, 1), "y": (0, 1), "z": pmto.Choice(["a", "b"])}, **QUICK)
    with pytest.raises(ValueError, match="amend=True or `pmto run --amend`") as caught:
        new_study(solution={"x": (0, 2), "y": (0, 1), "z": pmto.Choice(["a", "c"])}, **QUICK)
    assert "(x is 0 to 1 in the file, but 0 to 2 here; z gains ['c'] and loses ['b'])" in str(
        caught.value
    )


def test_round_off_is_no_difference():
    new_study(solution={"x": (0, 0.3), "r": pmto.Choice([0.1, 0.3])}, **QUICK)
    study = new_study(solution={"x": (0, 0.1 * 3), "r": pmto.Choice([0.1, 0.1 * 3])}, **QUICK)
    study.add({"x": 0.1 * 3, "r": np.float32(0.1)}, {"t": 0.5}, 1.0)
    assert study.trials[0].x == {"x": 0.3, "r": 0.1}


def test_crowded_bounds_are_named_and_widening_them_helps():
    study = run(solution={"x": (0, 0.5)}, path="s.pmto", budget=24)
    with pytest.warns(pmto.PmtoWarning, match=r"have x at its upper bound, 0.5\. Widening"):
        study.task_model()
    wider = run(counted := Counted(), path="s.pmto", budget=36, amend=True)
    assert counted.calls == 12 and wider.trials[:24] == study.trials[:24]
    assert answers(wider) == pytest.approx(TASKS, abs=0.03)
    assert answers(study) == pytest.approx(answers(wider))  # An open study follows.


def test_results_outside_a_narrowed_range_inform_but_are_no_answers():
    study, grid = new_study(path="s.pmto"), np.linspace(0, 1, 7)
    x, t = (each.ravel() for each in np.meshgrid([0, 0.1, 0.25, 0.75, 0.9, 1], grid))
    study.add_table(pd.DataFrame({"x": x, "t": t, "value": (x - t) ** 2}))
    study = new_study(solution={"x": (0.3, 0.7)}, path="s.pmto", amend=True)
    assert study.n_evaluations == 42 and not study.elites()
    # No result lies inside, so without the others the best guess would be off by 0.2.
    assert answers(study) == pytest.approx(TASKS.clip(0.3, 0.7), abs=0.03)
    assert all(0.3 <= trial.x["x"] <= 0.7 for trial in study.ask(4))


def test_results_still_inform_once_a_parameter_is_fixed():
    study, (x, y, t) = (
        new_study(solution={"x": (0, 1), "y": (0, 1)}, path="s.pmto"),
        np.random.default_rng(0).random((3, 60)),
    )
    study.add_table(pd.DataFrame({"x": x, "y": y, "t": t, "value": (x - t * y) ** 2}))
    study = new_study(solution={"x": (0, 1), "y": pmto.Fixed(0.5)}, path="s.pmto", amend=True)
    study.task_model().save("m.npz")
    found = pmto.TaskModel.load("m.npz").predict({"t": TASKS})
    assert found["x"] == pytest.approx(TASKS / 2, abs=0.05) and (found["y"] == 0.5).all()
    assert [trial.x["y"] for trial in study.trials] == y.tolist()
    assert {trial.x["y"] for trial in study.ask(3)} == {0.5}


DECLARATIONS = [
    (1, 4),
    pmto.Real(2, 8, log=True),
    pmto.Real(0, 3, step=0.5),
    pmto.Integer(2, 5),
    pmto.Choice([8, 1, 2.5]),
    pmto.Choice([1, 3, 7], ordered=False),
    pmto.Fixed(3),
]
OPTIONS = [
    pmto.Choice(["low", "mid", "high"], ordered=True),
    pmto.Choice(["high", None]),
    pmto.Choice(["low", "high", "top"], ordered=True),
    pmto.Fixed("mid"),
]


@pytest.mark.parametrize("kinds", [DECLARATIONS, OPTIONS])
@pytest.mark.parametrize("seed", range(3))
def test_any_chain_of_declarations_keeps_every_value_and_runs_only_allowed_ones(kinds, seed):
    rng, calls = np.random.default_rng(seed), []
    for turn, position in enumerate(rng.permutation(len(kinds)), 1):
        entries = [("x", (0, 1)), ("p", kinds[position])][:: rng.choice([1, -1])]
        study = run(
            lambda x, t: calls.append(x) or bowl(x, t),
            solution=dict(entries),
            budget=8 * turn,
            amend=True,
            **QUICK,
        )
        # A value within round-off of a later option is shown as that option.
        kept = calls if kinds is OPTIONS else [pytest.approx(call, rel=1e-13) for call in calls]
        assert [trial.x for trial in pmto.Study.open("s.pmto").trials] == kept
        space = study._engine.definition.solution
        space.read([*calls[-8:], *(trial.x for trial in study.elites())])
        space.read(study.task_model().predict({"t": 0.5}))
        engine = study._engine
        assert np.isfinite(
            engine.definition.features(engine.history.points[engine.history.told])
        ).all()
        study.export("all.csv")


def test_a_new_parameter_needs_its_value_so_far_and_a_varied_one_cannot_go():
    run(**QUICK)
    more = {"solution": {"x": (0, 1), "wall": (1, 3)}} | QUICK
    with pytest.raises(ValueError, match=r"amend=\{'wall': value\}"):
        new_study(**more, amend=True)
    assert {trial.x["wall"] for trial in new_study(**more, amend={"wall": 2}).trials} == {2}
    moved = new_study(task={"t": (0, 1), "wall": (1, 3)}, amend=True, **QUICK)
    assert moved.trials[0].task["wall"] == 2
    with pytest.raises(ValueError, match="x cannot be removed"):
        new_study(solution={"wall": (1, 3)}, amend=True, **QUICK)
    assert list(new_study(amend=True, **QUICK).trials[0].task) == ["t"]


def test_another_goal_is_read_from_the_stored_outputs():
    common = {"method": "nsga-ii", "tasks": 2, "path": "s.pmto", "amend": True}
    study = new_study(**common)
    study.add({"x": 0.1}, {"t": 0.5}, 4.0)
    study = new_study(objective="loss", **common)
    study.add({"x": 0.2}, {"t": 0.5}, {"loss": 1.0, "mass": 9.0})
    study.add({"x": 0.3}, {"t": 0.5}, {"loss": np.nan, "mass": 3.0})
    study.add({"x": 0.4}, {"t": 0.5}, RuntimeError("no mesh"))
    study = new_study(objective="mass", constraints={"mass": (None, 5)}, **common)
    assert [(t.value, t.feasible) for t in study.trials[1:3]] == [(9, False), (3, True)]
    assert "no output 'mass'" in study.trials[0].reason and "no mesh" in study.trials[3].reason
    assert study._engine.snapshot().evaluations.ids.tolist() == [1, 2, 3]
    goal = {"objective": "mass", "constraints": {"mass": (None, 5)}}
    for low in (0.15, 0):  # Wherever it lies, the trial that lacks an output teaches nothing.
        study = new_study(solution={"x": (low, 1)}, **goal, **common)
        assert study._engine.snapshot().evaluations.ids.tolist() == [1, 2, 3]
    study = new_study(objective="loss", **common)
    assert [trial.value for trial in pmto.Study.open("s.pmto").trials] == [4, 1, None, None]
    assert len(study._engine.snapshot().evaluations) == 4


def test_a_new_known_constraint_removes_elites_and_pending_trials_that_break_it():
    study = run(**QUICK)
    asked = study.ask(10)
    study = run(known_constraints="x <= 0.3", budget=40, amend=True, **QUICK)
    assert all(trial.x["x"] <= 0.3 for trial in study.elites())
    assert [study.trials[t.id].status for t in asked] == [
        "ok" if t.x["x"] <= 0.3 else "dropped" for t in asked
    ]


def test_the_method_can_change():
    first = run(**QUICK)
    run(method="mt-me", path="s.pmto", budget=40, amend=True)
    assert "mt-me, 40 evaluations" in repr(first)


def test_a_study_is_not_amended_under_a_live_run():
    started, go_on = threading.Event(), threading.Event()

    def slow(x, task):
        started.set()
        go_on.wait(30)
        return bowl(x, task)

    (thread := threading.Thread(target=run, args=(slow,), kwargs=QUICK)).start()
    started.wait(30)
    with pytest.raises(ValueError, match="Stop it"):
        new_study(solution={"x": (0, 2)}, amend=True, **QUICK)
    go_on.set()
    thread.join()
    assert new_study(solution={"x": (0, 2)}, amend=True, **QUICK).n_evaluations == 30


@pytest.mark.parametrize("name", ["auto-1", "pmto-1", "monet-2", "tradeoffs-2", "minimax-2"])
def test_released_files_can_be_amended_and_go_on(name):
    old = pmto.Study.open(shutil.copy(ROOT / "tests" / "samples" / f"{name}.pmto", "s.pmto"))
    definition, before = old._engine.definition, list(old.trials)
    solution = dict(definition.solution.items()) | {"wall": pmto.Fixed("thin")}
    study = pmto.Study(
        solution=solution,
        task=definition.task,
        **definition.goal.as_options(),
        method=old._engine.method.name,
        path="s.pmto",
        amend=True,
    )
    assert [(t.x, t.value, t.status) for t in pmto.Study.open("s.pmto").trials] == [
        (t.x | {"wall": "thin"}, t.value, t.status) for t in before
    ]
    assert study.ask()[0].x["wall"] == "thin"


def test_listed_numbers_of_a_released_file_stay_unordered_until_it_is_amended():
    study = new_study(solution={"r": pmto.Choice([1, 2, 5], ordered=False)}, **QUICK)
    with Store("s.pmto").session(write=True) as session:
        header = json.loads(session.get("definition"))
        del header["n_amendments"]
        session.put("definition", json.dumps(header).encode())
    for amend, n_features in ((False, 3), (True, 1)):
        study = pmto.Study(
            **SPACES | QUICK | {"solution": {"r": pmto.Choice([1, 2, 5])}}, amend=amend
        )
        assert study._engine.definition.solution.n_features == n_features


def test_a_multitask_can_change_its_method_but_not_its_tasks():
    def pair(size):
        return pmto.MultiTask({name: (lambda x: x @ x, [(-1, 1)] * size) for name in "ab"})

    first = pmto.optimize(pair(2), method="mfea", budget=400, seed=0, path="s.pmto")
    trials, bests = list(first.trials), [elite.value for elite in first.elites()]
    with pytest.raises(ValueError, match="but not its tasks"):
        pmto.optimize(pair(3), method="mfea", budget=900, path="s.pmto", amend=True)
    second = pmto.optimize(pair(2), method="mfea-ii", budget=1600, path="s.pmto", amend=True)
    assert second.n_evaluations == 1600
    assert [trial.value for trial in second.trials[:400]] == [trial.value for trial in trials]
    assert all(elite.value < best for elite, best in zip(second.elites(), bests, strict=True))
