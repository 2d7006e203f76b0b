"""Whether a study is still getting better."""

from __future__ import annotations

from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from pmto._analysis.held_out import earlier
from pmto._core import Lookup, number, row_keys
from pmto._engine import Engine, validation_of
from pmto._model import Predictor
from pmto.methods._base import StudySnapshot
from pmto.methods._minimax import RobustMethod
from pmto.problems._spaces import Array
from pmto.surrogates._optim import lattice

STEPS = 20  # Points on a curve.
LEAST_RESULTS = 16  # With fewer, a quarter of the run is too little to judge by.
MOST_ANSWERS = 1200  # Each answer is a search, so this bounds the report's time.
PREFERENCES = 11  # Weightings that trace out a front.
N_CELLS = 200  # Groups for tasks that were drawn, and so never repeat.
MOST_FRONTS = 12  # More curves could not be told apart.
CLEAR_FALL = 0.7  # The typical gap must shrink to this share to count as progress.
NEGLIGIBLE = 1e-4  # A gap below this share of the results' range is not worth more budget.
CLEAR_GAIN = 0.01  # A task's best must improve by this share to count.
NOTABLE = 0.1  # Of the tasks, or of the gain on all of them.
SETTLED = 0.005  # A worst value that moves by less than this share of the range has settled.
HELPING = "More budget is still helping"
LEVEL = "Progress has levelled off"
LITTLE_LEFT = "There seems to be little left to gain"
UNSTEADY = "There is no steady progress"
TOO_EARLY = "It is too early to say whether more budget is helping."


@dataclass(frozen=True)
class Progress:
    """``curves`` has a column for each of ``names``. ``dots`` are single trials behind them."""

    label: str
    evaluations: np.ndarray
    curves: Array
    names: list[str]
    verdict: str
    dots: tuple[np.ndarray, Array] | None = None

    @property
    def has_settled(self) -> bool:
        return self.verdict.startswith((LEVEL, LITTLE_LEFT))


def progress_of(engine: Engine, model: Predictor | None) -> Progress:
    snapshot = engine.snapshot()
    if isinstance(engine.method, RobustMethod):
        return _of_design(engine.method, snapshot)
    if engine.method.plans_cheaply:
        return _of_bests(engine, snapshot)
    snapshot = replace(snapshot, evaluations=snapshot.evaluations.at_truth())
    validation = validation_of(engine)
    checks = validation.checks if validation else []
    aside = [trial.id for check in checks for trial in (check.trial, *check.probes)]
    return _of_gaps(model or engine.predictor(), snapshot, aside)


