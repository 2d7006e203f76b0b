"""Some parameters held: the features of the others, among those that the surrogates take."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from pmto.surrogates._base import Array, Domain, Rows


@dataclass(frozen=True)
class Embedding:
    """Whole feature j is narrow feature ``sources[j]``, or ``held[j]`` where that is −1."""

    held: Array
    sources: Rows
    width: int  # Of a narrow row.

    def widened(self, narrow: Array) -> Array:
        return np.where(self.sources >= 0, narrow[..., self.sources], self.held)

    def narrowed(self, whole: Array, otherwise: float = 0.5) -> Array:
        """``whole`` may have only the first features. A space of constants has a spare one."""
        sources = self.sources[: whole.shape[-1]]
        narrow = np.full((*whole.shape[:-1], self.width), otherwise)
        narrow[..., sources[sources >= 0]] = whole[..., sources >= 0]
        return narrow


@dataclass(frozen=True)
class Narrowing:
    """``domain`` is the whole space of solutions."""

    solution: Embedding
    task: Embedding
    domain: Domain

    def widened(self, inputs: Array) -> Array:
        x, tasks = np.hsplit(inputs, [self.solution.width])
        return np.hstack([self.solution.widened(x), self.task.widened(tasks)])

    def narrowed(self, inputs: Array) -> Array:
        x, tasks = np.hsplit(inputs, [self.domain.n_features])
        return np.hstack([self.solution.narrowed(x), self.task.narrowed(tasks)])
