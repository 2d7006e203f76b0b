"""Four bell filters that give a loudspeaker in a room a wanted slope, by scipy.signal."""

from __future__ import annotations

import numpy as np
from scipy import signal

from benchmarks.outside.cube import Columns
from benchmarks.outside.family import Family, Point, by_row
from pmto import Real

HERTZ = np.geomspace(60, 12e3, 1000)
OCTAVES = np.log2(HERTZ) - np.log2(HERTZ).mean()
BANDS = {"bass": (60, 250), "low": (200, 1000), "middle": (800, 4000), "treble": (3000, 12e3)}
SOUND = 343


def _bell(centre: float, gain: float, quality: float) -> tuple[list[float], list[float]]:
    root = 10 ** (gain / 40)
    return [1, centre * root / quality, centre**2], [1, centre / root / quality, centre**2]


@by_row
def simulate(x: Point, task: Point) -> Point:
    """Return the level in dB at 1000 frequencies."""
    step = SOUND / 3 / task["baffle"]
    sections = [
        ([1, 0, 0], [1, 50 / 0.8, 50**2]),  # The closed box.
        ([2, step * 2**0.5], [1, step * 2**0.5]),  # The baffle step.
        _bell(SOUND / task["room"], 8, 3),  # The room's second mode.
        _bell(2600, 5, 2),  # The cone's break-up.
        *(_bell(x[f"{band}_centre"], x[f"{band}_gain"], x[f"{band}_q"]) for band in BANDS),
    ]
    response = np.prod([signal.freqs(*section, HERTZ)[1] for section in sections], axis=0)
    return {"level": 20 * np.log10(abs(response))}


def formulas(values: Columns) -> Columns:
    return {"ripple": (values["level"] - values["slope"][:, None] * OCTAVES).std(axis=1)}


FAMILY = Family(
    name="equaliser",
    needs="scipy",
    solution={
        f"{band}_{name}": parameter
        for band, edges in BANDS.items()
        for name, parameter in {
            "centre": Real(*edges, log=True, unit="Hz"),
            "gain": Real(-12, 12, unit="dB"),
            "q": Real(0.3, 4, log=True),
        }.items()
    },
    task={"baffle": Real(0.15, 0.45, unit="m"), "room": Real(2.2, 4.5, unit="m")},
    targets={"slope": Real(-1, 0.3, unit="dB/octave")},
    simulate=simulate,
    formulas=formulas,
    texts={
        "octaves": "log2(geomspace(60, 12e3, 1000))",
        "ripple": "std(level - slope * (octaves - mean(octaves)))",
    },
    objectives={"ripple": "minimize"},
)
