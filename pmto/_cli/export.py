"""``pmto export``."""

from __future__ import annotations

from pathlib import Path
from typing import Annotated

from typer import Argument, Option

from pmto._cli.assignments import At, held_by
from pmto._cli.deploying import Deployment
from pmto._cli.setup import open_study
from pmto._cli.shared import note
from pmto._deploy import POLICY_SUFFIXES
from pmto._model import TaskModel
from pmto._tables import SEPARATORS


def export(
    study: Annotated[
        str, Argument(metavar="STUDY", help="A study file or its study.toml; or a model file.")
    ],
    file: Annotated[
        Path,
        Argument(
            help="A .npz for the task model; a .csv or .tsv for the trials; a .c or .onnx for a "
            "compact policy. With --grid, a .csv, .tsv, .xlsx, .dcm or .c for a lookup table."
        ),
    ],
    best: Annotated[
        bool, Option("--best", help="Write only each task's best trial, or its best trade-offs.")
    ] = False,
    grid: Annotated[
        list[str] | None,
        Option(
            metavar="NAME=COUNT,...",
            help="A lookup table's count of breakpoints for each task parameter, or the "
            "breakpoints themselves, as in load=1,2,5,speed=6.",
        ),
    ] = None,
    weights: Annotated[
        str | None, Option(metavar="W1,W2", help="How much each objective matters.")
    ] = None,
    monotone: Annotated[
        list[str] | None,
        Option(
            metavar="VARIABLE:TASK=DIRECTION",
            help="Let a table's variable only rise or only fall with a task parameter, as in "
            "timing:speed=increasing.",
        ),
    ] = None,
    max_slope: Annotated[
        list[str] | None,
        Option(
            metavar="VARIABLE:TASK=SLOPE",
            help="The most that a table's variable may change for each unit of a task parameter, "
            "as in boost:load=0.5.",
        ),
    ] = None,
    smooth: Annotated[
        str | None,
        Option(
            metavar="SHARE",
            help="The share of the gain over one design that may be given up for the smoothest "
            "table, as in 0.02 or 2%.",
        ),
    ] = None,
    precision: Annotated[
        str | None,
        Option(metavar="float32|float64", help="The numbers of C or ONNX. The default is float64."),
    ] = None,
    fallback: Annotated[
        list[str] | None,
        Option(
            metavar="NAME=VALUE,...",
            help="The solution for a task that has none or holds a NaN, as in timing=12,boost=1.",
        ),
    ] = None,
    at: At = None,
    as_json: Annotated[
        bool, Option("--json", help="Print the comparison with the full model as JSON.")
    ] = False,
) -> None:
    """Write a study's task model, its trials, a compact policy or a lookup table to a file."""
    if not grid and (monotone or max_slope or smooth):
        raise ValueError("--monotone, --max-slope and --smooth shape a table, which needs --grid")
    if grid or file.suffix.lower() in POLICY_SUFFIXES:
        if best:
            raise ValueError("--best goes with the trials, in a .csv or .tsv file with no --grid")
        typed = Deployment(grid, weights, monotone, max_slope, smooth, precision, fallback, at)
        typed.write(study, file, as_json)
        return
    if weights or as_json:
        raise ValueError("--weights and --json go with a .c or .onnx file, or with --grid")
    if precision or fallback:
        raise ValueError("--precision and --fallback go with a .c or .onnx file, or with --grid")
    if file.suffix.lower() == ".npz":
        if best:
            raise ValueError("--best goes with a .csv or .tsv file")
        TaskModel(held_by(open_study(study).task_model()._predictor, at)).save(file)
    elif at:
        raise ValueError("--at goes with a model, a policy or a table, and not with the trials")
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
            f"{file} must end in .npz for the task model, .csv or .tsv for the trials, or .c or "
            ".onnx for a compact policy. A lookup table, as in an .xlsx or a .dcm, needs --grid"
        )
    note(f"Wrote {file}.")
