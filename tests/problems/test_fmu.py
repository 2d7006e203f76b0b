"""Real FMUs of FMI 2 and 3, built here, against the closed form of what they compute."""

import os
import platform
import shutil
import subprocess
import tomllib
import zipfile
from pathlib import Path

import numpy as np
import pytest
from scipy.integrate import solve_ivp

import pmto
from pmto._cli.app import app
from pmto.problems import FMU
from tests.support import ROOT, python

LAG = """
import math, os, time
import {package} as fmi

class Lag{version}(fmi.Fmi{version}Slave):
    def __init__(self, **given):
        super().__init__(**given)
        self.gain, self.tau, self.bias, self.fault, self.y, self.time = 1.0, 0.5, 0.0, 0, 0.0, 0.0
        causes, kinds = fmi.Fmi{version}Causality, fmi.Fmi{version}Variability
        fixed = dict(causality=causes.parameter, variability=kinds.fixed)
        for name in ("gain", "tau", "bias"):
            self.register_variable(fmi.{real}(name, **fixed))
        self.register_variable(fmi.{whole}("fault", **fixed))
        self.register_variable(fmi.{real}("y", causality=causes.output))

    def do_step(self, now, step):
        if self.fault == 1:
            os.abort()
        if self.fault == 2:
            time.sleep(3600)
        if self.fault == 3:
            raise ArithmeticError("the lag broke")
        self.y += (self.gain - self.y) * (1 - math.exp(-step / self.tau))
        return True
"""
NAMES = {2: ("pythonfmu", "Real", "Integer"), 3: ("pythonfmu3", "Float64", "Int32")}
RANGES = {"gain": {"min": "0.5", "max": "2", "unit": "N.m"}, "tau": {"min": "0.1", "max": "1"}}
STATED = {
    "solution": {"gain": (0.5, 2)},
    "task": {"tau": (0.1, 1)},
    "formulas": {"miss": "(y[-1] - 1) ** 2"},
    "objective": "miss",
}


def repacked(source, target, change):
    """``change`` gives each member's new name and content."""
    with zipfile.ZipFile(source) as old, zipfile.ZipFile(target, "w") as new:
        for name in old.namelist():
            new.writestr(*change(name, old.read(name)))
    return target


def with_ranges(name, content):
    from lxml import etree

    if name == "modelDescription.xml":
        root = etree.fromstring(content)
        for variable in root.find("ModelVariables"):
            typed = variable[0] if variable.tag == "ScalarVariable" else variable
            typed.attrib.update(RANGES.get(variable.get("name"), {}))
        content = etree.tostring(root)
    return name, content


@pytest.fixture(scope="module")
def fmus(tmp_path_factory):
    if platform.machine() not in ("x86_64", "AMD64") or platform.system() == "Darwin":
        pytest.skip("PythonFMU has binaries only for Linux and Windows on x86-64")
    built = {}
    for version, (package, real, whole) in NAMES.items():
        folder = tmp_path_factory.mktemp(package)
        script = folder / f"lag{version}.py"
        script.write_text(LAG.format(package=package, version=version, real=real, whole=whole))
        python("-m", package, "build", "-f", script, "-d", folder)
        built[version] = repacked(folder / f"Lag{version}.fmu", folder / "lag.fmu", with_ranges)
    return built


def command(line):
    app(line.split(), standalone_mode=False)


@pytest.mark.parametrize("version", NAMES)
def test_a_crash_a_hang_and_an_error_each_fail_one_trial(fmus, version):
    fmu = FMU(fmus[version], outputs=["y"], stop_time=2, interval=0.1)
    stated = STATED | {"task": {"tau": (0.1, 1), "fault": pmto.Integer(0, 3)}, "path": "s.pmto"}
    faults, planned = [0, 1, 0, 2, 3, 0], pmto.Study(**stated, seed=0)
    for k, fault in enumerate(faults):  # A run starts with the trials that are pending.
        planned.ask(1, {"tau": 0.2 + 0.1 * k, "fault": fault})
    study = pmto.optimize(fmu, **stated, budget=6, workers=version - 1, timeout=3)
    assert [trial.task["fault"] for trial in study.trials] == faults
    for trial in study.trials:
        if fault := trial.task["fault"]:
            causes = {1: ("SIGABRT", "status"), 2: ("timed out",), 3: ("lag.fmu failed",)}
            assert any(cause in trial.reason for cause in causes[fault])
        else:
            time = np.array(trial.outputs["time"])
            assert time == pytest.approx(np.linspace(0, 2, 21))
            wanted = trial.x["gain"] * (1 - np.exp(-time / trial.task["tau"]))
            assert trial.outputs["y"] == pytest.approx(wanted)


