"""A crane that drives, coasts and drives again, to reach its speed with no swing left."""

from functools import partial

import numpy as np

from pmto.problems._definition import Problem
from pmto.problems._families.synthetic import Columns
from pmto.problems._spaces import Array, Real

TROLLEY_MASS = 42_000.0  # kg
DRIVE_FORCE = 24_107.0  # N
GOAL_SPEED = 0.7  # m/s
GRAVITY = 9.8  # m/s²
PHASES = ("first_drive", "coast", "second_drive")


def _cost(
    times: list[Array],
    load_mass: Array | float,
    rope_length: Array | float,
    resistance: Array | float,
    *,
    published: bool,
) -> Array:
    """Swing periods spent, plus a penalty on the energy left in the load."""
    first, coast, second = times
    total = first + coast + second
    drag = resistance * GRAVITY * (TROLLEY_MASS + load_mass)
    net = DRIVE_FORCE - drag
    pendulum = GRAVITY / rope_length  # Ω₀²
    omega = np.sqrt(pendulum * (TROLLEY_MASS + load_mass) / TROLLEY_MASS)
    angle = omega * total
    sines = DRIVE_FORCE * (np.sin(omega * second) - np.sin(omega * (coast + second)))
    cosines = DRIVE_FORCE * (np.cos(omega * second) - np.cos(omega * (coast + second)))
    swing_speed = sines + net * np.sin(angle)
    impulse = DRIVE_FORCE * (first + second) - total * drag
    speed_error = TROLLEY_MASS * GOAL_SPEED * omega**3 + pendulum * (swing_speed - omega * impulse)
    if published:
        # The brackets of the authors' code: not an energy, and it can be negative.
        swing = omega**2 * pendulum**2 * (net - cosines) + omega**4 * sines
        swing = swing + net * (np.sin(angle**2) - np.cos(angle**2))
    else:
        swing_offset = cosines + net * (np.cos(angle) - 1)
        swing = omega**2 * pendulum * swing_offset**2 + omega**4 * swing_speed**2
    energy = load_mass * (swing + speed_error**2) / (2 * TROLLEY_MASS**2 * omega**6)
    penalty = np.where(energy >= 0.01, 2e6 * energy / (load_mass * GOAL_SPEED**2), 0.0)
    return angle / (2 * np.pi) + penalty


def _delayed(x: Columns, task: Columns, *, published: bool) -> Array:
    times = [x[phase] + task[f"{phase}_delay"] for phase in PHASES]
    return _cost(times, 10_000.0, 6.5, 0.01, published=published)


def _loaded(x: Columns, task: Columns, *, published: bool) -> Array:
    return _cost([x[phase] for phase in PHASES], **task, published=published)


def crane_1(published: bool, /) -> Problem:
    """The task is how late each of the three switches acts."""
    return Problem(
        partial(_delayed, published=published),
        solution={phase: Real(0, 2, unit="s") for phase in PHASES},
        task={f"{phase}_delay": Real(0, 1, unit="s") for phase in PHASES},
        vectorized=True,
    )


def crane_2(published: bool, /) -> Problem:
    """The task is the load, the rope and the rolling resistance."""
    return Problem(
        partial(_loaded, published=published),
        solution={phase: Real(0, 3, unit="s") for phase in PHASES},
        task={
            "load_mass": Real(8000, 12_000, unit="kg"),
            "rope_length": Real(5, 8, unit="m"),
            "resistance": Real(0.005, 0.015, unit="of the weight"),
        },
        vectorized=True,
    )
