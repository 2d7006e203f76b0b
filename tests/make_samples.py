"""Write the samples of study format 3 and model format 3: ``python -m tests.make_samples``.

Until these formats are released, extend this with each new field. After that, never run it again.
"""

import json
import warnings

import pmto
from pmto.problems._definition import plain
from tests.support import ROOT

SAMPLES = ROOT / "tests" / "samples"
TASK = {"t": 0.37}
FIRST = {
    "a": (0, 1),
    "b": (0, 1),
    "ohm": pmto.Choice([47, 10, 22, 33]),
    "size": pmto.Choice(["S", "M", "L"], ordered=True),
    "wall": pmto.Real(1, 2, step=0.25),
    "metal": pmto.Choice(["steel", "brass"]),
}
AMENDED = FIRST | {
    "a": (0, 0.8),
    "ohm": pmto.Choice([10, 22, 47, 68]),
    "wall": pmto.Fixed(1.5, unit="mm"),
    "metal": pmto.Fixed("steel"),
    "turns": pmto.Integer(2, 8, step=2),
}


def simulate(x, task):
    loss = (x["a"] - task["t"]) ** 2 + 0.001 * abs(x["ohm"] - 22) + 0.02 * (x["size"] != "M")
    return {"loss": loss, "mass": x["b"] * x["wall"], "curve": [x["a"], x["b"]]}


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


def write_amended():
    """A study with every action and every kind of parameter, and its model."""
    path = SAMPLES / "amended-3.pmto"
    path.unlink(missing_ok=True)
    common = {"task": {"t": (0, 1)}, "objective": "loss", "seed": 0, "path": path}
    common["known_constraints"] = "a + b == 1"
    study = pmto.optimize(simulate, solution=FIRST, budget=30, **common)
    study.correct(0, {"mass": 0.5})
    study.drop([1, 2])
    study.drop(2, undo=True)
    for number in (3, 4):
        study.correct(number, RuntimeError("no mesh"))
    study.retry(3)
    common |= {"constraints": {"mass": (None, 1.2)}, "amend": {"turns": 4}}
    study = pmto.optimize(simulate, solution=AMENDED, budget=40, **common)
    outside = {
        "a": 0.9,
        "b": 0.1,
        "ohm": 10,
        "size": "S",
        "wall": 1.5,
        "metal": "steel",
        "turns": 2,
    }
    study.add_table([outside | TASK | {"loss": 0.3129, "mass": 0.15}])
    study.ask()
    (model := study.task_model()).save(SAMPLES / "amended-3.npz")
    (SAMPLES / "amended-3.json").write_text(json.dumps(summary(study, model)) + "\n")


def respond(x, task, fidelity):
    level = x["a"] * (1 + task["t"]) + 0.1 * (fidelity == "coarse")
    return {"level": level, "curve": [x["a"] * k / 15 for k in range(16)], "sem": 0.001}


def stated_summary(study, model):
    task = TASK | {"aim": 0.6}
    outputs = plain(model.estimate(task).outputs["level"])
    return summary(study, model, task, ("fidelity", "noise")) | {"level": outputs}


def write_stated():
    """A study with formulas, a target, a long list, fidelities and noise, and its model."""
    path = SAMPLES / "stated-3.pmto"
    path.unlink(missing_ok=True)
    common = {"solution": {"a": (0, 1)}, "task": {"t": (0, 1)}, "seed": 0, "path": path}
    first = pmto.Study(**common, objective="level")
    first.add({"a": 0.5}, TASK, respond({"a": 0.5}, TASK, "coarse"), noise=0.05)
    study = pmto.optimize(
        respond,
        **common,
        targets={"aim": (0.2, 0.8)},
        formulas={"cost": "(level - aim) ** 2", "peak": "max(curve)"},
        objective="cost",
        constraints={"peak": (None, 0.9)},
        fidelities={"old": None, "coarse": 0.25, "fine": 1},
        noise="sem",
        budget=10,
        amend={"fidelity": "old"},
    )
    study.ask()
    (model := study.task_model()).save(SAMPLES / "stated-3.npz")
    (SAMPLES / "stated-3.json").write_text(json.dumps(stated_summary(study, model)) + "\n")


if __name__ == "__main__":
    warnings.simplefilter("ignore", pmto.PmtoWarning)
    write_amended()
    write_stated()
