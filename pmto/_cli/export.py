"""``pmto export``."""

from __future__ import annotations

from pathlib import Path
from typing import Annotated

from typer import Argument, Option

from pmto._cli.setup import open_study
from pmto._cli.shared import (
    StudyPath,
    note,
)
from pmto._tables import SEPARATORS


def export(
    study: StudyPath,
    file: Annotated[
        Path, Argument(help="A .npz for the task model; a .csv or .tsv for the trials.")
    ],
    best: Annotated[
        bool, Option("--best", help="Only each task's best trial, or its Pareto set.")
    ] = False,
) -> None:
    """Write a study's task model, or its trials, to a file."""
    if file.suffix.lower() == ".npz":
        if best:
            raise ValueError("--best goes with a .csv or .tsv file")
        open_study(study).task_model().save(file)
    elif file.suffix.lower() in SEPARATORS:
        (opened := open_study(study)).export(file, best=best)
        if (
            best
            and opened._engine.has_task_model
            and 2 * len(opened.elites()) > opened.n_evaluations
        ):
            note(
                "Most tasks were tried only once, so these rows are no recommendations. "
                "For those, use `pmto query STUDY --tasks FILE`."
            )
    else:
        raise ValueError(
            f"{file} must end in .npz for the task model, or .csv or .tsv for the trials"
        )
    note(f"Wrote {file}.")
