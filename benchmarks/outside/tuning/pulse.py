"""A microwave pulse that flips a three-level transmon qubit, by QuTiP."""

from __future__ import annotations

from functools import cache
from typing import Any

import numpy as np

from benchmarks.outside.cube import Columns
from benchmarks.outside.family import Family, Point, by_row
from pmto import Real

PHASE = np.linspace(0, 2 * np.pi, 41)


@cache
def _operators() -> tuple[Any, ...]:
    import qutip

    down, up = qutip.destroy(3), qutip.create(3)
    return up * down, up * up * down * down, (up + down) / 2, 0.5j * (up - down)


@by_row
def simulate(x: Point, task: Point) -> Point:
    """Return the population of the first excited level."""
    import qutip

    number, pairs, in_phase, quadrature = _operators()
    times = np.linspace(0, task["duration"], len(PHASE))
    envelope = 1 - np.cos(PHASE) + x["shape"] * (np.cos(PHASE) - np.cos(2 * PHASE))
    drive = x["amplitude"] * np.pi / task["duration"] * envelope
    correction = x["drag"] / 4 * np.gradient(drive, times)
    idle = x["detuning"] * number + np.pi * task["anharmonicity"] * pairs
    hamiltonian = qutip.QobjEvo([idle, [in_phase, drive], [quadrature, correction]], tlist=times)
    final = qutip.sesolve(hamiltonian, qutip.basis(3, 0), [0, task["duration"]]).final_state
    return {"excited": abs(final.full()[1, 0]) ** 2}


def formulas(values: Columns) -> Columns:
    # The constant stands for decoherence, which no pulse removes.
    return {"error": 1 - values["excited"] + 1e-4}


FAMILY = Family(
    name="pulse",
    needs="qutip",
    solution={
        "amplitude": Real(0.7, 1.3),
        "drag": Real(-1, 4),
        "detuning": Real(-0.15, 0.15, unit="rad/ns"),
        "shape": Real(-0.5, 0.5),
    },
    task={"anharmonicity": Real(-0.35, -0.18, unit="GHz"), "duration": Real(6, 16, unit="ns")},
    simulate=simulate,
    formulas=formulas,
    texts={"error": "1 - excited + 1e-4"},
    objectives={"error": "minimize"},
)
