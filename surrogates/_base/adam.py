"""Adam's steps, for every fit that follows a gradient."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from pmto.surrogates._base.types import Array


@dataclass
class Adam:
    """Running averages of a gradient and of its square. The defaults are torch's."""

    mean_gain: float = 0.1  # 1 − β₁
    square_gain: float = 0.001  # 1 − β₂
    epsilon: float = 1e-8  # Added to the root of the mean square.
    damping: float = 0.0  # Added under that root, so that a faint gradient gives a short step.

    def __post_init__(self) -> None:
        self.mean: Array = np.zeros(())
        self._square: Array = np.zeros(())
        self._count = 0

    def observe(self, gradient: Array) -> None:
        """Take ``gradient`` (p,) into the averages."""
        self._count += 1
        self.mean = self.mean + self.mean_gain * (gradient - self.mean)
        self._square = self._square + self.square_gain * (gradient**2 - self._square)

    def _bias(self, gain: float) -> float:
        return 1 - (1 - gain) ** self._count

    @property
    def mean_bias(self) -> float:
        return self._bias(self.mean_gain)

    @property
    def scale(self) -> Array:
        """(p,): the gradient's usual size."""
        return np.sqrt(self._square / self._bias(self.square_gain) + self.damping) + self.epsilon

    def step(self, gradient: Array, rate: float | Array = 1.0) -> Array:
        """Observe ``gradient`` (p,), and return the step (p,) uphill at ``rate``, () or (p,)."""
        self.observe(gradient)
        return rate * self.mean / self.mean_bias / self.scale
