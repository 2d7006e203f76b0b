"""The cheapest dispatch of the IEEE 14-bus network, by PYPOWER's power flow."""

from __future__ import annotations

from functools import cache, partial
from typing import Any

import numpy as np

from benchmarks.outside.cube import Columns
from benchmarks.outside.family import Family, Point, by_row, stacked
from pmto import Real

VOLTAGES = {f"voltage_{bus}": Real(1.0, 1.06, unit="pu") for bus in (1, 2, 3, 6, 8)}
POWERS = {f"power_{bus}": Real(0, 100, unit="MW") for bus in (2, 3, 6, 8)}
GENERATORS, SHUNT_BUS, WIND_BUS, BASE = [0, 1, 2, 5, 7], 8, 13, 100


@cache
def _network() -> tuple[Any, ...]:
    from pypower.api import case14, ext2int, makeB, makeYbus, ppoption
    from pypower.fdpf import fdpf

    case = ext2int(case14())
    buses, branches = case["bus"], case["branch"]
    admittance, sending, _ = makeYbus(BASE, buses, branches)
    options = ppoption(VERBOSE=0, PF_TOL=1e-11, PF_MAX_IT_FD=100)
    solve = partial(fdpf, admittance, ppopt=options)
    slopes = makeB(BASE, buses, branches, 2)
    demand = buses[:, 2] + 1j * buses[:, 3]
    return admittance, sending, branches[:, 0].astype(int), demand, slopes, solve


@by_row
def simulate(x: Point, task: Point) -> Point:
    """Return the slack generator's MW, and the voltages, reactive powers and line flows."""
    admittance, sending, senders, usual, slopes, solve = _network()
    given = -task["demand"] * usual
    given[WIND_BUS] += task["wind"]
    given[SHUNT_BUS] += 1j * x["compensation"]
    injected, start = given.copy(), np.ones(len(given), dtype=complex)
    injected[GENERATORS[1:]] += stacked(x, POWERS)
    start[GENERATORS] = stacked(x, VOLTAGES)
    loads = np.setdiff1d(np.arange(len(given)), GENERATORS)
    slack, held = np.split(np.array(GENERATORS), [1])
    voltage, solved, _ = solve(injected / BASE, start, *slopes, slack, held, loads)
    voltage = voltage if solved else np.full_like(voltage, np.nan)
    made = (BASE * voltage * np.conj(admittance @ voltage) - given)[GENERATORS]
    return {
        "slack": made[0].real,
        "load_voltage": abs(voltage[loads]),
        "reactive": abs(made.imag),
        "line_flow": BASE * abs(voltage[senders] * np.conj(sending @ voltage)),
    }


def formulas(values: Columns) -> Columns:
    slack, (second, *peakers) = values["slack"], stacked(values, POWERS).T
    coal = 20 * (abs(slack) + second) + 0.043 * slack**2 + 0.25 * second**2
    gas = sum(values["gas_price"] * power + 0.01 * power**2 for power in peakers)
    return {"cost": coal + gas}


FAMILY = Family(
    name="grid",
    needs="pypower",
    solution=VOLTAGES | POWERS | {"compensation": Real(-20, 20, unit="Mvar")},
    task={"demand": Real(0.8, 1.5), "wind": Real(0, 50, unit="MW")},
    targets={"gas_price": Real(25, 45, unit="1/MWh")},
    simulate=simulate,
    formulas=formulas,
    texts={
        "coal": "20 * (abs(slack) + power_2) + 0.043 * slack ** 2 + 0.25 * power_2 ** 2",
        "peakers": "[power_3, power_6, power_8]",
        "cost": "coal + sum(gas_price * peakers + 0.01 * peakers ** 2)",
        "worst_load_voltage": "min(load_voltage)",
        "worst_reactive": "max(reactive)",
        "worst_line_flow": "max(line_flow)",
    },
    objectives={"cost": "minimize"},
    limits={"load_voltage": (0.99, None), "reactive": (None, 70), "line_flow": (None, 110)},
)