def test_an_fmu_never_runs_in_the_process_of_the_study(fmus):
    task = {"tau": (0.1, 1), "fault": pmto.Fixed(1)}
    with pytest.raises(pmto.SimulatorError, match="SIGABRT|status"):
        pmto.optimize(FMU(fmus[2], stop_time=1), **STATED | {"task": task}, budget=1)


@pytest.mark.parametrize("version", NAMES)
@pytest.mark.parametrize(
    ("change", "cause"),
    [
        ({"solution": {"gian": (0.5, 2)}}, "no parameter 'gian'. The nearest are 'gain'"),
        ({"solution": {"gain": (0, 2)}}, "'gain' may be 0, but lag.fmu allows only 0.5 to 2"),
        ({"solution": {"gain": pmto.Real(1, 2, unit="kN m")}}, "takes it in N.m"),
        ({"solution": {"fault": (0, 1)}}, "only whole numbers"),
        ({"solution": {"gain": pmto.Choice(["a", "b"])}}, "takes a number"),
        ({"solution": [(0, 1)]}, "by name"),
        ({"formulas": {"miss": "max(yy)"}}, "'yy' is not among the outputs.*Did you mean 'y'"),
        ({"formulas": None, "objective": "y"}, r"such as 'max\(y\)'"),
    ],
)
def test_a_problem_that_the_fmu_cannot_serve_is_refused_at_once(fmus, version, change, cause):
    fmu = FMU(fmus[version], stop_time=1)
    pmto.Problem(fmu, **STATED | {"solution": {"gain": pmto.Real(1, 2, unit="N·m")}})
    with pytest.raises(ValueError, match=cause):
        pmto.Problem(fmu, **STATED | change)


@pytest.mark.parametrize("version", NAMES)
def test_a_file_that_cannot_be_run_says_why(fmus, version):
    def elsewhere(name, content):
        parts = name.split("/")
        return f"binaries/vxworks/{parts[1]}{parts[-1]}" if parts[
            0
        ] == "binaries" else name, content

    with pytest.raises(ValueError, match="no binary for this platform, .*, only for vxworks"):
        FMU(repacked(fmus[version], "other.fmu", elsewhere), stop_time=1)
    with pytest.raises(ValueError, match="no numeric variable 'Tau'. The nearest are 'tau'"):
        FMU(fmus[version], outputs=["Tau"], stop_time=1)
    with pytest.raises(ValueError, match="Give stop_time"):
        FMU(fmus[version])
    Path("text.fmu").write_text("model")
    with pytest.raises(ValueError, match="text.fmu is not an FMU"):
        FMU("text.fmu")


@pytest.mark.parametrize("version", NAMES)
def test_the_draft_has_the_fmus_ranges_and_units_and_runs(fmus, version, capsys):
    shutil.copy(fmus[version], "lag.fmu")
    command("init draft --fmu lag.fmu")
    text = Path("draft/study.toml").read_text()
    draft = tomllib.loads(text)
    assert draft["solution"] == {"gain": {"low": 0.5, "high": 2, "unit": "N.m"}}
    assert draft["task"] == {"tau": {"low": 0.1, "high": 1}}
    assert "# bias = { low = -1.0, high = 1.0 }  # (a guess around 0)" in text
    assert os.listdir("draft") == ["study.toml"]
    command("run draft --check")
    time = np.linspace(0, 1, 2001)
    value = float(capsys.readouterr().out.split()[-1])
    assert value == pytest.approx(
        np.trapezoid((1.25 * (1 - np.exp(-time / 0.55))) ** 2, time), 1e-4
    )


@pytest.mark.skipif(not shutil.which("omc"), reason="OpenModelica is not installed")
def test_the_modelica_example_agrees_with_its_equations():
    shutil.copytree(ROOT / "examples" / "motor", ".", dirs_exist_ok=True)
    subprocess.run(["omc", "build.mos"], check=True, capture_output=True)
    command("run study.toml --budget 6")

    def slope(_, state, kp, ki, inertia, setpoint):
        speed, current, integral = state
        wanted = kp * (setpoint - speed) + integral
        voltage = np.clip(wanted, -24, 24)
        return [
            (0.06 * current - 4e-6 * speed * abs(speed)) / inertia,
            (voltage - 1.2 * current - 0.06 * speed) / 0.012,
            ki * (setpoint - speed) + 50 * (voltage - wanted),
        ]

    for trial in pmto.Study.open("study.pmto").trials:
        given = (*trial.x.values(), *trial.task.values())
        run = solve_ivp(slope, (0, 1.5), [0, 0, 0], args=given, rtol=1e-8, dense_output=True)
        assert trial.outputs["speed"] == pytest.approx(run.sol(trial.outputs["time"])[0], abs=0.2)
    # This gain asks for more than the supply has, until an event.
    saturated = FMU("Motor.fmu")({"kp": 0.9}, {"setpoint": 150})
    assert (np.diff(saturated["time"]) == 0).any()
