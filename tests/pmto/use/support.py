"""An engine in closed form, whose best calibration follows from Lagrange's rule."""

import numpy as np
from scipy.stats import qmc

import pmto

SPACES = {
    "solution": {"timing": (0, 1), "boost": (0, 1), "compression": (8, 12)},
    "task": {"load": (0, 1)},
    "objective": "fuel",
    "seed": 0,
}
AMBIENT = {"ambient": (-1, 1)}
CYCLE = {"load": [0.1, 0.3, 0.9], "weight": [5, 3, 2]}
LOADS, SHARES = np.array(CYCLE["load"]), np.array(CYCLE["weight"]) / 10
TASKS = {"load": np.linspace(0.05, 0.95, 7)}


def engine(x, task):
    load, ambient = task["load"], task.get("ambient", 0)
    fuel = (x["timing"] - load) ** 2 + ((x["compression"] - 8) / 4 - load) ** 2
    return {
        "fuel": fuel + (1 + load) * (1 - x["boost"]) ** 2,
        "nox": x["boost"],
        "knock": x["boost"] + 0.2 * ambient - 0.2 * load,
        "surge": x["boost"] - 0.2 * ambient - 0.2 * load,
    }


def told(function=engine, count=64, **options):
    """A study that is given its results, so that no test rests on the trials that it picks."""
    study = pmto.Study(**SPACES | options)
    definition = study._engine.definition
    x, tasks = definition.split(qmc.Sobol(definition.width, rng=1).random(count))
    for point in np.hstack([definition.solution.from_unit(x), definition.task.from_unit(tasks)]):
        named = definition.by_name(point)
        study.add(named["x"], named["task"], function(named["x"], named["task"]))
    return study
