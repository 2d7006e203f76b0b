"""Results on disk, one JSON line each, so that a stopped benchmark goes on where it was."""

from __future__ import annotations

import json
import sys
from collections.abc import Callable
from concurrent.futures import ProcessPoolExecutor
from functools import lru_cache
from multiprocessing import get_context
from pathlib import Path
from typing import Any

import pmto

RESULTS = Path(__file__).parent / "results"


def read(name: str) -> list[dict[str, Any]]:
    path = RESULTS / f"{name}.jsonl"
    return _parsed(path.read_text()) if path.exists() else []


@lru_cache(maxsize=8)
def _parsed(text: str) -> list[dict[str, Any]]:
    return [json.loads(line) for line in text.splitlines()]


def find(name: str, /, **key: Any) -> list[dict[str, Any]]:
    return [record for record in read(name) if key.items() <= record.items()]


def _rounded(value: Any) -> Any:
    if isinstance(value, list):
        return list(map(_rounded, value))
    return float(f"{value:.5g}") if isinstance(value, float) else value


def append(name: str, /, **record: Any) -> None:
    line = json.dumps({key: _rounded(value) for key, value in record.items()})
    RESULTS.mkdir(exist_ok=True)
    with (RESULTS / f"{name}.jsonl").open("a") as file:
        file.write(line + "\n")
    print(name, line, flush=True)


def once(name: str, measure: Callable[..., dict[str, Any]], /, **key: Any) -> None:
    """Record ``measure(**key)``, unless that is on record."""
    if not find(name, **key):
        append(name, **key, **measure(**key))


def compare(name: str, problem: Any, methods: Any, **options: Any) -> pmto.Comparison:
    usual = {"checkpoints": [], "keep_studies": False, "progress": True}
    return pmto.compare(problem, methods, out=RESULTS / name, **(usual | options))


def compared(name: str, **key: Any) -> list[dict[str, Any]]:
    """Return the records of a comparison that have the entries of ``key``."""
    records = pmto.Comparison.open(RESULTS / name).records
    return [record for record in records if key.items() <= record.items()]


def peak_megabytes() -> int:
    import resource  # Windows has none.

    return resource.getrusage(resource.RUSAGE_SELF).ru_maxrss // 1024


def afresh(function: Callable[..., Any], *arguments: Any, **options: Any) -> Any:
    """Call in a new process, so that its set-up and its peak of memory are its own."""
    with ProcessPoolExecutor(1, get_context("spawn")) as pool:
        return pool.submit(function, *arguments, **options).result()


def run_parts(*parts: Callable[[], None]) -> None:
    """Run the parts that the command line names, or all."""
    by_name = {part.__name__: part for part in parts}
    if unknown := set(sys.argv[1:]) - by_name.keys():
        sys.exit(f"{unknown} is not among {list(by_name)}")
    for name in sys.argv[1:] or by_name:
        by_name[name]()
