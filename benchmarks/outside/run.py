"""Records methods on the outside families. The same command resumes.

    python -m benchmarks.outside.run auto release botorch --set tuning --budgets 50 100 200
    python -m benchmarks.outside.run auto formulas f3351bc f3351bc-formulas --set limits

One run is scored at each budget on its way, since no method here plans by its budget. The
methods after ``xopt`` are ``auto`` on a family that is stated in another way: see ``variants``.
A method in ``RELEASES`` takes pmto from its commit, whatever this checkout holds.
"""

from __future__ import annotations

import argparse
from collections.abc import Sequence
from itertools import product

from benchmarks.outside import ALL_FAMILIES, ALL_SETS, WITH_LISTS, release, results
from benchmarks.outside.experiment import measure
from benchmarks.outside.peer import measure_peer
from benchmarks.outside.scoring import Scores
from benchmarks.outside.variants import VARIANTS

# Each one's commit, and the method of this module that it runs there.
RELEASES = {
    "release": ("0983bce", "auto"),
    "f3351bc": ("f3351bc", "auto"),
    "f3351bc-formulas": ("f3351bc", "formulas"),
}
RELEASES_MOST_VARIABLES = 50  # They refuse more.
METHODS = ("auto", *RELEASES, "botorch", "xopt", *VARIANTS)
SEEDS, BUDGETS, MANY_VARIABLES = (0, 1, 2), (50, 100, 200), 100
XOPT_FAMILIES, XOPT_BUDGET = ("wake", "heat-pump", "coating", "matching"), 100


def usual_budgets(method: str, name: str) -> tuple[int, ...]:
    if method == "xopt":
        return (XOPT_BUDGET,)
    if name not in WITH_LISTS:
        return (*BUDGETS, 800)
    return (*BUDGETS, 500) if len(WITH_LISTS[name].solution) >= MANY_VARIABLES else BUDGETS


def measured(method: str, name: str, seed: int, budgets: Sequence[int]) -> dict[int, Scores]:
    if method == "botorch":
        from benchmarks.outside import careful_botorch

        return measure_peer(name, careful_botorch.run, seed, budgets)
    if method == "xopt":
        from benchmarks.outside import xopt_peer

        return measure_peer(name, xopt_peer.run, seed, budgets)
    form = RELEASES[method][1] if method in RELEASES else method
    stated = VARIANTS[form](ALL_FAMILIES[name], seed) if form in VARIANTS else None
    return measure(name, "auto", seed, budgets, stated)


def complete(
    method: str, names: Sequence[str], seeds: Sequence[int], budgets: Sequence[int] | None
) -> None:
    """Go seed by seed, so that a stopped benchmark is a fair one."""
    warm = method == "xopt"
    for seed, name in product(seeds, names):
        done = {run["budget"] for run in results.runs(method, name) if run["seed"] == seed}
        if not (missing := sorted(set(budgets or usual_budgets(method, name)) - done)):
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
    which.add_argument("--families", nargs="+", choices=list(ALL_FAMILIES), metavar="FAMILY")
    which.add_argument("--set", choices=list(ALL_SETS), default="tuning", help="by default, tuning")
    parser.add_argument("--seeds", nargs="+", type=int, default=SEEDS)
    parser.add_argument("--budgets", nargs="+", type=int)
    parser.add_argument(
        "--fold", action="store_true", help="take better recorded answers as the best known"
    )
    given = parser.parse_args()
    if set(given.methods) - set(METHODS) or not (given.methods or given.fold):
        parser.error(f"name methods among {', '.join(METHODS)}, or give --fold")
    chosen = given.families or list(ALL_SETS[given.set])
    if given.fold and WITH_LISTS.keys() & chosen:
        parser.error("these references hold solutions: improve them with descent's --restarts")
    for method in given.methods:
        names = chosen
        if method == "xopt":
            names = given.families or [name for name in chosen if name in XOPT_FAMILIES]
        if method in RELEASES:
            names = [n for n in names if len(ALL_FAMILIES[n].solution) <= RELEASES_MOST_VARIABLES]
            if not names:
                parser.error(f"{method} takes at most {RELEASES_MOST_VARIABLES} variables")
        families = [ALL_FAMILIES[name] for name in names]
        if absent := {family.needs for family in families if not family.installed}:
            parser.error(
                f"{', '.join(sorted(absent))} not found: install pmto[benchmarks] and ngspice"
            )
        if method in RELEASES and not release.is_loaded():
            options = [method, "--families", *names, "--seeds", *given.seeds]
            options += ["--budgets", *given.budgets] if given.budgets else []
            release.run_module(
                RELEASES[method][0], "benchmarks.outside.run", list(map(str, options))
            )
        else:
            complete(method, names, given.seeds, given.budgets)
    for name in chosen if given.fold else ():
        print(f"{name}: {results.fold(name)} best-known values fell")


if __name__ == "__main__":
    main()
