"""Four layers that keep glass from reflecting, by tmm (Steven Byrnes)."""

from __future__ import annotations

import numpy as np

from benchmarks.outside.cube import Columns
from benchmarks.outside.family import Family, Point, by_row, stacked
from pmto import Real

LAYERS = {f"layer_{i}": Real(5, 160, unit="nm") for i in range(1, 5)}
INDICES = (1, 1.38, 2.1, 1.38, 2.1, 1.52)
BAND = np.array([0.85, 1, 1.15])


@by_row
def simulate(x: Point, task: Point, coarse: bool = False) -> Point:
    """Return the reflected amplitude at three wavelengths, or ``coarse`` at the middle one."""
    import tmm

    depths = [np.inf, *stacked(x, LAYERS), np.inf]
    amplitudes = [
        tmm.coh_tmm("s", INDICES, depths, task["angle"], wavelength)["r"]
        for wavelength in task["wavelength"] * (np.ones(len(BAND)) if coarse else BAND)
    ]
    return {"real": np.real(amplitudes), "imaginary": np.imag(amplitudes)}


def formulas(values: Columns) -> Columns:
    return {"percent": 100 * (values["real"] ** 2 + values["imaginary"] ** 2).mean(axis=1)}


FAMILY = Family(
    name="coating",
    needs="tmm",
    solution=LAYERS,
    task={"wavelength": Real(450, 750, unit="nm"), "angle": Real(0, 0.8, unit="rad")},
    simulate=simulate,
    has_coarse=True,
    formulas=formulas,
    texts={"percent": "100 * mean(real ** 2 + imaginary ** 2)"},
    objectives={"percent": "minimize"},
)
