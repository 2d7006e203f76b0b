"""A pole on a cart, balanced by a 4-2-2 network (Hatzky et al., arXiv:2604.21991)."""

import numpy as np

from pmto.problems._definition import Problem
from pmto.problems._families.synthetic import Columns
from pmto.problems._spaces import Array, Real

N_ROLLOUTS, N_WEIGHTS = 10, 16


def start_states() -> Array:
    """The states that Gymnasium's ``reset(seed=k)`` gives, a row for each rollout."""
    return np.array([np.random.default_rng(k).uniform(-0.05, 0.05, 4) for k in range(N_ROLLOUTS)])


class _MeanSteps:
    def __init__(self) -> None:
        self._starts = start_states()

    def __call__(self, x: Array, task: Columns) -> Array:
        from pmto.problems._families.cartpole_compiled import rollout_lengths

        weights = np.ascontiguousarray(x)
        lengths = rollout_lengths(
            weights, task["pole_mass"], task["half_length"], self._starts, 2.0
        )
        return lengths.mean(axis=1)


def cartpole() -> Problem:
    """The value is the mean number of steps, of at most 1000, for which the pole stays up."""
    return Problem(
        _MeanSteps(),
        solution=[(0, 1)] * N_WEIGHTS,
        task={"pole_mass": Real(0.05, 0.5, unit="kg"), "half_length": Real(0.3, 1.2, unit="m")},
        direction="maximize",
        vectorized=True,
    )
