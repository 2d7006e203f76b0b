"""The HTML report, in a real browser."""

import os
import re
import shutil
import subprocess
import sys
import warnings
from pathlib import Path

import numpy as np
import pytest
from selenium import webdriver
from selenium.webdriver import ActionChains

import pmto
from pmto._analysis import TaskGrid, TaskMap, answers_at
from pmto._analysis.progress import verdict_of_gaps
from tests.support import bowl, cli, new_study, run, wait_until

ODD = '<b>&"$\\x$</script><img src=x onerror="document.title=1">'
MOVE = "arguments[0].value = arguments[1]; arguments[0].dispatchEvent(new Event('input'))"
BROKEN_SHAPES = "return [...document.querySelectorAll('svg')].some(s => /NaN/.test(s.innerHTML))"
CHART = "return JSON.parse(document.querySelector(arguments[0]).textContent)"


@pytest.fixture(scope="module")
def browser():
    if not (shutil.which("chromium") and shutil.which("chromedriver")):
        pytest.skip("needs chromium and chromedriver")
    options = webdriver.ChromeOptions()
    options.binary_location = shutil.which("chromium")
    quiet = ["--disable-background-networking", "--disable-component-update", "--disable-gpu"]
    # Chromium does not start as root with its sandbox on.
    for argument in ["--headless", *quiet, *["--no-sandbox"] * (os.getuid() == 0)]:
        options.add_argument(argument)
    with webdriver.Chrome(options, webdriver.ChromeService(shutil.which("chromedriver"))) as driver:
        yield driver


def opened(browser, study, width=1200):
    if study is not None:
        study.report("r.html")
    metrics = {"width": width, "height": 800, "deviceScaleFactor": 1, "mobile": False}
    browser.execute_cdp_cmd("Emulation.setDeviceMetricsOverride", metrics)
    browser.get(Path("r.html").absolute().as_uri())
    assert browser.get_log("browser") == []
    assert len(found(browser, ".chart")) == len(found(browser, ".chart > svg"))
    assert not browser.execute_script(BROKEN_SHAPES)
    assert browser.execute_script("return document.documentElement.scrollWidth") <= width
    return browser.find_element("id", "summary").text


def found(browser, selector):
    return browser.find_elements("css selector", selector)


def texts(browser, selector):
    return [element.text for element in found(browser, selector)]


def slid(browser, times=6):
    """Move all controls at random; yield what they read, and the answer in full."""
    rng = np.random.default_rng(0)
    for _ in range(times):
        for slider in found(browser, "#sliders [type=range]"):
            browser.execute_script(MOVE, slider, rng.random())
        for menu in found(browser, "#sliders select"):
            options = menu.find_elements("tag name", "option")
            browser.execute_script(MOVE, menu, options[rng.integers(len(options))].text)
        controls = found(browser, "#sliders [type=number], #sliders select")
        cells = found(browser, "#answer .variable td")
        yield (
            [control.get_property("value") for control in controls],
            [cell.get_attribute("title") or cell.text for cell in cells],
        )


def compact(study, task, **options):
    with warnings.catch_warnings(action="ignore", category=pmto.PmtoWarning):
        return study.task_model().predict(task, compact=True, **options)


def chart(browser, title):
    return browser.execute_script(CHART, f".chart[aria-label='{title}'] script")


def hovered(browser, element):
    browser.execute_script("arguments[0].scrollIntoView({block: 'center'})", element)
    browser.execute_async_script("requestAnimationFrame(() => requestAnimationFrame(arguments[0]))")
    ActionChains(browser, duration=0).move_to_element(element).perform()
    return browser.find_element("id", "tip").text


def titles(study):
    study.report("r.html")
    return re.findall("<h3>(.*?)</h3>", Path("r.html").read_text("utf-8"))


