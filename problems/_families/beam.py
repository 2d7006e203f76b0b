"""A steel cantilever with a load at its tip."""

from __future__ import annotations

from pmto.problems._definition import Problem
from pmto.problems._families.synthetic import Columns
from pmto.problems._spaces import Array, Real

DENSITY, MODULUS = 7850e-9, 210_000.0  # kg/mm³ and MPa


def _outputs(x: Columns, task: Columns) -> dict[str, Array]:
    width, height, force, span = x["width"], x["height"], 1000 * task["load"], 1000 * task["span"]
    return {
        "mass": DENSITY * width * height * span,
        "stress": 6 * force * span / (width * height**2),
        "deflection": 4 * force * span**3 / (MODULUS * width * height**3),
    }


def beam() -> Problem:
    """The least mass within 250 MPa and 15 mm; stress governs short beams, and deflection long."""
    return Problem(
        _outputs,
        solution={"width": Real(10, 60, unit="mm"), "height": Real(40, 250, unit="mm")},
        task={"load": Real(2, 20, unit="kN"), "span": Real(0.6, 2.5, unit="m")},
        objective="mass",
        constraints={"stress": (None, 250), "deflection": (None, 15)},
        known_constraints="height <= 5 * width",
        vectorized=True,
    )
