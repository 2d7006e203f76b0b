"""A common-emitter stage that reaches a wanted gain on the least power, by ngspice."""

from __future__ import annotations

import re
import subprocess
from collections.abc import Iterator

import numpy as np

from benchmarks.outside.cube import Columns
from benchmarks.outside.family import Family, Point
from pmto import Real

STAGE = """
vs{i} s{i} 0 {supply}
vi{i} i{i} 0 dc 0 ac 1
ci{i} i{i} b{i} 10u
ru{i} s{i} b{i} {upper}k
rd{i} b{i} 0 {lower}k
q{i} c{i} b{i} e{i} small
rc{i} s{i} c{i} {collector}k
re{i} e{i} m{i} {emitter}
rm{i} m{i} 0 {bypassed}
cm{i} m{i} 0 100u
co{i} c{i} o{i} 10u
rl{i} o{i} 0 {load}k
"""
ANALYSES = """
.model small npn is=1e-14 bf=180 vaf=80 ikf=0.08 rb=20 cje=8p cjc=4p tf=0.4n
.options reltol=1e-9 vntol=1e-10 abstol=1e-14
.control
set numdgt=12
op
print all
echo small-signal
ac lin 1 10k 10k
print all
quit
.endc
.end
"""
# Starting ngspice takes far longer than solving a stage, so a netlist holds many.
STAGES_A_RUN = 50


def _printed(text: str) -> dict[str, complex]:
    pairs = re.findall(r"^(\S+) = (\S+)$", text, flags=re.M)
    return {name: complex(*map(float, number.split(","))) for name, number in pairs}


def _run(stages: list[Point]) -> Iterator[tuple[float, ...]]:
    netlist = "".join(STAGE.format(i=i, **stage) for i, stage in enumerate(stages))
    printed = subprocess.run(
        ["ngspice", "-b", "-n"],
        input="amplifiers" + netlist + ANALYSES,
        capture_output=True,
        text=True,
        check=True,
    ).stdout
    rest, small = map(_printed, printed.split("small-signal"))
    for i in range(len(stages)):
        yield (
            abs(small[f"o{i}"]),
            1e-3 / abs(small[f"vi{i}#branch"]),
            -1e3 * rest[f"vs{i}#branch"].real,
            rest[f"c{i}"].real,
            rest[f"e{i}"].real,
        )


def simulate(x: Columns, task: Columns) -> Columns:
    """Return the gain, the input's kilohms, the supply's mA and the transistor's voltages."""
    lower = x["divider"] * x["base_share"]
    parts = {**x, **task, "lower": lower, "upper": x["divider"] - lower}
    stages = [{name: column[i] for name, column in parts.items()} for i in range(len(lower))]
    starts = range(0, len(stages), STAGES_A_RUN)
    rows = [row for start in starts for row in _run(stages[start : start + STAGES_A_RUN])]
    names = ("gain", "impedance", "current", "collector_volts", "emitter_volts")
    return dict(zip(names, np.transpose(rows), strict=True))


def formulas(values: Columns) -> Columns:
    """The output clips at cut-off on its way up, and at saturation on its way down."""
    divided = values["load"] / (values["load"] + values["collector"])
    up = (values["supply"] - values["collector_volts"]) * divided
    down = values["collector_volts"] - values["emitter_volts"] - 0.3
    return {
        "power": values["supply"] * values["current"],
        "gain_share": values["gain"] / values["wanted_gain"],
        "swing": np.column_stack([up, down]),
    }


FAMILY = Family(
    name="amplifier",
    needs="ngspice",
    solution={
        "divider": Real(40, 600, log=True, unit="kohm"),
        "base_share": Real(0.1, 0.35),
        "collector": Real(1.5, 20, log=True, unit="kohm"),
        "emitter": Real(20, 600, log=True, unit="ohm"),
        "bypassed": Real(300, 4000, log=True, unit="ohm"),
    },
    task={"supply": Real(9, 18, unit="V"), "load": Real(3, 30, log=True, unit="kohm")},
    targets={"wanted_gain": Real(8, 30, log=True)},
    simulate=simulate,
    formulas=formulas,
    texts={
        "power": "supply * current",
        "gain_share": "gain / wanted_gain",
        "up": "(supply - collector_volts) * load / (load + collector)",
        "swing": "[up, collector_volts - emitter_volts - 0.3]",
        "worst_swing": "min(swing)",
    },
    objectives={"power": "minimize"},
    limits={"gain_share": (1, None), "swing": (1.5, None), "impedance": (10, None)},
)
