"""Runs that a ``tolerance`` stops, on the outside families. The same command resumes.

    python -m benchmarks.stopping --set tuning

A tolerance changes no trial, so one run for each family and seed serves all tolerances: it is
scored at each batch, where a run would check. A tolerance is a share of the family's true gain
over one design. A stopped run meets it if its true mean regret is below it, and hindsight would
have stopped at the first batch where that held. Families with two objectives are left out, since
their regret is scored in another unit than the model's.
"""

from __future__ import annotations

import argparse
import warnings
from itertools import product
from typing import Any

import numpy as np

import pmto
from benchmarks import records
from benchmarks.outside import FAMILIES, SETS
from benchmarks.outside.experiment import score_model
from benchmarks.outside.reference import Reference
from benchmarks.tables_outside import TITLES
from paper_repro._protocol import table
from pmto._optimize import study_options

NAME, SHARES = "stopping", (0.5, 0.2, 0.05)


def course(family: str, seed: int, budget: int) -> dict[str, Any]:
    """Return the evaluations, the stated bound and the true regret at each check."""
    problem, rows = FAMILIES[family].problem(seed), []
    study = pmto.Study(**study_options(problem, None), seed=seed, budget=budget)
    simulate, least = FAMILIES[family].function(seed), min(SHARES) * _gain(family)
    while study.n_evaluations < budget:
        [trial] = study.ask()
        x, task = ({n: np.array([v]) for n, v in part.items()} for part in (trial.x, trial.task))
        study.tell(trial, {name: column[0] for name, column in simulate(x, task).items()})
        if not study._engine.n_queued and not (quality := study.quality()).reason:
            truth = score_model(FAMILIES[family], study.task_model())["regret"]
            rows.append([study.n_evaluations, quality.regret_high, truth])
            if quality.regret_high < least:
                break
    return {"course": rows}


def _gain(family: str) -> float:
    return Reference.load(family).one_design


def stopping() -> str:
    """The table of the recorded runs."""
    rows = []
    for (key, names), share in product(SETS.items(), SHARES):
        runs = [run for name in names for run in records.find(NAME, family=name)]
        met, ratios = [], []
        for run in runs:
            counts, bounds, truths = np.reshape(run["course"], (-1, 3)).T
            stops, good = (each < share * _gain(run["family"]) for each in (bounds, truths))
            if stops.any():
                met.append(good[stops.argmax()])
                ratios += [counts[stops.argmax()] / counts[good.argmax()]] if met[-1] else []
        spent = [float(np.median(ratios)), float(max(ratios))] if ratios else ["", ""]
        rows.append(
            [TITLES[key], f"{share:.0%}", f"{len(met)} of {len(runs)}", int(sum(met)), *spent]
        )
    header = ["Families", "Tolerance", "Runs stopped", "Of those, met it"]
    return table([*header, "Evaluations over hindsight's, median", "Worst"], rows)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--families", nargs="+", choices=list(FAMILIES), metavar="FAMILY")
    parser.add_argument("--set", choices=list(SETS), default="tuning", help="by default, tuning")
    parser.add_argument("--seeds", nargs="+", type=int, default=[0])
    parser.add_argument("--budget", type=int, default=200)
    given = parser.parse_args()
    warnings.simplefilter("ignore", pmto.PmtoWarning)
    for seed, name in product(given.seeds, given.families or SETS[given.set]):
        if len(FAMILIES[name].objectives) == 1:
            records.once(NAME, course, family=name, seed=seed, budget=given.budget)
    print(stopping())


if __name__ == "__main__":
    main()
