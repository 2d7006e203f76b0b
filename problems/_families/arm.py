"""Planar robot arms that reach for a fixed target."""

import numpy as np

from pmto.problems._definition import Problem
from pmto.problems._families.synthetic import Columns, stack
from pmto.problems._spaces import Array, Real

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


def reach(x: Array, task: Columns, target: complex = TARGET) -> Array:
    """Return the distance from the tip of an arm of equal links to ``target``."""
    links = x.shape[1]
    headings = np.cumsum(x - 0.5, axis=1)
    headings *= (2 * np.pi / links * task["joint_range"])[:, None]
    link = task["length"] / links
    across, up = (np.einsum("ij->i", turn(headings)) * link for turn in (np.cos, np.sin))
    return np.sqrt(np.square(across - target.real) + np.square(up - target.imag))


ARM_TASKS = {"joint_range": Real(0, 1, unit="turns in all"), "length": Real(0, 1, unit="m")}


def _closeness(x: Array, task: Columns) -> Array:
    return np.exp(-reach(x, task))


def arm_10() -> Problem:
    """Ten links; the value is ``exp(−distance from the tip to (0.5, 0.5))``."""
    return Problem(
        _closeness, solution=[(0, 1)] * 10, task=ARM_TASKS, direction="maximize", vectorized=True
    )
