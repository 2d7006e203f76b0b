"""Fits a surrogate to each result of a study, and one to its failures."""

from __future__ import annotations

import zlib

import numpy as np

from pmto._core import Arrays
from pmto.methods._auto.labels import Labelled
from pmto.methods._auto.settings import AutoSettings
from pmto.methods._base import StudySnapshot
from pmto.surrogates._base import Array, Mask, prefixed, under
from pmto.surrogates._gp import OutputData, OutputFit, tied_ends
from pmto.surrogates._optim import Criterion, Limit, Modelled
from pmto.surrogates._predict import Surrogate, cap_penalties

PLACE = "surrogates"  # In a study's state.


class Surrogates:
    """A surrogate is refitted once it has ``least_new_rows``. Fewer only condition it."""

    def __init__(
        self, options: AutoSettings, snapshot: StudySnapshot, results: Labelled, least_new_rows: int
    ) -> None:
        self._options, self._snapshot, self._least_new_rows = options, snapshot, least_new_rows
        self._seed = int(snapshot.rng.integers(2**63))
        self._fits: dict[str, OutputFit] = {}
        self._models: list[Surrogate] = []
        definition, tuning = snapshot.definition, options.tuning
        inputs, columns = results.features[results.usable], results.table[results.usable].T
        count = definition.n_objectives
        objectives = [
            self._modelled(self._fitted(f"cost{k}", inputs, costs, is_cost=True))
            for k, costs in enumerate(columns[:count])
        ]
        limits: list[Limit] = []
        self.shunned = list(range(count))  # The surrogates whose worst result is a wasted trial.
        if not results.usable.all():
            fit = self._classifier("failure", results.features, ~results.usable)
            if fit.gain_over_chance > tuning.pattern_nats:
                limits.append(self._on_good_side(fit, tuning.failure_n_std, is_output=False))
                self.shunned.append(len(self._models) - 1)
        for k, (values, limit) in enumerate(
            zip(columns[count:], definition.goal.limits, strict=True)
        ):
            limits += self._limits(f"limited{k}", inputs, values, limit.bounds)
        self.criterion = Criterion(
            definition.solution,
            self._models,
            objectives,
            limits,
            definition.input_constraints,
            tuning.cost_n_std,
        )

    def to_arrays(self) -> Arrays:
        each = (prefixed(f"{PLACE}.{name}", fit.to_arrays()) for name, fit in self._fits.items())
        return {name: array for arrays in each for name, array in arrays.items()}

    def _limits(
        self, name: str, inputs: Array, values: Array, bounds: tuple[float, float]
    ) -> list[Limit]:
        (low, high), n_std = bounds, self._options.tuning.limit_n_std
        broken = (values < low) | (values > high)
        if len(np.unique(values)) <= 2:  # A flag tells only on which side a point is.
            if not broken.any():
                return []
            return [
                self._on_good_side(self._classifier(name, inputs, broken), n_std, is_output=True)
            ]
        # A penalty of 1e10 says no more than that the limit is broken.
        if (capped := cap_penalties(values)).max() > high:
            values = capped
        if (capped := -cap_penalties(-values)).min() < low:
            values = capped
        quantity = self._modelled(self._fitted(name, inputs, values))
        ends = [(sign, level) for sign, level in ((-1, low), (1, high)) if np.isfinite(level)]
        return [Limit(quantity, sign, level, n_std) for sign, level in ends]

    def _on_good_side(self, classifier: OutputFit, n_std: float, *, is_output: bool) -> Limit:
        threshold = float(classifier.surrogate.unwarped(np.zeros(1))[0][0])
        return Limit(self._modelled(classifier), 1, threshold, n_std, is_output)

    def _modelled(self, fit: OutputFit) -> Modelled:
        self._models.append(fit.surrogate)
        return Modelled(len(self._models) - 1, fit.surrogate.warp.scale)

    def _classifier(self, name: str, inputs: Array, bad: Mask) -> OutputFit:
        return self._fitted(name, inputs, bad.astype(np.float64), sides=np.where(bad, 1.0, -1.0))

    def _fitted(
        self,
        name: str,
        inputs: Array,
        values: Array,
        *,
        is_cost: bool = False,
        sides: Array | None = None,
    ) -> OutputFit:
        snapshot, tuning = self._snapshot, self._options.tuning.output
        sides = tied_ends(values, tuning) if sides is None else sides
        data = OutputData(inputs, values, sides, snapshot.definition.solution.n_ordered, is_cost)
        # Each has its own stream, so that an output that does not matter changes nothing.
        rng = np.random.default_rng([self._seed, zlib.crc32(name.encode())])
        stored = under(f"{PLACE}.{name}", snapshot.state)
        fit = OutputFit.restored(data, stored, tuning, self._options.device)
        self._fits[name] = fit = fit.updated(self._least_new_rows, rng)
        return fit
