"""Results on disk, one JSON line each, so that a stopped benchmark goes on where it was."""

from __future__ import annotations

import json
from functools import lru_cache
from pathlib import Path
from typing import Any

RESULTS = Path(__file__).parent / "results"


def read(name: str) -> list[dict[str, Any]]:
    path = RESULTS / f"{name}.jsonl"
    return _parsed(path.read_text()) if path.exists() else []


@lru_cache(maxsize=8)
def _parsed(text: str) -> list[dict[str, Any]]:
    return [json.loads(line) for line in text.splitlines()]


def find(name: str, **key: Any) -> list[dict[str, Any]]:
    return [record for record in read(name) if key.items() <= record.items()]


def _rounded(value: Any) -> Any:
    return float(f"{value:.5g}") if isinstance(value, float) else value


def append(name: str, **record: Any) -> None:
    line = json.dumps({key: _rounded(value) for key, value in record.items()})
    RESULTS.mkdir(exist_ok=True)
    with (RESULTS / f"{name}.jsonl").open("a") as file:
        file.write(line + "\n")
    print(name, line, flush=True)
