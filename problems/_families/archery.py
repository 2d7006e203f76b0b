"""An arrow shot at a ringed target (Anne and Mouret, arXiv:2402.01275)."""

import numpy as np

from pmto.problems._definition import Problem
from pmto.problems._families.synthetic import Columns
from pmto.problems._spaces import Array, Real

SPEED, GRAVITY, RING_WIDTH, WIDEST_ANGLE = 70.0, 9.8, 0.061, np.pi / 12


def _score(x: Columns, task: Columns) -> Array:
    distance, wind = 5 + 35 * task["distance"], 20 * task["wind"] - 10
    yaw, pitch = (2 * x["yaw"] - 1) * WIDEST_ANGLE, (2 * x["pitch"] - 1) * WIDEST_ANGLE
    forward = SPEED * np.cos(yaw) * np.cos(pitch)
    time = distance / forward
    across = -SPEED * np.sin(yaw) * time + wind * time**2 / 2
    up = SPEED * np.cos(yaw) * np.sin(pitch) * time - GRAVITY * time**2 / 2
    rings = np.floor(np.hypot(across, up) / RING_WIDTH)
    return np.where(forward > 0, np.maximum(10 - rings, 0) / 10, 0.0)


def archery() -> Problem:
    """The value falls from 1 by 0.1 a ring, and is 0 on 98 % of the solutions."""
    angle = Real(0, 1, unit="of −15° to 15°")
    return Problem(
        _score,
        solution={"yaw": angle, "pitch": angle},
        task={
            "distance": Real(0, 1, unit="of 5 to 40 m"),
            "wind": Real(0, 1, unit="of −10 to 10 m/s²"),
        },
        direction="maximize",
        vectorized=True,
    )
