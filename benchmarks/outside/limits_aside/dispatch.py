"""The cheapest dispatch of the 30-bus network within its lines' ratings, by PYPOWER."""

from __future__ import annotations

from functools import cache
from typing import Any

import numpy as np

from benchmarks.outside.cube import Columns
from benchmarks.outside.family import Family, Point, by_row, listed, stacked
from pmto import Real

GENERATORS, CAPACITORS, WIND_BUS, BASE = (1, 2, 22, 27, 23, 13), (7, 8, 19, 21, 30), 15, 100
VOLTAGES = {f"voltage_{bus}": Real(1.0, 1.04, unit="pu") for bus in GENERATORS}
POWERS = {f"power_{bus}": Real(5, 50, unit="MW") for bus in GENERATORS[1:]}
COMPENSATIONS = {f"compensation_{bus}": Real(0, 20, unit="Mvar") for bus in CAPACITORS}
PRICES, STEEPNESS, COMPENSATION_PRICE = (3.0, 1.0, 1.5, 2.0, 2.0), 0.02, 0.01


@cache
def _network() -> tuple[Any, ...]:
    from pypower.api import case30, ext2int, makeB, makeYbus, ppoption
    from pypower.fdpf import fdpf

    case = ext2int(case30())
    buses, branches = case["bus"], case["branch"]
    admittance, sending, _ = makeYbus(BASE, buses, branches)
    slopes = makeB(BASE, buses, branches, 2)
    options = ppoption(VERBOSE=0, PF_TOL=1e-11, PF_MAX_IT_FD=100)

    def solve(power: Any, start: Any, *buses_by_kind: Any) -> Any:
        return fdpf(admittance, power, start, *slopes, *buses_by_kind, options)

    demand = buses[:, 2] + 1j * buses[:, 3]
    return admittance, sending, branches[:, 0].astype(int), branches[:, 5], demand, solve


@by_row
def simulate(x: Point, task: Point) -> Point:
    """Return the slack's MW, the loads' voltages, the generators' Mvar and the lines' % load."""
    admittance, sending, senders, ratings, usual, solve = _network()
    held, fixed = np.array(GENERATORS) - 1, -task["demand"] * usual
    fixed[WIND_BUS - 1] += task["wind"]
    fixed[np.array(CAPACITORS) - 1] += 1j * stacked(x, COMPENSATIONS)
    power, flat = fixed.copy(), np.ones_like(fixed)
    power[held[1:]] += stacked(x, POWERS)
    flat[held] = stacked(x, VOLTAGES)
    loads = np.delete(np.arange(len(fixed)), held)
    voltage, solved, _ = solve(power / BASE, flat, held[:1], held[1:], loads)
    if not solved:
        raise RuntimeError(f"the power flow has no solution at {x} and {task}")
    generated = (BASE * voltage * (admittance @ voltage).conj() - fixed)[held]
    return {
        "slack": generated[0].real,
        "voltage": abs(voltage[loads]),
        "reactive": generated.imag,
        "loading": 100 * BASE * abs(voltage[senders] * (sending @ voltage)) / ratings,
    }


def formulas(values: Columns) -> Columns:
    powers, slack = stacked(values, POWERS), values["slack"]
    own = powers * (PRICES + STEEPNESS * powers)
    compensation = COMPENSATION_PRICE * stacked(values, COMPENSATIONS) ** 2
    bought = slack * (values["price"] + STEEPNESS * slack)
    return {
        "cost": bought + own.sum(axis=1) + compensation.sum(axis=1),
        "excitation": abs(values["reactive"]),
    }


FAMILY = Family(
    name="dispatch",
    needs="pypower",
    solution=VOLTAGES | POWERS | COMPENSATIONS,
    task={"demand": Real(0.9, 1.2), "wind": Real(0, 30, unit="MW")},
    targets={"price": Real(1.5, 4, unit="1/MWh")},
    simulate=simulate,
    formulas=formulas,
    texts={
        "powers": listed(POWERS),
        "own": f"sum(powers * ({listed(PRICES)} + {STEEPNESS} * powers))",
        "compensation": f"{COMPENSATION_PRICE} * sum({listed(COMPENSATIONS)} ** 2)",
        "cost": f"slack * (price + {STEEPNESS} * slack) + own + compensation",
        "worst_voltage": "min(voltage)",
        "worst_excitation": "max(abs(reactive))",
        "worst_loading": "max(loading)",
    },
    objectives={"cost": "minimize"},
    limits={"voltage": (0.99, None), "excitation": (None, 35), "loading": (None, 100)},
)
