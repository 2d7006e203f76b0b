"""The problems that exports are measured on, and their best known values."""

from __future__ import annotations

import json
import re
import subprocess
from dataclasses import fields, replace

import numpy as np

import pmto
from benchmarks import records
from benchmarks.outside import TUNING
from benchmarks.outside.cube import Array, Columns
from benchmarks.outside.family import Family, Point, by_row
from benchmarks.outside.reference import Reference, plain
from benchmarks.outside.search import searched
from pmto import Real

BUS, SWITCHING = 48, 200e3  # V, Hz
CIRCUIT = """A switch turns off against stray inductance, with an RC snubber across it
Vin supply 0 {bus}
Lstray supply drain {lstray} ic={current}
Rdamp supply drain 200
Cout drain 0 470p ic={bus}
Rsnub drain middle {rsnub}
Csnub middle 0 {csnub} ic={bus}
Vmeter drain channel 0
Ichannel channel 0 pwl(0 {current} 10n {current} {off} 0)
.control
tran 0.2n 600n uic
let work = integ(v(drain) * i(Vmeter) * (time ge 10n))
let energy = work[length(work) - 1]
let peak = vecmax(v(drain))
set numdgt=14
print energy peak
quit 0
.endc
.end
"""
SEARCH_EVALUATIONS = {"snubber": 400, "crane-2": 3000, "two-wells": 500}
CRANE = pmto.problems.get("crane-2")


@by_row
def snubber(x: Point, task: Point) -> Point:
    circuit = CIRCUIT.format(**x, **task, bus=BUS, off=10e-9 + x["tfall"])
    printed = subprocess.run(
        ["ngspice", "-b"], input=circuit, capture_output=True, text=True
    ).stdout
    found = dict(re.findall(r"^(energy|peak)\s*=\s*(\S+)", printed, re.MULTILINE))
    energy, peak = (float(found.get(name, "nan")) for name in ("energy", "peak"))
    return {"loss": (energy + x["csnub"] * BUS**2) * SWITCHING, "vpeak": peak}


def snubber_by_modes(x: Columns, task: Columns) -> Columns:
    """The same linear circuit in closed form, which is quick enough to search for optima."""
    r, c, fall, current, stray = (np.asarray(v) for v in (*x.values(), *task.values()))
    out, zero = 470e-12, 0 * r
    rates = [  # Of the stray current, the drain's voltage and the snubber's.
        [zero, -1 / stray, zero],
        [zero + 1 / out, -(1 / 200 + 1 / r) / out, 1 / (r * out)],
        [zero, 1 / (r * c), -1 / (r * c)],
    ]
    poles, modes = np.linalg.eig(np.moveaxis(rates, -1, 0))
    gains = modes[:, 1] * np.linalg.inv(modes)[:, :, 1] / poles**2 * (current / fall / out)[:, None]

    def volts(times: Array) -> Array:
        phases = (poles[:, None] * t.clip(0)[..., None] for t in (times, times - fall[:, None]))
        start, end = (np.expm1(phase) - phase for phase in phases)
        return BUS + ((start - end) * gains[:, None]).sum(axis=2).real

    shares = np.linspace(0, 1, 201)
    falling, later = volts(fall[:, None] * shares), volts(fall[:, None] + 200e-9 * shares**2)
    energy = np.trapezoid(falling * (1 - shares), shares) * current * fall
    return {"loss": (energy + c * BUS**2) * SWITCHING, "vpeak": np.hstack([falling, later]).max(1)}


def crane(x: Columns, task: Columns) -> Columns:
    return {"cost": CRANE.evaluate(dict(x), dict(task))}


def two_wells(x: Columns, task: Columns) -> Columns:
    """Two moving wells. Which is deeper changes along a curve through the task range."""
    s, t = task["s"], task["t"]
    first = (x["a"] - 0.15 - 0.15 * s) ** 2 + (x["b"] - 0.8 + 0.2 * t**2) ** 2
    second = (x["a"] - 0.85 + 0.15 * t) ** 2 + (x["b"] - 0.2 - 0.2 * s) ** 2
    lead = 0.3 * (s - 0.5 - 0.2 * np.sin(4 * t))
    return {"cost": -(1 - lead) * np.exp(-8 * first) - (1 + lead) * np.exp(-8 * second)}


def _own(name: str, simulate: object, **options: object) -> Family:
    usual = {"needs": "numpy", "objectives": {"cost": "minimize"}}
    return Family(name=name, simulate=simulate, **(usual | options))


_OWN = [
    _own(
        "snubber",
        snubber,
        needs="ngspice",
        solution={
            "rsnub": Real(1, 50, log=True, unit="ohm"),
            "csnub": Real(200e-12, 20e-9, log=True, unit="F"),
            "tfall": Real(5e-9, 100e-9, log=True, unit="s"),
        },
        task={"current": Real(5, 30, unit="A"), "lstray": Real(10e-9, 60e-9, unit="H")},
        objectives={"loss": "minimize"},
        limits={"vpeak": (None, 80)},
    ),
    _own("crane-2", crane, solution=dict(CRANE.solution.items()), task=dict(CRANE.task.items())),
    _own(
        "two-wells",
        two_wells,
        solution={"a": Real(0, 1), "b": Real(0, 1)},
        task={"s": Real(0, 1), "t": Real(0, 1)},
    ),
]
FAMILIES = {family.name: family for family in _OWN} | {
    name: TUNING[name] for name in ("girder", "exchanger", "controller", "matching")
}


def reference_of(name: str) -> Reference:
    """Search once for the best values of a family that the outside suite does not have."""
    if name in TUNING:
        return Reference.load(name)
    path = records.RESULTS / "deploying-best.json"
    stored = json.loads(path.read_text()) if path.exists() else {}
    if name not in stored:
        family = FAMILIES[name]
        quick = replace(family, simulate=snubber_by_modes) if name == "snubber" else family
        found = searched(quick, None, SEARCH_EVALUATIONS[name])
        found = replace(found, made_by="python -m benchmarks.deploying.run")
        stored[name] = {field.name: plain(getattr(found, field.name)) for field in fields(found)}
        lines = [f' "{key}": {json.dumps(entry)}' for key, entry in stored.items()]
        path.write_text("{\n" + ",\n".join(lines) + "\n}\n")
    return Reference(
        **{k: np.array(v) if isinstance(v, list) else v for k, v in stored[name].items()}
    )
