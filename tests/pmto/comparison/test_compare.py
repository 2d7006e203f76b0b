"""Several methods and seeds on the same unseen tasks."""

import json
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from scipy.stats import wilcoxon

import pmto
from tests.support import SPACES, TASKS, Counted, bowl, cli

METHODS = ["mt-me", "monet"]


def compare(function=bowl, methods=METHODS, **options):
    problem = pmto.Problem(function, **SPACES, vectorized=True)
    return pmto.compare(problem, methods, **({"budget": 200, "seeds": 2} | options))


def scores(result):
    names = ("method", "seed", "evaluations", "mean")
    return sorted(tuple(record[name] for name in names) for record in result.records)


def made_of(**values):
    records = [
        {"method": method, "seed": seed, "budget": 9, "evaluations": 9, "mean": value}
        | {"search_seconds": 0, "model_seconds": 0}
        for method, each in values.items()
        for seed, value in enumerate(each)
    ]
    return pmto.Comparison({"scores": {"mean": 1}, "methods": []}, records)


def test_a_score_is_the_simulators_value_at_the_task_models_answers():
    result, problem = compare(test_tasks=TASKS), pmto.Problem(bowl, **SPACES, vectorized=True)
    model = pmto.optimize(problem, method="monet", budget=200, seed=1).task_model()
    values = bowl(model.estimate({"t": TASKS}).x, {"t": TASKS})
    found = [result.values("monet", name)[1] for name in ("mean", "median", "q95")]
    assert found == pytest.approx([values.mean(), np.median(values), np.quantile(values, 0.95)])
    assert {record["evaluations"] for record in result.records} == {50, 100, 200}


def test_all_runs_share_test_tasks_that_none_has_seen():
    calls = []

    def watched(x, task):
        calls.append(frozenset(task["t"].tolist()))
        return bowl(x, task)

    compare(watched, test_tasks=77, checkpoints=[])
    scorings = [tasks for tasks in calls if len(tasks) == 77]
    assert len(scorings) == 4 and len(set(scorings)) == 1
    assert all(tasks.isdisjoint(scorings[0]) for tasks in calls if len(tasks) != 77)


def test_workers_give_the_same_scores_and_the_folder_has_the_files():
    result = compare(workers=2, out="c")
    assert scores(result) == scores(compare()) == scores(pmto.Comparison.open("c"))
    assert len(pd.read_csv("c/runs.csv")) == 12 and Path("c/curves.png").stat().st_size > 5000
    assert Path("c/table.md").read_text("utf-8") == result.table()


def test_a_stopped_comparison_resumes_with_nothing_lost_or_repeated():
    def stopping(x, task):
        if function.calls == 150:
            raise KeyboardInterrupt
        return bowl(x, task)

    function, unbroken = Counted(stopping), Counted()
    with pytest.warns(pmto.PmtoWarning, match="resumes"):
        compare(function, out="c")
    with open("c/runs.jsonl", "a") as file:
        file.write('{"method": "cut sh')
    assert scores(compare(function, out="c")) == scores(compare(unbroken))
    assert function.calls == unbroken.calls + 1
    more = compare(function, methods=["ga"], out="c")
    assert more.methods == [*METHODS, "ga"]


def test_a_folder_of_another_comparison_is_refused():
    compare(out="c", seeds=1)
    with pytest.raises(ValueError, match="test tasks"):
        compare(out="c", test_tasks=5)
    with pytest.raises(ValueError, match="other options"):
        compare(methods=[pmto.methods.MONET(p_individual=1)], out="c")


def test_marks_agree_with_scipy_and_need_enough_seeds():
    rng = np.random.default_rng(0)
    for shift in np.linspace(-1.5, 1.5, 25):
        a, b = rng.normal(size=(2, 8)) + [[0], [shift]]
        expected = "≈" if wilcoxon(a, b).pvalue > 0.1 else "+" if b.mean() < a.mean() else "−"
        assert made_of(a=a, b=b).mark("b", "a", "mean") == expected
    few = made_of(a=[1, 2, 3, 4], b=[11, 12, 13, 14])
    assert few.mark("b", "a", "mean") == "" and "too few seeds" in few.table()
    assert "13 ± 1.6 −" in made_of(a=[1, 2, 3, 4, 5], b=[11, 12, 13, 14, 15]).table()


def test_labels_stay_text_in_every_file():
    compare(methods={"=a|<b>/../$\\x$": "ga"}, seeds=1, out="c")
    assert (
        "'=a|" in Path("c/runs.csv").read_text() and r"a\|\<b\>" in Path("c/table.md").read_text()
    )
    assert [path.name for path in Path().iterdir()] == ["c"]


def test_unlike_tasks_are_scored_one_by_one():
    problem = pmto.problems.get("cec17-ci-hs")
    result = pmto.compare(problem, ["mfea"], budget=600, seeds=[3])
    elites = pmto.optimize(problem, method="mfea", budget=600, seed=3).elites()
    assert [result.values("mfea", score)[0] for score in result.scores] == [e.value for e in elites]


def test_hypervolume_grows_with_the_budget():
    problem = pmto.problems.get("moving-convex")
    result = pmto.compare(problem, ["nsga-ii"], budget=[100, 5000], seeds=1, tasks=10, test_tasks=5)
    early, late = (result.values("nsga-ii", "hypervolume", count)[0] for count in (100, 5000))
    assert early < late <= 1


@pytest.mark.parametrize(
    "options, cause",
    [
        ({"methods": "monet"}, "list"),
        ({"methods": ["monet", "mont"]}, "monet"),
        ({"methods": ["monet", "monet"]}, "one name"),
        ({"methods": ["monet", "minimax"]}, "each other"),
        ({"seeds": 0}, "seeds"),
        ({"seeds": 10**9}, "at most"),
        ({"checkpoints": [999]}, "beyond"),
        ({"methods": ["pmto"], "budget": 10**6}, "at most"),
    ],
)
def test_mistakes_cost_nothing(options, cause):
    function = Counted()
    with pytest.raises(ValueError, match=cause):
        compare(function, out="c", **options)
    assert function.calls == 0 and not Path("c").exists()


def test_a_broken_simulator_is_reported():
    with pytest.raises(pmto.SimulatorError, match="4 of 4 runs failed.*ZeroDivision"):
        compare(lambda x, task: 1 / 0)


def test_the_command_compares_on_a_users_program_and_on_a_built_in_problem():
    cli("init")
    options = ["--methods", "monet,mt-me", "--seeds", 1, "--test-tasks", 2, "--workers", 2]
    assert "| Score | monet | mt-me |" in cli("compare", *options, "--budget", 4).stdout
    assert Path("study-comparison/runs.csv").exists()
    done = cli("compare", "archery", *options, "--budget", 100, "--checkpoint", 100, "--json")
    assert sorted(record["method"] for record in json.loads(done.stdout)) == ["monet", "mt-me"]
    assert "--methods" in cli("compare", "archery", "--budget", 9, status=2).stderr


def test_the_first_method_stays_first_whichever_run_ends_first():
    options = {"budget": 50, "seeds": 1, "test_tasks": 2, "checkpoints": [], "out": "c"}
    pmto.compare(pmto.problems.get("archery"), ["monet", "mt-me"], **options)
    header, *lines = Path("c/runs.jsonl").read_text().splitlines(keepends=True)
    Path("c/runs.jsonl").write_text("".join([header, *reversed(lines)]))
    assert pmto.Comparison.open("c").methods == ["monet", "mt-me"]
