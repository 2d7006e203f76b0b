"""The fits of a study's surrogates, carried from one batch to the next by name."""

from __future__ import annotations

import zlib
from collections.abc import Iterable
from dataclasses import replace

import numpy as np

from pmto._core import Arrays
from pmto.methods._auto.labels import Labelled
from pmto.methods._auto.settings import AutoSettings
from pmto.methods._base import StudySnapshot
from pmto.surrogates._base import Array, Mask, prefixed, under
from pmto.surrogates._gp import Observations, OutputFit, OutputSpec, tied_ends

PLACE = "surrogates"  # In a study's state.


class Fits:
    """A surrogate is refitted once it has ``least_new_rows``. Fewer only condition it."""

    def __init__(
        self,
        options: AutoSettings,
        snapshot: StudySnapshot,
        results: Labelled,
        least_new_rows: int,
        least_lead: float = 0.0,
    ) -> None:
        self.results, self.definition = results, snapshot.definition
        self._least_new_rows, self._seed = least_new_rows, int(snapshot.rng.integers(2**63))
        self.stored = under(PLACE, snapshot.state)
        self._fits: dict[str, OutputFit] = {}
        self._spec = OutputSpec(
            self.definition.solution.n_ordered,
            options.tuning.output,
            options.device,
            n_levels=max(len(self.definition.fidelities), 1),
            least_lead=least_lead,
        )

    def to_arrays(self) -> Arrays:
        """Return the fits that were made, and the stored ones that were not wanted this time."""
        fresh = tuple(f"{name}." for name in self._fits)
        arrays = {key: array for key, array in self.stored.items() if not key.startswith(fresh)}
        for name, fit in self._fits.items():
            arrays |= prefixed(name, fit.to_arrays())
        return prefixed(PLACE, arrays)

    def of(
        self,
        name: str,
        values: Array,
        rows: Mask,
        *,
        targets: Iterable[str] = (),
        errors: Array | None = None,
        sides: Array | None = None,
        is_cost: bool = False,
        derived: bool = False,
        patience: int = 1,
    ) -> OutputFit:
        """Fit ``values``, one for each marked row. It sees only the named ``targets``."""
        if name not in self._fits:
            data = Observations(
                self.results.features[rows],
                values,
                tied_ends(values, self._spec.tuning) if sides is None else sides,
                self.results.levels[rows],
                0 * values if errors is None else errors,
            )
            spec = replace(
                self._spec, is_cost=is_cost, derived=derived, hidden=self._hidden(targets)
            )
            # Each has its own stream, so that an output that does not matter changes nothing.
            rng = np.random.default_rng([self._seed, zlib.crc32(name.encode())])
            fit = OutputFit.restored(data, spec, under(name, self.stored))
            self._fits[name] = fit.updated(patience * self._least_new_rows, rng)
        return self._fits[name]

    def classifier(self, name: str, bad: Mask, rows: Mask) -> OutputFit:
        sides, targets = np.where(bad, 1.0, -1.0), self.definition.targets
        return self.of(name, (sides + 1) / 2, rows, sides=sides, targets=targets)

    def _hidden(self, seen: Iterable[str]) -> tuple[int, ...]:
        definition = self.definition
        unseen, offset = set(definition.targets) - set(seen), definition.solution.n_features
        blocks = zip(definition.task, definition.task.blocks, strict=True)
        return tuple(
            offset + feature
            for name, block in blocks
            if name in unseen
            for feature in range(block.start, block.stop)
        )
