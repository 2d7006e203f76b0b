"""What the report's sliders run: the compact policy, and the model's forecasts around its answers.

The policy answers any task in the page. The surrogates are too much for a page, so their
forecasts are tabulated at some tasks, the *anchors*, and the page blends the nearest of those.
A *slice* moves one variable from the answer towards each of its bounds, so slices of different
tasks line up at their answers, and a blend of them keeps their shape.
"""

from __future__ import annotations

import base64
from dataclasses import asdict
from itertools import product
from typing import Any

import numpy as np

from pmto._analysis import TaskGrid, middle_task
from pmto._core import distinct_rows, objective_names, with_unit
from pmto._deploy import CompactPolicy, Inputs, TaskScale
from pmto._distil import Distiller
from pmto._figures import parameter_axis
from pmto._model import LIKELY, Predictor, spread_tasks
from pmto.problems._spaces import Array, Choice, Fixed, Space

SHARES = np.array([0.03, 0.08, 0.17, 0.3, 0.5, 0.75, 1])  # Of the way from an answer to a bound.
STEPS = np.concatenate([-SHARES[::-1], [0], SHARES])
MOST_SLICED, MOST_FURTHER_OUTPUTS, MOST_OUTPUTS = 12, 4, 10
MOST_FORECASTS = 6000  # This bounds the time, and the size of the page.
ANCHORS = (48, 1024)  # The fewest and the most.
N_CHECKED = 128  # Tasks: enough to tell a poor policy, in a quarter of the usual time.
FAVOURED = 0.8  # The weight of an objective that the reader prefers.


def slider_data(model: Predictor) -> dict[str, Any]:
    """Return what sliders.js reads."""
    definition, names = model.definition, objective_names(model.definition.goal)
    count, space = len(names), model.solution
    weightings = {"Equal weights": np.full(count, 1 / count)}
    for place, name in enumerate(names if count > 1 else ()):
        others = (1 - FAVOURED) / (count - 1)
        weightings[f"Mostly {name}"] = np.where(np.arange(count) == place, FAVOURED, others)
    free = [j for j, parameter in enumerate(space.parameters) if parameter.n_values > 1]
    sliced = [] if model.policy.kind == "elites" else free[:MOST_SLICED]
    most = MOST_FORECASTS // len(weightings) // (1 + len(sliced) * len(STEPS))
    anchors = _anchors(model, int(np.clip(most, *ANCHORS)))
    outputs = _outputs(model)
    limits = {limit.name: limit[1:] for limit in definition.goal.limits}
    return {
        "task": _described(model.task, definition.targets),
        "home": middle_task(model).tolist(),
        "solution": _described(space),
        "sliced": sliced,
        "nSteps": len(STEPS),
        "outputs": [{"name": name, "limits": limits.get(name, ())} for name in outputs],
        "nObjectives": count,
        "constrained": definition.constrained,
        "weightings": [
            {"name": name} | _weighting(model, weights, anchors, sliced, outputs)
            for name, weights in weightings.items()
        ],
    }


def _described(space: Space, targets: tuple[str, ...] = ()) -> list[dict[str, Any]]:
    return [
        {
            "name": with_unit(space, name),
            "isTarget": name in targets,
            "options": list(map(str, p.options)) if isinstance(p, Choice | Fixed) else None,
            "bounds": p.code_bounds,
            "step": getattr(p, "spacing", 0),
            "isDiscrete": p.n_values <= len(STEPS),
            "axis": asdict(parameter_axis(space, j)),
        }
        for j, (name, p) in enumerate(space.items())
    ]


