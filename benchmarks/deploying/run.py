"""Records each family's exports, and prints the tables of docs/deploying.md. It resumes.

    python -m benchmarks.deploying.run [--families ...] [--seeds ...] [--models FOLDER]

Regret is that of the outside suite, on its reference tasks. Feasibility, and the extra cost
where both answers are feasible, are measured on ``N_TASKS`` more. With ``--models`` the task
models are kept, so that a change to exporting needs no new studies.
"""

from __future__ import annotations

import argparse
import tempfile
import time
import warnings
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np

import pmto
from benchmarks import records
from benchmarks.deploying import compiled
from benchmarks.deploying.families import FAMILIES, reference_of
from benchmarks.outside import scoring
from benchmarks.outside.cube import Array, Columns, decode
from benchmarks.outside.family import Family

N_TASKS, BREAKPOINTS, N_TIMED = 250, 6, 20
BUDGET, BUDGETS = 150, {"snubber": 100, "two-wells": 100}
KINDS = ("full", "policy", "table")


def model_of(name: str, seed: int, folder: Path) -> pmto.TaskModel:
    if not (path := folder / f"{name}-{seed}.npz").exists():
        problem, budget = FAMILIES[name].problem(seed), BUDGETS.get(name, BUDGET)
        pmto.optimize(problem, budget=budget, seed=seed, progress=False).task_model().save(path)
    return pmto.TaskModel.load(path)


def timed(function: Any, *arguments: Any, **options: Any) -> tuple[Any, float]:
    start = time.process_time()
    return function(*arguments, **options), time.process_time() - start


def true_values(family: Family, x: Columns, tasks: Array) -> Array:
    costs, excesses = scoring.evaluate(family, x, tasks)
    return scoring.if_feasible(costs[:, 0], excesses)


def measure(folder: Path, name: str, seed: int) -> dict[str, Any]:
    family, reference, model = FAMILIES[name], reference_of(name), model_of(name, seed, folder)
    more = np.random.default_rng(seed).random((N_TASKS, len(family.whole_task)))
    unit, known = np.vstack([reference.tasks, more]), len(reference.tasks)
    tasks = dict(decode(family.whole_task, unit))
    with tempfile.TemporaryDirectory() as scratch:
        check, policy_seconds = timed(model.export, Path(scratch, "policy.c"))
        table, table_seconds = timed(model.table, dict.fromkeys(family.whole_task, BREAKPOINTS))
        found = portability(model, tasks, Path(scratch))
    found |= {"policy_seconds": policy_seconds, "table_seconds": table_seconds}
    found |= {"subject": check.subject, "one_design": reference.one_design}
    answers = [model.predict(tasks), model.predict(tasks, compact=True), table.predict(tasks)]
    values = [true_values(family, x, unit) for x in answers]
    for kind, own in zip(KINDS, values, strict=True):
        found[f"{kind}_regret"] = scoring.summary(own[:known], reference)["regret"]
        found[f"{kind}_feasible"] = float(np.isfinite(own[known:]).mean())
        found[f"{kind}_extra"] = float(np.nanmean((own - values[0])[known:]))
    return found


def portability(model: pmto.TaskModel, tasks: Columns, folder: Path) -> dict[str, Any]:
    """Compare C and ONNX Runtime with Python, in their answers and their speed."""
    from onnxruntime import InferenceSession

    codes = model.task.read(tasks)[0]
    wanted = model.solution.read(model.predict(tasks, compact=True))[0]
    size, c_seconds, c_answers = compiled.measured(folder, codes)
    model.export(folder / "policy.onnx")
    onnx_answers = InferenceSession(folder / "policy.onnx").run(["x"], {"task": codes})[0]
    widths = np.ptp(model.solution.code_bounds, axis=0)
    singles = [timed(model.predict, model.task.by_name(row))[1] for row in codes[:N_TIMED]]
    many = {name: np.tile(column, 100) for name, column in tasks.items()}
    return {
        "bytes": size,
        "c_seconds": c_seconds,
        "predict_seconds": float(np.median(singles)),
        "batch_gain": 100
        * timed(model.predict, tasks)[1]
        / timed(model.predict, many, compact=True)[1],
        "c_gap": float((np.abs(c_answers - wanted) / widths).max()),
        "onnx_gap": float((np.abs(onnx_answers - wanted) / widths).max()),
    }


def print_tables(names: list[str], seeds: list[int]) -> None:
    quality, speed = [], []
    for name in names:
        runs = [run for seed in seeds for run in records.find("deploying", name=name, seed=seed)]
        mean = {
            key: np.mean([run[key] for run in runs]) for key in runs[0].keys() - {"name", "subject"}
        }
        regrets = " / ".join(f"{mean[f'{kind}_regret']:.3g}" for kind in KINDS)
        feasible = " / ".join(f"{100 * mean[f'{kind}_feasible']:.1f}" for kind in KINDS)
        extra = " / ".join(
            f"{100 * mean[f'{k}_extra'] / mean['one_design']:+.1f}" for k in KINDS[1:]
        )
        quality.append(f"| {name} | {regrets} | {mean['one_design']:.3g} | {extra} | {feasible} |")
        speed.append(
            f"| {name} | {len(FAMILIES[name].solution)}, {len(FAMILIES[name].whole_task)} "
            f"| {mean['bytes'] / 1e3:.1f} | {1e9 * mean['c_seconds']:.0f} "
            f"| {round(mean['predict_seconds'] / mean['c_seconds'], -3):,.0f} "
            f"| {round(mean['batch_gain'], -1):,.0f} "
            f"| {mean['policy_seconds']:.1f} / {mean['table_seconds']:.1f} |"
        )
    print("\n".join([*quality, "", *speed]))


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--families", nargs="+", choices=list(FAMILIES), default=list(FAMILIES))
    parser.add_argument("--seeds", nargs="+", type=int, default=[0])
    parser.add_argument("--models", type=Path, help="a folder in which to keep the task models")
    given = parser.parse_args()
    warnings.simplefilter("ignore", pmto.PmtoWarning)
    with tempfile.TemporaryDirectory() as scratch:
        (folder := given.models or Path(scratch)).mkdir(parents=True, exist_ok=True)
        for seed in given.seeds:
            for name in given.families:
                records.once("deploying", partial(measure, folder), name=name, seed=seed)
    print_tables(given.families, given.seeds)


if __name__ == "__main__":
    main()
