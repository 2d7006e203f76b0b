"""A six-legged robot as URDF text, from the lengths of its tibias and femurs."""

from __future__ import annotations

import math
from collections.abc import Iterator, Sequence

# Hip position, yaw offset and side of each leg, from the rear left round to the rear right.
LEGS = (
    (-0.13, 0.04, 0.3, 1),
    (-0.01, 0.08, 0.0, 1),
    (0.11, 0.04, -0.3, 1),
    (0.11, -0.04, 0.3, -1),
    (-0.01, -0.08, 0.0, -1),
    (-0.13, -0.04, -0.3, -1),
)
# The solver takes joints in the order declared, and another order moves results by centimetres.
DECLARED_ORDER = (2, 3, 0, 5, 1, 4)
COXA_LENGTH, FOOT_RADIUS = 0.06, 0.025
ALONG_THE_LINK = (math.pi / 2, 0, 0)

Vector = Sequence[float]


def _numbers(values: Vector) -> str:
    return " ".join(repr(float(value)) for value in values)


def _origin(xyz: Vector, rpy: Vector) -> str:
    return f'<origin xyz="{_numbers(xyz)}" rpy="{_numbers(rpy)}"/>'


def _collision(shape: str, centre: Vector, rpy: Vector) -> str:
    return f"<collision>{_origin(centre, rpy)}<geometry>{shape}</geometry></collision>"


def _link(
    name: str, mass: float, size: Vector, centre: Vector, rpy: Vector, *more: str
) -> Iterator[str]:
    a, b, c = (mass / 12 * side**2 for side in size)
    yield f'<link name="{name}">'
    yield f'<inertial>{_origin(centre, rpy)}<mass value="{mass}"/>'
    yield f'<inertia ixx="{b + c}" iyy="{a + c}" izz="{a + b}" ixy="0" ixz="0" iyz="0"/></inertial>'
    yield _collision(f'<box size="{_numbers(size)}"/>', centre, rpy)
    yield from more
    yield "</link>"


def _segment(
    name: str, mass: float, width: float, length: float, side: int, *more: str
) -> Iterator[str]:
    centre = (width / 2, side * length / 2, 0)
    return _link(name, mass, (width, width, length), centre, ALONG_THE_LINK, *more)


def _joint(parent: str, child: str, origin: str, axis: Vector, limit: float) -> Iterator[str]:
    yield f'<joint name="to_{child}" type="revolute">'
    yield f'<parent link="{parent}"/><child link="{child}"/>{origin}<axis xyz="{_numbers(axis)}"/>'
    yield f'<limit lower="{-limit}" upper="{limit}" effort="30" velocity="7"/>'
    yield "</joint>"


def _leg(index: int, tibia_length: float, femur_length: float) -> Iterator[str]:
    x, y, yaw, side = LEGS[index]
    coxa, femur, tibia = (f"{part}_{index}" for part in ("coxa", "femur", "tibia"))
    hip = _origin((x, y, 0), (0, 0, yaw))
    lift = _origin((0, side * COXA_LENGTH, 0), (0, 0, 0))
    knee = _origin((0, side * femur_length, 0), (-side * math.pi / 2, 0, 0))
    foot_centre = (FOOT_RADIUS / 2, side * (tibia_length - FOOT_RADIUS / 2), 0)
    foot = _collision(f'<sphere radius="{FOOT_RADIUS}"/>', foot_centre, ALONG_THE_LINK)
    yield from _joint("body", coxa, hip, (0, 0, 1), math.pi / 2)
    yield from _segment(coxa, 0.02, 0.02, COXA_LENGTH, side)
    yield from _joint(coxa, femur, lift, (side, 0, 0), math.pi / 4)
    yield from _segment(femur, 0.184, 0.02, femur_length, side)
    yield from _joint(femur, tibia, knee, (-side, 0, 0), math.pi / 4)
    yield from _segment(tibia, 0.04, 0.025, tibia_length, side, foot)


def urdf(tibias: Vector, femurs: Vector) -> str:
    """Joints are numbered hip, lift, knee for each leg of ``DECLARED_ORDER``."""
    lines = ['<?xml version="1.0"?>', '<robot name="hexapod">']
    lines += _link("body", 1.031, (0.24, 0.20, 0.04), (0, 0, 0), (0, 0, 0))
    for index in DECLARED_ORDER:
        lines += _leg(index, tibias[index], femurs[index])
    return "\n".join([*lines, "</robot>", ""])  # PyBullet cannot parse one very long line.
