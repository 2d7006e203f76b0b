"""What the populations of a multifactorial run have come to."""

from __future__ import annotations

import numpy as np

from pmto._core import Front, Transfer, best_rows, front_of
from pmto.evolution._multifactorial import PopulationSolver
from pmto.methods._base import Method, StudySnapshot
from pmto.methods._evolutionary.method import Evolutionary
from pmto.methods._evolutionary.solver_run import SolverRun
from pmto.problems._spaces import Array


def _finished(method: Method, snapshot: StudySnapshot, what: str) -> tuple[SolverRun, Array]:
    """Return a copy of the run that has taken in its last, unfinished generation."""
    if not isinstance(method, Evolutionary) or not isinstance(method.solver, PopulationSolver):
        raise ValueError(f"{method.name} keeps no populations, so it has no {what}")
    run = SolverRun(method, snapshot, whatever_options=True)
    run.search.rng = snapshot.rng
    run.catch_up(snapshot.evaluations, wait=False)
    assert run.tasks is not None
    return run, run.tasks


def transfer(method: Method, snapshot: StudySnapshot) -> Transfer:
    run, tasks = _finished(method, snapshot, "transfer between them")
    state, shown = run.search.state, [snapshot.definition.shown_task(task) for task in tasks]
    assert isinstance(run.solver, PopulationSolver)
    if not run.method.hooks.transfers:
        shape = (len(tasks), len(tasks))
        made, successes = np.zeros((2, *shape), dtype=np.int32)
        return Transfer(shown, np.zeros(shape), made, successes, made[0, :0], np.zeros((0, *shape)))
    others, past = 1 - np.eye(len(tasks)), slice(state.n_past)
    rates, past_rates = run.solver.rates(run.search) * others, state.past_rates[past] * others
    return Transfer(shown, rates, state.made, state.successes, state.past_spent[past], past_rates)


def final_fronts(method: Method, snapshot: StudySnapshot) -> list[Front]:
    run, tasks = _finished(method, snapshot, "final population")
    fronts, state = [], run.search.state
    for task, genes, scores in zip(tasks, state.genes, state.costs, strict=True):
        if scores.ndim == 1:
            scores = np.column_stack([scores, np.where(scores < np.inf, 0, np.inf)])
        rows = best_rows(np.zeros(len(scores), dtype=np.uint64), scores)
        points = snapshot.definition.from_genes(genes[rows], np.tile(task, (len(rows), 1)))
        points = snapshot.definition.repaired(points)[0]
        fronts.append(front_of(snapshot.definition, task, points, scores[rows]))
    return fronts
