"""Times and sizes, each beside its peer in the same run.

python -m benchmarks.speed [startup] [one_at_a_time] [long_run] [wide] [importing]
"""

from __future__ import annotations

import subprocess
import sys
import tempfile
import time
import tracemalloc
from pathlib import Path
from unittest.mock import patch

import numpy as np
import pandas as pd

import pmto
from benchmarks import families, records, regret
from benchmarks.ablations import changed
from pmto.methods import Auto


def startup() -> None:
    def seconds(*arguments: str) -> float:
        start = time.perf_counter()
        subprocess.run([sys.executable, *arguments], check=True, capture_output=True)
        return time.perf_counter() - start

    with tempfile.TemporaryDirectory() as folder:
        study, task = f"{folder}/s.pmto", ("load_mass=9000", "rope_length=6", "resistance=0.01")
        seconds("-m", "pmto", "run", "crane-2", "--budget", "300", "--seed", "0", "--out", study)
        commands = {
            "botorch": ("-c", "import botorch"),
            "help": ("-m", "pmto", "--help"),
            "query": ("-m", "pmto", "query", study, *task),
        }
        rounds = [[seconds(*command) for command in commands.values()] for _ in range(7)]
    records.append(
        "speed",
        test="startup",
        **dict(zip(commands, np.median(rounds, axis=0).tolist(), strict=True)),
    )


def one_at_a_time() -> None:
    """Time 400 asks and tells from row 2000 on, which is more than a refit's worth."""
    family = families.problem("sphere-1")
    with tempfile.TemporaryDirectory() as folder:
        batched = pmto.optimize(family, budget=2400, seed=0)
        study, times = (
            pmto.Study(solution=family.solution, task=family.task, seed=0, path=Path(folder) / "s"),
            [],
        )
        for _ in range(2400):
            start = time.perf_counter()
            [trial] = study.ask()
            study.tell(trial, family.evaluate(trial.x, trial.task)[0])
            times.append(time.perf_counter() - start)
        same = study.trials == batched.trials
    records.append(
        "speed",
        test="one_at_a_time",
        mean=float(np.mean(times[2000:])),
        longest=max(times[2000:]),
        same_trials=same,
    )


def long_run() -> None:
    regret.compare("long", "auto", "rastrigin-1", 0, [2000, 20_000])
    records.append("speed", test="long_run", megabytes=records.peak_megabytes())


def wide() -> None:
    """Twenty solution variables, against the same method without its aligned GP."""
    regret.compare("auto", "auto", families.WIDE, 0, [2000])
    with patch.object(Auto, "tuning", changed(Auto.tuning, {"output.aligned_from": np.inf})):
        regret.compare("plain", "auto", families.WIDE, 0, [2000])


def importing() -> None:
    family, rng = families.problem("sphere-1"), np.random.default_rng(0)
    for count in (10_000, 100_000):
        with tempfile.TemporaryDirectory() as folder:
            table = Path(folder) / "t.csv"
            pd.DataFrame(
                rng.random((count, 10)), columns=[*family.solution, *family.task, "value"]
            ).to_csv(table)
            timed, traced = (
                pmto.Study(solution=family.solution, task=family.task, path=Path(folder) / n)
                for n in "ab"
            )
            start = time.process_time()
            timed.add_table(table)
            seconds = time.process_time() - start
            tracemalloc.start()
            traced.add_table(table)
            megabytes = tracemalloc.get_traced_memory()[1] / 2**20
            tracemalloc.stop()
        records.append("speed", test="importing", rows=count, seconds=seconds, megabytes=megabytes)


TESTS = {test.__name__: test for test in (long_run, startup, one_at_a_time, wide, importing)}

if __name__ == "__main__":
    for name in sys.argv[1:] or TESTS:
        if name in ("against_stock", "wide") or not records.find("speed", test=name):
            TESTS[name]()
