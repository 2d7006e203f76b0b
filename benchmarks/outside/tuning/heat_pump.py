"""A two-stage CO2 cooling cycle with a flash tank, by CoolProp (Bell and others)."""

from __future__ import annotations

from functools import cache
from typing import Any

import numpy as np

from benchmarks.outside.cube import Columns
from benchmarks.outside.family import Family, Point, by_row
from pmto import Real

KELVIN, BAR = 273.15, 1e5


@cache
def _fluid() -> Any:
    import CoolProp

    return CoolProp.AbstractState("HEOS", "CO2")


def _state(inputs: str, first: float, second: float) -> Any:
    import CoolProp

    fluid = _fluid()
    fluid.update(getattr(CoolProp, f"{inputs}_INPUTS"), first, second)
    return fluid


def _compression(inlet: Any, pressure: float) -> float:
    """Return the work in J/kg, with an efficiency that falls with the pressure ratio."""
    enthalpy, efficiency = inlet.hmass(), 0.85 - 0.04 * pressure / inlet.p()
    return (_state("PSmass", pressure, inlet.smass()).hmass() - enthalpy) / efficiency


@by_row
def simulate(x: Point, task: Point) -> Point:
    """Return the cooling and the work, in J for each kg that passes the gas cooler."""
    high, middle = BAR * x["high_pressure"], BAR * x["tank_pressure"]
    boiling = KELVIN + task["cold_room"] - 4 / x["superheat"]
    cooled = _state("PT", high, KELVIN + task["outdoor"] + 2.5 / x["fan"]).hmass()
    liquid, vapour = (_state("PQ", middle, quality).hmass() for quality in (0, 1))
    flash = np.clip((cooled - liquid) / (vapour - liquid), 0, 0.98)
    suction = _state("PT", _state("QT", 1, boiling).p(), boiling + x["superheat"])
    cooling = (1 - flash) * (suction.hmass() - liquid)
    main = (1 - flash) * _compression(suction, high)
    parallel = flash * _compression(_state("PQ", middle, 1), high)
    return {"cooling": cooling, "work": main + parallel}


def formulas(values: Columns) -> Columns:
    return {"cop": values["cooling"] / (values["work"] + 8e3 * values["fan"] ** 3)}


FAMILY = Family(
    name="heat-pump",
    needs="CoolProp",
    solution={
        "high_pressure": Real(75, 130, unit="bar"),
        "tank_pressure": Real(36, 68, unit="bar"),
        "superheat": Real(1, 20, unit="K"),
        "fan": Real(0.2, 1),
    },
    task={"outdoor": Real(26, 42, unit="°C"), "cold_room": Real(-30, -2, unit="°C")},
    simulate=simulate,
    formulas=formulas,
    texts={"cop": "cooling / (work + 8e3 * fan ** 3)"},
    objectives={"cop": "maximize"},
)