def test_sliders_run_the_compact_policy_and_names_stay_text(browser):
    def simulate(x, task):
        if task["n"] == 3 and x[ODD] > 0.6:
            raise RuntimeError(f"{ODD} at {x[ODD]}")
        return (x[ODD] - np.log10(task["rate"]) / 3) ** 2 + (x["kind"] != task["材料"]) + task["n"]

    kinds = pmto.Choice([ODD, "plain"])
    task = {"rate": pmto.Real(1, 1000, log=True, unit=ODD), "n": pmto.Integer(1, 3), "材料": kinds}
    study = run(simulate, solution={ODD: (0, 1), "kind": kinds}, task=task, budget=36)
    summary = opened(browser, study)
    assert "36 evaluations" in summary and "RuntimeError" not in summary
    [cause] = found(browser, "#failures pre")
    assert not cause.is_displayed() and f"RuntimeError: {ODD}" in cause.get_property("textContent")
    assert texts(browser, "#answer .variable th") == [ODD, "kind"] and not found(browser, "b, img")
    assert browser.title == "A pmto study: pmto report" and ODD in texts(browser, "#trials th")
    for (rate, n, kind), shown in slid(browser):
        x = compact(study, {"rate": float(rate), "n": int(n), "材料": kind})
        assert [float(shown[0]), shown[1]] == [pytest.approx(x[ODD], abs=1e-12), x["kind"]]
    assert ODD[:20] in found(browser, "#slices svg")[0].text
    opened(browser, None, width=360)


@pytest.fixture(scope="module")
def limited():
    """The best x is 1.3 times the target, up to 1. Above a t of 0.75, nothing meets the limit."""

    def simulate(x, task, fidelity):
        return {"y": x["x"] + 0.05 * (fidelity == "rough"), "heat": task["t"] + 0.02 * x["x"]}

    stated = {"targets": {"aim": (0, 1)}, "formulas": {"cost": "(y - 1.3 * aim) ** 2"}}
    stated |= {"objective": "cost", "constraints": {"heat": (None, 0.75)}}
    study = run(simulate, **stated, fidelities={"rough": 0.5, "fine": 1}, budget=21)
    study.validate(simulate, budget=8, probes=0)
    return study


def test_the_page_shows_what_a_closed_form_says(browser, limited):
    summary = opened(browser, limited)
    broken = [check.trial for check in limited.validation.checks if not check.trial.feasible]
    assert summary.startswith(f"{len(broken)} of 8 validated answers broke a limit")
    assert f"Trial {broken[0].id}, at t = " in summary and "against heat ≤ 0.75" in summary
    assert "Those tasks seem to have no solution" in summary and "Raise the budget" not in summary
    assert texts(browser, "#trials .alarm td:first-child") == [
        str(number) for number in sorted(trial.id for trial in broken)
    ]
    *_, alarms, level = chart(browser, "Limit: heat ≤ 0.75")["marks"]
    assert level["y"] == [0.75] and len(alarms["y"]) == len(broken) and min(alarms["y"]) > 0.75

    cells, *jumps = chart(browser, "The task range")["marks"]
    assert all(t > 0.7 for mark in jumps for t in mark["x"])  # Beyond, any answer is as bad.
    t, aim = (grid.ravel() for grid in np.meshgrid(cells["x"], cells["y"]))
    kinds = np.array(cells["values"])
    assert (kinds[t > 0.77] == 2).all() and (kinds[(t < 0.7) & (aim > 0.82)] == 1).all()
    assert (kinds[(t < 0.7) & (aim > 0.04) & (aim < 0.72)] == 0).all()

    for box, value in zip(found(browser, "#sliders [type=number]"), (0.3137, 0.4321), strict=True):
        browser.execute_script(MOVE, box, value)
    names, figures = (texts(browser, f"#answer {tag}") for tag in ("th", "td"))
    shown = {name: float(figure.split()[0]) for name, figure in zip(names, figures, strict=True)}
    assert shown["x"] == pytest.approx(1.3 * 0.4321, abs=0.01)
    assert shown["Expected heat, at most 0.75"] == pytest.approx(0.3137 + 0.0112, abs=0.002)
    path = found(browser, "#slices svg svg path[stroke-width='2']")[0].get_attribute("d")
    across, down = np.float64([p.split(",") for p in re.findall(r"[\d.]+,[\d.]+", path)]).T
    share = (across[down.argmax()] - across[0]) / np.ptp(across)
    assert share == pytest.approx(1.3 * 0.4321, abs=0.02)

    statement = browser.find_element("id", "statement").text
    assert "cost (y - 1.3 * aim) ** 2" in statement and "Targets\naim 0 to 1" in statement
    assert "fine 1" in statement and "aim, a target" in texts(browser, "#sliders span")