def _running_median(counts: np.ndarray, values: Array) -> tuple[np.ndarray, Array]:
    parts = np.array_split(np.arange(len(values)), int(np.clip(len(values) // 8, 1, STEPS)))
    medians = [[np.median(values[rows])] for rows in parts]
    return np.array([counts[rows].mean() for rows in parts]), np.array(medians)


def _of_gaps(model: Predictor, snapshot: StudySnapshot, aside: list[int]) -> Progress:
    """Each trial has a task of its own, so it is measured against the model's best for it."""
    definition, evaluations = snapshot.definition, snapshot.evaluations
    weights = lattice(definition.n_objectives, PREFERENCES)
    is_true = evaluations.levels == evaluations.history.true_level
    worked = np.flatnonzero(evaluations.ok & is_true & ~np.isin(evaluations.ids, aside))
    count = min(len(worked), MOST_ANSWERS // max(len(weights), 3))
    rows = worked[np.linspace(0, len(worked) - 1, count).round().astype(int)]
    points = evaluations.points[rows]
    costs = np.clip(definition.scores(points, evaluations.values[rows])[:, :-1], -1e150, 1e150)
    tasks, each = np.tile(model.tasks_of(points), (len(weights), 1)), weights.repeat(count, 0)
    best = model.expected(model.solve(tasks, each)[0], tasks, each)["value"]
    best = best.reshape(len(weights), count, -1) * definition.goal.signs
    spreads = np.subtract(*np.quantile(costs, [0.95, 0.05], axis=0))
    scales = np.where(spreads > 0, spreads, 1) if len(weights) > 1 else 1
    gaps = np.abs(((costs - best) / scales).max(axis=2).min(axis=0))
    label = "Gap to the task's expected " + ("front, scaled" if len(weights) > 1 else "best")
    steps, medians = _running_median(rows + 1, gaps)
    verdict = verdict_of_gaps(medians[:, 0], NEGLIGIBLE * (spreads / scales).max())
    return Progress(label, steps, medians, ["Median"], verdict, (rows + 1, gaps))


def verdict_of_gaps(curve: Array, negligible: float) -> str:
    """Judge the curve (n,) that is drawn. One that ends above its recent low is not falling."""
    if len(curve) < 2:
        return TOO_EARLY
    later = curve[(len(curve) - 1) // 2 :]
    then, now = later[[0, -1]].tolist()
    change = (
        f"in the second half of the run, a trial's typical gap to its task's best went "
        f"from {number(then, 2)} to {number(now, 2)}."
    )
    if now <= negligible:
        return (
            f"{LITTLE_LEFT}: {change} That is under "
            f"{100 * NEGLIGIBLE:g} % of the range of the results."
        )
    if now < CLEAR_FALL * then and now <= later.min():
        return f"{HELPING}: {change}"
    return f"{LEVEL if CLEAR_FALL * now < later.min() else UNSTEADY}: {change}"


def _of_design(method: RobustMethod, snapshot: StudySnapshot) -> Progress:
    evaluations = snapshot.evaluations
    rows, verdict = np.flatnonzero(evaluations.ok), TOO_EARLY
    values = evaluations.values[rows, 0]
    if len(rows) >= LEAST_RESULTS:
        moments = earlier(snapshot, rows[-len(rows) // 3]), snapshot
        then, now = (float(method.verdict(each)[1] * evaluations.sign) for each in moments)
        settled = abs(now - then) <= SETTLED * np.subtract(*np.quantile(values, [0.95, 0.05]))
        verdict = (
            f"{LEVEL if settled else 'The answer has not settled'}: in the last third of the "
            f"evaluations, the estimated worst value went from {number(then)} to {number(now)}."
        )
    steps, medians = _running_median(rows + 1, values)
    return Progress("Value", steps, medians, ["Median"], verdict, (rows + 1, values))


def _groups(engine: Engine, snapshot: StudySnapshot) -> tuple[Any, list[str]]:
    """Return a function from tasks to groups, and their names. Drawn tasks are put in cells."""
    from scipy.spatial import KDTree

    definition = snapshot.definition
    if (tasks := engine.method.task_list(definition, snapshot.budget)) is not None:
        find, shown = Lookup(row_keys(tasks)), map(definition.shown_task, tasks[: MOST_FRONTS + 1])
        names = [str(task) if isinstance(task, str | int) else "" for task in shown]
        return lambda codes: find(row_keys(codes)), (names + [""] * len(tasks))[: len(tasks)]
    count = int(np.clip(len(snapshot.evaluations) // (4 * STEPS), 1, N_CELLS))
    tree = KDTree(definition.task.draw(count, snapshot.rng))
    return lambda codes: tree.query(definition.task.to_features(codes))[1], [""] * count


def _of_bests(engine: Engine, snapshot: StudySnapshot) -> Progress:
    definition, evaluations = snapshot.definition, snapshot.evaluations
    (group_of, names), several = _groups(engine, snapshot), definition.n_objectives > 1
    names = names[:MOST_FRONTS] if several else names
    steps = np.unique(np.linspace(0, len(evaluations), STEPS + 1).round().astype(int))
    best, fronts = (
        np.full((len(steps), len(names)), np.inf),
        [_Fronts() for _ in names[:MOST_FRONTS]],
    )
    for step in range(1, len(steps)):
        best[step] = best[step - 1]
        for block in evaluations.part(steps[step - 1], steps[step]).blocks():
            scores = definition.scores(block.points, block.values)
            groups = np.where(scores[:, -1] == 0, group_of(definition.split(block.points)[1]), -1)
            if several:
                for group, front in enumerate(fronts):
                    front.add(step, scores[groups == group, :-1])
            else:
                np.minimum.at(best[step], groups[groups >= 0], scores[groups >= 0, 0])
    if several:
        best = -np.transpose([front.volumes(len(steps)) for front in fronts])
    costs = np.where(np.isfinite(best[1:]), best[1:], np.nan)
    verdict = _verdict_of_bests(costs, len(evaluations))
    if several:
        return Progress("Hypervolume, of the final one", steps[1:], -costs, names, verdict)
    values = costs * [goal.signs[0] for goal in definition.goals]
    if len(names) <= MOST_FRONTS and all(names):
        return Progress("Best value", steps[1:], values, names, verdict)
    # Until a task has a result, its first stands in. A hard newcomer would else look like a loss.
    firsts = values[np.isfinite(values).argmax(axis=0), np.arange(values.shape[1])]
    values = np.where(np.isnan(values), firsts, values)
    means = np.ma.masked_invalid(values).mean(axis=1).filled(np.nan)[:, None]
    if verdict != TOO_EARLY and np.isfinite(then := means[len(means) * 3 // 4 - 1, 0]):
        verdict += f" Their mean best went from {number(then)} to {number(means[-1, 0])}."
    return Progress("Best value, mean over tasks", steps[1:], means, ["Mean"], verdict)


def _verdict_of_bests(costs: Array, n_evaluations: int) -> str:
    """Judge ``costs`` (steps, K), each task's best so far.

    A gain counts against the task's own value, or its whole gain if that is smaller.
    """
    if n_evaluations < LEAST_RESULTS or np.isnan(costs[-1]).all():
        return TOO_EARLY
    costs = np.clip(costs[:, ~np.isnan(costs[-1])], -1e150, 1e150)
    then, now = costs[len(costs) * 3 // 4 - 1], costs[-1]
    whole = np.nanmax(costs, axis=0) - now
    least = np.maximum(CLEAR_GAIN * np.minimum(np.abs(then), whole), 1e-9 * whole)
    gained = int((np.isnan(then) | (then - now > least)).sum())
    # Large gains on a few tasks show in the curve as well.
    helping = gained >= NOTABLE * len(now) or np.nansum(then - now) > NOTABLE * whole.sum()
    return (
        f"{HELPING if helping else LEVEL}: the last quarter of the evaluations "
        f"brought a clear gain on {100 * gained / len(now):.0f} % of the tasks."
    )


class _Fronts:
    """One task's Pareto front after each step."""

    def __init__(self) -> None:
        self.by_step: dict[int, Array] = {}

    def add(self, step: int, costs: Array) -> None:
        import moocore

        if len(costs):
            latest = list(self.by_step.values())[-1:]
            self.by_step[step] = moocore.filter_dominated(np.vstack([*latest, costs]))

    def volumes(self, n_steps: int) -> Array:
        import moocore

        volumes = np.zeros(n_steps)
        if self.by_step:
            final = self.by_step[max(self.by_step)]
            low, spans = final.min(axis=0), np.ptp(final, axis=0)
            spans = np.where(spans > 0, spans, np.where(low != 0, np.abs(low), 1))
            for step, front in self.by_step.items():
                # The exact volume of many objectives takes too long.
                measure = moocore.hypervolume if len(spans) <= 4 else moocore.hv_approx
                volumes[step:] = measure((front - low) / spans, ref=1.1)
        return volumes / (volumes[-1] or 1)
