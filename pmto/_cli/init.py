"""``pmto init``."""

from __future__ import annotations

import json
import shlex
import sys
from importlib.resources import files
from pathlib import Path
from typing import Annotated

from typer import Argument


def init(
    place: Annotated[Path, Argument(help="A folder, or a .toml file's name.")] = Path(),
) -> None:
    """Write a commented study.toml, and a small simulator that it runs."""
    study = place if place.suffix == ".toml" else place / "study.toml"
    if study.exists():
        raise ValueError(f"{study} exists already, and is left as it is")
    study.parent.mkdir(parents=True, exist_ok=True)
    starter = files("pmto._cli")
    script = study.with_name("simulate.py")
    python = json.dumps(sys.executable, ensure_ascii=False)
    text = starter.joinpath("starter.toml").read_text("utf-8").replace('"python"', python)
    study.write_text(text, "utf-8")
    if not script.exists():
        script.write_text(starter.joinpath("starter.py.txt").read_text("utf-8"), "utf-8")
    print(f"Wrote {study}. Try it with: pmto run {shlex.quote(str(study))} --check")
