"""Brings the fits of all outputs up to date: results and earlier fits in, new fits out."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from pmto.surrogates._gp.aligned_rounds import fit_aligned, refit_aligned
from pmto.surrogates._gp.observations import Observations
from pmto.surrogates._gp.optimise import maximised
from pmto.surrogates._gp.output_fit import OutputFit

LEAST_TO_HOLD_OUT, HELD_SHARE = 12, 0.25
Generators = Sequence[np.random.Generator]


def refitted(earlier: Sequence[OutputFit], rngs: Generators) -> list[OutputFit]:
    """Refit those that have enough new rows, after checking their forecasts of these rows."""
    due = [k for k, fit in enumerate(earlier) if is_due(fit)]
    fits, rngs = [earlier[k] for k in due], [rngs[k] for k in due]
    splits = [_split(fit, rng) for fit, rng in zip(fits, rngs, strict=True)]
    forecasters = _with_additive_fitted([before for before, _ in splits], rngs, first_only=True)
    fits = [
        replace(before.checked(new) if before.n_fitted else before, data=fit.data)
        for fit, before, (_, new) in zip(fits, forecasters, splits, strict=True)
    ]
    fits = list(map(_with_aligned_fitted, _with_additive_fitted(fits, rngs), rngs))
    fresh = dict(zip(due, fits, strict=True))
    return [fresh.get(k, fit) for k, fit in enumerate(earlier)]


def is_due(fit: OutputFit) -> bool:
    return not fit.n_fitted or len(fit.data) - fit.n_fitted >= fit.spec.least_new_rows


def _split(fit: OutputFit, rng: np.random.Generator) -> tuple[OutputFit, Observations]:
    """Return the fit before its new rows, and these. Of a first table, some count as new."""
    data, count = fit.data, len(fit.data)
    if fit.n_fitted or count < LEAST_TO_HOLD_OUT:
        return replace(fit, data=data[: fit.n_fitted]), data[fit.n_fitted :]
    held, kept = np.split(rng.permutation(count), [int(HELD_SHARE * count)])
    return replace(fit, data=data[np.sort(kept)]), data[held]


def _with_additive_fitted(
    fits: list[OutputFit], rngs: Generators, *, first_only: bool = False
) -> list[OutputFit]:
    turns = {
        k: _turns(fit)
        for k, fit in enumerate(fits)
        if len(fit.data) and not (first_only and fit.n_fitted)
    }
    fits = [fit.with_law() if k in turns else fit for k, fit in enumerate(fits)]
    while turns := {k: calls for k, calls in turns.items() if calls}:
        additive, calls = [fits[k].additive for k in turns], [each.pop() for each in turns.values()]
        found = maximised(additive, calls, [rngs[k] for k in turns], fits[0].spec.device)
        for k, fit in zip(turns, found, strict=True):
            standard = (fit.theta - fit.hyperparameters.mean) / fit.hyperparameters.std
            fits[k] = replace(fits[k], theta=standard)
    return fits


def _turns(fit: OutputFit) -> list[int]:
    """Return the calls of the likelihood in each turn of a fit.

    The sites of censored rows hold the hyperparameters back, so the two take turns.
    """
    tuning = fit.spec.tuning
    calls = tuning.calls if len(fit.data) < 1.5 * fit.n_fitted else tuning.first_calls
    return [calls // 2] * tuning.censored_turns if fit.data.sides.any() else [calls]


def _with_aligned_fitted(fit: OutputFit, rng: np.random.Generator) -> OutputFit:
    """The aligned GP is for a cost, and knows nothing of levels, known noise or classes."""
    data, spec, tuning = fit.data, fit.spec, fit.spec.tuning
    n_parameters = spec.n_ordered * (1 + data.inputs.shape[1] - spec.n_ordered)
    plain = not (data.levels.any() or data.errors.any() or data.sides.all())
    enough = len(data) >= tuning.aligned_from * n_parameters + 20
    if not (spec.is_cost and spec.n_ordered and plain and enough and np.ptp(data.values)):
        return replace(fit, aligned=None) if fit.aligned else fit
    if not fit.aligned:
        aligned = fit_aligned(data, spec.n_ordered, tuning.aligned, spec.device, rng)
    elif not _rests(fit.lead, tuning.handicap * n_parameters, len(fit.aligned.data), fit):
        aligned = refit_aligned(fit.aligned, data, rng)
    else:
        return fit
    rows, mean, std = aligned.left_out
    exact = data.sides[rows] == 0
    lead = fit.additive.neg_log_density(*fit.exact_left_out)
    lead -= aligned.neg_log_density(rows[exact], mean[exact], std[exact])
    lead -= tuning.handicap * n_parameters / np.sum(data.sides == 0)
    judged = replace(fit, aligned=aligned, lead=float(lead))
    vars(judged)["additive"] = fit.additive  # Its factorisation still holds.
    return judged


def _rests(lead: float, handicap: float, n_seen: int, fit: OutputFit) -> bool:
    """Whether an aligned GP that had this ``lead`` at ``n_seen`` rows can wait for yet more."""
    promising, nats, longest = fit.spec.tuning.aligned_rest
    behind = (promising - lead) * n_seen - handicap
    return bool(np.log(len(fit.data) / n_seen) < min(behind / nats, longest))
