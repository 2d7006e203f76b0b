"""What a study has found, besides its task model. Nothing here changes it."""

from __future__ import annotations

import numpy as np

from pmto._core import (
    Convergence,
    Elites,
    Front,
    Transfer,
    Validation,
    convergence,
    front_of,
    read_validation,
)
from pmto._engine.engine import Engine
from pmto.methods._evolutionary import final_fronts, transfer
from pmto.methods._minimax import RobustMethod
from pmto.problems._spaces import Array


def elites_of(engine: Engine) -> Elites:
    snapshot = engine.snapshot()
    return Elites.of(snapshot.definition, snapshot.evaluations.inside(), engine.task_list())


def fronts_of(engine: Engine) -> list[Front]:
    """Return each task's Pareto set, over all of its feasible trials."""
    elites, definition = elites_of(engine), engine.definition
    parts = np.split(np.arange(len(elites.ids)), elites.starts[1:]) if len(elites.ids) else []
    tasks = definition.split(elites.points)[1]
    return [
        front_of(definition, tasks[rows[0]], elites.points[rows], elites.scores[rows])
        for rows in parts
    ]


def final_fronts_of(engine: Engine) -> list[Front]:
    """Return each task's Pareto set, among the solutions that its population still holds."""
    with engine.reading():  # A solver changes its state in place.
        return final_fronts(engine.method, engine.snapshot())


def transfer_of(engine: Engine) -> Transfer:
    with engine.reading():
        return transfer(engine.method, engine.snapshot())


def convergence_of(engine: Engine, n_points: int) -> Convergence:
    snapshot = engine.snapshot()
    if (tasks := engine.task_list()) is None:
        elites = elites_of(engine)
        tasks = engine.definition.split(elites.points[elites.starts])[1]
    return convergence(engine.definition, snapshot.evaluations.inside(), tasks, n_points)


def robust_point_of(engine: Engine) -> tuple[Array, float]:
    """Return the best design with its worst disturbance, as a point (W,), and the value there."""
    if not isinstance(engine.method, RobustMethod):
        raise ValueError(f"this study ran {engine.method.name}, not pmto.minimax")
    snapshot = engine.snapshot()
    if not snapshot.evaluations.ok.any():
        raise ValueError("a robust design needs at least one successful evaluation")
    point, cost = engine.method.verdict(snapshot)
    return point, float(cost * engine.definition.goal.signs[0])


def validation_of(engine: Engine) -> Validation | None:
    """Return what the latest validation found, unless the study has been amended since."""
    record = engine.read_note("validation")
    with engine.reading() as history:
        if record.get("n_amendments", 0) != engine.n_amendments:
            return None
        return read_validation(engine.definition, history, record)
