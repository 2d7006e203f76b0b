"""A PID controller for a process with dead time, by python-control.

The set point steps at the start and a load arrives halfway. An unstable loop is a failed run.
"""

from __future__ import annotations

import numpy as np

from benchmarks.outside.cube import Array, Columns
from benchmarks.outside.family import Family, Point, by_row
from pmto import Real

TIMES = np.linspace(0, 40, 1000)
LOAD, LOAD_TIME, SENSOR_LAG = 0.5, 20, 0.4


def _step(numerator: Array, denominator: Array, poles: Array, times: Array) -> Array:
    # Partial fractions are exact, and far quicker than stepping through time.
    residues = np.polyval(numerator, poles) / np.polyval(np.polyder(denominator), poles)
    return (np.expm1(np.maximum(times, 0)[:, None] * poles) @ (residues / poles)).real


@by_row
def simulate(x: Point, task: Point) -> Point:
    """Return the process value at 1000 times."""
    import control

    delayed, delay = control.pade(task["dead_time"], 3)
    lags = np.convolve([task["lag"], 1], [SENSOR_LAG, 1])
    process = control.tf(delayed, np.convolve(delay, lags))
    reset, rate = x["integral_time"], x["derivative_time"]
    smoothing = [rate / 10, 1]
    feedback = np.convolve([reset, 1], smoothing) + [reset * rate, 0, 0]
    pid = control.tf(x["gain"] * feedback, np.convolve([reset, 0], smoothing))
    loop = control.feedback(process, pid)
    from_load, denominator = loop.num[0][0], loop.den[0][0]
    if (poles := np.roots(denominator)).real.max() >= 0:
        return {"response": np.full_like(TIMES, np.nan)}
    forward = x["gain"] * np.convolve([x["set_point_weight"] * reset, 1], smoothing)
    tracking = _step(np.convolve(delayed, forward), denominator, poles, TIMES)
    return {"response": tracking + LOAD * _step(from_load, denominator, poles, TIMES - LOAD_TIME)}


def formulas(values: Columns) -> Columns:
    wanted = 1 - np.exp(-TIMES / values["rise_time"][:, None])
    return {"error": abs(values["response"] - wanted).mean(axis=1)}


FAMILY = Family(
    name="controller",
    needs="control",
    solution={
        "gain": Real(0.3, 20, log=True),
        "integral_time": Real(0.5, 15, log=True, unit="s"),
        "derivative_time": Real(0.05, 2, log=True, unit="s"),
        "set_point_weight": Real(0, 1),
    },
    task={"dead_time": Real(0.2, 1.5, unit="s"), "lag": Real(1.5, 8, log=True, unit="s")},
    targets={"rise_time": Real(1.5, 5, unit="s")},
    simulate=simulate,
    formulas=formulas,
    texts={
        "wanted": "1 - exp(-linspace(0, 40, 1000) / rise_time)",
        "error": "mean(abs(response - wanted))",
    },
    objectives={"error": "minimize"},
    can_fail=True,
)
