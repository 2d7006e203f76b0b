"""The quality of a study's answers, stopping at a tolerance, and what a run says on its way."""

import json
import re
import shutil
import time
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path
from types import SimpleNamespace

import numpy as np
import pytest

import pmto
from pmto._analysis import causes_of
from pmto._analysis.quality import own_fall
from pmto._running.pace import Pace
from pmto._running.stopping import RegretWatch
from tests.support import ROOT, TASKS, Counted, bowl, cli, new_study, points, run


def wavy(x, task):
    return bowl(x, task) + 0.05 * np.sin(9 * x["x"] + 5 * task["t"])


def test_the_gain_over_one_design_is_the_variance_of_the_tasks(solved):
    quality = solved.quality()
    assert quality.gain == pytest.approx(1 / 12, rel=0.03) and quality.single_design_feasible == 1
    assert 0 <= quality.regret_if_doubled <= quality.regret <= quality.regret_high < 1e-3
    assert quality.reason is None and "cannot be ruled out" in str(quality)


def test_a_single_design_must_meet_the_limits_of_every_task():
    """The best x is t, and one for all tasks must be 1: that is worse by a half on average."""
    goal = {"objective": "gain", "direction": "maximize", "constraints": {"margin": (0, None)}}
    study = run(
        lambda x, task: {"gain": -x["x"], "margin": x["x"] - task["t"]},
        solution={"x": (0, 2)},
        budget=22,
        **goal,
    )
    assert study.quality().gain == pytest.approx(0.5, abs=0.05)


def test_an_estimate_has_its_regret_and_a_file_keeps_it(solved):
    solved.task_model().save("m.npz")
    found = pmto.TaskModel.load("m.npz").estimate({"t": TASKS})
    assert np.array_equal(found.regret, solved.task_model().estimate({"t": TASKS}).regret)
    assert found.regret.shape == (9,) and (found.regret <= found.regret_high).all()
    assert isinstance(solved.task_model().estimate({"t": 0.5}).regret_high, float)


def test_with_too_few_results_nothing_is_said():
    study = run(budget=12)
    assert np.isnan(study.quality().regret) and np.isnan(new_study().quality().regret_high)
    assert "Nothing can be said yet" in repr(study.quality()) and "20" in study.quality().reason
    study.task_model().save("m.npz")
    assert np.isnan(pmto.TaskModel.load("m.npz").estimate({"t": 0.5}).regret)
    assert "monet cannot estimate" in run(method="monet").quality().reason


def test_rough_results_count_by_their_cost_and_a_limit_must_have_been_met():
    levels = new_study(fidelities={"rough": 0.1, "fine": 1})
    limited = new_study(objective="a", constraints={"b": (None, 0)})
    for index, (x, t) in enumerate(np.random.default_rng(0).random((45, 2))):
        levels.add({"x": x}, {"t": t}, x * t, fidelity="rough" if index >= 5 else "fine")
        limited.add({"x": x}, {"t": t}, {"a": x, "b": 1 + t})
    assert "the study has 9" in levels.quality().reason
    assert "no result has met the limits" in limited.quality().reason


def test_an_interval_stops_at_zero_only_in_new_models(solved):
    found = solved.task_model().estimate({"t": np.linspace(0, 1, 50)})
    assert found.low.min() >= 0 and (found.low <= found.value).all()
    pmto.TaskModel.load(ROOT / "tests" / "samples" / "monet-2.npz").save("again.npz")
    assert pmto.TaskModel.load("again.npz").estimate({"t": np.linspace(0, 1, 50)}).low.min() < 0


def test_a_tolerance_ends_the_run_and_changes_no_trial(capsys):
    function, options = Counted(wavy), {"budget": 200, "path": "s.pmto", "tolerance": 1e-4}
    study = run(function, **options, progress=True)
    count, said = study.n_evaluations, capsys.readouterr().err
    assert 20 <= count < 100 and study.quality().regret_high < 1e-4
    assert "is below the tolerance of 0.0001" in said and "single design" in said
    x = np.linspace(0, 1, 2001)[:, None]
    best = wavy({"x": x}, {"t": TASKS}).min(axis=0)
    assert (wavy(study.task_model().predict({"t": TASKS}), {"t": TASKS}) - best).mean() < 1e-4
    assert run(function, **options).n_evaluations == function.calls == count
    longer = run(wavy, budget=count + 5, path="s.pmto")
    assert points(longer) == points(run(wavy, budget=count + 5))


def test_with_workers_the_bound_holds_for_the_last_result_too():
    with ThreadPoolExecutor(3) as pool:
        study = run(budget=200, tolerance=1e-3, executor=pool)
    assert study.n_evaluations < 100 and study.quality().regret_high < 1e-3
    assert all(trial.status == "ok" for trial in study.trials)


def test_the_bar_shows_the_regret_once_it_is_known(capsys):
    run(wavy, budget=27, tolerance=1e-30, progress=True)
    said = capsys.readouterr().err
    assert re.search(r"27/27 .* regret \S+ bound \S+ gain over one design", said)
    assert "is not yet below the tolerance" in said


def test_only_a_slow_run_spends_time_on_a_figure_for_the_bar(solved, monkeypatch):
    watch = RegretWatch(solved._engine, None, shown=True)
    watch.after_batch()
    assert not watch.summary
    later = time.monotonic() + 60
    monkeypatch.setattr("pmto._running.stopping.time", SimpleNamespace(monotonic=lambda: later))
    watch.after_batch()
    assert watch.summary.startswith("regret ") and not watch.is_met


