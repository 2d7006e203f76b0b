"""Fidelities and known noise in a study. The method's use of them is tested with the method."""

import time
from pathlib import Path

import numpy as np
import pytest

import pmto
from pmto._analysis import facts_of
from pmto._core import Plan
from pmto.methods._designs import Untried
from tests.support import SPACES, bowl, new_study, run

LEVELS = {"coarse": 0.1, "fine": 1}


def mesh(x, task, fidelity):
    return bowl(x, task) - (np.asarray(fidelity) == "coarse")


@pytest.fixture
def in_turn(monkeypatch):
    """The method plans a fine trial and then three coarse ones, again and again."""

    def plan(self, snapshot, count, task):
        points, state = snapshot.rng.random((4, 2)), {"agreement": np.array([0.93, 1])}
        return Plan(points, state, levels=np.array([1, 0, 0, 0]))

    monkeypatch.setattr(pmto.methods.Auto, "plan", plan)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"fidelities": {"coarse": 0, "fine": 1}}, "'coarse' must be a positive number"),
        ({"fidelities": {"coarse": -1, "fine": 1}}, "positive number"),
        ({"fidelities": {"coarse": np.nan, "fine": 1}}, "positive number"),
        ({"fidelities": {"coarse": 0.1, "fine": None}}, "needs a cost"),
        ({"fidelities": {"fine": 1, "coarse": 0.1}}, "true level last"),
        ({"fidelities": {"fine": 1}}, "2 to 4 levels"),
        ({"fidelities": dict.fromkeys("abcde", 1)}, "2 to 4 levels"),
        ({"fidelities": ["coarse", "fine"]}, "2 to 4 levels"),
        ({"fidelities": {"coarse": 10, "fine": 100}}, "does not pay for one run"),
        ({"task": {"fidelity": (0, 1)}}, "no parameter can be named"),
        ({"function": bowl}, r"f\(x, task, fidelity\), but it takes \(x, task\)"),
        ({"method": "pmto"}, "pmto cannot use fidelities"),
        ({"method": "monet"}, "monet cannot use fidelities"),
        ({"method": pmto.methods.Auto(acquisition=print)}, "acquisition= cannot use"),
        ({"function": bowl, "fidelities": None, "noise": "sem", "method": "gp-ucb"}, "noise"),
        ({"noise": 0.1}, "must name the output"),
    ],
)
def test_what_cannot_work_is_refused_before_anything_is_spent(options, message):
    with pytest.raises(ValueError, match=message):
        run(**{"function": mesh, "fidelities": LEVELS, "path": "s.pmto"} | options)
    assert not Path("s.pmto").exists()


@pytest.mark.parametrize(
    "function",
    [mesh, lambda x, t, level: mesh(x, t, level), lambda x, t, *, fidelity: mesh(x, t, fidelity)],
)
def test_a_function_gets_the_level_however_it_takes_it(function):
    problem = pmto.Problem(function, **SPACES, fidelities=LEVELS)
    assert [problem.evaluate([1], [0], fidelity=f)[0] for f in (None, "coarse")] == [1, 0]


@pytest.mark.parametrize("options", [{}, {"vectorized": True}, {"workers": 2}])
def test_the_budget_counts_cost_and_cheap_trials_use_up_the_rest(in_turn, options):
    study = run(mesh, fidelities=LEVELS, budget=3, path="s.pmto", **options)
    trials = pmto.Study.open("s.pmto").trials
    costs = [LEVELS[trial.fidelity] for trial in trials]
    assert 2.9 <= study.spent == pytest.approx(sum(costs)) and study.spent <= 3
    assert [t.value for t in trials] == pytest.approx(
        [mesh(t.x, t.task, t.fidelity) for t in trials]
    )
    assert {trial.fidelity for trial in study.elites()} == {"fine"}
    assert study.convergence().values[-1].min() >= 0