def test_the_table_sorts_filters_and_shows_details(browser):
    study = run(method="monet", solution={"x": pmto.Real(0, 1, unit="m")}, budget=60)
    study.correct(7, OSError("no licence"))
    opened(browser, study)
    worked = sorted((t for t in study.trials if t.status == "ok"), key=lambda t: t.value)

    def ids():
        return list(map(int, texts(browser, "#trials td:first-child")))

    browser.execute_script(MOVE, found(browser, "#filter")[0], "x > 0.5 value<=0.1")
    [heading] = [each for each in found(browser, "#trials button") if each.text == "value"]
    heading.click()
    wanted = [trial.id for trial in worked if trial.x["x"] > 0.5 and trial.value <= 0.1]
    assert len(wanted) > 3 and ids() == wanted
    heading.click()
    assert ids() == wanted[::-1]
    browser.execute_script(MOVE, found(browser, "#filter")[0], "LICENCE")
    assert ids() == [7]
    assert "reason: OSError: no licence" in hovered(browser, found(browser, "#trials td")[0])
    assert "t: " in hovered(browser, found(browser, "[aria-label='The task range'] svg")[0])


def test_a_million_evaluations_stay_under_five_megabytes(browser):
    study = pmto.optimize(pmto.problems.get("arm-10"), method="monet", budget=10**6, seed=0)
    assert "1,000,000 evaluations" in opened(browser, study, width=360)
    assert Path("r.html").stat().st_size < 5e6 and "The archive" in texts(browser, "h3")
    page = Path("r.html").read_text("utf-8").replace("http://www.w3.org/2000/svg", "")
    assert not re.search(r"\b(src|href)=|https?:", page)
    for task, shown in slid(browser, 3):
        assert np.float64(shown) == pytest.approx(compact(study, np.float64(task)), abs=1e-12)


def test_the_page_keeps_equalities_and_steps_with_many_task_parameters(browser):
    solution = {"a": (0, 1), "b": (0, 1), "n": pmto.Real(0, 1, step=0.1)}
    study = run(
        lambda x, task: (x["a"] - task.mean()) ** 2 + (x["n"] - task[0]) ** 2,
        solution=solution,
        task=[(0, 1)] * 5,
        known_constraints="a + b == 1",
        method="mt-me",
        tasks=30,
        budget=600,
    )
    opened(browser, study)
    for task, shown in slid(browser, 3):
        x = compact(study, np.float64(task))
        assert np.float64(shown) == pytest.approx(x, abs=1e-12) and sum(x[:2]) == pytest.approx(1)


def test_a_menu_sets_the_weights_of_several_objectives(browser):
    study = pmto.optimize(pmto.problems.get("moving-convex"), method="mo-mfea", budget=3000, seed=0)
    opened(browser, study)
    assert {"Pareto fronts", "Who helped whom"} <= set(texts(browser, "h3"))
    weights = {"Equal weights": [1, 1], "Mostly f1": [4, 1], "Mostly f2": [1, 4]}
    for (*task, name), shown in slid(browser):
        x = compact(study, np.float64(task), weights=weights[name])
        assert np.float64(shown) == pytest.approx(x, abs=1e-9)


def test_a_study_with_no_results_or_only_failures_says_so(browser):
    study = new_study()
    first, _ = study.ask(2)
    summary = opened(browser, study)
    assert summary.startswith("There are no answers yet") and "2 more are pending" in summary
    study.tell(first, OSError("no licence"))
    assert "1 of 1 evaluation failed" in opened(browser, study)
    assert texts(browser, "#failures summary") == ["1 failed, from 1 cause"]


