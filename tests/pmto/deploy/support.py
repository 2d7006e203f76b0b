"""Small models, and ways to run their exports."""

import shutil
import subprocess
import warnings
from functools import cache
from pathlib import Path

import numpy as np
import pytest

import pmto
from pmto import Choice, Fixed, Integer, Real
from tests.support import run

STRICT = ["-std=c99", "-pedantic", "-Wall", "-Wextra", "-Wdouble-promotion", "-Werror", "-O1"]
SANITIZERS = ["-fsanitize=address,undefined,float-cast-overflow", "-fno-sanitize-recover=all"]
DRIVER = """
#include <stdio.h>
#include "policy.h"
int main(void) {
    REAL task[POLICY_N_TASK], x[POLICY_N_X + 1];
    if (policy_self_test())
        return 1;
    while (fread(task, sizeof task, 1, stdin) == 1) {
        x[POLICY_N_X] = policy_predict(task, x);
        fwrite(x, sizeof x, 1, stdout);
    }
    return 0;
}
"""
LOAD, MODE = "load */ #error no\n??/", "=1+1"
MODES = ["a*", "A*", '=HYPERLINK("x") /* \\']
MIXED_GRID = {LOAD: [1, 2, 10], "count": 3, "gauge": 2}


def mixed_cost(x, task):
    wanted = task[LOAD] ** 0.5 * (1 + MODES.index(task[MODE]) / 2)
    return (
        np.log(x["gain µ"] / wanted) ** 2
        + (x["turns"] - 2 * task["count"]) ** 2 / 50
        + (x["pitch"] - 0.3) ** 2
        + (x["size"] - task["gauge"]) ** 2 / 20
        + 0.2 * (x["metal"] != "-brass")
    )


@cache
def mixed():
    """Every kind of parameter on both sides, with names that are code somewhere."""
    solution = {
        "gain µ": Real(0.1, 20, log=True, unit="*/ V"),
        "turns": Integer(1, 20),
        "pitch": Real(0, 1, step=0.1),
        "size": Choice([4, 1, 2]),
        "metal": Choice(["steel", "-brass"]),
        "maker": Fixed("us"),
    }
    task = {
        LOAD: Real(1, 10, log=True),
        MODE: Choice(MODES),
        "count": Integer(1, 7),
        "gauge": Choice([3, 1, 2]),
        "g": Fixed(9.81),
    }
    study = pmto.Study(solution=solution, task=task, seed=0, method="monet", tasks=40)
    for _ in range(12):
        for trial in study.ask(100):
            study.tell(trial, mixed_cost(trial.x, trial.task))
    return study.task_model()


@cache
def mixed_table():
    return quietly(mixed().table, MIXED_GRID)


def wells(x, task):
    """Either end of the range is feasible and its middle is not. The better end changes."""
    return {
        "cost": (x["x"] - 0.5) * (task["t"] - 0.5) + 0.02 * x["x"] ** 2,
        "gap": (x["x"] - 0.5) ** 2,
    }


@cache
def jumping():
    return run(wells, objective="cost", constraints={"gap": (0.04, None)}, budget=40).task_model()


def surveyed(function, count=60, **options):
    """Return the model of evenly spread trials, which costs a single fit."""
    study = pmto.Study(seed=0, **options)
    rng, definition = np.random.default_rng(0), study._engine.definition
    unit = [
        space.from_unit(rng.random((count, len(space))))
        for space in (definition.solution, definition.task)
    ]
    for point in definition.repaired(np.hstack(unit))[0]:
        x, task = definition.by_name(point).values()
        study.add(x, task, function(x, task))
    return study.task_model()


@cache
def mixture():
    return surveyed(
        lambda x, task: (x["a"] - 2 * task["t"]) ** 2 + (x["b"] - 0.3) ** 2 + (x["c"] + 0.2) ** 2,
        solution=dict.fromkeys("abc", (0, 1)),
        task={"t": (0, 1)},
        known_constraints=["a + b + c == 1 + 0.1 * t", "a * a <= 0.2 + 0.6 * t"],
    )


def tasks_for(model, count=300):
    return model.task.from_unit(np.random.default_rng(1).random((count, len(model.task))))


def with_odd_tasks(codes):
    odd = [np.nan, np.inf, -np.inf, 1e300, -1e300, -7.5, 0.0]
    rows = np.repeat(codes[:1], len(odd) * codes.shape[1], axis=0)
    for j in range(codes.shape[1]):
        rows[j * len(odd) : (j + 1) * len(odd), j] = odd
    return np.vstack([codes, rows, np.full_like(codes[:1], np.nan)])


def in_python(predict, model, codes, **options):
    return model.solution.read(quietly(predict, model.task.columns(codes), **options))[0]


def in_c(codes, *flags):
    """The type of ``codes`` is that of the export. Other ``flags`` replace the sanitizers."""
    Path("main.c").write_text(DRIVER.replace("REAL", "float" if codes.itemsize == 4 else "double"))
    subprocess.run(["cc", *STRICT, *(flags or SANITIZERS), "main.c", "policy.c", "-lm"], check=True)
    options = {"input": codes.tobytes(), "env": {"ASAN_OPTIONS": "detect_leaks=0"}}
    printed = subprocess.run("./a.out", **options, stdout=subprocess.PIPE, check=True).stdout
    rows = np.frombuffer(printed, codes.dtype).reshape(len(codes), -1)
    return rows[:, :-1], rows[:, -1].astype(int)


def assert_same(model, found, wanted, share=1e-9):
    assert (np.abs(found - wanted) <= share * np.ptp(model.solution.code_bounds, axis=0)).all()


def needs(*programs):
    return pytest.mark.skipif(not all(map(shutil.which, programs)), reason=f"needs {programs}")


def quietly(function, *arguments, **options):
    with warnings.catch_warnings(action="ignore", category=pmto.PmtoWarning):
        return function(*arguments, **options)


@cache
def reaching():
    """Beyond a t of two thirds, there is no solution."""
    return surveyed(
        lambda x, task: {"cost": x["x"], "reach": x["x"] - 1.5 * task["t"]},
        30,
        solution={"x": (0, 1)},
        task={"t": (0, 1)},
        objective="cost",
        constraints={"reach": (0, None)},
    )
