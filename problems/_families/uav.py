"""Paths for five UAVs, at three fidelities of the risk integral. Lengths are in km.

The setting is the MO-MFEA-II paper's. Its data is not public, so the map, the hazards and the
encoding are a synthetic stand-in, and results cannot be compared with the paper's.
"""

from __future__ import annotations

from dataclasses import dataclass
from functools import cache

import numpy as np

from pmto.problems._base import whole_number
from pmto.problems._definition import MultiTask, Task
from pmto.problems._spaces import Array, Real

STARTS = np.array([[0.5, 1], [0.5, 3.5], [0.5, 6], [3, 0.5], [7, 0.5]])
GOALS = np.array([[9.5, 6], [9.5, 3.5], [9.5, 1], [3.5, 6.5], [6.5, 6.5]])
AIRSPACE = np.array([[0, 0, 0.03], [10, 7, 0.12]])
MASTS = ((1.5, 1.5), (2, 5.5), (5, 3), (8, 5.5), (8.5, 1))
GUSTS = ((3, 3.5, 6, 0.8), (6.5, 4.5, 7, 0.7), (6.5, 1.8, 5, 0.6))  # Centre, strength, width.
FENCES = ((5, 5.4, 0.5), (4.6, 1.3, 0.5), (8, 3.2, 0.4))
USUAL_HEIGHT, SEPARATION, N_WAYPOINTS, N_SAMPLES = 0.06, 0.1, 3, 101
# Each fidelity's step, and about how many hazard samples that takes for a plan.
FIDELITIES = {"fine": (0.01, 4500), "medium": (0.1, 450), "coarse": (0.5, 90)}


@cache
def _spline() -> Array:
    """The matrix from a path's five knots to its samples."""
    from scipy.interpolate import CubicSpline

    knots = np.linspace(0, 1, N_WAYPOINTS + 2)
    return CubicSpline(knots, np.eye(len(knots)), bc_type="natural")(np.linspace(0, 1, N_SAMPLES))


def paths(plans: Array) -> Array:
    """Return points of shape (plans, UAVs, samples, 3)."""
    side, height = np.moveaxis(plans.reshape(len(plans), len(STARTS), N_WAYPOINTS, 2), -1, 0)
    course = GOALS - STARTS
    left = course[:, ::-1] * [-1, 1] / np.linalg.norm(course, axis=1, keepdims=True)
    knots = np.full((len(plans), len(STARTS), N_WAYPOINTS + 2, 3), USUAL_HEIGHT)
    knots[..., :2] = STARTS[:, None] + np.linspace(0, 1, N_WAYPOINTS + 2)[:, None] * course[:, None]
    knots[:, :, 1:-1, :2] += (4 * side - 2)[..., None] * left[:, None]
    knots[:, :, 1:-1, 2] = 0.03 + 0.09 * height
    return _spline() @ knots


def hazard(x: Array, y: Array, z: Array) -> Array:
    """Return unsafe events a km, from weak signal and from wind."""
    from scipy.special import ndtr

    height = np.maximum(z, 0.01) / USUAL_HEIGHT
    nearest = np.min([np.square(x - east) + np.square(y - north) for east, north in MASTS], axis=0)
    signal = -85 - 12.5 * np.log10(np.maximum(nearest, 0.05**2)) + 10 * np.log10(height)
    signal += 4 * np.sin(9 * x) * np.sin(11 * y)
    wind = 5 + sum(
        strength * np.exp(-(np.square(x - east) + np.square(y - north)) / (2 * width**2))
        for east, north, strength, width in GUSTS
    )
    return 0.001 + 0.05 * (ndtr((-95 - signal) / 4) + ndtr((wind * height**0.2 - 10) / 1.5))


def violation(points: Array) -> Array:
    total = np.abs(points - np.clip(points, *AIRSPACE)).sum(axis=(1, 2, 3))
    for east, north, radius in FENCES:
        depth = radius - np.hypot(points[..., 0] - east, points[..., 1] - north)
        total += np.maximum(depth, 0).sum(axis=(1, 2))
    one, other = np.triu_indices(len(STARTS), 1)
    gaps = np.linalg.norm(points[:, one] - points[:, other], axis=3)
    return total + np.maximum(SEPARATION - gaps, 0).sum(axis=(1, 2))


@dataclass(frozen=True)
class Flights:
    step: float

    def __call__(self, x: dict[str, Array]) -> dict[str, Array]:
        points = paths(np.column_stack(list(x.values())))
        flown = np.linalg.norm(np.diff(points, axis=2, prepend=points[:, :, :1]), axis=3).cumsum(2)
        lengths = flown[..., -1]
        pieces, exposure = np.ceil(lengths / self.step).astype(np.intp), np.zeros(len(points))
        for plan in range(len(points)):
            spans, places = lengths[plan] / pieces[plan], []
            for path, along, count, span in zip(
                points[plan], flown[plan], pieces[plan], spans, strict=True
            ):
                middles = (np.arange(count) + 0.5) * span
                places.append([np.interp(middles, along, axis) for axis in path.T])
            exposure[plan] = hazard(*np.hstack(places)) @ spans.repeat(pieces[plan])
        return {
            "risk": -np.expm1(-exposure),
            "distance": lengths.sum(axis=1),
            "violation": violation(points),
            "samples": pieces.sum(axis=1),
        }


def uav(fidelities: int = 3) -> MultiTask:
    """The ``fine`` task is the one that matters; the others are cheap helpers."""
    if (count := whole_number("fidelities", fidelities)) > len(FIDELITIES):
        raise ValueError(f"fidelities can be 1, 2 or 3, but got {count}")
    solution = {
        f"uav{craft + 1}_{part}{waypoint + 1}": Real(0, 1)
        for craft in range(len(STARTS))
        for waypoint in range(N_WAYPOINTS)
        for part in ("side", "height")
    }
    tasks = {
        name: Task(
            Flights(step),
            solution,
            direction=["minimize", "minimize"],
            objective=["risk", "distance"],
            constraints={"violation": (None, 0)},
            vectorized=True,
            cost=samples,
        )
        for name, (step, samples) in list(FIDELITIES.items())[:count]
    }
    return MultiTask(tasks, label="a synthetic stand-in for the paper's data")
