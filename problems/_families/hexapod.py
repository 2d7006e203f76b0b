"""A hexapod that walks for three seconds in PyBullet (Mouret and Maguire, arXiv:2003.04407)."""

from __future__ import annotations

import tempfile
import threading
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np

from pmto.problems._base import require
from pmto.problems._definition import Problem
from pmto.problems._families.hexapod_robot import DECLARED_ORDER, urdf
from pmto.problems._spaces import Array, Real

STEP_SECONDS, SETTLING_STEPS, WALKING_STEPS, STEPS_A_COMMAND = 1 / 240, 100, 720, 12
SAMPLES, N_JOINTS = 100, 18
WIDEST_DRIFT, STEEPEST_TILT = 0.5, np.pi / 8
_ONE_WORLD_AT_A_TIME = threading.Lock()  # PyBullet's table of connections has no lock.


def signal(amplitude: float, phase: float, duty: float) -> Array:
    """Return one period of a smoothed square wave, in 100 samples."""
    samples, offsets = np.arange(SAMPLES), np.arange(-10, 11)
    square = np.where(samples < SAMPLES * duty, amplitude, -amplitude)
    weights = np.exp(-np.square(offsets) / (2 * (10 / 3) ** 2))
    smooth = (square[(samples[:, None] + offsets) % SAMPLES] * (weights / weights.sum())).sum(1)
    return np.roll(smooth, -int(SAMPLES * phase))


def _targets(x: Array) -> Array:
    """Return the joint angles of one period, shape (samples, joints)."""
    columns = []
    for leg in x.reshape(6, 2, 3)[list(DECLARED_ORDER)]:
        hip, lift = np.pi / 8 * signal(*leg[0]), np.pi / 4 * signal(*leg[1])
        columns += [hip, lift, lift]
    return np.clip(np.column_stack(columns), -np.pi / 4, np.pi / 4)


@contextmanager
def _world(description: str) -> Iterator[tuple[Any, int, int]]:
    """Yield PyBullet, a client and its robot. A reused world would remember its past."""
    import pybullet
    import pybullet_data

    with _ONE_WORLD_AT_A_TIME, tempfile.TemporaryDirectory() as folder:
        client = pybullet.connect(pybullet.DIRECT)
        try:
            load = partial(pybullet.loadURDF, physicsClientId=client)
            pybullet.setGravity(0, 0, -9.81, physicsClientId=client)
            pybullet.setTimeStep(STEP_SECONDS, physicsClientId=client)
            load(str(Path(pybullet_data.getDataPath(), "plane.urdf")))
            Path(folder, "robot.urdf").write_text(description, "ascii")
            yield pybullet, client, load(str(Path(folder, "robot.urdf")), (0, 0, 0.15))
        finally:
            pybullet.disconnect(client)


def _distance(x: Array, task: Mapping[str, float]) -> float:
    lengths, targets = list(task.values()), _targets(x).tolist()
    with _world(urdf(lengths[:6], lengths[6:])) as (bullet, client, robot):
        step = partial(bullet.stepSimulation, physicsClientId=client)
        move = partial(
            bullet.setJointMotorControl2,
            robot,
            controlMode=bullet.POSITION_CONTROL,
            physicsClientId=client,
        )
        for joint in range(N_JOINTS):
            move(joint, targetPosition=0, force=1)
        for _ in range(SETTLING_STEPS):
            step()
        drive = partial(move, positionGain=1 / 12, velocityGain=0.4, force=30, maxVelocity=7)
        clock = 0.0  # The published results depend on how this running sum rounds.
        for count in range(WALKING_STEPS):
            if count % STEPS_A_COMMAND == 0:
                for joint, target in enumerate(targets[int(SAMPLES * clock) % SAMPLES]):
                    drive(joint, targetPosition=target)
            step()
            clock += STEP_SECONDS
            place, turn = bullet.getBasePositionAndOrientation(robot, physicsClientId=client)
            tilt = max(map(abs, bullet.getEulerFromQuaternion(turn)))
            if abs(place[1]) > WIDEST_DRIFT or tilt > STEEPEST_TILT:
                break
    return place[0]


def hexapod() -> Problem:
    """The value is the distance walked forward, in metres.

    Each leg has six solution parameters: amplitude, phase and duty cycle of its hip, and
    then of its lift.
    """
    require("pybullet", "control", "the hexapod")
    task = {f"tibia_{leg}": Real(0.10, 0.18, unit="m") for leg in range(6)}
    task |= {f"femur_{leg}": Real(0.045, 0.125, unit="m") for leg in range(6)}
    return Problem(_distance, solution=[(0, 1)] * 36, task=task, direction="maximize")
