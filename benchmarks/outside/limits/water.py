"""The cheapest pipes for a town's looped water mains, by EPANET through WNTR.

Five streets run uphill from one trunk, and a second trunk joins their ends. The network must
serve the peak hour, and a fire at its far corner.
"""

from __future__ import annotations

import os
import tempfile
from functools import cache
from pathlib import Path
from typing import Any

import numpy as np

from benchmarks.outside.cube import Columns
from benchmarks.outside.family import Family, Point, by_row, listed, numbered, stacked
from pmto import Real

STREETS, BLOCKS, LENGTH, PRICE, SHARE_IN_FIRE = 5, 4, 400, 0.02, 0.5
JUNCTIONS = np.arange(1, STREETS * BLOCKS + 1).reshape(BLOCKS, STREETS)
SOURCE = JUNCTIONS.size + 1
ELEVATIONS = (4 * np.arange(BLOCKS)[:, None] + [0, 2, 5, 1, 3]).ravel()
SHARES = np.resize([3, 5, 2, 6, 4, 3, 7], JUNCTIONS.size)
TRUNKS = [(SOURCE, 1), *((j, j + 1) for j in JUNCTIONS[0, :-1])]
BRANCHES = [(j, j + STREETS) for j in JUNCTIONS[:-1].flat]
BRANCHES += [(j, j + 1) for j in JUNCTIONS[-1, :-1]]
DIAMETERS = numbered("trunk", len(TRUNKS), Real(200, 500, log=True, unit="mm"))
DIAMETERS |= numbered("branch", len(BRANCHES), Real(80, 350, log=True, unit="mm"))
# The codes of EPANET's toolkit.
DIAMETER, ROUGHNESS, VELOCITY, ELEVATION, DEMAND, PRESSURE, FRESH_FLOWS = 0, 2, 9, 0, 1, 11, 10


@cache
def _network() -> Any:
    from wntr.epanet.toolkit import ENepanet

    pipes = enumerate(TRUNKS + BRANCHES)
    lines = ["[JUNCTIONS]", *(f"{j} {z} 1" for j, z in enumerate(ELEVATIONS, 1))]
    lines += ["[RESERVOIRS]", f"{SOURCE} 50"]
    lines += ["[PIPES]", *(f"{i} {start} {end} {LENGTH} 200 100" for i, (start, end) in pipes)]
    lines += ["[OPTIONS]", "Units LPS", "Headloss H-W", "Flowchange 1e-6", "[END]"]
    network = ENepanet()
    with tempfile.TemporaryDirectory(ignore_cleanup_errors=True) as folder:
        (path := Path(folder, "town.inp")).write_text("\n".join(lines))
        network.ENopen(str(path), os.devnull, "")
    network.ENopenH()
    return network


def _pressures(network: Any, demands: Any) -> list[float]:
    for junction, demand in enumerate(demands, 1):
        network.ENsetnodevalue(junction, DEMAND, demand)
    network.ENinitH(FRESH_FLOWS)
    network.ENrunH()
    return [network.ENgetnodevalue(j, PRESSURE) for j in range(1, SOURCE)]


@by_row
def simulate(x: Point, task: Point) -> Point:
    """Return the junctions' pressures in m at the peak and in a fire, and the peak's speeds."""
    network, demands = _network(), task["demand"] * SHARES / SHARES.sum()
    network.ENsetnodevalue(SOURCE, ELEVATION, task["head"])
    for pipe, diameter in enumerate(stacked(x, DIAMETERS), 1):
        network.ENsetlinkvalue(pipe, DIAMETER, diameter)
        network.ENsetlinkvalue(pipe, ROUGHNESS, task["smoothness"])
    in_fire = SHARE_IN_FIRE * demands
    in_fire[-1] += task["fire_flow"]
    return {
        "fire_pressure": _pressures(network, in_fire),
        "pressure": _pressures(network, demands),
        "speed": [network.ENgetlinkvalue(i + 1, VELOCITY) for i in range(len(DIAMETERS))],
    }


def formulas(values: Columns) -> Columns:
    return {"cost": PRICE * (stacked(values, DIAMETERS) ** 1.5).sum(axis=1)}


FAMILY = Family(
    name="water",
    needs="wntr",
    solution=DIAMETERS,
    task={
        "demand": Real(80, 180, unit="l/s"),
        "fire_flow": Real(25, 60, unit="l/s"),
        "head": Real(55, 70, unit="m"),
        "smoothness": Real(100, 140),
    },
    simulate=simulate,
    formulas=formulas,
    texts={
        "cost": f"{PRICE} * sum({listed(DIAMETERS)} ** 1.5)",
        "worst_pressure": "min(pressure)",
        "worst_fire_pressure": "min(fire_pressure)",
        "worst_speed": "max(speed)",
    },
    objectives={"cost": "minimize"},
    limits={"pressure": (28, None), "fire_pressure": (14, None), "speed": (None, 1.5)},
)
