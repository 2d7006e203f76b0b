"""The small problem that most tests use, and ways to run pmto as a user would."""

import subprocess
import sys
import time
from pathlib import Path

import numpy as np
import psutil
import pytest

import pmto

ROOT = Path(__file__).parents[1]
SPACES = {"solution": {"x": (0, 1)}, "task": {"t": (0, 1)}}
GP_METHODS = ["auto", "pmto", "pmto-rt", "pmto-ft", "gp-ucb"]
SOLVERS = [name for name in pmto.methods.names() if name not in GP_METHODS]
TASKS = np.linspace(0.1, 0.9, 9)
WINDOWS = sys.platform == "win32"
SLEEPER = [sys.executable, "-S", "-c", "import time; time.sleep(3600)"]


def posix_only(reason):
    return pytest.mark.skipif(WINDOWS, reason=reason)


def bowl(x, task):
    return np.square(x["x"] - task["t"])


def run(function=bowl, **options):
    return pmto.optimize(function, **(SPACES | {"budget": 30, "seed": 0} | options))


def new_study(**options):
    return pmto.Study(**(SPACES | {"seed": 0} | options))


def answers(study, tasks=TASKS):
    return study.task_model().predict({"t": tasks})["x"]


def points(study):
    return [(*trial.x.values(), *trial.task.values()) for trial in study.trials]


class Counted:
    def __init__(self, function=bowl):
        self.function, self.calls = function, 0

    def __call__(self, x, task):
        self.calls += 1
        return self.function(x, task)


def python(*arguments, status=0, **options):
    done = subprocess.run(
        [sys.executable, *map(str, arguments)],
        capture_output=True,
        text=True,
        timeout=300,
        **options,
    )
    assert done.returncode == status, done.stdout + done.stderr
    return done


def cli(*arguments, **options):
    return python("-m", "pmto", *arguments, **options)


def wait_until(condition, seconds=60):
    deadline = time.monotonic() + seconds
    while not condition():
        assert time.monotonic() < deadline, "the condition never held"
        time.sleep(0.02)


def is_running(pid):
    try:
        return psutil.Process(int(pid)).status() != psutil.STATUS_ZOMBIE
    except psutil.NoSuchProcess:
        return False
