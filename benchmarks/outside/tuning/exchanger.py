"""The cheapest shell-and-tube cooler for a process liquid, by ht and fluids (Caleb Bell)."""

from __future__ import annotations

import numpy as np

from benchmarks.outside.cube import Columns
from benchmarks.outside.family import Family, Point, by_row
from pmto import Choice, Integer, Real

HOT, COLD = 95, 25  # °C at the inlets.
WALL, FOULING = 1.65e-3, 3e-4
# Density, heat capacity and conductivity, in SI units.
LIQUID, WATER, WATER_VISCOSITY = (850, 2300, 0.14), (995, 4180, 0.61), 8e-4


def _tube_side(x: Point, water: float) -> tuple[float, float]:
    """Return the film coefficient on the outer area, and the loss of pressure."""
    import fluids
    import ht

    density, capacity, conductivity = WATER
    bore = x["diameter"] / 1e3 - 2 * WALL
    speed = water / density / (x["tubes"] / x["passes"] * np.pi * bore**2 / 4)
    reynolds = density * speed * bore / WATER_VISCOSITY
    prandtl = capacity * WATER_VISCOSITY / conductivity
    nusselt = ht.Nu_conv_internal(reynolds, prandtl, Di=bore, x=x["length"])
    heads = x["passes"] * (fluids.friction_factor(reynolds) * x["length"] / bore + 4)
    return nusselt * conductivity / (x["diameter"] / 1e3), heads * density * speed**2 / 2


def _shell_side(x: Point, task: Point) -> tuple[float, float]:
    import ht

    density, capacity, conductivity = LIQUID
    outer, viscosity = x["diameter"] / 1e3, task["viscosity"] / 1e3
    pitch = 1.25 * outer
    shell = ht.DBundle_for_Ntubes_HEDH(x["tubes"], outer, pitch) + 0.015
    gap = x["baffle_spacing"] * shell
    reynolds = task["flow"] / (gap * shell * (1 - outer / pitch)) * outer / viscosity
    prandtl, rows = capacity * viscosity / conductivity, int(shell / pitch)
    nusselt = ht.Nu_Zukauskas_Bejan(reynolds, prandtl, rows, 0.866 * pitch, pitch)
    baffles = max(x["length"] / gap - 1, 0)
    loss = ht.dP_Kern(task["flow"], density, viscosity, shell, gap, pitch, outer, baffles)
    # Part of the flow leaks past the baffles and the bundle.
    return 0.6 * nusselt * conductivity / outer, loss


@by_row
def simulate(x: Point, task: Point) -> Point:
    """Return the liquid's outlet temperature in °C, and both losses of pressure in kPa."""
    import ht

    water = x["water_ratio"] * task["flow"]
    (inside, tube_loss), (outside, shell_loss) = _tube_side(x, water), _shell_side(x, task)
    area = x["tubes"] * np.pi * x["diameter"] / 1e3 * x["length"]
    conductance = area / (1 / inside + 1 / outside + FOULING)
    rate = task["flow"] * LIQUID[1]
    share = ht.temperature_effectiveness_TEMA_E(
        rate / (water * WATER[1]), conductance / rate, Ntp=int(x["passes"])
    )
    outlet = HOT - share * (HOT - COLD)
    return {"outlet": outlet, "tube_loss": tube_loss / 1e3, "shell_loss": shell_loss / 1e3}


def formulas(values: Columns) -> Columns:
    """The cost is in thousands a year: the purchase over five years, pumping, and water."""
    area = values["tubes"] * np.pi * values["diameter"] / 1e3 * values["length"]
    water = values["water_ratio"] * values["flow"]
    kilowatts = values["tube_loss"] * water / WATER[0]
    kilowatts = kilowatts + values["shell_loss"] * values["flow"] / LIQUID[0]
    return {"cost": (8 + 0.9 * area**0.8) / 5 + 1.2 * kilowatts + values["water_price"] * water}


FAMILY = Family(
    name="exchanger",
    needs="ht",
    solution={
        "tubes": Integer(40, 600, log=True),
        "passes": Choice([1, 2, 4]),
        "diameter": Choice([15.9, 19.05, 25.4]),
        "length": Real(2, 8, unit="m"),
        "baffle_spacing": Real(0.2, 1, unit="shell diameters"),
        "water_ratio": Real(0.5, 3, log=True),
    },
    task={
        "flow": Real(3, 15, log=True, unit="kg/s"),
        "viscosity": Real(0.5, 8, log=True, unit="mPa s"),
    },
    targets={"water_price": Real(0.1, 1, log=True)},
    simulate=simulate,
    formulas=formulas,
    texts={
        "area": "tubes * pi * diameter / 1e3 * length",
        "water": "water_ratio * flow",
        "kilowatts": f"tube_loss * water / {WATER[0]} + shell_loss * flow / {LIQUID[0]}",
        "cost": "(8 + 0.9 * area ** 0.8) / 5 + 1.2 * kilowatts + water_price * water",
    },
    objectives={"cost": "minimize"},
    limits={"outlet": (None, 48), "shell_loss": (None, 70)},
)
