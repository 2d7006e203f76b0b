"""The fastest charge of a lithium-ion cell in ten steps of constant current, by PyBaMM.

The model is the single-particle one with electrolyte and a lumped temperature, on the Chen2020
parameters. Heat from the early steps lets the later ones go faster before lithium plates.
"""

from __future__ import annotations

import os
from functools import cache
from typing import Any

import numpy as np

from benchmarks.outside.cube import Columns
from benchmarks.outside.family import Family, Point, by_row, listed, stacked
from pmto import Real

STEPS, CAPACITY, EMPTY, KELVIN = 10, 5.0, 0.1, 273.15
RATES = {
    f"rate_{i + 1}": Real(round(top / 4.5, 2), top, log=True, unit="C")
    for i, top in enumerate([2.2, 2.0, 1.8, 1.7, 1.6, 1.5, 1.4, 1.4, 1.3, 1.3])
}
READINGS = {
    "anode": "Negative electrode surface potential difference at separator interface [V]",
    "temperature": "Volume-averaged cell temperature [C]",
    "voltage": "Voltage [V]",
}


@cache
def _cell() -> tuple[Any, Any]:
    os.environ["PYBAMM_DISABLE_TELEMETRY"] = "true"
    import pybamm

    values = pybamm.ParameterValues("Chen2020")
    values.set_initial_state(EMPTY)
    ambient = pybamm.InputParameter("ambient") + KELVIN
    values.update(
        {
            "Current function [A]": -CAPACITY * pybamm.InputParameter("rate"),
            "Ambient temperature [K]": ambient,
            "Initial temperature [K]": ambient,
            "Total heat transfer coefficient [W.m-2.K-1]": pybamm.InputParameter("cooling"),
        }
    )
    options = {"thermal": "lumped", "particle": "quartic profile", "heat of mixing": "false"}
    model = pybamm.lithium_ion.SPMe(options)
    model.events = []  # A broken limit is a result, and must not end the charge.
    points = model.default_var_pts | {"x_n": 6, "x_s": 3, "x_p": 6}
    simulation = pybamm.Simulation(model, parameter_values=values, var_pts=points)
    simulation.build()
    solver = pybamm.IDAKLUSolver(rtol=1e-6, atol=1e-6, output_variables=list(READINGS.values()))
    return simulation.built_model, solver


@by_row
def simulate(x: Point, task: Point) -> Point:
    """Return the anode's potential in mV, the temperature and the voltage as each step ends."""
    (model, solver), state, ends = _cell(), None, []
    for rate in stacked(x, RATES):
        seconds = 3600 * task["charge"] / STEPS / rate
        inputs = {"rate": rate, "ambient": task["ambient"], "cooling": task["cooling"]}
        times = np.array([0, seconds])
        state = solver.step(state, model, seconds, inputs=inputs, t_interp=times, save=False)
        ends.append([state[reading].entries[-1] for reading in READINGS.values()])
    return dict(zip(READINGS, np.transpose(ends) * [[1e3], [1], [1]], strict=True))


def formulas(values: Columns) -> Columns:
    return {"minutes": 60 * values["charge"] * (1 / stacked(values, RATES)).mean(axis=1)}


FAMILY = Family(
    name="charging",
    needs="pybamm",
    solution=RATES,
    task={
        "ambient": Real(15, 32, unit="°C"),
        "cooling": Real(10, 40, unit="W/m²K"),
        "charge": Real(0.5, 0.7),
    },
    simulate=simulate,
    formulas=formulas,
    texts={
        "minutes": f"60 * charge * mean(1 / {listed(RATES)})",
        "worst_anode": "min(anode)",
        "worst_temperature": "max(temperature)",
        "worst_voltage": "max(voltage)",
    },
    objectives={"minutes": "minimize"},
    limits={"anode": (10, None), "temperature": (None, 40), "voltage": (None, 4.18)},
)
