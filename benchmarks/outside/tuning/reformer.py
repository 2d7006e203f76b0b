"""A reformer of biogas that trades hydrogen for the energy it takes, by Cantera."""

from __future__ import annotations

from functools import cache
from typing import Any

import numpy as np

from benchmarks.outside.cube import Columns
from benchmarks.outside.family import Family, Point, by_row
from pmto import Real

SPECIES = ("H2", "CO", "CO2", "H2O", "O2", "CH4")
AMBIENT, SHIFT, BAR = 300.0, 520.0, 1e5
GAS_CONSTANT, BOILING, OXYGEN_WORK = 8.314e-3, 44.0, 30.0  # kJ for each mole.
RECOVERED_SHARE = 0.6


@cache
def _gas(names: tuple[str, ...]) -> Any:
    import cantera

    species = [each for each in cantera.Species.list_from_file("gri30.yaml") if each.name in names]
    return cantera.Solution(thermo="ideal-gas", species=species)


def _enthalpy(moles: Point, temperature: float) -> float:
    gas = _gas(SPECIES)
    gas.TPX = temperature, BAR, moles
    return gas.enthalpy_mole / 1e6 * sum(moles.values())


def _equilibrium(moles: Point, temperature: float, pressure: float) -> dict[str, float]:
    """Only the species that ``moles`` names may form."""
    gas = _gas(tuple(name for name in SPECIES if name in moles))
    gas.TPX = temperature, BAR * pressure, moles
    mass = gas.mean_molecular_weight * sum(moles.values())
    gas.equilibrate("TP")
    return dict(zip(gas.species_names, gas.X * mass / gas.mean_molecular_weight, strict=True))


@by_row
def simulate(x: Point, task: Point) -> Point:
    """For a mole of methane, return the moles of hydrogen, and the heat and work in kJ."""
    carbon_dioxide = task["co2_share"] / (1 - task["co2_share"])
    feed = dict.fromkeys(SPECIES, 0.0)
    feed |= {"CH4": 1.0, "CO2": carbon_dioxide, "H2O": x["steam"], "O2": x["oxygen"]}
    hot = _equilibrium(feed, x["temperature"], x["pressure"])
    # The shift catalyst leaves methane as it is.
    shifted = _equilibrium({name: hot[name] for name in SPECIES[:4]}, SHIFT, x["pressure"])
    leaving = _enthalpy(hot, x["temperature"])
    heating = leaving - _enthalpy(feed, AMBIENT) + BOILING * x["steam"]
    heating += task["wall_loss"] * (x["temperature"] / 1000) ** 4
    recovered = RECOVERED_SHARE * (leaving - _enthalpy(hot, AMBIENT))
    squeezed = (1 + carbon_dioxide + x["oxygen"]) * np.log(x["pressure"])
    squeezed += shifted["H2"] * max(np.log(task["delivery"] / x["pressure"]), 0)
    work = GAS_CONSTANT * AMBIENT * squeezed / 0.6 + OXYGEN_WORK * x["oxygen"]
    return {"hydrogen": shifted["H2"], "heat": max(heating - recovered, 0), "work": work}


def formulas(values: Columns) -> Columns:
    """``work_price`` is the price of electricity, in units of that of heat."""
    bought = values["heat"] + values["work_price"] * values["work"]
    return {"energy": bought / values["hydrogen"]}


FAMILY = Family(
    name="reformer",
    needs="cantera",
    solution={
        "temperature": Real(900, 1250, unit="K"),
        "pressure": Real(2, 30, log=True, unit="bar"),
        "steam": Real(1, 5, unit="mol/mol"),
        "oxygen": Real(0, 0.7, unit="mol/mol"),
    },
    task={
        "co2_share": Real(0, 0.45),
        "wall_loss": Real(3, 100, log=True, unit="kJ/mol at 1000 K"),
        "delivery": Real(5, 100, log=True, unit="bar"),
    },
    targets={"work_price": Real(0.7, 5, log=True)},
    simulate=simulate,
    formulas=formulas,
    texts={"energy": "(heat + work_price * work) / hydrogen"},
    objectives={"hydrogen": "maximize", "energy": "minimize"},
)