def _anchors(model: Predictor, count: int) -> Array:
    space, middle = model.task, middle_task(model)
    free = [j for j, parameter in enumerate(space.parameters) if parameter.n_values > 1] or [0]
    if len(free) <= 2:
        tasks = TaskGrid.of(space, free, middle, int(count**0.5)).tasks
    else:
        tasks = spread_tasks(model, count, np.random.default_rng(0))
        if 2 ** len(free) <= count // 2:
            corners = np.array(list(product((0.0, 1.0), repeat=len(free))))
            unit = np.zeros((len(corners), len(space)))
            unit[:, free] = corners
            tasks[: len(unit)] = space.from_unit(unit)
    return distinct_rows(np.vstack([middle, tasks[:: 1 + len(tasks) // (2 * count)]]))


def _outputs(model: Predictor) -> list[str]:
    """Return the objectives, and then the limited and some other numbers that can be forecast."""
    definition, goal = model.definition, model.definition.goal
    point = definition.middle[None]
    known = [n for n, each in model.outputs(*definition.split(point)).items() if each.ndim == 2]
    limited = [name for name in goal.outputs[len(goal) :] if name in known]
    further = [name for name in known if name not in (*goal.outputs, definition.noise)]
    names = [*objective_names(goal), *limited, *further[:MOST_FURTHER_OUTPUTS]]
    return list(dict.fromkeys(names))[:MOST_OUTPUTS]


def _weighting(
    model: Predictor, weights: Array, anchors: Array, sliced: list[int], outputs: list[str]
) -> dict[str, Any]:
    export = Distiller(model, weights, N_CHECKED).policy
    assert isinstance(policy := export.deployed, CompactPolicy)
    answers, count = policy(anchors), len(anchors)
    x, moved = _slices(model.solution, answers.x, sliced)
    tasks = anchors.repeat(x.shape[1], axis=0)
    table = _forecasts(model, x.reshape(len(tasks), -1), tasks, weights, outputs)
    table = np.dstack([moved, table.reshape(count, x.shape[1], -1)])
    # Single precision keeps the differences between tasks, once a typical value is taken out.
    offsets = np.nan_to_num(np.median(table[:, :, 0], axis=0)), np.nan_to_num(table[0, 0, 3:])
    table[:, :, 0] -= offsets[0]
    table[:, :, 3:] -= offsets[1]
    values = TaskScale(policy.ranges, policy.places).read(anchors)[0]
    regret = model.regret(anchors)["regret"].reshape(count, -1)
    return {
        "policy": policy.to_json(),
        "concerns": export.check.concerns,
        "inputs": Inputs(policy.inputs)(values).round(5).tolist(),
        "x": answers.x.tolist(),
        "noSolution": answers.no_solution.tolist(),
        "regret": regret.tolist() if model.regrets else None,
        "positions": offsets[0].tolist(),
        "offsets": offsets[1].tolist(),
        "table": base64.b64encode(table.clip(-1e38, 1e38).astype("<f4").tobytes()).decode(),
    }


def _slices(space: Space, answers: Array, sliced: list[int]) -> tuple[Array, Array]:
    """Return solutions (n, P, S), each answer and then its slices, and the moved codes (n, P)."""
    x = answers[:, None].repeat(1 + len(sliced) * len(STEPS), axis=1)
    moved = np.zeros(x.shape[:2])
    for place, column in enumerate(sliced):
        parameter, part = space.parameters[column], 1 + place * len(STEPS) + np.arange(len(STEPS))
        if parameter.n_values <= len(STEPS):
            every = parameter.every_code()
            moved[:, part] = every[np.minimum(np.arange(len(STEPS)), len(every) - 1)]
        else:
            unit = parameter.to_unit(answers[:, column])[:, None]
            unit = unit + STEPS * np.where(STEPS > 0, 1 - unit, unit)
            moved[:, part] = parameter.from_unit(unit.ravel()).reshape(unit.shape)
        x[:, part, column] = moved[:, part]
    return x, moved


def _forecasts(
    model: Predictor, x: Array, tasks: Array, weights: Array, outputs: list[str]
) -> Array:
    """Return columns: all limits hold, its probability, and each output's value, low and high."""
    count, known = model.definition.n_objectives, model.definition.known
    found = model.expected(x, tasks, np.tile(weights, (len(x), 1)))
    costs = np.stack([found[part].reshape(len(x), -1) for part in ("value", "low", "high")], 2)
    holds = ~(found["feasible"] < LIKELY) & (known.allows(x, tasks) if known else True)
    further = []
    for rows in np.array_split(np.arange(len(x)), 1 + len(x) // 1024) if outputs[count:] else ():
        named = model.outputs(x[rows], tasks[rows])  # In parts, as lists take much room.
        further.append(np.hstack([named[name] for name in outputs[count:]]))
    columns = [holds, found["feasible"], costs.reshape(len(x), -1)]
    return np.column_stack(columns + ([np.vstack(further)] if further else []))
