"""The wing of least drag that carries an aircraft, by OpenAeroStruct's vortex lattice.

A narrow, thin wing has less friction, but its sections stall and its spar is overloaded.
"""

from __future__ import annotations

from functools import cache
from typing import Any

import numpy as np

from benchmarks.outside.family import Family, Point, by_row, numbered, stacked
from pmto import Real

STRIPS, SPAN, VISCOSITY, CAP_AREA = 10, 14.0, 1.7e-5, 1.5e-3  # A spar cap's m² for a m of chord.
SPLINES = {
    "twist_cp": numbered("twist", 5, Real(2, 10, unit="°")),
    "chord_cp": numbered("chord", 5, Real(0.5, 2.2, unit="m")),
    "t_over_c_cp": numbered("thickness", 4, Real(0.08, 0.2)),
}


@cache
def _analysis() -> Any:
    import openmdao.api as om
    from openaerostruct.aerodynamics.aero_groups import AeroPoint
    from openaerostruct.geometry.geometry_group import Geometry

    # The left half, from the tip to the root.
    mesh = np.zeros((2, STRIPS + 1, 3))
    mesh[1, :, 0], mesh[:, :, 1] = 1, np.linspace(-SPAN / 2, 0, STRIPS + 1)
    surface = {"name": "wing", "mesh": mesh, "symmetry": True, "S_ref_type": "projected"}
    surface |= {"CL0": 0.0, "CD0": 0.0, "k_lam": 0.05, "c_max_t": 0.3}
    surface |= {"with_viscous": True, "with_wave": False}
    surface |= {spline: np.ones(len(names)) for spline, names in SPLINES.items()}
    problem = om.Problem(reports=False)
    flight = problem.model.add_subsystem("flight", om.IndepVarComp(), promotes=["*"])
    units = {"v": "m/s", "alpha": "deg", "Mach_number": None, "re": "1/m", "rho": "kg/m**3"}
    for name, unit in units.items():
        flight.add_output(name, 0.0, units=unit)
    problem.model.add_subsystem("wing", Geometry(surface=surface))
    problem.model.add_subsystem("air", AeroPoint(surfaces=[surface]), promotes_inputs=list(units))
    problem.model.connect("wing.mesh", ["air.wing.def_mesh", "air.aero_states.wing_def_mesh"])
    problem.model.connect("wing.t_over_c", "air.wing_perf.t_over_c")
    problem.setup(derivatives=False)
    return problem


@by_row
def simulate(x: Point, task: Point) -> Point:
    """Return the drag and the lift in N, and each strip's lift coefficient and stress in MPa."""
    problem, speed, density = _analysis(), task["speed"], task["density"]
    problem["v"], problem["rho"] = speed, density
    problem["re"], problem["Mach_number"] = density * speed / VISCOSITY, speed / 330
    for spline, names in SPLINES.items():
        problem[f"wing.{spline}"] = stacked(x, names)
    problem.run_model()
    lifts = problem["air.aero_states.wing_sec_forces"][0, :, 2]
    moments = (np.cumsum(np.cumsum(lifts)) - np.cumsum(lifts) / 2) * SPAN / 2 / STRIPS
    chords = problem["air.wing.chords"][1:]
    depths = chords * problem["wing.t_over_c"].ravel()
    force = density * speed**2 / 2 * problem["air.wing.S_ref"].item()
    return {
        "drag": force * problem["air.wing_perf.CD"].item(),
        "lift": 2 * lifts.sum(),
        "section_lift": problem["air.wing_perf.Cl"].copy(),
        "stress": moments / (depths * CAP_AREA * chords) / 1e6,
    }


FAMILY = Family(
    name="wing",
    needs="openaerostruct",
    solution={name: bounds for names in SPLINES.values() for name, bounds in names.items()},
    task={"speed": Real(58, 75, unit="m/s"), "density": Real(0.9, 1.2, unit="kg/m³")},
    targets={"weight": Real(14e3, 22e3, unit="N")},
    simulate=simulate,
    formulas=lambda values: {"carried": values["lift"] / values["weight"]},
    texts={
        "carried": "lift / weight",
        "worst_section_lift": "max(section_lift)",
        "worst_stress": "max(stress)",
    },
    objectives={"drag": "minimize"},
    limits={"carried": (1, None), "section_lift": (None, 0.65), "stress": (None, 70)},
)
