"""The lightest stepped steel girder for a load from above and the side, by scikit-fem.

It is clamped at one end and pinned at the other, so stiffness draws moment to itself.
"""

from __future__ import annotations

from functools import cache
from typing import Any

import numpy as np

from benchmarks.outside.cube import Array, Columns
from benchmarks.outside.family import Family, Point, by_row, listed, stacked
from pmto import Real

SEGMENTS, SPAN, MODULUS, DENSITY, PATCH = 10, 5.0, 210e9, 7850, 0.4
WIDTHS = {f"width_{i + 1}": Real(40, 160, unit="mm") for i in range(SEGMENTS)}
DEPTHS = {f"depth_{i + 1}": Real(80, 280, unit="mm") for i in range(SEGMENTS)}


@cache
def _mesh() -> tuple[Any, Any, Array]:
    """Return the basis, the free unknowns, and each segment's stiffness for a rigidity of 1."""
    import skfem

    mesh = skfem.MeshLine(np.linspace(0, SPAN, 2 * SEGMENTS + 1))
    basis = skfem.Basis(mesh, skfem.ElementLineHermite())
    held = [*basis.nodal_dofs[:, 0], basis.nodal_dofs[0, -1]]

    @skfem.BilinearForm
    def bending(u: Any, v: Any, w: Any) -> Array:
        return (w.x[0] // (SPAN / SEGMENTS) == w.segment) * u.hess[0, 0] * v.hess[0, 0]

    parts = [bending.assemble(basis, segment=i).toarray() for i in range(SEGMENTS)]
    return basis, np.setdiff1d(np.arange(basis.N), held), np.array(parts)


@cache
def _readers() -> tuple[Array, Array, Array]:
    """Return the quadrature points, and the shape functions' values and curvatures there."""
    basis = _mesh()[0]
    shapes = [basis.interpolate(unit) for unit in np.eye(basis.N)]
    values, curvatures = zip(*((np.asarray(s), s.hess[0, 0]) for s in shapes), strict=True)
    return np.asarray(basis.global_coordinates())[0], np.array(values), np.array(curvatures)


def _bent(second_moments: Array, forces: Array) -> Array:
    _, free, parts = _mesh()
    stiffness = np.tensordot(MODULUS * second_moments, parts, 1)
    shape = np.zeros_like(forces)
    shape[free] = np.linalg.solve(stiffness[np.ix_(free, free)], forces[free])
    return shape


@by_row
def simulate(x: Point, task: Point) -> Point:
    """Return each segment's greatest stress in MPa, and each inner node's sag in mm."""
    basis, (places, shapes, curvatures) = _mesh()[0], _readers()
    width, depth = stacked(x, WIDTHS) / 1e3, stacked(x, DEPTHS) / 1e3
    spread = np.exp(-0.5 * ((places - task["position"]) / PATCH) ** 2) * basis.dx
    forces = np.tensordot(shapes, 1e3 * task["load"] * spread / spread.sum(), 2)
    down = _bent(width * depth**3 / 12, forces)
    sideways = _bent(depth * width**3 / 12, task["side_share"] * forces)
    strain = sum(
        abs(np.tensordot(shape, curvatures, 1)).reshape(SEGMENTS, -1) * size[:, None] / 2
        for shape, size in ((down, depth), (sideways, width))
    )
    sag = 1e3 * down[basis.nodal_dofs[0, 1:-1]]
    return {"stress": MODULUS * strain.max(axis=1) / 1e6, "sag": sag}


def formulas(values: Columns) -> Columns:
    areas = stacked(values, WIDTHS) * stacked(values, DEPTHS) / 1e6
    return {"mass": DENSITY * SPAN * areas.mean(axis=1)}


FAMILY = Family(
    name="girder",
    needs="skfem",
    solution=WIDTHS | DEPTHS,
    task={
        "load": Real(30, 80, unit="kN"),
        "position": Real(1, 4, unit="m"),
        "side_share": Real(0.05, 0.4),
    },
    simulate=simulate,
    formulas=formulas,
    texts={
        "mass": f"{DENSITY} * {SPAN} * mean({listed(WIDTHS)} * {listed(DEPTHS)} / 1e6)",
        "worst_stress": "max(stress)",
        "worst_sag": "max(sag)",
    },
    objectives={"mass": "minimize"},
    limits={"stress": (None, 235), "sag": (None, 14)},
)
