"""A wing section of low drag at a wanted lift, by NeuralFoil (Peter Sharpe)."""

from __future__ import annotations

import numpy as np

from benchmarks.outside.cube import Columns
from benchmarks.outside.family import Family, stacked
from pmto import Real

CAMBER = {f"camber_{i}": Real(-0.05, 0.3) for i in range(1, 5)}
THICKNESS = {f"thickness_{i}": Real(0.1, 0.25) for i in range(1, 5)}
# NeuralFoil takes eight Kulfan weights a side, which are interpolated from four.
SPREAD = np.maximum(1 - abs(np.linspace(0, 3, 8)[:, None] - np.arange(4)), 0)


def simulate(x: Columns, task: Columns, coarse: bool = False) -> Columns:
    """The drag is in counts of 0.0001."""
    import neuralfoil

    camber, thickness = SPREAD @ stacked(x, CAMBER).T, SPREAD @ stacked(x, THICKNESS).T
    section = {
        "upper_weights": camber + thickness,
        "lower_weights": camber - thickness,
        "leading_edge_weight": np.zeros_like(x["angle"]),
        "TE_thickness": np.zeros_like(x["angle"]),
    }
    found = neuralfoil.get_aero_from_kulfan_parameters(
        section, alpha=x["angle"], Re=task["reynolds"], model_size="xxsmall" if coarse else "medium"
    )
    return {"drag": 1e4 * found["CD"], "cl": found["CL"]}


def formulas(values: Columns) -> Columns:
    return {"cost": values["drag"] + 2000 * (values["cl"] - values["lift"]) ** 2}


FAMILY = Family(
    name="airfoil",
    needs="neuralfoil",
    solution=CAMBER | THICKNESS | {"angle": Real(-2, 10, unit="deg")},
    task={"reynolds": Real(1e5, 3e6, log=True)},
    targets={"lift": Real(0.3, 1.3)},
    simulate=simulate,
    has_coarse=True,
    formulas=formulas,
    texts={"cost": "drag + 2000 * (cl - lift) ** 2"},
    objectives={"cost": "minimize"},
)
