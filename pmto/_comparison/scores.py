"""How a run is scored: on unseen tasks, or for unlike tasks by each one's best."""

from __future__ import annotations

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from pmto._core import Definition
from pmto._engine import Engine, fronts_of, robust_point_of
from pmto._study import Study
from pmto.problems._definition import Goal
from pmto.problems._spaces import Array
from pmto.surrogates._optim import lattice

Measure = Callable[[Study], Mapping[str, Any]]
Record = dict[str, Any]
QUANTILES = {"median": 0.5, "q05": 0.05, "q25": 0.25, "q75": 0.75, "q95": 0.95}
PREFERENCES = 15  # Weightings for each test task; each costs an evaluation.
MOST_FRONT_POINTS = 50  # Fronts are saved in the log, which should stay small.
REFERENCE_POINT = 1.1  # Just beyond the nadir, so that a front's ends count.


@dataclass(frozen=True)
class Scorer:
    """``references`` has the true front of each unlike task, where that is known.

    A ``robust`` design is the answer to every test task, which is then a disturbance.
    """

    definition: Definition
    test_tasks: Array
    references: Sequence[Array | None] = ()
    robust: bool = False

    @property
    def _weights(self) -> Array:
        return lattice(self.definition.n_objectives, PREFERENCES)

    @property
    def n_evaluations(self) -> int:
        return len(self.test_tasks) * len(self._weights)

    def signs(self) -> dict[str, float]:
        """Return the scores' names, the main one first, with 1 where lower is better, or −1."""
        definition = self.definition
        if not definition.has_task_parameters:
            return dict(
                _task_score(member.key, member.goal, reference)
                for member, reference in zip(definition.members, self.references, strict=True)
            )
        if definition.n_objectives > 1:
            return {"hypervolume": -1, "usable": -1}
        return dict.fromkeys(
            [*["worst"] * self.robust, *QUANTILES, "mean"], float(definition.goal.signs[0])
        ) | {"usable": -1}

    def score(self, engine: Engine, evaluate: Callable[[Array], Array]) -> Record:
        """``evaluate`` gives the results of points. A score that does not exist is ``None``."""
        definition, tasks = self.definition, self.test_tasks
        if not definition.has_task_parameters:
            return self._each_task(engine, definition)
        if not engine.has_true_result:
            return dict.fromkeys(self.signs()) | {"usable": 0.0}
        every = np.tile(tasks, (len(self._weights), 1))
        if self.robust:
            design = definition.split(robust_point_of(engine)[0])[0]
            x, allowed = np.tile(design, (len(tasks), 1)), np.ones(len(tasks), dtype=bool)
        else:
            model = engine.predictor()
            asked = model.tasks_of(np.pad(every, ((0, 0), (len(definition.solution), 0))))
            x, allowed = model.solve(asked, self._weights.repeat(len(tasks), axis=0))
            x = definition.split(model.widened(np.hstack([x, asked])))[0]
        points, values = np.hstack([x, every]), np.full((len(x), definition.n_results), np.nan)
        if allowed.any():
            values[allowed] = evaluate(points[allowed])
        scores = definition.scores(points, values)
        usable = scores[:, -1] == 0
        share: Record = {"usable": float(usable.mean())}
        if definition.n_objectives > 1:
            each = scores.reshape(-1, len(tasks), scores.shape[1]).swapaxes(0, 1)
            fronts = [_thinned(rows[rows[:, -1] == 0, :-1]) for rows in each]
            return share | {"fronts": {"hypervolume": fronts}}
        # An answer that fails or is infeasible ranks behind all others.
        sign, costs = definition.goal.signs[0], np.where(usable, scores[:, 0], np.inf)
        if self.robust:
            share["worst"] = _number(sign * costs.max())
        with np.errstate(invalid="ignore"):
            found = np.quantile(sign * costs, list(QUANTILES.values())).tolist()
        found.append(sign * costs[usable].mean() if usable.any() else np.nan)
        return {
            name: _number(n) for name, n in zip([*QUANTILES, "mean"], found, strict=True)
        } | share

    def _each_task(self, engine: Engine, definition: Definition) -> Record:
        import moocore

        found, record = {front.task: front.values for front in fronts_of(engine)}, Record()
        for member, reference in zip(definition.members, self.references, strict=True):
            name, _ = _task_score(member.key, member.goal, reference)
            values = found.get(member.key, np.empty((0, len(member.goal))))
            if len(member.goal) > 1 and reference is None:
                record.setdefault("fronts", {})[name] = [_thinned(values * member.goal.signs)]
            elif not len(values):
                record[name] = None
            else:
                one = reference is None
                record[name] = float(values[0, 0] if one else moocore.igd(values, ref=reference))
        return record


def _task_score(key: str | int, goal: Goal, reference: Array | None) -> tuple[str, float]:
    if len(goal) == 1:
        return f"task {key}", float(goal.signs[0])
    return (f"hypervolume {key}", -1) if reference is None else (f"IGD {key}", 1)


def _number(value: float) -> float | None:
    return float(value) if np.isfinite(value) else None


def _thinned(costs: Array) -> list[list[float]]:
    import moocore

    costs = np.unique(moocore.filter_dominated(costs), axis=0) if len(costs) > 1 else costs
    rows = np.linspace(0, len(costs) - 1, min(len(costs), MOST_FRONT_POINTS)).round().astype(int)
    return [[float(f"{cost:.8g}") for cost in row] for row in costs[rows]]


def with_hypervolumes(records: list[Record]) -> list[Record]:
    """Replace fronts by their hypervolume, as a share of that of all runs' fronts together.

    No run knows a task's true front, so the scale comes from what all of them found.
    """
    scored = [{key: value for key, value in r.items() if key != "fronts"} for r in records]
    for name in dict.fromkeys(name for record in records for name in record.get("fronts", ())):
        rows = [row for row, record in enumerate(records) if name in record.get("fronts", ())]
        by_task = zip(*(records[row]["fronts"][name] for row in rows), strict=True)
        for row, share in zip(rows, np.mean(list(map(_shares, by_task)), axis=0), strict=True):
            scored[row][name] = float(share)
    return scored


def _shares(fronts: Sequence[list[list[float]]]) -> list[float]:
    import moocore

    if not any(fronts):
        return [0.0] * len(fronts)
    best = moocore.filter_dominated(np.vstack([front for front in fronts if front]))
    spans = np.where(np.ptp(best, axis=0) > 0, np.ptp(best, axis=0), 1)
    corner = best.min(axis=0) + REFERENCE_POINT * spans
    whole = moocore.hypervolume(best, ref=corner)
    return [moocore.hypervolume(front, ref=corner) / whole if front else 0.0 for front in fronts]
