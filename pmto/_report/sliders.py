"""The answers behind the report's sliders.

They come from ``predict``'s own code, for every position that the sliders can take, so that
the page needs no second copy of the model's arithmetic.
"""

from __future__ import annotations

import base64
import math
from typing import Any

import numpy as np

from pmto._analysis import middle_task, stops
from pmto._core import with_unit
from pmto._figures import objective_names
from pmto._model import Predictor
from pmto.problems._spaces import Array, Choice
from pmto.surrogates._optim import lattice

LADDER = (3, 5, 7, 11, 21, 51, 101)  # A slider's counts of stops, from coarse to fine.
ALONE_STOPS = 21  # If the sliders can only move one at a time.
PREFERENCES = 11  # Stops of the weights' slider.
MOST_NUMBERS = 150_000  # They take 1.6 MB of the page.
MOST_ANSWERS = 15_000  # This bounds the report's time.
MOST_SLOW_ANSWERS = 2000  # The same, where each answer is a constrained search.


def slider_data(model: Predictor, shares: Array) -> dict[str, Any] | None:
    """Return what page.js reads, or ``None`` if even one slider at a time is too much."""
    space, goal = model.task, model.definition.goal
    weights = lattice(len(goal), PREFERENCES)
    width = len(model.solution) + 3 * len(goal) + 2
    slow = model.policy.kind == "pareto" or model.definition.known
    most = min(MOST_NUMBERS // width, MOST_SLOW_ANSWERS if slow else MOST_ANSWERS)
    axes = _joint_stops(model, shares.sum(axis=0), most // len(weights))
    if alone := axes is None:
        count = min(ALONE_STOPS, most // (len(space) + 1))
        if count < LADDER[0]:
            return None
        axes = [stops(space, column, count) for column in range(len(space))]
    assert axes is not None
    sizes, middle = [*map(len, axes), len(weights)], middle_task(model)
    homes = [int(np.abs(axis - code).argmin()) for axis, code in zip(axes, middle, strict=True)]
    homes.append(int(weights.std(axis=1).argmin()))
    places = _star(sizes, homes) if alone else np.indices(sizes).reshape(len(sizes), -1).T
    if len(places) > 2 * most:
        return None
    tasks = np.column_stack([axis[place] for axis, place in zip(axes, places.T, strict=False)])
    table = _answers(model, tasks, weights[places[:, -1]])
    sliders = [
        {"name": with_unit(space, name), "stops": [_typed(parameter.to_value(c)) for c in axis]}
        for (name, parameter), axis in zip(space.items(), axes, strict=True)
    ]
    names = objective_names(goal)
    typed = [", ".join(f"{weight:.12g}" for weight in row) for row in weights]
    sliders.append({"name": f"Weights of {', '.join(names)}", "stops": typed})
    return {
        "sliders": [slider | {"home": home} for slider, home in zip(sliders, homes, strict=True)],
        "alone": alone,
        "variables": [
            {
                "name": with_unit(model.solution, name),
                "options": list(map(str, p.options)) if isinstance(p, Choice) else None,
            }
            for name, p in model.solution.items()
        ],
        "objectives": names,
        "constrained": model.definition.constrained,
        "table": base64.b64encode(table.astype("<f8").tobytes()).decode(),
    }


def _typed(value: Any) -> str:
    return str(value).removesuffix(".0") if isinstance(value, float) else str(value)


def _joint_stops(model: Predictor, shares: Array, most: int) -> list[Array] | None:
    """Give more stops to the parameters that matter more, while all combinations fit."""
    axes = [stops(model.task, column, LADDER[0]) for column in range(len(model.task))]
    if math.prod(map(len, axes)) > most:
        return None
    rungs, reach = dict.fromkeys(range(len(axes)), 0), np.sqrt(shares + 0.1)
    while rungs:
        column = max(rungs, key=lambda each: reach[each] / LADDER[rungs[each]])
        rungs[column] += 1
        finer = stops(model.task, column, LADDER[rungs[column]])
        fits = math.prod(map(len, axes)) // len(axes[column]) * len(finer) <= most
        if fits:
            axes[column] = finer
        if not fits or rungs[column] == len(LADDER) - 1:
            del rungs[column]
    return axes


def _star(sizes: list[int], homes: list[int]) -> np.ndarray:
    """Return each slider's positions in turn, with the others at home."""
    places = np.tile(homes, (sum(sizes), 1))
    moved = np.repeat(np.arange(len(sizes)), sizes)
    places[np.arange(len(places)), moved] = np.concatenate(list(map(np.arange, sizes)))
    return places


def _answers(model: Predictor, tasks: Array, weights: Array) -> Array:
    """Return rows: the solution; each objective's value, low and high; outside; and feasible."""
    x, allowed = model.solve(tasks, weights)
    found = model.expected(x, tasks, weights)
    values = np.stack([found[part].reshape(len(x), -1) for part in ("value", "low", "high")], 2)
    table = np.column_stack([x, values.reshape(len(x), -1), found["outside"], found["feasible"]])
    return np.where(allowed[:, None], table, np.nan)
