"""A pi network that matches a load to 50 ohms from 90 to 110 MHz, by scikit-rf."""

from __future__ import annotations

import numpy as np

from benchmarks.outside.cube import Array, Columns
from benchmarks.outside.family import Family, Point, by_row
from pmto import Real

LAPLACE = 2j * np.pi * np.linspace(90e6, 110e6, 5)
LINE = 50


def _element(corner: tuple[int, int], value: Array) -> Array:
    """Return ABCD matrices: an impedance at (0, 1) is in series, an admittance at (1, 0) not."""
    matrices = np.tile(np.eye(2, dtype=complex), (len(value), 1, 1))
    matrices[:, *corner] = value
    return matrices


@by_row
def simulate(x: Point, task: Point) -> Point:
    """Return the reflected amplitude at five frequencies."""
    from skrf.network import a2s

    chain = (
        _element((1, 0), LAPLACE * 1e-12 * x["source_capacitor"])
        @ _element((0, 1), LAPLACE * 1e-9 * x["inductor"])
        @ _element((1, 0), LAPLACE * 1e-12 * x["load_capacitor"])
    )
    (s11, s12), (s21, s22) = a2s(chain, LINE).transpose(1, 2, 0)
    load = complex(task["resistance"], task["reactance"])
    mismatch = (load - LINE) / (load + LINE)
    amplitude = s11 + s12 * s21 * mismatch / (1 - s22 * mismatch)
    return {"real": amplitude.real, "imaginary": amplitude.imag}


def formulas(values: Columns) -> Columns:
    return {"reflected": (values["real"] ** 2 + values["imaginary"] ** 2).mean(axis=1)}


FAMILY = Family(
    name="matching",
    needs="skrf",
    solution={
        "source_capacitor": Real(2, 100, log=True, unit="pF"),
        "inductor": Real(20, 300, log=True, unit="nH"),
        "load_capacitor": Real(2, 100, log=True, unit="pF"),
    },
    task={
        "resistance": Real(15, 200, log=True, unit="ohm"),
        "reactance": Real(-50, 50, unit="ohm"),
    },
    simulate=simulate,
    formulas=formulas,
    texts={"reflected": "mean(real ** 2 + imaginary ** 2)"},
    objectives={"reflected": "minimize"},
)