def test_pending_trials_count_and_keep_their_level_in_the_file(in_turn):
    study = new_study(fidelities=LEVELS, path="s.pmto")
    assert [trial.fidelity for trial in study.ask(2)] == ["fine", "coarse"] and study.spent == 1.1
    assert pmto.Study.open("s.pmto").ask()[0].fidelity == "coarse"
    evaluations = study._engine.snapshot().evaluations
    assert evaluations.pending_levels.tolist() == [1, 0, 0, 0]
    study = run(mesh, fidelities=LEVELS, budget=1, path="s.pmto")
    assert [trial.status for trial in study.trials] == ["ok", "pending", "pending"]
    study.drop(0)
    assert study.spent == 0.2


def test_progress_and_status_show_each_levels_share_and_agreement(in_turn, capsys):
    study = run(mesh, fidelities=LEVELS, budget=3, progress=True)
    assert "2.7/3 of the cost (7 coarse, agreement 0.93; 2 fine)" in capsys.readouterr().err
    assert facts_of(study._engine)["fidelities"] == "9 coarse for 0.9, agreement 0.93; 2 fine for 2"


def test_times_that_contradict_the_costs_are_pointed_out(in_turn):
    def slow_when_coarse(x, task, fidelity):
        time.sleep(0.06 * (fidelity == "coarse" and len(calls) < 8))
        return calls.append(fidelity) or 1.0

    calls = []
    with pytest.warns(pmto.PmtoWarning, match="'coarse' takes .* declared cost is 0.1 times"):
        run(slow_when_coarse, fidelities=LEVELS, budget=4)


def test_a_point_is_new_at_each_level_and_again_once_it_is_known_to_be_noisy():
    study, point = new_study(fidelities=LEVELS), np.array([[0.5, 0.5]])
    study.add([0.5], [0.5], 1, fidelity="coarse")
    study.add([0.25], [0.5], 1, noise=0.1)
    untried = Untried(study._engine.snapshot())
    found, levels = untried.near(point.repeat(3, axis=0), np.array([0, 1, 1]))
    assert (found == point).all(axis=1).tolist() == [False, True, False]
    assert levels.tolist() == [0, 1, 1]
    assert untried.near(np.array([[0.25, 0.5]] * 2))[:, 0].tolist().count(0.25) == 1


def test_rough_results_alone_give_no_model_and_unknown_levels_are_refused():
    study = new_study(fidelities=LEVELS)
    study.add([0.5], [0.5], 1, fidelity="coarse")
    with pytest.raises(ValueError, match="at the true fidelity, 'fine'"):
        study.task_model()
    with pytest.raises(ValueError, match="Did you mean 'coarse'"):
        study.add([0.5], [0.5], 1, fidelity="corse")
    with pytest.raises(ValueError, match="row 2, column 'fidelity'"):
        study.add_table(b"x,t,fidelity,value\n0.1,0.1,medium,1\n")
    with pytest.raises(ValueError, match="row 2, column 'fidelity': the cell is empty"):
        study.add_table(b"x,t,fidelity,value\n0.1,0.1,,1\n")
    with pytest.raises(ValueError, match="declares no fidelities"):
        new_study().add([0.5], [0.5], 1, fidelity="coarse")
    assert len(study.trials) == 1


def test_tables_carry_levels_and_errors_both_ways():
    study = new_study(fidelities=LEVELS, noise="sem")
    table = b"x,t,value,sem,Fidelity\n0.1,0.1,1,0.5,Coarse\n0.1,0.1,1,,fine\n0.2,0.1,2,0.25,\n"
    assert study.add_table(table, fidelity="coarse") == 3
    assert [(t.fidelity, t.noise) for t in study.trials] == [
        ("coarse", 0.5),
        ("fine", None),
        ("coarse", 0.25),
    ]
    study.export("all.csv")
    copy = new_study(fidelities=LEVELS)
    assert (copy.add_table("all.csv"), study.add_table("all.csv")) == (3, 0)
    assert copy.trials == study.trials
    with pytest.raises(ValueError, match="row 2, column 'sem': .*standard error"):
        study.add_table(b"x,t,value,sem\n0.3,0.1,1,-0.5\n")


