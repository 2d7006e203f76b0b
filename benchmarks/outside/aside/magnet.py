"""Four coils that make a field of 1 mT with a wanted gradient, by Magpylib."""

from __future__ import annotations

import numpy as np

from benchmarks.outside.cube import Columns
from benchmarks.outside.family import Family, listed, stacked
from pmto import Real

PLACES = {
    f"place_{i + 1}": Real(low, low + 100, unit="mm") for i, low in enumerate(range(-200, 200, 100))
}
CURRENTS = {f"current_{i + 1}": Real(0, 200, unit="ampere-turns") for i in range(4)}
# Where the field is read: along the sample, on the axis and 25 mm off it.
ALONG, OFF_AXIS = np.tile(np.linspace(-0.5, 0.5, 7), 2), np.repeat([0.0, 25.0], 7)


def simulate(x: Columns, task: Columns, coarse: bool = False) -> Columns:
    """Return the axial field in mT at 14 points. ``coarse`` takes them all as on the axis."""
    import magpylib

    distance = task["length"][:, None, None] * ALONG[:, None] - stacked(x, PLACES)[:, None]
    radius, off_axis, distance, current = np.broadcast_arrays(
        task["radius"][:, None, None] / 1e3,
        OFF_AXIS[:, None] / 1e3 * (not coarse),
        distance / 1e3,
        stacked(x, CURRENTS)[:, None],
    )
    axial = magpylib.core.current_circle_Hfield(
        r0=radius.ravel(), r=off_axis.ravel(), z=distance.ravel(), i0=current.ravel()
    )[2]
    return {"field": 1e3 * magpylib.mu_0 * axial.reshape(radius.shape).sum(axis=2)}


def formulas(values: Columns) -> Columns:
    wanted = 1 + values["rise"][:, None] * ALONG
    miss = np.sqrt(((values["field"] - wanted) ** 2).mean(axis=1))
    heat = values["radius"] * (stacked(values, CURRENTS) ** 2).sum(axis=1)
    return {"cost": miss + 5e-9 * heat}


FAMILY = Family(
    name="magnet",
    needs="magpylib",
    solution=PLACES | CURRENTS,
    task={"radius": Real(60, 130, unit="mm"), "length": Real(80, 240, unit="mm")},
    targets={"rise": Real(-0.8, 0.8, unit="mT")},
    simulate=simulate,
    has_coarse=True,
    formulas=formulas,
    texts={
        "along": "linspace(-0.5, 0.5, 7)",
        "miss": "rms(field - (1 + rise * concat(along, along)))",
        "cost": f"miss + 5e-9 * radius * sum({listed(CURRENTS)} ** 2)",
    },
    objectives={"cost": "minimize"},
)
