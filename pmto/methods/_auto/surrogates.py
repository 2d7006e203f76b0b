"""The surrogates of a study's goal and of its failures, and the criterion that they make."""

from __future__ import annotations

from functools import partial

import numpy as np

from pmto.methods._auto.fits import Fits
from pmto.methods._auto.quantities import Quantities
from pmto.methods._auto.settings import AutoTuning
from pmto.surrogates._base import Array
from pmto.surrogates._gp import OutputFit
from pmto.surrogates._optim import Criterion, Limit, Quantity
from pmto.surrogates._policies import Reported
from pmto.surrogates._predict import Surrogate, cap_penalties

MOST_FURTHER_MODELS = 24  # For outputs that are only reported.
CLEARANCE = 1e-3  # Of its scale, from a limit that is known exactly: a search ends so near.


class Surrogates:
    """``shunned`` numbers the surrogates whose worst result is a wasted trial."""

    def __init__(self, fits: Fits, tuning: AutoTuning) -> None:
        self._fits, self._tuning, self._quantities = fits, tuning, Quantities(fits, tuning.output)
        self._results, definition, self._goal = fits.results, fits.definition, fits.definition.goal
        self._reported: dict[str, Reported] = {}
        count, results = len(self._goal), fits.results
        objectives = [self._objective(k) for k in range(count)]
        self.shunned = [each.key for each in objectives if isinstance(each.key, int)]
        limits: list[Limit] = []
        if (failed := results.kept & ~results.usable).any():
            fit = fits.classifier("failure", failed[results.kept], results.kept)
            gain, most = fit.gain_over_chance
            if gain > np.clip(tuning.pattern_share * most, *tuning.pattern_nats):
                limits.append(self._on_good_side(fit, tuning.failure_n_std, is_output=False))
                self.shunned.append(len(self._quantities.models) - 1)
        for k in range(len(self._goal.limits)):
            limits += self._limits(k)
        if not self._quantities.models:  # All is known, but a search starts from a surrogate.
            self._quantities.modelled(self.cost_fit(0))
        self.criterion = Criterion(
            definition.solution,
            list(self._quantities.models),
            objectives,
            limits,
            definition.input_constraints,
            tuning.cost_n_std,
        )

    def cost_fit(self, k: int) -> OutputFit:
        """Return the fit of an objective as it is, whatever formula it may have."""
        usable = self._results.usable
        return self._fits.of(
            f"cost{k}",
            self._results.table[usable, k],
            usable,
            targets=self._needs(k),
            errors=self._results.errors[usable] * (k == 0),
            is_cost=True,
        )

    def reported(self) -> tuple[list[Reported], list[Surrogate]]:
        """Return the outputs and formulas that can be forecast, and the further surrogates."""
        quantities, used = self._quantities, len(self.criterion.models)
        for name in [*self._results.outputs, *quantities.formulas]:
            needed = quantities.formulas.outputs(name)
            if name in self._reported or not all(map(quantities.is_recorded, needed)):
                continue
            if len(quantities.models) < used + MOST_FURTHER_MODELS or not needed:
                self._reported[name] = Reported(name, 1, quantities.composed(name))
        return list(self._reported.values()), quantities.models[used:]

    def _needs(self, column: int) -> tuple[str, ...]:
        names = self._goal.outputs
        return self._quantities.formulas.needs(names[column]) if names else ()

    def _objective(self, k: int) -> Quantity:
        # A standard error is that of the objective, so the outputs behind it cannot use it.
        if not self._goal.names or (k == 0 and self._results.errors.any()):
            return self._named(k, self._quantities.modelled(self.cost_fit(k)))
        values, sign = self._results.table[self._results.usable, k], self._goal.signs[k]
        direct = partial(self.cost_fit, k)
        return self._named(k, self._quantities.chosen(self._goal.names[k], sign, values, direct))

    def _named(self, column: int, quantity: Quantity) -> Quantity:
        if names := self._goal.outputs:
            sign = float(self._goal.signs[column]) if column < len(self._goal) else 1.0
            self._reported.setdefault(names[column], Reported(names[column], sign, quantity))
        return quantity

    def _limits(self, k: int) -> list[Limit]:
        limit, column, usable = self._goal.limits[k], len(self._goal) + k, self._results.usable
        usable = usable & ~np.isnan(self._results.table[:, column])
        (low, high), tuning = limit.bounds, self._tuning
        values, label = self._results.table[usable, column], f"limited{k}"
        formulas = self._quantities.formulas
        is_exact = limit.name in formulas and not formulas.outputs(limit.name)
        if len(np.unique(values)) <= 2 and not is_exact:  # A flag only tells a point's side.
            if not (broken := (values < low) | (values > high)).any():
                return []
            classifier = self._fits.classifier(label, broken, usable)
            return [self._on_good_side(classifier, min(tuning.limit_n_std), is_output=True)]
        values = _capped(values, low, high)
        direct = partial(self._fits.of, label, values, usable, targets=self._needs(column))
        quantity = self._named(column, self._quantities.chosen(limit.name, 1, values, direct))
        error = np.log(self._quantities.typical_error(quantity) + 1e-12)
        n_std = float(np.interp(error, np.log(tuning.limit_errors), tuning.limit_n_std))
        clearance = is_exact * CLEARANCE * quantity.scale
        ends = [(sign, level) for sign, level in ((-1, low), (1, high)) if np.isfinite(level)]
        return [Limit(quantity, sign, level, n_std, True, clearance) for sign, level in ends]

    def _on_good_side(self, classifier: OutputFit, n_std: float, *, is_output: bool) -> Limit:
        threshold = float(classifier.surrogate.unwarped(np.zeros(1))[0][0])
        return Limit(self._quantities.modelled(classifier), 1, threshold, n_std, is_output)


def _capped(values: Array, low: float, high: float) -> Array:
    """A penalty of 1e10 says no more than that the limit is broken."""
    if (capped := cap_penalties(values)).max() > high:
        values = capped
    return capped if (capped := -cap_penalties(-values)).min() < low else values
