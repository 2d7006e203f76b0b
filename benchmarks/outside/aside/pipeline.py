"""A gas pipeline with compressor stations, by fluids (Caleb Bell).

A pipe that cannot carry the flow from one station to the next is a failed run.
"""

from __future__ import annotations

import numpy as np
from scipy import optimize

from benchmarks.outside.cube import Columns
from benchmarks.outside.family import Family, Point, by_row, listed
from pmto import Choice, Integer, Real

GAS_CONSTANT, VISCOSITY, ROUGHNESS, BAR, INCH = 0.9 * 480, 1.2e-5, 2e-5, 1e5, 0.0254
GROUND, WELL_PRESSURE = 285, 50
STEELS = {"X52": (360e6, 1.0), "X65": (450e6, 1.15), "X80": (555e6, 1.5)}  # Strength and price.
THINNEST = 0.009


@by_row
def simulate(x: Point, task: Point) -> Point:
    """Return the pressure in bar at the end of a leg, and all compressors' MW."""
    import fluids

    bore, start = INCH * x["diameter"], BAR * x["pressure"]
    temperature = (273.15 + x["cooled_to"] + GROUND) / 2
    friction = fluids.friction_factor(
        4 * task["flow"] / (np.pi * bore * VISCOSITY), ROUGHNESS / bore
    )
    leg = {"rho": start / GAS_CONSTANT / temperature, "fd": friction, "D": bore, "P1": start}
    leg["L"] = 1e3 * task["length"] / x["stations"]
    # In a long pipe, fluids' formula for the choking pressure underflows.
    choked = start / np.sqrt(friction * leg["L"] / bore)
    if task["flow"] >= fluids.isothermal_gas(**leg, P2=choked):
        return {"arrival": np.nan, "power": np.nan}
    end = optimize.brentq(
        lambda end: fluids.isothermal_gas(**leg, P2=end) - task["flow"],
        choked,
        start * (1 - 1e-12),
    )
    first, later = (
        fluids.isentropic_work_compression(GROUND, 1.3, 0.9, P1=suction, P2=start, eta=0.8)
        for suction in (BAR * WELL_PRESSURE, end)
    )
    moles = task["flow"] / 0.0173
    return {"arrival": end / BAR, "power": moles * (first + x["stations"] * later) / 1e6}


def formulas(values: Columns) -> Columns:
    """The cost is in thousands a year for each km."""
    strength, price = np.transpose([STEELS[steel] for steel in values["steel"]])
    bore = INCH * values["diameter"]
    wall = np.maximum(BAR * values["pressure"] * bore / (2 * 0.72 * strength), THINNEST)
    pipe = 1.5 * price * 7850 * np.pi * bore * wall + 600 * bore
    coolers = 400 * values["flow"] / (values["cooled_to"] - 15)
    plant = (values["stations"] + 1) * (8e3 + coolers) + 1500 * values["power"]
    fuel = 8.76 * values["energy_price"] * values["power"]
    return {"cost": 0.1 * pipe + (0.13 * plant + fuel) / values["length"]}


FAMILY = Family(
    name="pipeline",
    needs="fluids",
    solution={
        "stations": Integer(1, 8),
        "steel": Choice(list(STEELS)),
        "diameter": Real(14, 44, unit="in"),
        "pressure": Real(55, 130, unit="bar"),
        "cooled_to": Real(20, 60, unit="°C"),
    },
    task={"flow": Real(50, 300, log=True, unit="kg/s"), "length": Real(200, 900, unit="km")},
    targets={"energy_price": Real(20, 150, log=True, unit="1/MWh")},
    simulate=simulate,
    formulas=formulas,
    texts={
        "grade": listed(f"steel == {steel!r}" for steel in STEELS),
        "strength": f"dot(grade, {listed(strength for strength, _ in STEELS.values())})",
        "price": f"dot(grade, {listed(price for _, price in STEELS.values())})",
        "bore": f"{INCH} * diameter",
        "wall": f"max({BAR} * pressure * bore / (2 * 0.72 * strength), {THINNEST})",
        "pipe": "1.5 * price * 7850 * pi * bore * wall + 600 * bore",
        "plant": "(stations + 1) * (8e3 + 400 * flow / (cooled_to - 15)) + 1500 * power",
        "cost": "0.1 * pipe + (0.13 * plant + 8.76 * energy_price * power) / length",
    },
    objectives={"cost": "minimize"},
    can_fail=True,
)
