"""The default method's surrogate of any one output, as a BoTorch model in the user's units."""

from __future__ import annotations

from functools import partial

import numpy as np

from pmto._core import Definition, objective_names
from pmto.methods._auto.formulas import computed, label_of
from pmto.methods._auto.settings import AutoSettings
from pmto.methods._base import StudySnapshot
from pmto.methods._fitting import Fitter
from pmto.methods._labels import Labelled
from pmto.problems._spaces import Choice, Fixed, Parameter, is_number
from pmto.surrogates._base import Array, Rows
from pmto.surrogates._botorch import OutputModel, as_botorch_model
from pmto.surrogates._gp import OutputFit, one_thread

LEAST_RESULTS, DIFFERENCE = 2, 1e-6


def output_model(options: AutoSettings, snapshot: StudySnapshot, output: str | None) -> OutputModel:
    definition, tuning = snapshot.definition, options.tuning.output
    results, goal = Labelled.of(snapshot, tuning), definition.goal
    objectives = objective_names(goal, "value_")
    names = [*dict.fromkeys([*objectives, *goal.outputs, *results.outputs, *definition.formulas])]
    listed = f"The outputs are {', '.join(map(repr, names))}"
    if (name := objectives[0] if output is None else output) not in names:
        raise ValueError(f"there is no output {name!r}. {listed}")
    fitter = Fitter.of(results, tuning, options.device, 1, tuning.answer_lead)
    columns = [*objectives, *goal.outputs[len(goal) :]]
    column = columns.index(name) if name in columns else None
    values = computed(fitter, name) if column is None else results.column(column)
    if values.ndim > 1:
        raise ValueError(
            f"{name!r} is a list, and a surrogate models one number. Add a formula that gives one, "
            f"such as max({name}). {listed}"
        )
    if (count := int(np.sum(~np.isnan(values)))) < LEAST_RESULTS:
        raise ValueError(
            f"a surrogate of {name!r} needs at least {LEAST_RESULTS} results that have it, and "
            f"the study has {count}. {listed}"
        )
    if name in objectives:
        sign, earlier = goal.signs[objectives.index(name)], fitter.cost(objectives.index(name))
    else:
        label = (
            f"{label_of('output', name)}-0" if column is None else f"limited{column - len(goal)}"
        )
        sign, earlier = 1.0, fitter.earlier(label, values, targets=definition.formulas.needs(name))
    if earlier.data.sides.all():  # A classifier has no samples in the output's units.
        earlier = OutputFit(earlier.data.as_exact(), earlier.spec)
    with one_thread():
        surrogate = fitter.fitted({"": earlier})[""].surrogate
    ends = np.sort(sign * surrogate.as_seen(np.array([-np.inf, np.inf])))
    unit, inputs = (
        as_botorch_model(surrogate, options.device),
        [*definition.solution, *definition.task],
    )
    return OutputModel(unit, -float(sign), ends, partial(_encoded, definition), inputs)


def _encoded(definition: Definition, values: Array) -> tuple[Array, Array, Rows]:
    """Return the features (n, D) of ``values`` (n, W), their derivatives, and their columns."""
    spaces = definition.solution, definition.task
    parameters = [parameter for space in spaces for parameter in space.parameters]
    codes = np.column_stack(list(map(_codes, parameters, values.T)))
    steps = np.zeros_like(codes)
    for j, parameter in enumerate(parameters):
        if not isinstance(parameter, Choice | Fixed):
            reach = (
                np.abs(codes[:, j]) + 1e-300 if parameter.log else parameter.high - parameter.low
            )
            steps[:, j] = DIFFERENCE * reach
    blocks = [block for space in spaces for block in space.blocks]
    owners = np.zeros(sum(space.n_features for space in spaces), dtype=np.intp)
    for j, block in enumerate(blocks):
        owners[spaces[0].n_features * (j >= len(spaces[0])) :][block] = j
    above, below = (definition.features(codes + side * steps) for side in (1, -1))
    slopes = (above - below) / np.where(steps > 0, 2 * steps, 1)[:, owners]
    return definition.features(codes), slopes, owners


def _codes(parameter: Parameter, values: Array) -> Array:
    """A choice of numbers takes the nearest one, and any other the nearest place in its list."""
    if isinstance(parameter, Fixed):
        return np.full(len(values), parameter.code)
    if not isinstance(parameter, Choice):
        return values
    numeric = all(map(is_number, parameter.options))
    options = np.array(parameter.options, dtype=np.float64) if numeric else parameter.every_code()
    return 1.0 * np.abs(values[:, None] - options).argmin(axis=1)
