"""How good a task model's answers are over the whole task range, and how to word that."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from pmto._core import counted, number
from pmto._model.means import Mean, about_mean, charges
from pmto._model.predictor import Predictor
from pmto.problems._spaces import Array

N_TASKS = 48  # Over which the answers and a single design are compared.
N_FIRST_DESIGNS, N_DESIGNS = 24, 12  # In the first round of that design's search, and the others.
STEPS = (0.2, 0.1, 0.06, 0.03, 0.015)  # Of those rounds, as shares of each range.
NEARLY_ALL = 0.95
UNSEEN_OPTIMUM = (
    "These figures rest on the results so far: a narrow optimum that no trial has come near "
    "cannot be ruled out."
)


@dataclass(frozen=True)
class Quality:
    """How good the answers are, on average over the usage or the range, in the objective's units.

    - ``regret`` is how much better the best solutions are expected to be than the answers, and
      ``regret_high`` is its 90 % bound.
    - ``gain`` is how much better the answers are than the best single design for all tasks. That
      design meets the limits in the share ``single_design_feasible`` of the tasks that have a
      solution, and is compared only there.
    - ``regret_if_doubled`` is roughly what twice the budget would leave. ``from_own_trend`` says
      whether that follows this study's own course, or what is usual.
    - ``gain_over_baseline`` is how much better the answers are than the ``baseline``, if any.
    - ``means`` are those of ``TaskModel.means``.

    With several objectives, each number has an entry for each. Where nothing can be said, they
    are NaN, and ``reason`` says why. A narrow optimum that no trial has come near cannot be
    ruled out.
    """

    n_evaluations: int
    objectives: tuple[str, ...]
    regret: Any
    regret_high: Any
    gain: Any
    single_design_feasible: Any
    regret_if_doubled: Any
    from_own_trend: bool = False
    reason: str | None = None
    gain_over_baseline: float = np.nan
    means: Mapping[str, Mean] = field(default_factory=dict)

    def __str__(self) -> str:
        if self.reason:
            return self.reason
        parts = (about_regret, about_gain, about_doubling)
        return "\n".join([*(part(self) for part in parts), *about_use(self), UNSEEN_OPTIMUM])

    def __repr__(self) -> str:
        if self.reason:
            return f"<Quality: {self.reason}>"
        return (
            f"<Quality after {counted(self.n_evaluations, 'evaluation')}: regret "
            f"{in_each(self, self.regret)}, bound {in_each(self, self.regret_high)}, "
            f"gain {in_each(self, self.gain)}>"
        )

    def _repr_pretty_(self, printer: Any, cycle: bool) -> None:
        printer.text(str(self))


def in_each(quality: Quality, figures: Any, digits: int = 2) -> str:
    """Word a figure, or one for each objective."""
    words = [number(figure, digits) for figure in np.ravel(figures).tolist()]
    if len(words) == 1:
        return words[0]
    return " and ".join(map(" in ".join, zip(words, quality.objectives, strict=True)))


def about_regret(quality: Quality) -> str:
    [name, *others] = quality.objectives
    which = "" if others or name == "value" else f" in {name}"
    return (
        "On average over the tasks, the best solutions are expected to beat the answers by "
        f"{in_each(quality, quality.regret)}{which}. That is the regret, and its 90 % bound is "
        f"{in_each(quality, quality.regret_high)}."
    )


def about_gain(quality: Quality) -> str:
    served = np.min(quality.single_design_feasible)
    if not served > 0:
        return "No single design was found that meets the limits."
    gain = in_each(quality, quality.gain)
    if served < NEARLY_ALL:
        return (
            "No single design seems to meet the limits for all tasks. The nearest meets them for "
            f"{100 * served:.0f} %, and there the answers beat it by {gain}."
        )
    sentence = f"The answers beat the best single design for all tasks by {gain}."
    if np.all(quality.gain <= quality.regret):
        sentence += " That is no more than the regret, so one design may serve about as well."
    return sentence


def about_use(quality: Quality) -> list[str]:
    sentences = [about_mean(*pair) for pair in quality.means.items()]
    gain = quality.gain_over_baseline
    if gain == 0:
        sentences.append("No gain over the baseline can be shown yet, so the answers keep to it.")
    elif gain < 0:
        sentences.append(
            f"To keep the limits, the answers are {number(-gain, 2)} worse than the baseline."
        )
    elif gain > 0:
        sentences.append(f"The answers beat the baseline by {number(gain, 2)}.")
    return sentences


def about_doubling(quality: Quality) -> str:
    if np.all(quality.regret_if_doubled >= quality.regret) and quality.from_own_trend:
        return "The regret has not fallen lately, so twice the budget may bring little."
    basis = "this study's own trend" if quality.from_own_trend else "other simulators"
    return (
        f"Going by {basis}, twice the budget would leave a regret of very roughly "
        f"{in_each(quality, quality.regret_if_doubled)}."
    )


def spread_tasks(model: Predictor, count: int, rng: np.random.Generator) -> Array:
    """Return the codes (count, T) of a Latin hypercube in the usage or the trained range."""
    space, (low, high) = model.task, model.trained_range
    strata = rng.permuted(np.tile(np.arange(count), (len(space), 1)), axis=1).T
    if model.definition.usage:
        return model.definition.tasks_in_use((strata + rng.random(strata.shape)) / count)
    drawn = space.to_features(space.from_unit((strata + 0.5) / count))
    # A choice keeps its drawn option if that was ever trained, and otherwise takes one that was.
    drawn[:, space.n_ordered :] += 0.5 * rng.random(drawn[:, space.n_ordered :].shape)
    return space.from_features(low + drawn * (high - low))


def gain_over_one_design(model: Predictor, objective: int) -> tuple[float, float]:
    """Return by how much the answers beat the best single design in one objective, taken alone.

    Also return the share of the solvable tasks for which that design meets the limits.
    """
    rng, space, definition = np.random.default_rng(0), model.solution, model.definition
    tasks = spread_tasks(model, N_TASKS, rng)
    weights = np.eye(definition.n_objectives)[[objective] * N_TASKS]
    answers, allowed = model.solve(tasks, weights)
    if not (solvable := allowed & (model.feasible(answers, tasks) >= model.least_feasible)).any():
        return np.nan, 0.0
    tasks, answers = tasks[solvable], answers[solvable]

    def costs_at(x: Array, codes: Array) -> Array:
        """NaN marks a solution that breaks a limit."""
        found = model.expected(x, codes, weights[[0] * len(x)])
        costs = found["value"].reshape(len(x), -1)[:, objective] * definition.goal.signs[objective]
        costs = costs + charges(model, x, codes)
        breaks = found["feasible"] < model.least_feasible
        if definition.known:
            breaks = breaks | ~definition.known.allows(x, codes)
        return np.where(breaks, np.nan, costs)

    own = costs_at(answers, tasks)

    def judged(unit: Array) -> list[tuple[float, float, list[float]]]:
        """Return each design's share of unserved tasks, its mean loss elsewhere, and itself."""
        points = np.hstack([space.from_unit(unit), tasks[[0] * len(unit)]])
        x = definition.split(definition.repaired(points)[0])[0]
        pairs = x.repeat(len(tasks), axis=0), np.tile(tasks, (len(x), 1))
        losses = costs_at(*pairs).reshape(len(x), -1) - own
        served = np.isfinite(losses)
        means = np.nansum(losses, axis=1) / np.maximum(served.sum(axis=1), 1)
        return list(zip((~served).mean(axis=1), means, space.to_unit(x).tolist(), strict=True))

    unit = space.to_unit(answers)
    best = min(judged(np.vstack([unit.mean(0), np.median(unit, 0), unit[:N_FIRST_DESIGNS]])))
    for step in STEPS:
        moves = step * rng.standard_normal((N_DESIGNS, len(space)))
        moves *= rng.random(moves.shape) < max(2 / len(space), 0.2)
        best = min(best, *judged(np.clip(best[2] + moves, 0, 1)))
    unserved, loss, _ = best
    return max(float(loss), 0.0) if unserved < 1 else np.nan, 1 - float(unserved)
