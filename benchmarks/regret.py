"""``auto``, ``pmto`` and stock BoTorch side by side on every family.

    python -m benchmarks.regret [auto] [pmto] [botorch] [uncertainty] [--families ...] [--seeds ...]

Runs that are on record are skipped. ``benchmarks.report`` writes the tables and curves.
"""

from __future__ import annotations

import argparse

import pmto
from benchmarks import families, runs

SEEDS, LONG_SEEDS = range(5), range(3)
BUDGETS, LONG_BUDGETS = [100, 200, 500], [1000, 2000]
METHODS = ("auto", "pmto", "botorch", "uncertainty")


def run(method: str, name: str, seed: int) -> None:
    if method == "botorch":
        runs.run_stock(name, seed, BUDGETS)
    elif method == "pmto" and seed == 0:
        for budget in BUDGETS:  # Its design depends on the budget, so each is a run of its own.
            runs.run_ours("pmto", "pmto", name, seed, [budget])
    elif method == "auto":
        budgets = sorted([*BUDGETS, 250]) + LONG_BUDGETS * (
            seed in LONG_SEEDS and name in families.PAPER
        )
        runs.run_ours("auto", "auto", name, seed, budgets)
    elif method == "uncertainty" and seed < 2:
        runs.run_ours(method, pmto.methods.Auto(task_choice="uncertainty"), name, seed, BUDGETS[:2])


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
