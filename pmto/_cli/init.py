"""``pmto init``."""

from __future__ import annotations

import json
import os
import shlex
import sys
from contextlib import suppress
from importlib.resources import files
from pathlib import Path
from typing import Annotated

from typer import Argument, Option

from pmto._cli.fmu_draft import fmu_draft
from pmto._cli.shared import note
from pmto.problems._definition import Description


def init(
    place: Annotated[Path, Argument(help="A folder, or a .toml file's name.")] = Path(),
    fmu: Annotated[
        Path | None,
        Option(help="Draft the study for this FMU, from its parameters, ranges and units."),
    ] = None,
) -> None:
    """Write a commented study.toml, and a small simulator that it runs."""
    study = place if place.suffix == ".toml" else place / "study.toml"
    if study.exists():
        raise ValueError(f"{study} exists already, and is left as it is")
    texts = {study: _draft(fmu, study.parent)} if fmu else _starter(study)
    study.parent.mkdir(parents=True, exist_ok=True)
    for path, text in texts.items():
        if not path.exists():
            path.write_text(text, "utf-8")
    print(f"Wrote {study}. Try it with: pmto run {shlex.quote(str(study))} --check")


def _starter(study: Path) -> dict[Path, str]:
    starter, python = files("pmto._cli"), json.dumps(sys.executable, ensure_ascii=False)
    return {
        study: starter.joinpath("starter.toml").read_text("utf-8").replace('"python"', python),
        study.with_name("simulate.py"): starter.joinpath("starter.py.txt").read_text("utf-8"),
    }


def _draft(fmu: Path, folder: Path) -> str:
    path = (about := Description(fmu)).path.resolve()
    try:
        about.interface()
    except ValueError as error:  # The study may be meant for another machine.
        note(f"warning: {error}.")
    with suppress(ValueError):  # On Windows, another drive has no relative path.
        path = Path(os.path.relpath(path, folder.resolve()))
    return fmu_draft(about, path.as_posix())