@pytest.mark.parametrize(
    "options, cause",
    [
        ({"method": "monet"}, "monet cannot estimate"),
        ({"method": "pmto"}, "cannot stop at a tolerance"),
        ({"method": pmto.methods.Auto(model=lambda x, y: None)}, "auto with model="),
        ({"tolerance": 0}, "positive number"),
        ({"tolerance": "0.1"}, "positive number"),
        ({"tolerance": [1, 2]}, "one for each of value"),
        ({"tolerance": {"cost": 1}}, "a tolerance's name"),
    ],
)
def test_a_tolerance_that_cannot_be_honoured_costs_nothing(options, cause):
    function = Counted()
    with pytest.raises(ValueError, match=cause):
        run(function, **({"tolerance": 0.1, "path": "s.pmto"} | options))
    assert function.calls == 0 and not Path("s.pmto").exists()


def test_the_commands_stop_and_show_the_quality():
    Path("f.py").write_text("def f(x, task):\n    return (x['x'] - task['t']) ** 2\n")
    top = "budget = 200\nseed = 0\ntolerance = 0.01\n"
    rest = "[solution]\nx = [0, 1]\n[task]\nt = [0, 1]\n[simulator]\nfunction = 'f.py:f'\n"
    Path("study.toml").write_text(top + rest)
    assert "cannot stop" in cli("run", "--method", "monet", status=2).stderr
    done = json.loads(cli("run", "--json").stdout)
    assert done["evaluations"] < 40 and done["tolerance_met"]
    assert json.loads(cli("status", "--json").stdout)["quality"] == done["quality"]
    assert "is not yet below" in cli("run", "--budget", 1, "--tolerance", 1e-30).stdout
    assert "expected regret" in cli("query", "study.pmto", "t=0.5").stdout


def test_a_study_of_an_earlier_release_is_judged_or_says_why_not():
    quality = pmto.Study.open(
        shutil.copy(ROOT / "tests" / "samples" / "tradeoffs-2.pmto", "s.pmto")
    ).quality()
    assert quality.regret.shape == (2,) and bool(quality.reason) == np.isnan(quality.regret).all()


@pytest.mark.parametrize(
    "regrets, fall",
    [([16, 8, 4], 4), ([4, 8, 16], 1), ([40, 2, 1, 41], 1), ([13, 13, 6, 11], 1), ([2, 1], None)],
)
def test_twice_the_budget_follows_the_studys_own_trend(regrets, fall):
    spent = 40 * 2 ** np.linspace(0, 1, len(regrets))
    found = own_fall(spent, np.reshape(regrets, (-1, 1, 1)) * [1.0, 2.0])
    assert found == (fall and pytest.approx([fall]))


def test_the_time_left_allows_for_workers_and_for_planning():
    pace = Pace()
    # Four workers have just finished one trial of a minute, and three more are nearly done.
    assert pace.seconds_left(39, [60], [59, 59, 59, 0], 4) == pytest.approx(540, rel=0.01)
    pace.planned(0, 10)
    pace.planned(3, 4)  # With the import of torch.
    assert pace.seconds_left(100, [0.01], [], None) is None
    pace.planned(0.4, 4)
    assert pace.seconds_left(100, [0.01], [], None) == pytest.approx(11)
    assert pace.seconds_left(100, [0.01], [], 4) == pytest.approx(10)


def test_failures_are_grouped_by_cause_numbers_aside():
    study = new_study()
    reasons = ["stage 2 diverged at -1.5e-3", "no licence", "stage 2 diverged at 17"]
    for index, reason in enumerate(reasons):
        study.add({"x": 0.5}, {"t": 0.5}, OSError(f"{reason} (see runs/0000{index})"))
    assert [(cause.text, cause.ids) for cause in causes_of(study._engine.history)] == [
        ("OSError: stage 2 diverged at …", [0, 2]),
        ("OSError: no licence", [1]),
    ]


@pytest.mark.parametrize("sign, direction", [(1, "minimize"), (-1, "maximize")])
def test_a_robust_design_is_tried_under_fresh_disturbances(sign, direction):
    def miss(design, wind):
        return sign * (design["aim"] - wind["push"]) ** 2

    spaces = {"design": {"aim": (0, 4)}, "disturbance": {"push": (1, 3)}, "direction": direction}
    robust = pmto.minimax(miss, **spaces, budget=20, seed=0, path="r.pmto")
    function = Counted(lambda x, wind: miss(x, wind) + sign * 3 * (1.5 < wind["push"] < 2.5))
    found = robust.study.validate(function, budget=12)
    assert function.calls == len(found.checks) == 12 and robust.study.n_evaluations == 32
    assert all(check.trial.x == robust.design for check in found.checks)
    assert {1, 3} <= {check.trial.task["push"] for check in found.checks}
    worst = found.checks[0]
    assert 1.5 < worst.trial.task["push"] < 2.5 and worst.expected == robust.value
    assert not worst.covered and found.checks[-1].covered and worst.shortfall > 1
    assert "12 disturbances" in str(found) and str(pmto.Study.open("r.pmto").validation) == str(
        found
    )
    robust.study.report("r.html")
    assert 'id="headline">The validated design had a worse case' in Path("r.html").read_text(
        "utf-8"
    )
