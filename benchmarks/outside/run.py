"""Records methods on the outside families. The same command resumes.

    python -m benchmarks.outside.run auto release botorch --set tuning --budgets 50 100 200

One run is scored at each budget on its way, since no method here plans by its budget. The
methods after ``xopt`` are ``auto`` on a family that is stated in another way: see ``variants``.
"""

from __future__ import annotations

import argparse
from collections.abc import Sequence
from itertools import product

from benchmarks.outside import FAMILIES, SETS, release, results
from benchmarks.outside.experiment import measure
from benchmarks.outside.peer import measure_peer
from benchmarks.outside.scoring import Scores
from benchmarks.outside.variants import VARIANTS

METHODS = ("auto", "release", "botorch", "xopt", *VARIANTS)
SEEDS, BUDGETS = (0, 1, 2), (50, 100, 200, 800)
XOPT_FAMILIES, XOPT_BUDGET = ("wake", "heat-pump", "coating", "matching"), 100


def measured(method: str, name: str, seed: int, budgets: Sequence[int]) -> dict[int, Scores]:
    if method == "botorch":
        from benchmarks.outside import careful_botorch

        return measure_peer(name, careful_botorch.run, seed, budgets)
    if method == "xopt":
        from benchmarks.outside import xopt_peer

        return measure_peer(name, xopt_peer.run, seed, budgets)
    stated = VARIANTS[method](FAMILIES[name], seed) if method in VARIANTS else None
    return measure(name, "auto", seed, budgets, stated)


def complete(
    method: str, names: Sequence[str], seeds: Sequence[int], budgets: Sequence[int]
) -> None:
    """Go seed by seed, so that a stopped benchmark is a fair one."""
    warm = method == "xopt"
    for seed, name in product(seeds, names):
        done = {run["budget"] for run in results.runs(method, name) if run["seed"] == seed}
        if not (missing := sorted(set(budgets) - done)):
            continue
        if not warm:  # Imports would otherwise count towards the first run's seconds.
            warm = bool(measured(method, name, seed, [20]))
        for budget, scores in measured(method, name, seed, missing).items():
            results.record(method, name, seed, budget, scores)
            shown = (
                f"{key} {scores[key]:.3g}" for key in ("regret", "tail", "feasible", "seconds")
            )
            print(f"{method} {name} seed {seed} at {budget}:", ", ".join(shown), flush=True)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("methods", nargs="*", metavar="METHOD", help=", ".join(METHODS))
    which = parser.add_mutually_exclusive_group()
    which.add_argument("--families", nargs="+", choices=list(FAMILIES), metavar="FAMILY")
    which.add_argument("--set", choices=list(SETS), default="tuning", help="by default, tuning")
    parser.add_argument("--seeds", nargs="+", type=int, default=SEEDS)
    parser.add_argument("--budgets", nargs="+", type=int)
    parser.add_argument(
        "--fold", action="store_true", help="take better recorded answers as the best known"
    )
    given = parser.parse_args()
    if set(given.methods) - set(METHODS) or not (given.methods or given.fold):
        parser.error(f"name methods among {', '.join(METHODS)}, or give --fold")
    chosen = given.families or list(SETS[given.set])
    for method in given.methods:
        names, budgets = chosen, given.budgets or BUDGETS
        if method == "xopt":
            names = given.families or [name for name in chosen if name in XOPT_FAMILIES]
            budgets = given.budgets or [XOPT_BUDGET]
        if absent := {FAMILIES[name].needs for name in names if not FAMILIES[name].installed}:
            parser.error(
                f"{', '.join(sorted(absent))} not found: install pmto[benchmarks] and ngspice"
            )
        if method == "release" and not release.is_loaded():
            options = ["--families", *names, "--seeds", *given.seeds, "--budgets", *budgets]
            release.run_module("benchmarks.outside.run", [method, *map(str, options)])
        else:
            complete(method, names, given.seeds, budgets)
    for name in chosen if given.fold else ():
        print(f"{name}: {results.fold(name)} best-known values fell")


if __name__ == "__main__":
    main()
