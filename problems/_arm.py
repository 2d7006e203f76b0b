"""A planar robot arm that reaches for a fixed target."""

import numpy as np

from pmto.problems._parameters import Array, Real
from pmto.problems._problem import Problem
from pmto.problems._synthetic import Columns, stack

TARGET = 0.5 + 0.5j


def _miss(x: Columns, task: Columns) -> Array:
    headings = np.cumsum(stack(x), axis=-1) * np.expand_dims(task["joint_limit"], -1)
    tip = task["link_length"] * np.exp(1j * headings).sum(axis=-1)
    return 1 - np.exp(-np.abs(tip - TARGET))


def arm_3() -> Problem:
    """Three links; the value is ``1 − exp(−distance from the tip to (0.5, 0.5))``."""
    return Problem(
        _miss,
        solution={f"joint_{index}": Real(-1, 1, unit="of the limit") for index in (1, 2, 3)},
        task={
            "joint_limit": Real(np.pi / 6, np.pi / 3, unit="rad"),
            "link_length": Real(1 / 6, 1 / 3, unit="m"),
        },
        vectorized=True,
    )
