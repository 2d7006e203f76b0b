"""Torques that swing a three-joint arm's load to a point, by MuJoCo (Google DeepMind)."""

from __future__ import annotations

from functools import cache
from typing import Any

import numpy as np

from benchmarks.outside.cube import Columns
from benchmarks.outside.family import Family, Point, by_row, listed, stacked
from pmto import Real

STRENGTHS = {"shoulder": 12, "elbow": 6, "wrist": 2}
PHASES, STEPS, COARSE_STEPS = 4, 25, 3
TORQUES = {
    f"{joint}_{phase + 1}": Real(-most, most, unit="N m")
    for phase in range(PHASES)
    for joint, most in STRENGTHS.items()
}


@cache
def _arm() -> tuple[Any, Any]:
    import mujoco

    chain = '<body name="load" pos="0 0 -0.3"><geom size="0.04" contype="0"/></body>'
    for joint in reversed(STRENGTHS):
        chain = f"""
            <body pos="0 0 {0 if joint == "shoulder" else -0.3}">
              <joint name="{joint}" axis="0 1 0" damping="0.3" armature="0.02"/>
              <geom type="capsule" fromto="0 0 0 0 0 -0.3" size="0.03" contype="0"/>
              {chain}
            </body>"""
    motors = "".join(f'<motor joint="{joint}"/>' for joint in STRENGTHS)
    model = mujoco.MjModel.from_xml_string(
        f"""<mujoco>
              <option timestep="0.005"/>
              <worldbody>{chain}</worldbody>
              <actuator>{motors}</actuator>
            </mujoco>"""
    )
    return model, mujoco.MjData(model)


@by_row
def simulate(x: Point, task: Point, coarse: bool = False) -> Point:
    """Return where the load is after half a second, in metres from the shoulder."""
    import mujoco

    model, state = _arm()
    steps = COARSE_STEPS if coarse else STEPS
    model.opt.timestep = 0.005 * STEPS / steps
    mujoco.mj_resetData(model, state)
    model.body("load").mass = task["mass"]
    for torques in stacked(x, TORQUES).reshape(PHASES, -1):
        state.ctrl = torques
        mujoco.mj_step(model, state, steps)
    mujoco.mj_kinematics(model, state)
    across, _, height = state.body("load").xpos
    return {"across": across, "height": height}


def formulas(values: Columns) -> Columns:
    miss = np.hypot(
        values["across"] - values["goal_across"], values["height"] - values["goal_height"]
    )
    shares = stacked(values, TORQUES) / [torque.high for torque in TORQUES.values()]
    return {"cost": miss + 0.05 * (shares**2).mean(axis=1)}


FAMILY = Family(
    name="reach",
    needs="mujoco",
    solution=TORQUES,
    task={"mass": Real(0.1, 0.8, unit="kg")},
    targets={"goal_across": Real(-0.5, 0.5, unit="m"), "goal_height": Real(-0.8, -0.45, unit="m")},
    simulate=simulate,
    has_coarse=True,
    formulas=formulas,
    texts={
        "shares": f"{listed(TORQUES)} / {listed(torque.high for torque in TORQUES.values())}",
        "cost": "hypot(across - goal_across, height - goal_height) + 0.05 * mean(shares ** 2)",
    },
    objectives={"cost": "minimize"},
)
