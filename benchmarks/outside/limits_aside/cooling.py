"""The lightest finned plate that cools twelve chips, by scikit-fem.

Each of its 16 patches has a thickness, which spreads heat, and fins, which shed it. The air
warms on its way across the plate.
"""

from __future__ import annotations

from functools import cache
from itertools import product
from typing import Any

import numpy as np
from scipy.linalg import solveh_banded

from benchmarks.outside.cube import Array, Columns
from benchmarks.outside.family import Family, Point, by_row, listed, numbered, stacked
from pmto import Real

SIDE, PATCHES, CELLS, CONDUCTIVITY, CHIP_RADIUS = 0.2, 4, 32, 200, 0.01
BARE, FIN_GAIN, FIN_REACH, AIR_WARMING = 15, 400, 30, 0.05  # W/m²K twice, mm, and K/W.
PLATE_GRAMS, FIN_GRAMS = 6.75, 1.2  # Of a patch, for each mm.
THICKNESSES = numbered("thickness", PATCHES**2, Real(0.5, 5, log=True, unit="mm"))
FINS = numbered("fin", PATCHES**2, Real(2, 60, unit="mm"))
CHIPS = SIDE * np.array(list(product((0.14, 0.4, 0.63, 0.85), (0.2, 0.47, 0.82))))
CAPACITORS = SIDE * np.array(list(product((0.27, 0.52, 0.74), (0.33, 0.65))))
SHARES = np.array([4, 9, 3, 6, 2, 8, 10, 4, 2, 3, 7, 5])


def _bands(matrix: Any) -> Array:
    """Return the diagonals that neighbouring nodes fill, in LAPACK's lower form."""
    return np.array([np.pad(matrix.diagonal(-k), (0, k)) for k in range(CELLS + 3)])


@cache
def _plate() -> tuple[Array, Array, Array]:
    """Return the patches' matrices and loads, and the parts' footprints.

    The matrices are those of conduction and then of area. A patch's two loads are those of
    even air, and of air that warms by one degree across the plate.
    """
    import skfem
    from skfem.models import laplace, mass

    mesh = skfem.MeshQuad.init_tensor(*[np.linspace(0, SIDE, CELLS + 1)] * 2)
    along, across = mesh.p[:, mesh.t].mean(axis=1) // (SIDE / PATCHES)
    cells = [np.flatnonzero(PATCHES * along + across == i) for i in range(PATCHES**2)]
    patches = [skfem.Basis(mesh, skfem.ElementQuad1(), elements=each) for each in cells]
    conduction, area = ([form.assemble(patch) for patch in patches] for form in (laplace, mass))
    matrices = np.array([_bands(matrix) for matrix in conduction + area])
    loads = np.array([matrix @ np.vander(mesh.p[0] / SIDE, 2, increasing=True) for matrix in area])

    @skfem.LinearForm
    def footprint(v: Any, w: Any) -> Array:
        return v * np.exp(-((w.x[0] - w.along) ** 2 + (w.x[1] - w.across) ** 2) / CHIP_RADIUS**2)

    whole = skfem.Basis(mesh, skfem.ElementQuad1())
    parts = np.vstack([CHIPS, CAPACITORS])
    prints = np.array([footprint.assemble(whole, along=a, across=b) for a, b in parts])
    return matrices, loads, prints / prints.sum(axis=1, keepdims=True)


@by_row
def simulate(x: Point, task: Point) -> Point:
    """Return the temperature in °C of each chip, and of each capacitor between them."""
    matrices, loads, prints = _plate()
    chips, capacitors = np.split(prints, [len(CHIPS)])
    powers = SHARES * (1 + task["imbalance"] * (2 * CHIPS[:, 1] / SIDE - 1))
    powers *= task["power"] / powers.sum()
    transfer = BARE + FIN_GAIN * np.tanh(stacked(x, FINS) / FIN_REACH)
    spreading = CONDUCTIVITY * stacked(x, THICKNESSES) / 1e3
    balance = np.tensordot(np.append(spreading, transfer), matrices, 1)
    from_air = np.tensordot(transfer, loads, 1) @ [task["inlet"], AIR_WARMING * task["power"]]
    plate = solveh_banded(balance, powers @ chips + from_air, lower=True)
    return {"chip": chips @ plate, "capacitor": capacitors @ plate}


def formulas(values: Columns) -> Columns:
    grams = PLATE_GRAMS * stacked(values, THICKNESSES) + FIN_GRAMS * stacked(values, FINS)
    return {"mass": grams.sum(axis=1)}


FAMILY = Family(
    name="cooling",
    needs="skfem",
    solution=THICKNESSES | FINS,
    task={
        "power": Real(220, 330, unit="W"),
        "imbalance": Real(-0.6, 0.6),
        "inlet": Real(20, 35, unit="°C"),
    },
    simulate=simulate,
    formulas=formulas,
    texts={
        "mass": f"{PLATE_GRAMS} * sum({listed(THICKNESSES)}) + {FIN_GRAMS} * sum({listed(FINS)})",
        "worst_chip": "max(chip)",
        "worst_capacitor": "max(capacitor)",
    },
    objectives={"mass": "minimize"},
    limits={"chip": (None, 85), "capacitor": (None, 64)},
)
