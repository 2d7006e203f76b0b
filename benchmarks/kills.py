"""Kill a parallel run with SIGKILL at random moments, resume it, and look for losses."""

from __future__ import annotations

import subprocess
import sys
import tempfile
import time
from contextlib import suppress
from pathlib import Path

import numpy as np
import psutil

import pmto
from benchmarks import records

STUDY = """seed = 0
workers = 3
[solution]
x = [0, 1]
[task]
t = [0, 1]
[simulator]
command = ["sh", "-c", "setsid sleep 600 & sleep 0.3; kill $!; awk 'BEGIN {print ({x} - {t})^2}'"]
"""
LONGEST_WAIT_SECONDS = 1.5


def _processes_in(folder: Path) -> list[str]:
    found = []
    for process in psutil.process_iter():
        with suppress(psutil.Error):
            if Path(process.cwd()).is_relative_to(folder):
                found.append(process.name())
    return found


def _results(path: Path) -> set[tuple[object, ...]]:
    try:
        trials = pmto.Study.open(path).trials
    except (FileNotFoundError, ValueError):
        if path.exists() and path.stat().st_size:
            raise
        trials = []  # The first run has not yet made the file.
    return {(t.id, t.x["x"], t.task["t"], t.value) for t in trials if t.status != "pending"}


def survive_kills(parent: Path, n_kills: int, seed: int) -> dict[str, int]:
    """A result counts as told once another process has seen it in the file."""
    folder, rng = parent.resolve() / "killed", np.random.default_rng(seed)
    folder.mkdir()
    (folder / "study.toml").write_text(STUDY)
    path, told = folder / "study.pmto", set()
    report = {"kills": 0, "caught_running": 0, "lost": 0, "left_running": 0}

    def start(budget: int) -> subprocess.Popen[bytes]:
        command = [sys.executable, "-m", "pmto", "run", "--budget", str(budget)]
        return subprocess.Popen(
            command, cwd=folder, stdout=subprocess.DEVNULL, stderr=subprocess.DEVNULL
        )

    for _ in range(n_kills):
        process = start(len(told) + 100)
        # One kill in five falls in the start-up; the others once results are arriving.
        working, deadline = rng.random() < 0.8, time.monotonic() + 60
        while working and _results(path) <= told and time.monotonic() < deadline:
            time.sleep(0.1)
        time.sleep(rng.uniform(0, LONGEST_WAIT_SECONDS))
        told |= _results(path)
        report["caught_running"] += "sleep" in _processes_in(folder)
        process.kill()
        report["kills"] += process.wait() == -9
        deadline = time.monotonic() + 5
        while _processes_in(folder) and time.monotonic() < deadline:
            time.sleep(0.05)
        report["left_running"] += len(_processes_in(folder))
        report["lost"] += len(told - (after := _results(path)))
        told |= after
    budget = len(told) + 10
    start(budget).wait()
    study = pmto.Study.open(path)
    report["lost"] += len(told - _results(path))
    return report | {
        "budget": budget,
        "evaluations": study.n_evaluations,
        "trials": len(study.trials),
    }


if __name__ == "__main__":
    if not records.read("kills"):
        with tempfile.TemporaryDirectory() as scratch:
            records.append("kills", **survive_kills(Path(scratch), n_kills=50, seed=1))
