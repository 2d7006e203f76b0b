"""``pmto report``."""

from __future__ import annotations

from pathlib import Path
from typing import Annotated

from typer import Option

from pmto._cli.setup import open_study
from pmto._cli.shared import StudyPath


def report(
    study: StudyPath = "study.toml",
    out: Annotated[
        Path | None, Option(help="The .html file to write. By default it lies beside the study.")
    ] = None,
) -> None:
    """Write an HTML page on how good the answers are, where they are weak, and what to do next."""
    opened = open_study(study)
    assert opened.path is not None
    opened.report(out := out or opened.path.with_suffix(".html"), progress=True)
    print(f"Wrote {out}.")
