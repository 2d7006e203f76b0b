"""Write and pin the samples of the present model format: ``python -m tests.make_samples``.

It never rewrites a file. Until a format is released, delete its samples to make them anew.
"""

import warnings

import numpy as np

import pmto
from pmto._model.model_file import FORMAT_VERSION
from pmto.problems._definition import plain
from tests.support import ROOT

SAMPLES = ROOT / "tests" / "samples"
TASK = {"t": 0.37}
PINNED_TASKS = 50
PLANE = {"solution": {"a": (0, 1), "b": (0, 1)}, "task": {"t": (0, 1), "u": (1, 2)}, "seed": 0}


def summary(study, model, task=TASK, further=()):
    fields = ("id", "x", "task", "value", "status", "reason", "outputs", "feasible", *further)
    estimate = model.estimate(task)
    return plain(
        {
            "evaluations": study.n_evaluations,
            "trials": [{key: getattr(trial, key) for key in fields} for trial in study.trials],
            "x": estimate.x,
            "numbers": [estimate.value, estimate.low, estimate.high, estimate.feasible],
        }
    )


def stated_summary(study, model):
    task = TASK | {"aim": 0.6}
    outputs = plain(model.estimate(task).outputs["level"])
    return summary(study, model, task, ("fidelity", "noise")) | {"level": outputs}


def sliding(x, task):
    across = x["a"] - 0.5 - 0.3 * np.sin(9 * task["t"])
    return 1 - np.exp(-30 * across**2) + (x["b"] - task["u"] / 3) ** 2


def bar(x, task, fidelity="fine"):
    stress = [task["u"] * arm / (1 + 4 * x["a"] * x["b"] ** arm) for arm in (0.5, 1, 1.5)]
    mass = x["a"] + x["b"] * (1 + task["t"]) + 0.1 * (fidelity == "coarse")
    return {"mass": mass, "stress": stress, "sag": max(1 - x["a"] - task["t"] / 2, 0)}


def brittle(x, task):
    return None if x["a"] > 0.75 else bar(x, task) | {"mass": (x["a"] - task["t"]) ** 2 + x["b"]}


STUDIES = {
    "aligned": (sliding, {"budget": 90}),
    "limits": (brittle, {"objective": "mass", "constraints": {"sag": (None, 0.2)}, "budget": 50}),
    "listed": (
        bar,
        {
            "formulas": {"worst": "max(stress)"},
            "objective": "mass",
            "constraints": {"worst": (None, 1)},
            "budget": 30,
        },
    ),
    "entries": (bar, {"objective": "mass", "constraints": {"stress": (0.1, 1)}, "budget": 30}),
    "levels": (bar, {"objective": "mass", "fidelities": {"coarse": 0.2, "fine": 1}, "budget": 12}),
    "fronts": (bar, {"objective": ["mass", "sag"], "direction": ["minimize"] * 2, "budget": 30}),
    "use": (
        bar,
        {
            "objective": "mass",
            "constraints": {"stress": (None, 1)},
            "task": {"t": (0, 1)},
            "disturbance": {"u": (1, 2)},
            "scatter": {"a": "2%"},
            "usage": {"t": [0.1, 0.5, 0.8], "weight": [3, 2, 1]},
            "mean_constraints": {"sag": (None, 0.1)},
            "shared": ["b"],
            "baseline": {"a": 0.9, "b": 0.9},
            "budget": 20,
        },
    ),
    "paper": (brittle, {"objective": "mass", "method": "pmto", "budget": 70}),
}


def pinned(model):
    """Return the answers in the unit cube, the intervals and the feasibility at fixed tasks."""
    predictor = model._predictor
    steps = np.sqrt([2, 3, 5, 7, 11, 13])[: len(predictor.task)]
    tasks = predictor.task.from_unit(np.outer(np.arange(1, PINNED_TASKS + 1), steps) % 1)
    x, numbers = predictor.estimate(tasks, predictor.read_weights(None, PINNED_TASKS))
    found = {name: numbers[name] for name in ("value", "low", "high", "feasible")}
    found |= {"x": predictor.solution.to_unit(x), "regret": predictor.regret(tasks)["regret"]}
    return found | {f"output {name}": each for name, each in predictor.outputs(x, tasks).items()}


if __name__ == "__main__":
    warnings.simplefilter("ignore", pmto.PmtoWarning)
    for name, (function, options) in STUDIES.items():
        if not (path := SAMPLES / f"{name}-{FORMAT_VERSION}.npz").exists():
            pmto.optimize(function, **PLANE | options).task_model().save(path)
    for path in SAMPLES.glob("*.npz"):
        if not (pins := SAMPLES / "pins" / path.name).exists():
            np.savez_compressed(pins, **pinned(pmto.TaskModel.load(path)))
