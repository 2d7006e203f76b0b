"""Yaw angles that steer the wakes of six wind turbines, by FLORIS (NREL)."""

from __future__ import annotations

from functools import cache
from typing import Any

import numpy as np

from benchmarks.outside.cube import Columns
from benchmarks.outside.family import Family, stacked
from pmto import Real

YAWS = {f"yaw_{i}": Real(-30, 30, unit="deg") for i in range(1, 7)}
ROTOR, HUB_HEIGHT = 126.0, 90.0


@cache
def _farm() -> Any:
    from floris import FlorisModel

    farm = FlorisModel("defaults")
    row, place = np.divmod(np.arange(len(YAWS)), 3)
    farm.set(layout_x=5 * ROTOR * place, layout_y=3 * ROTOR * row, reference_wind_height=HUB_HEIGHT)
    return farm


def simulate(x: Columns, task: Columns) -> Columns:
    """Return each turbine's megawatts."""
    farm = _farm()
    farm.reset_operation()
    farm.set(
        yaw_angles=stacked(x, YAWS),
        wind_directions=np.array(task["direction"]),
        wind_speeds=np.array(task["speed"]),
        turbulence_intensities=np.array(task["turbulence"]),
    )
    farm.run()
    return {"powers": farm.get_turbine_powers() / 1e6}


def formulas(values: Columns) -> Columns:
    return {"power": values["powers"].sum(axis=1)}


FAMILY = Family(
    name="wake",
    needs="floris",
    solution=YAWS,
    task={
        "direction": Real(260, 280, unit="deg"),
        "speed": Real(6, 10, unit="m/s"),
        "turbulence": Real(0.04, 0.1),
    },
    simulate=simulate,
    formulas=formulas,
    texts={"power": "sum(powers)"},
    objectives={"power": "maximize"},
)
