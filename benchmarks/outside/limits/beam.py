"""The lightest stepped steel cantilever for a load at its tip, in closed form."""

from __future__ import annotations

import numpy as np

from benchmarks.outside.cube import Columns
from benchmarks.outside.family import Family, listed, numbered, stacked
from pmto import Real

SECTIONS, MODULUS, DENSITY, SPAN_OVER_SAG = 10, 200e9, 7850, 150
WIDTHS = numbered("width", SECTIONS, Real(0.04, 0.12, unit="m"))
HEIGHTS = numbered("height", SECTIONS, Real(0.08, 0.5, unit="m"))


def simulate(x: Columns, task: Columns) -> Columns:
    """Return each section's stress, from the root on, and the tip's sag, over what is allowed."""
    width, height = stacked(x, WIDTHS), stacked(x, HEIGHTS)
    load, length, strength = (task[name][:, None] for name in ("load", "length", "strength"))
    to_tip = length * np.linspace(1, 0, SECTIONS + 1)
    rigidity = MODULUS * width * height**3 / 12
    sags = -load * np.diff(to_tip**3) / (3 * rigidity)
    return {
        "stress": 6 * load * to_tip[:, :-1] / (width * height**2) / strength,
        "sag": SPAN_OVER_SAG * sags.sum(axis=1) / task["length"],
    }


def formulas(values: Columns) -> Columns:
    areas = stacked(values, WIDTHS) * stacked(values, HEIGHTS)
    return {"mass": DENSITY * values["length"] * areas.mean(axis=1)}


FAMILY = Family(
    name="beam",
    needs="numpy",
    solution=WIDTHS | HEIGHTS,
    task={
        "load": Real(20e3, 60e3, unit="N"),
        "length": Real(3, 5, unit="m"),
        "strength": Real(150e6, 300e6, unit="Pa"),
    },
    simulate=simulate,
    formulas=formulas,
    texts={
        "mass": f"{DENSITY} * length * mean({listed(WIDTHS)} * {listed(HEIGHTS)})",
        "worst_stress": "max(stress)",
    },
    objectives={"mass": "minimize"},
    limits={"stress": (None, 1), "sag": (None, 1)},
)
