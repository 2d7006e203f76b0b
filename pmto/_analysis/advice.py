"""What a user might want to mend or amend, in sentences."""

from __future__ import annotations

from collections import Counter
from collections.abc import Mapping

import numpy as np

from pmto._analysis.sensitivity import answers_at
from pmto._analysis.slips import slips_of
from pmto._analysis.status import too_few_results
from pmto._analysis.task_map import bound_sides
from pmto._core import number
from pmto._engine import Engine
from pmto._model import Predictor
from pmto.problems._spaces import Array

N_TASKS = 32  # At which the answers are looked at.
MOST_NAMED = 12
MANY = 0.25  # The share of them on one bound that is worth a word.


def advice_on(engine: Engine, model: Predictor | None) -> list[str]:
    """A slip distorts the model, so its answers are looked at only once there is none."""
    return slips_advice(engine) or (bounds_advice(engine, model) if model else [])


def binding_shares(model: Predictor | None) -> dict[str, float]:
    """Return for what share of the tasks each limited output or entry binds, the highest first."""
    if model is None or not model.definition.constrained:
        return {}
    tasks = _tasks_in_range(model)
    x = answers_at(model, tasks)
    solved = np.isfinite(x[:, 0])
    counts = Counter(name for names in model.binding(x[solved], tasks[solved]) for name in names)
    return {name: count / len(tasks) for name, count in counts.most_common()}


def about_binding(shares: Mapping[str, float]) -> list[str]:
    named = [f"{name} ({100 * share:.0f} %)" for name, share in shares.items()]
    more = f", and {len(named) - MOST_NAMED} more" * (len(named) > MOST_NAMED)
    sentence = f"Limits that bind, with their share of the tasks: {', '.join(named[:MOST_NAMED])}"
    return [f"{sentence}{more}."] if named else []


def _tasks_in_range(model: Predictor) -> Array:
    low, high = model.trained_range
    drawn = model.task.draw(N_TASKS, np.random.default_rng(0))
    return model.task.from_features(low + drawn * (high - low))


def slips_advice(engine: Engine) -> list[str]:
    return [
        f"Trial {slip.id} looks like a slip: its {slip.output} is {number(slip.value)}, where the "
        f"others suggest about {number(slip.expected, 2)}. If it is one, use correct or drop."
        for slip in slips_of(engine)
    ]


def bounds_advice(engine: Engine, model: Predictor) -> list[str]:
    """Say which bounds hold many answers. With few results or a front, that means little."""
    if too_few_results(engine) or model.definition.n_objectives > 1:
        return []
    x = answers_at(model, _tasks_in_range(model))
    x, crowded = x[np.isfinite(x[:, 0])], []
    sides = bound_sides(model.solution, x)
    for column, (name, parameter) in zip(sides.T, model.solution.items(), strict=True):
        for side, sign in (("lower", -1), ("upper", 1)):
            if (share := np.sum(column == sign) / max(len(x), 1)) >= MANY:
                [end] = parameter.from_unit(np.array([float(sign > 0)]))
                bound = f"{number(parameter.to_value(end))} {getattr(parameter, 'unit', '')}"
                crowded.append(
                    f"{100 * share:.0f} % have {name} at its {side} bound, {bound.strip()}"
                )
    if not crowded:
        return []
    return [
        f"Many answers sit on a bound: {'; '.join(crowded)}. Widening it may help, and "
        "amend=True or `pmto run --amend` keeps the results so far."
    ]
