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
KINDS, SMOOTH = ("full", "policy", "table", "smooth"), 0.02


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
        found = portability(model, tasks, Path(scratch))
    grid = dict.fromkeys(family.whole_task, BREAKPOINTS)
    table, table_seconds = timed(model.table, grid)
    smooth, smooth_seconds = timed(model.table, grid, smooth=SMOOTH)
    found |= {"policy_seconds": policy_seconds, "table_seconds": table_seconds}
    found |= {"smooth_seconds": smooth_seconds, "roughness": table.check.roughness}
    found["smooth_roughness"] = smooth.check.roughness
    found["smooth_cost"] = smooth.check.shape_cost / smooth.check.gain
    found |= {"subject": check.subject, "one_design": reference.one_design}
    answers = [model.predict(tasks), model.predict(tasks, compact=True)]
    answers += [table.predict(tasks), smooth.predict(tasks)]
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
    found, widths = {}, np.ptp(model.solution.code_bounds, axis=0)
    for precision, mark in (("float64", ""), ("float32", "32")):
        for name in ("policy.c", "policy.onnx"):
            model.export(folder / name, precision=precision)
        given = codes.astype(precision)
        found[f"bytes{mark}"], found[f"c{mark}_seconds"], in_c = compiled.measured(folder, given)
        in_onnx = InferenceSession(folder / "policy.onnx").run(["x"], {"task": given})[0]
        for runtime, x in (("c", in_c), ("onnx", in_onnx)):
            found[f"{runtime}{mark}_gap"] = float((np.abs(x - wanted) / widths).max())
    singles = [timed(model.predict, model.task.by_name(row))[1] for row in codes[:N_TIMED]]
    many = {name: np.tile(column, 100) for name, column in tasks.items()}
    return found | {
        "predict_seconds": float(np.median(singles)),
        "batch_gain": 100
        * timed(model.predict, tasks)[1]
        / timed(model.predict, many, compact=True)[1],
    }


def print_tables(names: list[str], seeds: list[int]) -> None:
    quality, smoothing, speed = [], [], []
    for name in names:
        runs = [run for seed in seeds for run in records.find("deploying", name=name, seed=seed)]
        mean = {
            key: np.mean([run[key] for run in runs]) for key in runs[0].keys() - {"name", "subject"}
        }
        regrets = " / ".join(f"{mean[f'{kind}_regret']:.3g}" for kind in KINDS[:3])
        feasible = [f"{100 * mean[f'{kind}_feasible']:.1f}" for kind in KINDS]
        extra = [f"{100 * mean[f'{kind}_extra'] / mean['one_design']:+.1f}" for kind in KINDS]
        quality.append(
            f"| {name} | {regrets} | {mean['one_design']:.3g} | {' / '.join(extra[1:3])} "
            f"| {' / '.join(feasible[:3])} |"
        )
        smoothing.append(
            f"| {name} | {mean['roughness']:.3f} "
            f"| {mean['smooth_roughness'] / mean['roughness']:.2f} "
            f"| {100 * mean['smooth_cost']:.1f} | {' / '.join(extra[2:])} "
            f"| {' / '.join(feasible[2:])} "
            f"| {mean['table_seconds']:.0f} / {mean['smooth_seconds']:.0f} |"
        )
        speed.append(
            f"| {name} | {len(FAMILIES[name].solution)}, {len(FAMILIES[name].whole_task)} "
            f"| {mean['bytes'] / 1e3:.1f} / {mean['bytes32'] / 1e3:.1f} "
            f"| {1e9 * mean['c_seconds']:.0f} / {1e9 * mean['c32_seconds']:.0f} "
            f"| {max(mean['c32_gap'], mean['onnx32_gap']):.0e} "
            f"| {round(mean['batch_gain'], -1):,.0f} "
            f"| {mean['policy_seconds']:.0f} |"
        )
    print("\n".join([*quality, "", *smoothing, "", *speed]))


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
