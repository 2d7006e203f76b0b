"""Write the sample of the present study format: ``python -m tests.make_study_sample``.

It never rewrites a file. Until a format is released, delete its sample to make it anew.
"""

import json
import warnings

import pmto
from pmto._storage.sqlite import FORMAT_VERSION
from pmto.problems._definition import plain
from tests.support import ROOT

PATH = ROOT / "tests" / "samples" / f"told-{FORMAT_VERSION}.pmto"
FIRST = {"solution": {"gap": pmto.Real(0, 1, unit="m")}, "task": {"t": (0, 1)}, "seed": 0}
LATEST = FIRST | {
    "solution": {"gap": pmto.Real(0, 1000, unit="mm"), "wall": (1, 3)},
    "objective": "loss",
    "formulas": {"peak": "max(curve) + output.t"},
    "constraints": {"peak": (None, 3)},
    "fidelities": {"old": None, "new": 1},
}


def whole(study):
    return plain([vars(trial) for trial in study.trials])


def write():
    study = pmto.Study(**FIRST, path=PATH)
    study.add({"gap": 0.07}, {"t": 0.1}, 2.0, noise=0.1)
    study.add({"gap": 0.2}, {"t": 0.2}, RuntimeError("no mesh"))
    study.ask()
    pmto.Study(**LATEST, path=PATH, amend={"wall": 3})
    study = pmto.Study(**LATEST, path=PATH, amend={"wall": 2, "fidelity": "old"})
    for gap, curve in ((300, [1, 2]), (400, [1, 2, 3]), (500, None), (600, [4, 1])):
        study.add(
            {"gap": gap, "wall": 2}, {"t": 0.5}, {"loss": gap / 100, "curve": curve, "t": 0.5}
        )
    study.correct(3, {"loss": 1.5}, noise=0.2)
    study.add_table(
        [{"gap": 700, "wall": 2, "t": 0.5, "loss": None, "curve": [1, 1], "output.t": 1}]
    )
    study.drop(6)
    PATH.with_suffix(".json").write_text(json.dumps(whole(study)))


if __name__ == "__main__" and not PATH.exists():
    warnings.simplefilter("ignore", pmto.PmtoWarning)
    write()
