"""Known constraints in robust design: a design must meet them under every disturbance."""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from pmto._core import Definition
from pmto.problems._spaces import Array

MOST_REPAIRS = 20  # Each is against the disturbance under which a design is farthest off.
N_SAMPLES = 256


@dataclass(frozen=True)
class AllowedDesigns:
    """Arrays are features: ``inputs`` (n, D) have a design and a disturbance in each row."""

    definition: Definition

    @cached_property
    def _scales(self) -> Array:
        """How much each inequality's excess changes across the spaces."""
        definition, rng = self.definition, np.random.default_rng(0)
        assert definition.known is not None
        spaces = definition.solution, definition.task
        x, disturbances = (s.from_unit(rng.random((N_SAMPLES, len(s)))) for s in spaces)
        tests = range(definition.known.n_tests)
        excesses = [definition.known.excess(x, disturbances, test) for test in tests]
        spreads = np.ptp(np.quantile(excesses, [0.1, 0.9], axis=1), axis=0)
        return np.where(spreads > 0, spreads, 1)

    def _breaches(self, x: Array, disturbances: Array) -> Array:
        known = self.definition.known
        assert known is not None
        excesses = [known.excess(x, disturbances, test) for test in range(known.n_tests)]
        return np.clip(np.column_stack(excesses) / self._scales, 0, 10).sum(axis=1)

    def judged(self, inputs: Array) -> tuple[Array, Array | float]:
        """Return the inputs moved onto any equalities, and how far each then is from allowed."""
        definition = self.definition
        if (known := definition.known) is None:
            return inputs, 0.0
        designs, rest = np.split(inputs, [definition.solution.n_features], axis=1)
        x, disturbances = (
            definition.solution.from_features(designs),
            definition.task.from_features(rest),
        )
        if known.equalities:
            x = known.equalities.met(x, disturbances)
            inputs = np.hstack([definition.solution.to_features(x), rest])
        return inputs, self._breaches(x, disturbances)

    def repaired(self, designs: Array, scenarios: Array, *, strict: bool = False) -> Array:
        """Move ``designs`` (n, S) until they are allowed under all of ``scenarios`` (k, T)."""
        space, known = self.definition.solution, self.definition.known
        if known is None:
            return designs
        x, disturbances = (
            space.from_features(designs),
            self.definition.task.from_features(scenarios),
        )
        for _ in range(MOST_REPAIRS):
            pairs = x.repeat(len(disturbances), axis=0), np.tile(disturbances, (len(x), 1))
            breaches = self._breaches(*pairs).reshape(len(x), -1)
            if not breaches.any():
                return space.to_features(x)
            x = known.repaired(x, disturbances[breaches.argmax(axis=1)])[0]
        if strict:
            raise ValueError(
                f"no design was found that meets the known constraints ({known}) under every "
                "disturbance"
            )
        return space.to_features(x)
