"""Kill a parallel run, or a process that mends a study, at random moments; look for losses."""

from __future__ import annotations

import copy
import multiprocessing
import sqlite3
import subprocess
import sys
import tempfile
import time
from contextlib import closing, suppress
from pathlib import Path
from typing import Any

import numpy as np
import psutil

import pmto
from benchmarks import records
from benchmarks.study_rules import Outage, Rules, chooser, opened, perform, seen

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
LONGEST_MENDING_SECONDS, KILLS_A_STUDY = 0.2, 20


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


def _mend_for_ever(path: Path, rules: Rules, seed: int, pipe: Any) -> None:
    """Announce each operation before it starts, and its result once it has returned."""
    study, one = opened(path, rules.setting), chooser(np.random.default_rng(seed))
    while True:
        pipe.send((operation := rules.draw(one), _n_events(path)))
        pipe.send(report := perform(study, rules.setting, operation))
        rules.apply(operation, report)


def _has(path: Path, rules: Rules) -> bool:
    try:
        return seen(opened(path, rules.setting)) == rules.trials()
    except ValueError:
        return False  # The file has another definition.


def survive_kills_while_mending(parent: Path, n_kills: int, seed: int) -> dict[str, int]:
    """Every operation that returned must be in the file; one that was cut short, whole or not."""
    rng = np.random.default_rng(seed)
    context = multiprocessing.get_context("fork" if sys.platform == "linux" else "spawn")
    report = dict.fromkeys(("kills", "operations", "cut_short", "amendments_cut_short", "lost"), 0)
    for kill in range(n_kills):
        if kill % KILLS_A_STUDY == 0:
            path, rules = parent / f"mended-{kill}.pmto", Rules()
            first = "ask", 2
            rules.apply(first, perform(opened(path, rules.setting), rules.setting, first))
        reader, writer = context.Pipe(duplex=False)
        arguments = (path, rules, rng.integers(2**32), writer)
        (process := context.Process(target=_mend_for_ever, args=arguments)).start()
        writer.close()
        reader.poll(60)
        time.sleep(rng.uniform(0, LONGEST_MENDING_SECONDS))
        process.kill()
        process.join()
        report["kills"] += process.exitcode < 0
        operation = None
        with reader, suppress(EOFError, BrokenPipeError):
            while True:
                operation, n_events = reader.recv()
                rules.apply(operation, reader.recv())
                operation, report["operations"] = None, report["operations"] + 1
        if operation:
            report["cut_short"] += 1
            report["amendments_cut_short"] += operation[0] == "amend"
            rules = _after_a_cut(path, rules, operation, n_events)
        report["lost"] += not _has(path, rules)
    return report


def _after_a_cut(path: Path, rules: Rules, operation: Any, n_events: int) -> Rules:
    """Return the rules with the operation if the file has more than ``n_events``."""
    after, study = copy.deepcopy(rules), pmto.Study.open(path)
    if operation[0] == "ask":
        # Trials that were handed out to no one are pending, and nothing else may have changed.
        after.entries += [after.new_entry(*row[:3]) for row in seen(study)[len(rules.entries) :]]
        for number, entry in enumerate(after.entries):
            entry.due &= number in study._engine.history.due
    elif operation[0] == "outage":  # A run is many operations.
        after.apply(operation, Outage.of(study))
    elif _n_events(path) > n_events:
        after.apply(operation, None)
    return after


def _n_events(path: Path) -> int:
    with closing(sqlite3.connect(path)) as file:
        return file.execute("SELECT count(*) FROM events").fetchone()[0]


if __name__ == "__main__":
    if not records.read("kills-while-mending"):
        with tempfile.TemporaryDirectory() as scratch:
            found = survive_kills_while_mending(Path(scratch), n_kills=200, seed=1)
            records.append("kills-while-mending", **found)
    if not records.read("kills"):
        with tempfile.TemporaryDirectory() as scratch:
            records.append("kills", **survive_kills(Path(scratch), n_kills=50, seed=1))
