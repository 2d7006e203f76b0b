"""Noticing that the simulator is no longer the one that gave a study its results."""

from __future__ import annotations

import ast
import inspect
import zlib
from contextlib import suppress
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np

from pmto._core import FAILED, counted
from pmto._engine import Engine
from pmto._workers import CommandSimulator, FileFunction, Simulator
from pmto.problems._definition import FMU

MOST_BYTES = 2**24  # Of a file that is read. A larger one is known by its size.
MOST_FILES = 1000  # In a folder that is copied.
OUR_CALLS = ("optimize", "minimax")


def note_simulator(engine: Engine, simulator: Simulator, *, will_run: bool) -> None:
    """Warn if parts of the simulator differ from the last run's, and remember them if it runs."""
    if engine.path is None:
        return
    parts, before = _checksums(simulator), engine.read_note("simulator")
    changed = [name for name, checksum in parts.items() if before.get(name, checksum) != checksum]
    if changed and (history := engine.history).n_told:
        failed = np.setdiff1d(np.flatnonzero(history.status == FAILED), history.unrunnable)
        retry = (
            f" {counted(len(failed), 'trial')} failed before that. If the cause is mended, use "
            f"`pmto retry {engine.path}` or study.retry(), and run again."
        )
        engine.say_once(
            f"The simulator has changed since the last run: {', '.join(changed)}."
            f"{retry if len(failed) else ''} Drop any results that no longer hold."
        )
    if will_run and parts != before:
        engine.save_note("simulator", parts)


def _checksums(simulator: Simulator) -> dict[str, int]:
    contents: dict[str, Any] = {}
    if isinstance(simulator, CommandSimulator):
        home = str(simulator.home)
        contents["the command"] = [argument.replace(home, "") for argument in simulator.arguments]
        given: Any = simulator.readout.pattern
        patterns = given if isinstance(given, dict) else {"": given}
        texts = {name: pattern and pattern.pattern for name, pattern in patterns.items()}
        contents["how its result is read"] = simulator.result_file, texts
        contents |= {f"the template of {name}": text for name, text in simulator.templates.items()}
        scripts = [Path(argument) for argument in simulator.arguments if argument.startswith(home)]
        contents |= {path.name: _content(path) for path in (*scripts, *simulator.copies)}
    for function in simulator.functions:
        contents |= _source(function)
    return {name: zlib.crc32(ascii(content).encode()) for name, content in contents.items()}


def _content(path: Path) -> Any:
    with suppress(OSError):
        if path.is_dir():
            files = [file for file in sorted(path.rglob("*")) if "__pycache__" not in file.parts]
            return [_content(file) for file in files[:MOST_FILES] if file.is_file()]
        size = path.stat().st_size
        return size if size > MOST_BYTES else zlib.crc32(path.read_bytes())
    return None


def _source(function: Any) -> dict[str, Any]:
    """Return the code of a function's file, or in a notebook that of the function alone."""
    if isinstance(function, FileFunction):
        return {"the function's name": function.name} | _code_in(function.path)
    if isinstance(function, FMU):
        settings = (
            function.outputs,
            function.stop_time,
            function.interval,
            function.solver_tolerance,
        )
        return {function.path.name: _content(function.path), "the FMU's settings": settings}
    while isinstance(function, partial):
        function = function.func
    function = function if inspect.isroutine(function) else type(function)
    with suppress(OSError, TypeError):
        if str(function.__module__).startswith("pmto."):
            return {}
        if (path := Path(inspect.getsourcefile(function) or "")).is_file():
            return _code_in(path)
        return {"the function": inspect.getsource(function)}
    return {}


def _code_in(path: Path) -> dict[str, Any]:
    """Comments, layout and the arguments of the run itself are no change to the simulator."""
    try:
        tree = ast.parse(path.read_bytes())
    except (OSError, SyntaxError, ValueError):
        return {}
    for node in ast.walk(tree):
        if isinstance(node, ast.Call) and ast.unparse(node.func).split(".")[-1] in OUR_CALLS:
            node.keywords = []
    return {path.name: ast.unparse(tree)}
