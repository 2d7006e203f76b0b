"""The HTML report, in a real browser."""

import base64
import os
import re
import shutil
import subprocess
import sys
from pathlib import Path
from xml.etree import ElementTree

import numpy as np
import pytest
from selenium import webdriver

import pmto
from tests.support import bowl, cli, new_study, run, wait_until

ODD = '<b>&"$\\x$</script><img src=x onerror="document.title=1">'
MOVE = "arguments[0].value = arguments[1]; arguments[0].dispatchEvent(new Event('input'))"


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
    assert browser.execute_script("return [...document.images].every(i => i.naturalWidth > 0)")
    assert browser.execute_script("return document.documentElement.scrollWidth") <= width
    return browser.find_element("id", "summary").text


def found(browser, selector):
    return browser.find_elements("css selector", selector)


def texts(browser, selector):
    return [element.text for element in found(browser, selector)]


def slid(browser, times=8):
    """Move sliders at random; yield what they read, and the answer in full."""
    rng, sliders = np.random.default_rng(0), found(browser, "#sliders input")
    for _ in range(times):
        slider = sliders[rng.integers(len(sliders))]
        browser.execute_script(
            MOVE, slider, int(rng.integers(int(slider.get_attribute("max")) + 1))
        )
        cells = found(browser, "#answer .variable td")
        yield texts(browser, "#sliders output"), [c.get_attribute("title") or c.text for c in cells]


def titles(study):
    study.report("r.html")
    return re.findall("<h3>(.*?)</h3>", Path("r.html").read_text("utf-8"))


def test_sliders_equal_predict_and_names_stay_text(browser):
    def simulate(x, task):
        if task["n"] == 3 and x[ODD] > 0.8:
            raise RuntimeError(ODD)
        return (x[ODD] - np.log10(task["rate"]) / 3) ** 2 + (x["kind"] != task["材料"]) + task["n"]

    kinds = pmto.Choice([ODD, "plain"])
    task = {"rate": pmto.Real(1, 1000, log=True, unit=ODD), "n": pmto.Integer(1, 3), "材料": kinds}
    study = run(simulate, solution={ODD: (0, 1), "kind": kinds}, task=task, budget=45)
    summary, model = opened(browser, study), study.task_model()
    assert "45 evaluations" in summary and f"RuntimeError: {ODD}" in summary
    assert texts(browser, "#answer .variable th") == [ODD, "kind"] and not found(browser, "b")
    assert browser.title == "A pmto study: pmto report"
    for (rate, n, kind), shown in slid(browser):
        x = model.estimate({"rate": float(rate), "n": int(n), "材料": kind}).x
        assert [float(shown[0]), shown[1]] == [x[ODD], x["kind"]]
    picture = found(browser, ".panels img")[0].get_attribute("src").partition(",")[2]
    assert ODD[:20] in "".join(ElementTree.fromstring(base64.b64decode(picture)).itertext())
    opened(browser, None, width=360)


def test_a_million_evaluations_stay_under_five_megabytes(browser):
    study = pmto.optimize(pmto.problems.get("arm-10"), method="monet", budget=10**6, seed=0)
    assert "1,000,000 evaluations" in opened(browser, study, width=360)
    assert Path("r.html").stat().st_size < 5e6 and "The archive" in texts(browser, "h3")
    assert not re.search(r"(src|href)=.(?!data:)|https?:", Path("r.html").read_text("utf-8"))
    for task, shown in slid(browser, 4):
        assert list(map(float, shown)) == study.task_model().predict(np.float64(task)).tolist()


def test_with_many_task_parameters_one_slider_moves_at_a_time(browser):
    spaces = {"solution": [(0, 1)], "task": [(0, 1)] * 12}
    study = run(lambda x, task: (x[0] - task.mean()) ** 2, **spaces, method="mt-me", budget=2000)
    opened(browser, study)
    for task, shown in slid(browser):
        assert task.count("0.5") >= 11
        assert float(shown[0]) == study.task_model().estimate(np.float64(task)).x[0]


def test_a_slider_sets_the_weights_of_several_objectives(browser):
    study = pmto.optimize(pmto.problems.get("moving-convex"), method="mo-mfea", budget=3000, seed=0)
    opened(browser, study)
    assert {"Pareto fronts", "Who helped whom"} <= set(texts(browser, "h3"))
    for (*task, weights), shown in slid(browser):
        x = study.task_model().estimate(np.float64(task), weights=np.float64(weights.split(","))).x
        assert list(map(float, shown)) == x.tolist()


def test_a_study_with_no_results_or_only_failures_says_so(browser):
    study = new_study()
    first, _ = study.ask(2)
    assert "2 more are pending. There are no answers yet" in opened(browser, study)
    study.tell(first, OSError("no licence"))
    assert "1 failed: 1 with “OSError: no licence”" in opened(browser, study)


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
        assert verdict in Path("r.html").read_text("utf-8")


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
