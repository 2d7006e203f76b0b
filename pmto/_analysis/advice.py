"""What a user might want to mend or amend, in sentences."""

from __future__ import annotations

import numpy as np

from pmto._analysis.sensitivity import answers_at
from pmto._analysis.slips import slips_of
from pmto._analysis.status import too_few_results
from pmto._analysis.task_map import bound_sides
from pmto._core import number
from pmto._engine import Engine
from pmto._model import Predictor

N_TASKS = 32  # At which the answers are looked at.
MANY = 0.25  # The share of them on one bound that is worth a word.


def advice_on(engine: Engine, model: Predictor | None) -> list[str]:
    """A slip distorts the model, so its answers are looked at only once there is none."""
    return slips_advice(engine) or (bounds_advice(engine, model) if model else [])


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
    low, high = model.trained_range
    drawn = model.task.draw(N_TASKS, np.random.default_rng(0))
    x = answers_at(model, model.task.from_features(low + drawn * (high - low)))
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
