"""``auto``, ``pmto`` and stock BoTorch side by side on every family.

    python -m benchmarks.regret [auto] [pmto] [botorch] [--families ...] [--seeds ...]

Runs that are on record are skipped. ``benchmarks.report`` writes the tables and curves.
"""

from __future__ import annotations

import argparse
from functools import partial
from typing import Any

from benchmarks import families, records, scores

SEEDS, BUDGETS = range(3), [100, 200, 500]
METHODS = ("auto", "pmto", "botorch")
PAPER_TASKS = 1000


def compare(label: str, method: Any, name: str, seed: int, budgets: list[int]) -> None:
    """Extend one study from budget to budget."""
    family = families.problem(name, seed)
    records.compare(
        f"regret/{name}",
        family,
        {label: method},
        budget=budgets[-1],
        checkpoints=budgets,
        seeds=[seed],
        test_tasks=family.task.from_unit(families.unseen_tasks(name, PAPER_TASKS)),
        measure=partial(scores.score, name),
    )


def run(method: str, name: str, seed: int) -> None:
    if method == "botorch":
        for budget in BUDGETS:
            records.once("botorch", scores.time_stock, name=name, seed=seed, budget=budget)
    elif method == "pmto" and seed == 0:
        for budget in BUDGETS:  # Its design depends on the budget, so each is a run of its own.
            compare("pmto", "pmto", name, seed, [budget])
    elif method == "auto":
        compare("auto", "auto", name, seed, BUDGETS)


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("methods", nargs="*", default=METHODS)
    parser.add_argument("--families", nargs="+", choices=families.ALL, default=families.ALL)
    parser.add_argument("--seeds", nargs="+", type=int, default=SEEDS)
    arguments = parser.parse_args()
    if unknown := set(arguments.methods) - set(METHODS):
        parser.error(f"{unknown} is not among {METHODS}")
    for seed in arguments.seeds:
        for name in arguments.families:
            for method in arguments.methods:
                run(method, name, seed)