def test_the_verdict_opens_with_the_studys_quality(solved, capsys):
    solved.report("r.html", progress=True)
    page = Path("r.html").read_text("utf-8")
    assert 'id="headline">The answers seem close to the best' in page
    assert all(sentence in page for sentence in str(solved.quality()).splitlines()[:2])
    assert "cannot be ruled out" in page and "(4 of 4)" in capsys.readouterr().err


@pytest.mark.parametrize(
    "curve, verdict",
    [
        ([9, 8, 4, 2, 1], "still helping"),
        ([9, 8, 8, 1, 3], "no steady progress"),
        ([9, 2, 2, 3, 5], "no steady progress"),
        ([9, 2, 2, 2, 2.1], "levelled off"),
    ],
)
def test_a_curve_that_rises_is_never_said_to_be_helping(curve, verdict):
    assert verdict in verdict_of_gaps(np.array(curve, dtype=float), 0)


def test_the_map_finds_a_jump_and_not_a_steep_slope():
    def simulate(x, task):
        slope = np.clip(8 * task["t"], 0, 0.8)
        return (x["x"] - np.where(task["t"] < 0.6, slope, 0.2)) ** 2

    model = run(simulate, method="monet", tasks=200, budget=30_000, vectorized=True).task_model()
    grid = TaskGrid.of(model.task, [0], np.zeros(1), 7)
    x = answers_at(model._predictor, grid.tasks)
    [pair] = grid.tasks[TaskMap.of(model._predictor, grid, x).jumps, 0]
    assert pair.mean() == pytest.approx(0.6, abs=0.03)


@pytest.mark.parametrize("budget", [1, 3, 20])
@pytest.mark.parametrize("method", ["auto", "pmto", "pt-me", "ga", "minimax", "minimax-saea"])
def test_any_method_has_a_report_from_its_first_result_on(method, budget):
    tasks = 1 if method == "ga" else None
    study = new_study(method=method, tasks=tasks, budget=100)
    for _ in range(budget):
        [trial] = study.ask()
        study.tell(trial, bowl(trial.x, trial.task))
    assert "Progress" in titles(study)


def test_unlike_tasks_get_their_fronts_and_their_helpers():
    study = pmto.optimize(pmto.problems.get("mo-ci-hs"), budget=1000, seed=0)
    fronts = ["Pareto front of task P1", "Pareto front of task P2"]
    assert titles(study) == ["Progress", *fronts, "Who helped whom"]


def test_a_validation_is_what_the_summary_goes_by():
    study = run(method="monet", budget=500)
    study.validate(bowl)
    assert "Validation" in titles(study) and "20 fresh tasks" in Path("r.html").read_text("utf-8")


def test_it_says_whether_more_budget_helps():
    problem = pmto.problems.get("archery")
    for budget, verdict in ((400, "still helping"), (60_000, "levelled off")):
        pmto.optimize(problem, method="mt-me", tasks=50, budget=budget, seed=0).report("r.html")
        assert verdict in re.search('id="headline">(.*?)<', Path("r.html").read_text("utf-8"))[1]


def test_the_command_writes_it_during_a_run():
    arguments = ["run", "cartpole", "--method", "monet", "--budget", "1000000", "--out", "s.pmto"]
    with subprocess.Popen([sys.executable, "-m", "pmto", *arguments]) as running:
        try:
            wait_until(lambda: Path("s.pmto").exists() and Path("s.pmto").stat().st_size > 10**5)
            wait_until(lambda: pmto.Study.open("s.pmto").n_evaluations > 100)
            cli("report", "s.pmto")
            assert running.poll() is None and "Ask the model" in Path("s.html").read_text("utf-8")
        finally:
            running.kill()


def test_a_wrong_name_overwrites_nothing():
    study = run(method="monet", budget=50, path="s.pmto")
    with pytest.raises(ValueError, match="must end in .html"):
        study.report("s.pmto")
    assert pmto.Study.open("s.pmto").n_evaluations == 50
