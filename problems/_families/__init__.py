"""The built-in problems, which ``_catalogue`` lists by name.

It may import ``problems._definition`` and the layers below it.
"""

from pmto.problems._families.archery import archery
from pmto.problems._families.arm import arm_3, arm_10
from pmto.problems._families.beam import beam
from pmto.problems._families.cartpole import cartpole
from pmto.problems._families.centroids import centroids
from pmto.problems._families.competitions import CEC17, WCCI20, cec17, planar_arm, ten_task, wcci20
from pmto.problems._families.crane import crane_1, crane_2
from pmto.problems._families.fronts import LAYOUTS, SETS, rotated, unrotated
from pmto.problems._families.hexapod import hexapod
from pmto.problems._families.moving_fronts import moving_front
from pmto.problems._families.robust import ROBUST
from pmto.problems._families.synthetic import (
    BOWLS,
    PUBLISHED_GRIEWANK,
    branin,
    hartmann,
    moved_bowl,
)
from pmto.problems._families.uav import uav

__all__ = [
    "BOWLS",
    "CEC17",
    "LAYOUTS",
    "PUBLISHED_GRIEWANK",
    "ROBUST",
    "SETS",
    "WCCI20",
    "archery",
    "arm_10",
    "arm_3",
    "beam",
    "branin",
    "cartpole",
    "cec17",
    "centroids",
    "crane_1",
    "crane_2",
    "hartmann",
    "hexapod",
    "moved_bowl",
    "moving_front",
    "planar_arm",
    "rotated",
    "ten_task",
    "uav",
    "unrotated",
    "wcci20",
]