def test_a_study_gains_a_cheap_level_and_keeps_an_older_simulators_results():
    def levels(fidelities, amend=True):
        new_study(path="s.pmto", fidelities=fidelities, amend=amend)
        study = pmto.Study.open("s.pmto")
        return [trial.fidelity for trial in study.trials], study.spent

    run(lambda x, task: None if x["x"] < 0.5 else 1.0, budget=4, path="s.pmto")
    with pytest.raises(ValueError, match="another set of fidelities"):
        levels(LEVELS, amend=False)
    assert levels(LEVELS) == (["fine"] * 4, 4)
    assert levels({"old": None, "new": 2}, {"fidelity": "old"}) == (["old"] * 4, 0)
    with pytest.raises(ValueError, match="'old' cannot be removed"):
        levels({"legacy": None, "new": 2})
    with pytest.warns(pmto.PmtoWarning, match="'old' count as they did before"):
        assert levels(None) == ([None] * 4, 4)
    assert levels({"old": None, "new": 2}) == (["old"] * 4, 0)
    study = run(bowl, fidelities={"old": None, "new": 2}, budget=4, path="s.pmto")
    assert [trial.fidelity for trial in study.trials[4:]] == ["new"] * 2
    assert study._engine.history.n_failed and study.retry() == []
    again = levels({"old": None, "new": 3}, {"fidelity": "old"})
    assert again == (["old"] * 4 + ["new"] * 2, 6)
    with pytest.raises(ValueError, match="cannot be removed"):  # That would mix the two.
        levels(None)


def test_noise_comes_from_tell_an_output_or_a_formula_and_lasts():
    stated = {"objective": "y", "path": "s.pmto"}
    study = new_study(**stated, noise="sem")
    first, second, third = study.ask(3)
    with pytest.raises(ValueError, match="standard error"):
        study.tell(first, 1.0, noise=-0.1)
    with pytest.raises(ValueError, match="'sem', a standard error"):
        study.tell(first, {"y": 1, "sem": -1})
    with pytest.warns(pmto.PmtoWarning, match="noise names 'sem', but a result has only y, std"):
        study.tell(first, {"y": 1, "std": 4})
    study.tell(second, {"y": 1, "sem": 0.5, "std": 2})
    study.tell(third, 1.0, noise=0.25)
    study.correct(third, 2.0)

    def errors():
        return pmto.Study.open("s.pmto")._engine.snapshot().evaluations.noise.tolist()

    assert errors() == [0, 0.5, 0.25]
    new_study(**stated, formulas={"error": "std / 2"}, noise="error", amend=True)
    assert errors() == [2, 1, 0.25]
    with pytest.raises(ValueError, match="cannot use a result's noise"):
        new_study(method="pmto").add([0.5], [0.5], 1, noise=0.1)


def test_a_comparison_spends_cost_and_scores_at_the_true_level():
    problem, studies = pmto.Problem(mesh, **SPACES, fidelities=LEVELS), []
    options = {"seeds": 1, "checkpoints": [], "test_tasks": [0.5]}
    measure = lambda study: studies.append(study) or {"spent": study.spent}  # noqa: E731
    [record] = pmto.compare(problem, ["auto"], budget=8, measure=measure, **options).records
    answer = studies[0].task_model().predict({"t": 0.5})
    assert record["spent"] <= 8 and record["mean"] == pytest.approx(bowl(answer, {"t": 0.5}))


def test_the_default_method_runs_levels_to_a_validated_model_and_a_report():
    study = run(mesh, fidelities=LEVELS, budget=10)
    assert {trial.fidelity for trial in study.trials} == set(LEVELS) and study.spent <= 10
    assert {check.trial.fidelity for check in study.validate(mesh, budget=2).checks} == {"fine"}
    study.report("r.html")
    assert "at a cost of" in Path("r.html").read_text("utf-8")
