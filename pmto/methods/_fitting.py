"""From a study's labelled results to fitted surrogates. Importing it loads torch."""

from __future__ import annotations

import zlib
from collections.abc import Iterable, Mapping
from dataclasses import dataclass, replace

import numpy as np

from pmto._core import Arrays
from pmto.methods._labels import Labelled
from pmto.surrogates._base import Array, Mask, OutputTuning, prefixed, under
from pmto.surrogates._gp import Observations, OutputFit, OutputSpec, refitted, tied_ends
from pmto.surrogates._optim import Criterion, Limit, Modelled
from pmto.surrogates._policies import PerVariable, PerVariablePolicy
from pmto.surrogates._predict import ModelList, Surrogate

PLACE = "surrogates"  # In a study's state.
COST, FAILURE = "cost0", "failure"
# By their labels, under which a study's state holds them.
Fits = Mapping[str, OutputFit]


@dataclass(frozen=True)
class Fitter:
    """It gives each output its results and its ``stored`` fit, and brings those up to date."""

    results: Labelled
    spec: OutputSpec
    stored: Arrays
    seed: int

    @classmethod
    def of(
        cls,
        results: Labelled,
        tuning: OutputTuning,
        device: str = "cpu",
        least_new_rows: int = 1,
        least_lead: float = 0.0,
    ) -> Fitter:
        snapshot, definition = results.snapshot, results.snapshot.definition
        spec = OutputSpec(
            definition.solution.n_ordered,
            tuning,
            device,
            ratios=(*definition.solution.ratios, *definition.task.ratios),
            n_levels=max(len(definition.fidelities), 1),
            least_new_rows=least_new_rows,
            least_lead=least_lead,
        )
        return cls(results, spec, under(PLACE, snapshot.state), int(snapshot.rng.integers(2**63)))

    def earlier(
        self,
        label: str,
        values: Array,
        *,
        targets: Iterable[str] = (),
        errors: Array | None = None,
        sides: Array | None = None,
        is_cost: bool = False,
        derived: bool = False,
        side: int | None = None,
        patience: int = 1,
    ) -> OutputFit:
        """Return the stored fit with today's ``values`` (n,), which are NaN in rows without one.

        Its GP sees only the named ``targets``.
        """
        results, rows = self.results, np.flatnonzero(~np.isnan(values))
        data = Observations(
            results.features[rows],
            values[rows],
            tied_ends(values[rows], self.spec.tuning) if sides is None else sides[rows],
            results.levels[rows],
            np.zeros(len(rows)) if errors is None else errors[rows],
            rows,
        )
        spec = replace(
            self.spec,
            is_cost=is_cost,
            derived=derived,
            side=side,
            hidden=self._hidden(targets),
            least_new_rows=patience * self.spec.least_new_rows,
        )
        return OutputFit.restored(data, spec, under(label, self.stored))

    def cost(self, k: int) -> OutputFit:
        """Return that of an objective as it is, whatever formula it may have."""
        results, definition = self.results, self.results.snapshot.definition
        targets = definition.formulas.needs(definition.goal.names[k : k + 1])
        errors = results.errors * (k == 0)
        return self.earlier(
            f"cost{k}", results.column(k), targets=targets, errors=errors, is_cost=True
        )

    def classifier(self, label: str, bad: Mask, rows: Mask) -> OutputFit:
        targets, values = self.results.snapshot.definition.targets, np.where(rows, bad, np.nan)
        return self.earlier(label, values, sides=2 * values - 1, targets=targets)

    def failures(self) -> dict[str, OutputFit]:
        """Return the classifier of failures, if there are any."""
        kept, failed = self.results.kept, ~self.results.usable
        return {FAILURE: self.classifier(FAILURE, failed, kept)} if failed[kept].any() else {}

    def fitted(self, earlier: Fits) -> dict[str, OutputFit]:
        # Each has its own stream, so that an output that does not matter changes nothing.
        rngs = [np.random.default_rng([self.seed, zlib.crc32(each.encode())]) for each in earlier]
        return dict(zip(earlier, refitted(list(earlier.values()), rngs), strict=True))

    def cost_and_failures(self) -> dict[str, OutputFit]:
        """Fit all that one objective with no limits needs."""
        return self.fitted({COST: self.cost(0)} | self.failures())

    def state(self, fits: Fits, notes: Arrays | None = None) -> Arrays:
        """Return these fits and ``notes``, and what is stored of others, for the next batch."""
        fresh = tuple(f"{label}." for label in fits)
        arrays = {key: array for key, array in self.stored.items() if not key.startswith(fresh)}
        for label, fit in fits.items():
            arrays |= prefixed(label, fit.to_arrays())
        return prefixed(PLACE, arrays | (notes or {}))

    def _hidden(self, seen: Iterable[str]) -> tuple[int, ...]:
        definition = self.results.snapshot.definition
        unseen, offset = set(definition.targets) - set(seen), definition.solution.n_features
        blocks = zip(definition.task, definition.task.blocks, strict=True)
        return tuple(
            offset + feature
            for name, block in blocks
            if name in unseen
            for feature in range(block.start, block.stop)
        )


def failure_model(fits: Fits) -> Surrogate | None:
    """Return the classifier of failures, unless they seem to strike at random."""
    return fits[FAILURE].surrogate if FAILURE in fits and fits[FAILURE].shows_pattern else None


def on_good_side(classifier: Surrogate, number: int, n_std: float, *, on_output: bool) -> Limit:
    """``number`` is the classifier's place among a criterion's models."""
    threshold = float(classifier.unwarped(np.zeros(1))[0][0])
    return Limit(Modelled(number, classifier.warp.scale), 1, threshold, n_std, on_output)


def avoiding_failures(
    results: Labelled, cost: Surrogate, n_std: float, fits: Fits, failure_n_std: float
) -> Criterion:
    """Return the criterion that lowers one ``cost``, taken ``n_std`` standard deviations up."""
    classifiers = [model] if (model := failure_model(fits)) else []
    limits = [on_good_side(each, 1, failure_n_std, on_output=False) for each in classifiers]
    space, models = results.snapshot.definition.solution, ModelList([cost, *classifiers])
    return Criterion(space, models, [Modelled(0, cost.warp.scale)], limits, [], n_std)


def policy_by_rule(rule: PerVariable, fitter: Fitter, fits: Fits) -> PerVariablePolicy:
    """Join a task model to the surrogates that say what its answers will give."""
    tuning = fitter.spec.tuning
    goal = avoiding_failures(fitter.results, fits[COST].surrogate, 0, fits, tuning.failure_n_std)
    interval = np.array(tuning.interval_n_std)
    return PerVariablePolicy(
        list(goal.models), goal.objectives, goal.limits, 0, interval, None, [], [], rule
    )
