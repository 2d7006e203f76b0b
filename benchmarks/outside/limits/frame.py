"""The lightest steel frame of four storeys under floor loads and wind, by PyNite.

Its joints are rigid, so a member that is made stiffer draws moment from its neighbours.
"""

from __future__ import annotations

from itertools import product
from typing import Any

import numpy as np

from benchmarks.outside.cube import Array, Columns
from benchmarks.outside.family import Family, Point, by_row, listed, numbered, stacked
from pmto import Real

STOREYS, HEIGHT, MODULUS, DENSITY = 4, 3500.0, 210e3, 7.85e-6  # In N, mm and kg.
FLANGE_WIDTH, WEB_SLENDERNESS, SIDES, LOADS = 200, 40, ("windward", "leeward"), "Combo 1"
DEPTHS, FLANGES = (
    {kind: numbered(f"{kind}_{size}", STOREYS, bounds) for kind in ("column", "beam")}
    for size, bounds in (("depth", Real(200, 650, unit="mm")), ("flange", Real(6, 28, unit="mm")))
)


def _area(values: Point, kind: str) -> Array:
    depth, flange = stacked(values, DEPTHS[kind]), stacked(values, FLANGES[kind])
    return 2 * FLANGE_WIDTH * flange + depth**2 / WEB_SLENDERNESS


def _section(x: Point, kind: str) -> tuple[Array, Array, Array]:
    """Return each storey's area, second moment and section modulus, of a thin-walled I."""
    depth, flange = stacked(x, DEPTHS[kind]), stacked(x, FLANGES[kind])
    second_moment = FLANGE_WIDTH * flange * depth**2 / 2 + depth**4 / (12 * WEB_SLENDERNESS)
    return _area(x, kind), second_moment, 2 * second_moment / (depth + flange)


def analysed(x: Point, task: Point) -> Any:
    from Pynite import FEModel3D

    model = FEModel3D()
    model.add_material("steel", MODULUS, MODULUS / 2.6, 0.3, DENSITY)
    for floor, (across, side) in product(range(STOREYS + 1), enumerate(SIDES)):
        node = model.add_node(f"{side} {floor}", 1e3 * task["span"] * across, HEIGHT * floor, 0)
        model.def_support(node, not floor, not floor, True, True, True, not floor)
    for kind in DEPTHS:
        for i, (area, second_moment, _) in enumerate(zip(*_section(x, kind), strict=True)):
            model.add_section(f"{kind} {i}", area, *[second_moment] * 3)
    for i in range(STOREYS):
        tops = [f"{side} {i + 1}" for side in SIDES]
        for side, top in zip(SIDES, tops, strict=True):
            model.add_member(f"{side} {i}", f"{side} {i}", top, "steel", f"column {i}")
        beam = model.add_member(f"beam {i}", *tops, "steel", f"beam {i}")
        model.add_member_dist_load(beam, "FY", -task["floor_load"], -task["floor_load"])
        model.add_node_load(tops[0], "FX", 1e3 * task["wind"])
    model.analyze_linear(check_stability=False, sparse=False)
    return model


@by_row
def simulate(x: Point, task: Point) -> Point:
    """Return stresses in MPa at the columns' ends and the beams' ends and middles, and drifts."""
    model, columns, beams = analysed(x, task), [], []
    (area, _, column_modulus), beam_modulus = _section(x, "column"), _section(x, "beam")[2]
    free_moment = task["floor_load"] * (1e3 * task["span"]) ** 2 / 8
    for i in range(STOREYS):
        for side in SIDES:
            forces = abs(model.members[f"{side} {i}"].f(LOADS).ravel())
            columns.extend(forces[0] / area[i] + forces[[5, 11]] / column_modulus[i])
        left, right = model.members[f"beam {i}"].f(LOADS).ravel()[[5, 11]] * (-1, 1)
        beams.extend(np.array([left, (left + right) / 2 + free_moment, right]) / beam_modulus[i])
    sway = [model.nodes[f"{SIDES[0]} {floor}"].DX[LOADS] for floor in range(STOREYS + 1)]
    return {"column_stress": columns, "bending": beams, "drift": np.diff(sway)}


def formulas(values: Columns) -> Columns:
    columns, beams = (_area(values, kind).sum(axis=1) for kind in DEPTHS)
    return {
        "mass": DENSITY * (2 * HEIGHT * columns + 1e3 * values["span"] * beams),
        "beam_stress": abs(values["bending"]),
    }


FAMILY = Family(
    name="frame",
    needs="Pynite",
    solution=DEPTHS["column"] | FLANGES["column"] | DEPTHS["beam"] | FLANGES["beam"],
    task={
        "floor_load": Real(25, 60, unit="kN/m"),
        "wind": Real(20, 55, unit="kN"),
        "span": Real(6, 9, unit="m"),
    },
    simulate=simulate,
    formulas=formulas,
    texts={
        f"{kind}_areas": f"{2 * FLANGE_WIDTH} * {listed(FLANGES[kind])}"
        f" + {listed(DEPTHS[kind])} ** 2 / {WEB_SLENDERNESS}"
        for kind in DEPTHS
    }
    | {
        "mass": f"{DENSITY} * ({2 * HEIGHT} * sum(column_areas) + 1e3 * span * sum(beam_areas))",
        "worst_column_stress": "max(column_stress)",
        "worst_beam_stress": "max(abs(bending))",
        "worst_drift": "max(drift)",
    },
    objectives={"mass": "minimize"},
    limits={"column_stress": (None, 235), "beam_stress": (None, 235), "drift": (None, 10)},
)
