"""A formula of the simulator's outputs: the surrogates that it needs, and how well it predicts."""

from __future__ import annotations

import zlib
from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import reduce
from itertools import product

import numpy as np

from pmto._core import FeatureComposer
from pmto.methods._fitting import Fits, Fitter
from pmto.surrogates._base import Array
from pmto.surrogates._gp import OutputFit, split_output
from pmto.surrogates._optim import Belief, Composed, Composer
from pmto.surrogates._predict import RawOutput

LEAST_PARTS, JUDGED_ROWS, LEAST_JUDGED = 3, 64, 4
ONE_SIGMA = np.array([-1.0, 0, 1])


def label_of(kind: str, name: str) -> str:
    """Users' names may hold anything, so they are not used as keys."""
    return f"{kind}{zlib.crc32(name.encode(errors='replace')):08x}"


def composer_of(fitter: Fitter) -> Composer:
    definition = fitter.results.snapshot.definition
    return FeatureComposer(definition.formulas, definition.solution, definition.task)


def computed(fitter: Fitter, name: str) -> Array:
    """Return a raw output or a formula for each result, and NaN where there is none."""
    results = fitter.results
    needed, rows = results.snapshot.definition.formulas.outputs(name), results.giving(name)
    if not rows.any():
        return np.full(len(rows), np.nan)
    outputs = {output: results.outputs[output][None, rows] for output in needed}
    found = composer_of(fitter)(name, outputs, results.features[rows]).value[0]
    values = np.full((len(rows), *found.shape[1:]), np.nan)
    values[rows] = found
    return values


@dataclass(frozen=True)
class Split:
    """A raw output, and the earlier fits of its parts."""

    output: RawOutput
    parts: Fits

    @classmethod
    def of(cls, fitter: Fitter, name: str, fitted: Fits) -> Split:
        """An entry that is among the ``fitted`` is a part as it is."""
        results, tuning = fitter.results, fitter.spec.tuning
        needed = results.snapshot.definition.formulas.outputs()
        n_lists = sum(np.ndim(results.outputs.get(each, 0)) > 1 for each in needed)
        most = int(
            np.clip(2 * tuning.most_parts // max(n_lists, 1), LEAST_PARTS, tuning.most_parts)
        )
        rows, prefix = results.having(name), label_of("output", name)
        values, own = results.outputs[name][rows], {}
        # A formula of the goal may already use this output, in parts that are not to change.
        if values.ndim > 1 and f"{prefix}-0" not in fitted:
            by_values = {fit.data.values.tobytes(): fit for fit in fitted.values()}
            for entry, sign in product(range(values.shape[1] * bool(fitted)), (-1.0, 1.0)):
                if fit := by_values.get((sign * values[:, entry]).tobytes()):
                    own[entry] = sign, fit
        signs = {entry: sign for entry, (sign, _) in own.items()}
        output, found = split_output(name, values, most, tuning, signs)
        parts = np.full((found.shape[1], len(rows)), np.nan)
        parts[:, rows] = found.T
        derived = not np.isin(np.abs(output.basis), (0, 1)).all()
        patience = tuning.list_patience if len(parts) > 1 else 1
        fits = {f"{prefix}-entry{entry}": fit for entry, (_, fit) in own.items()}
        for k, part in enumerate(parts):
            label = f"{prefix}-{k}"
            fits[label] = fitted.get(label) or fitter.earlier(
                label, part, derived=derived, patience=patience
            )
        return cls(output, fits)

    def among(self, labels: Sequence[str]) -> RawOutput:
        """Return the output for a list of surrogates with these labels."""
        return replace(self.output, first=min(map(labels.index, self.parts), default=0))


def direct_lead(
    name: str, sign: float, own: OutputFit, splits: Sequence[Split], fits: Fits, composer: Composer
) -> float:
    """Return by how many nats a row a formula's ``own`` surrogate beats that of its outputs."""
    labels = [label for split in splits for label in split.parts]
    rows, own_mean, own_std = own.exact_left_out
    left_out = [fits[label].data.numbers[fits[label].additive.basis_rows] for label in labels]
    numbers = reduce(np.intersect1d, left_out, own.data.numbers[rows])[-JUDGED_ROWS:]
    if len(numbers) < LEAST_JUDGED:
        return 0.0
    judged = np.isin(own.data.numbers[rows], numbers)
    models = [replace(fits[label].additive_surrogate, inflation=1) for label in labels]
    mean, std = np.zeros((2, len(numbers), len(labels)))
    for k, label in enumerate(labels):
        _, means, deviations = fits[label].additive.left_out
        places = np.searchsorted(left_out[k], numbers)
        mean[:, k] = means[places]
        std[:, k] = np.sqrt(np.maximum(deviations[places] ** 2 - models[k].gp.noise, 0))
    formula = Composed(name, sign, [split.among(labels) for split in splits], 1, composer)
    forecasts = formula.quantiles(
        Belief(models, own.data.inputs[rows[judged]], mean, std), ONE_SIGMA
    )
    low, middle, high = own.additive.warp(own.sign * forecasts).T
    spread = np.maximum(np.abs(high - low) / 2, 1e-9)
    through = own.additive.neg_log_density(rows[judged], middle, spread)
    direct = own.additive.neg_log_density(rows[judged], own_mean[judged], own_std[judged])
    return through - direct + (max(own.lead, 0) if own.aligned else 0)
