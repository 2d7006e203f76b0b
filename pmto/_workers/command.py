"""Any program as the simulator. Each evaluation has a folder, and no shell is involved."""

from __future__ import annotations

import json
import re
import shutil
import signal
import subprocess
import time
from collections.abc import Iterable, Mapping
from dataclasses import dataclass, replace
from functools import partial
from itertools import count
from pathlib import Path
from typing import Any

from pmto._core import Definition, Ids
from pmto._workers.readout import Readout, read_tail
from pmto._workers.sandbox import SHUTDOWN_SECONDS, describe_exit
from pmto._workers.simulator import Simulator
from pmto.problems._base import suggest
from pmto.problems._definition import Outcomes
from pmto.problems._spaces import Array

PARAMETERS_FILE, STDOUT_FILE, STDERR_FILE = "parameters.json", "stdout.txt", "stderr.txt"
CHECK_ID = -1


class Blanks:
    """Fills ``{{name}}`` or ``{{name:.3e}}``; in a command's arguments also ``{name}``.

    Input files need the double form, since many give single braces a meaning.
    """

    def __init__(self, names: Iterable[str], *, single: bool) -> None:
        known = "|".join(map(re.escape, sorted(names, key=len, reverse=True)))
        inside = rf" *(?P<name>{known}|[^\W\d][\w.]*) *(?::(?P<format>[^{{}}]*))?"
        double = r"(?P<two>\{)?" if single else r"(?P<two>\{)"
        self._pattern = re.compile(rf"(?<!\$)\{{{double}{inside}\}}(?(two)\}})")

    def used(self, text: str) -> list[str]:
        return [match["name"] for match in self._pattern.finditer(text)]

    def fill(self, text: str, values: Mapping[str, Any]) -> str:
        """One pass, so that a value that looks like a blank stays as it is."""

        def value(match: re.Match[str]) -> str:
            if match["name"] not in values:
                raise ValueError(f"{match[0]} is not a parameter. {suggest(match['name'], values)}")
            try:
                return format(values[match["name"]], match["format"] or "")
            except (ValueError, TypeError) as error:
                raise ValueError(f"{match[0]} has a format that does not fit: {error}") from None

        return self._pattern.sub(value, text)


@dataclass(frozen=True)
class CommandSimulator(Simulator):
    """``templates`` maps a file's name to its text, and ``home`` is the folder of study.toml."""

    definition: Definition
    arguments: tuple[str, ...]
    templates: Mapping[str, str]
    copies: tuple[Path, ...]
    readout: Readout
    result_file: str | None
    home: Path
    runs: Path

    isolated = True

    def prepare(self) -> None:
        program = self.filled(0, self.definition.middle)[0][0]
        if shutil.which(program) is None:
            cause = "is not executable" if Path(program).is_file() else "was not found"
            raise ValueError(f"the program {program!r} {cause}")
        self.runs.mkdir(parents=True, exist_ok=True)

    def working_in(self, folder: Path) -> Simulator:
        return replace(self, runs=folder)

    def folder(self, number: int) -> Path:
        return self.runs / ("check" if number == CHECK_ID else f"{number:05d}")

    def filled(self, number: int, point: Array) -> tuple[list[str], dict[str, str]]:
        """Return the arguments, and the text of each input file. ``point`` may end in a level."""
        definition, level = self.definition, {}
        named = definition.by_name(point[: definition.width])
        named["task"] = {name: named["task"][name] for name in definition.simulator_task}
        if levels := definition.fidelities:
            level["fidelity"] = levels[int(point[-1]) if len(point) > definition.width else -1].name
        values: dict[str, Any] = {"id": number, "here": str(self.home), **level}
        values["parameters"] = str(self.folder(number) / PARAMETERS_FILE)
        for role, group in named.items():
            values |= {f"{role}.{name}": value for name, value in group.items()}
            values |= {n: v for n, v in group.items() if (n in named["x"]) != (n in named["task"])}
        in_files, in_arguments = Blanks(values, single=False), Blanks(values, single=True)
        files = {name: in_files.fill(text, values) for name, text in self.templates.items()}
        files[PARAMETERS_FILE] = json.dumps({"id": number} | named | level, indent=2) + "\n"
        return [in_arguments.fill(argument, values) for argument in self.arguments], files

    def __call__(self, ids: Ids, points: Array) -> Outcomes:
        [number], [point] = ids.tolist(), points
        folder = self.folder(number)
        try:
            returned = self._run(folder, *self.filled(number, point))
            read = partial(self.definition.read_result, point=point[: self.definition.width])
            outcomes = self.readout.outcomes(returned, read)
        except (OSError, ValueError) as error:
            outcomes = Outcomes.failure(str(error))
        if outcomes.reasons:
            outcomes.reasons[0] += f" (see {folder})"
        return outcomes

    def _run(self, folder: Path, arguments: list[str], files: dict[str, str]) -> Any:
        if folder.exists():  # An earlier attempt keeps its logs, and its result is never read.
            names = (folder.with_name(f"{folder.name}.{attempt}") for attempt in count(1))
            folder.rename(next(name for name in names if not name.exists()))
        folder.mkdir(parents=True)
        for source in self.copies:
            (shutil.copytree if source.is_dir() else shutil.copy)(source, folder / source.name)
        for name, text in files.items():
            (folder / name).write_bytes(text.encode(errors="surrogateescape"))
        with (folder / STDOUT_FILE).open("wb") as out, (folder / STDERR_FILE).open("wb") as err:
            status = subprocess.call(
                arguments, cwd=folder, stdin=subprocess.DEVNULL, stdout=out, stderr=err
            )
        if status in (-signal.SIGTERM, 128 + signal.SIGTERM):  # The second is a shell's way.
            time.sleep(SHUTDOWN_SECONDS)
        try:
            if status:
                raise ValueError(f"{Path(arguments[0]).name} {describe_exit(status)}")
            if not (path := folder / (self.result_file or STDOUT_FILE)).is_file():
                raise ValueError(f"the program did not write {self.result_file}")
            return self.readout.read(path, is_log=not self.result_file)
        except ValueError as error:
            said = read_tail(folder / STDERR_FILE).strip()
            said = said or (read_tail(folder / STDOUT_FILE).strip() if status else "")
            last = " | ".join(filter(None, map(str.strip, said.splitlines()[-5:])))[-600:]
            raise ValueError(f"{error}: {last}" if last else str(error)) from None
