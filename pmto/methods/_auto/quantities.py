"""How each number of a goal is predicted: by a surrogate of its own, or by its formula."""

from __future__ import annotations

import zlib
from collections.abc import Callable
from dataclasses import replace

import numpy as np

from pmto._core import FeatureComposer
from pmto.methods._auto.fits import Fits
from pmto.surrogates._base import Array, OutputTuning
from pmto.surrogates._gp import OutputFit, neg_log_density, split_output
from pmto.surrogates._optim import Belief, Composed, Modelled, Quantity
from pmto.surrogates._predict import RawOutput, Surrogate, Warp

LEAST_PARTS, JUDGED_ROWS, LEAST_JUDGED = 3, 64, 4
ONE_SIGMA = np.array([-1.0, 0, 1])


class Quantities:
    """Hands out quantities, and collects in ``models`` the surrogates that they need."""

    def __init__(self, fits: Fits, tuning: OutputTuning) -> None:
        self.fits, self.tuning, definition = fits, tuning, fits.definition
        self.models: list[Surrogate] = []
        self.formulas = definition.formulas
        self._composer = FeatureComposer(self.formulas, definition.solution, definition.task)
        self._listed_fits: list[OutputFit] = []
        self._numbers: dict[int, int] = {}
        self._parts: dict[str, tuple[RawOutput, list[OutputFit]]] = {}

    def modelled(self, fit: OutputFit) -> Modelled:
        return Modelled(self._listed([fit]), fit.surrogate.warp.scale)

    def composed(self, name: str, sign: float = 1, scale: float = 1) -> Composed:
        """``name`` is a formula or a raw output."""
        split = map(self.split, self.formulas.outputs(name))
        outputs = [replace(output, first=self._listed(fits)) for output, fits in split]
        return Composed(name, sign, outputs, scale, self._composer)

    def chosen(
        self, name: str, sign: float, values: Array, direct: Callable[[], OutputFit]
    ) -> Quantity:
        """Return the quantity for ``sign`` times the goal's number ``name``, which has ``values``.

        ``direct`` fits those as they are. That serves unless the formula predicts better.
        """
        needed = self.formulas.outputs(name)
        if name not in self.formulas or not all(map(self.is_recorded, needed)):
            return self.modelled(direct())
        if needed and self._direct_lead(name, sign, direct) > 0:
            return self.modelled(direct())
        return self.composed(name, sign, Warp.of(values).scale)

    def typical_error(self, quantity: Quantity) -> float:
        """Return how well its surrogates predict recent results, as a share of their spread."""
        each = [self._listed_fits[k].additive.left_out[2] for k in quantity.model_numbers]
        return max((float(np.median(std[len(std) // 2 :])) for std in each), default=0.0)

    def is_recorded(self, output: str) -> bool:
        values = self.fits.results.outputs.get(output)
        return values is not None and bool(np.isfinite(values[self.fits.results.usable]).all())

    def split(self, output: str) -> tuple[RawOutput, list[OutputFit]]:
        if output not in self._parts:
            results, tuning = self.fits.results, self.tuning
            lists = [
                name
                for name in self.formulas.outputs()
                if np.ndim(results.outputs.get(name, 0)) > 1
            ]
            most = int(
                np.clip(2 * tuning.most_parts // max(len(lists), 1), LEAST_PARTS, tuning.most_parts)
            )
            raw, parts = split_output(output, results.outputs[output][results.usable], most, tuning)
            label, derived = _label("output", output), not np.isin(raw.basis, (0, 1)).all()
            patience = tuning.list_patience if parts.shape[1] > 1 else 1
            fits = [
                self.fits.of(
                    f"{label}-{k}", part.copy(), results.usable, derived=derived, patience=patience
                )
                for k, part in enumerate(parts.T)
            ]
            self._parts[output] = raw, fits
        return self._parts[output]

    def _listed(self, fits: list[OutputFit]) -> int:
        """Return the number of the first of these surrogates, which stand together."""
        if not fits:
            return 0
        if id(fits[0]) not in self._numbers:
            self._numbers[id(fits[0])] = len(self.models)
            self._listed_fits += fits
            self.models += [fit.surrogate for fit in fits]
        return self._numbers[id(fits[0])]

    def _direct_lead(self, name: str, sign: float, direct: Callable[[], OutputFit]) -> float:
        """Return by how many nats a row the direct surrogate predicts better than the formula.

        While one is far ahead, the other is only refitted now and then.
        """
        stored, key, tuning = self.fits.stored, _label("lead", name), self.tuning
        count, (lead, judged_at) = self.fits.results.usable.sum(), stored.get(key, (0, 0))
        if (
            abs(lead) < tuning.resting_gap
            or not judged_at <= count < tuning.resting_growth * judged_at
        ):
            lead = self._judged(name, sign, direct()) - tuning.direct_handicap
            stored[key] = np.array([lead, count])
        return float(lead)

    def _judged(self, name: str, sign: float, direct: OutputFit) -> float:
        rows, own_mean, own_std = direct.exact_left_out
        rows, own_mean, own_std = (
            rows[-JUDGED_ROWS:],
            own_mean[-JUDGED_ROWS:],
            own_std[-JUDGED_ROWS:],
        )
        if len(rows) < LEAST_JUDGED:
            return 0.0
        outputs, fits = [], list[OutputFit]()
        for output, parts in map(self.split, self.formulas.outputs(name)):
            outputs.append(replace(output, first=len(fits)))
            fits += parts
        models = [replace(fit.additive_surrogate, inflation=1) for fit in fits]
        mean, std = np.zeros((2, len(rows), len(fits)))
        for k, (fit, model) in enumerate(zip(fits, models, strict=True)):
            basis, means, deviations = fit.additive.left_out
            places = np.searchsorted(basis, rows)
            mean[:, k] = means[places]
            std[:, k] = np.sqrt(np.maximum(deviations[places] ** 2 - model.gp.noise, 0))
        belief = Belief(models, direct.data.inputs[rows], mean, std)
        forecasts = Composed(name, sign, outputs, 1, self._composer).quantiles(belief, ONE_SIGMA)
        low, middle, high = direct.additive.warp(direct.sign * forecasts).T
        spread = np.maximum(np.abs(high - low) / 2, 1e-9)
        through = neg_log_density(*direct.additive.standardised(rows, middle, spread))
        own = neg_log_density(*direct.additive.standardised(rows, own_mean, own_std))
        return through - own + (max(direct.lead, 0) if direct.selector else 0)


def _label(kind: str, name: str) -> str:
    """Users' names may hold anything, so they are not used as keys."""
    return f"{kind}{zlib.crc32(name.encode(errors='replace')):08x}"
