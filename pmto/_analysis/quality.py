"""A study's quality: the regret that is left, and its course so far."""

from __future__ import annotations

from contextlib import suppress
from dataclasses import replace
from typing import Any

import numpy as np

from pmto._core import StorageError, objective_names
from pmto._engine import Engine
from pmto._model import (
    Predictor,
    Quality,
    gain_over_baseline,
    gain_over_one_design,
    means_of,
    too_early,
)
from pmto.methods._auto import Auto
from pmto.methods._base import Method
from pmto.problems._spaces import Array

NOTE = "regrets"
USUAL_FALL = 2.5  # Of the regret for each doubling of the budget, on the outside simulators.
MOST_FALL = 5.0  # A steeper trend seldom lasts.
# A trend takes so many estimates, from the last two doublings, and at least so far apart.
LEAST_POINTS, RECENT_SHARE, LEAST_SPAN = 3, 0.25, 1.5
WOBBLE = 1.4  # An estimate may lie so far above the lowest by chance.
NO_ESTIMATE = (
    "This task model cannot estimate its regret: its results are all alike, or an earlier "
    "release of pmto fitted it. It is fitted anew with the next result."
)


def why_no_regret(method: Method) -> str | None:
    """Say why a method never estimates its regret."""
    if isinstance(method, Auto) and not method.model:
        return None
    name = "auto with model=" if isinstance(method, Auto) else method.name
    return f"{name} cannot estimate how much better the best solutions are"


def why_not_judged(engine: Engine) -> str | None:
    """Say why nothing can be said of the regret, if that is clear without a fit."""
    if cause := why_no_regret(engine.method):
        return f"The method {cause}. Only the default method, auto, can."
    snapshot = engine.snapshot()
    if cause := too_early(snapshot.definition, snapshot.evaluations):
        return f"Nothing can be said yet about how good the answers are: {cause}."
    return None


def quality_of(engine: Engine) -> Quality:
    """This fits the task model, if there is anything to say and it is not at hand."""
    names = tuple(objective_names(engine.definition.goal))
    count = engine.n_evaluations

    def shaped(figures: Any) -> Any:
        return float(figures[0]) if len(names) == 1 else np.array(figures)

    reason = why_not_judged(engine)
    if reason or (regrets := (model := engine.predictor()).regrets) is None:
        unknown = [shaped([np.nan] * len(names)) for _ in range(5)]
        return Quality(count, names, *unknown, reason=reason or NO_ESTIMATE)  # type: ignore[misc]
    regret, bound = regrets.average.T
    gain, served = np.transpose([gain_over_one_design(model, k) for k in range(len(names))])
    own = own_fall(*regret_course(engine, model))
    doubled = regret / (USUAL_FALL if own is None else own)
    figures = map(shaped, (regret, bound, gain, served, doubled))
    found = Quality(count, names, *figures, from_own_trend=own is not None)  # type: ignore[misc]
    return replace(found, gain_over_baseline=gain_over_baseline(model), means=means_of(model))


def regret_course(engine: Engine, model: Predictor) -> tuple[Array, Array]:
    """Return what was spent (n,) at each noted estimate, and those (n, M, 2), ending in today's."""
    course = _note_with(engine, model)["course"]
    spent, figures = (np.array([entry[part] for entry in course]) for part in (0, 1))
    return spent, figures


def note_regret(engine: Engine) -> None:
    """Add the estimate of the model at hand to the course, which can do without it."""
    if (model := engine.fitted_predictor()) and model.regrets:
        with suppress(StorageError):
            if (note := _note_with(engine, model)) != engine.read_note(NOTE):
                engine.save_note(NOTE, note)


def _note_with(engine: Engine, model: Predictor) -> dict[str, Any]:
    """Estimates from before a correction or an amendment are of another study, and go."""
    note = engine.read_note(NOTE)
    with engine.reading() as history:
        version = [engine.n_amendments, history.revision]
        spent = history.cost_of(history.told) if history.true_level else history.n_told
    course = note["course"] if note.get("version") == version else []
    course = [entry for entry in course if entry[0] < spent]
    latest = [[spent, model.regrets.average.tolist()]] if model.regrets else []
    return {"version": version, "course": course + latest}


def own_fall(spent: Array, figures: Array) -> Array | None:
    """Return (M,): the factor by which the regret has lately fallen for each doubling."""
    recent = spent >= RECENT_SHARE * spent[-1]
    spent, regrets = spent[recent], figures[recent, :, 0]
    if len(spent) < LEAST_POINTS or spent[-1] < LEAST_SPAN * spent[0] or regrets.min() <= 0:
        return None
    slopes = np.polyfit(np.log2(spent), np.log2(regrets), 1)[0]
    # A line can slope down through a curve that has turned up again.
    halfway = regrets[np.abs(spent - spent[-1] / 2).argmin()]
    is_falling = regrets[-1] < np.minimum(halfway, WOBBLE * regrets.min(axis=0))
    return np.where(is_falling, np.clip(2**-slopes, 1, MOST_FALL), 1)
