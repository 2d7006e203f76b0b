"""The best values of the robot problems' tasks, for scoring alone."""

from __future__ import annotations

import numpy as np


def arm_optima(tasks: np.ndarray, sweeps: int = 150) -> np.ndarray:
    """Turn each joint in turn to its exact best, from a straight arm and from curled ones."""
    starts = np.array([[0] * 10, [1] * 10, [1] * 5 + [-1] * 5, [1] * 8 + [-1] * 2]).T[..., None]
    limit, link = np.pi * tasks[:, 0] / 10, tasks[:, 1] / 10
    angles = starts * limit
    for _ in range(sweeps):
        links = link * np.exp(1j * angles.cumsum(axis=0))
        outer, wanted, turned = links.sum(axis=0), 0.5 + 0.5j, 1
        for joint in range(10):
            best = np.clip(angles[joint] + np.angle(wanted * outer.conj()), -limit, limit)
            turn, angles[joint] = np.exp(1j * (best - angles[joint])), best
            turned = turned * turn
            outer, wanted = outer * turn - links[joint] * turned, wanted - links[joint] * turned
    return np.exp(-np.abs(wanted)).max(axis=0)


def optima(name: str, tasks: np.ndarray) -> np.ndarray:
    """The crane's is taken as 0, although it is about 0.6."""
    constant = {"archery": 1.0, "cartpole": 1000.0, "crane-2": 0.0, "ackley-1": 0.0}
    return arm_optima(tasks) if name == "arm-10" else np.full(len(tasks), constant[name])
