"""``pmto validate``."""

from __future__ import annotations

from dataclasses import asdict
from pathlib import Path
from typing import Annotated

from typer import Option

from pmto._analysis import why_not_judged
from pmto._cli.cluster import dask_client
from pmto._cli.setup import setup_behind
from pmto._cli.shared import AsJson, Dask, StudyPath, Timeout, emit, note, without_gaps
from pmto.problems._definition import plain


def validate(
    target: StudyPath = "study.toml",
    budget: Annotated[
        int, Option(help="The number of evaluations to spend, probes included.")
    ] = 30,
    probes: Annotated[
        int | None,
        Option(
            help="How many evaluations test slightly changed answers, to see whether a better "
            "one lies nearby. The default is a third."
        ),
    ] = None,
    exported: Annotated[
        Path | None,
        Option(metavar="FILE", help="Try the answers of this exported policy or table instead."),
    ] = None,
    out: Annotated[
        Path | None, Option(help="The study file, if it is not the one that the study.toml names.")
    ] = None,
    workers: Annotated[int | None, Option(help="The number of evaluations at a time.")] = None,
    timeout: Timeout = None,
    dask: Dask = None,
    as_json: AsJson = False,
) -> None:
    """Check the answers, or the robust design, on the simulator. The results join the study."""
    from pmto._cli.simulator_table import build_simulator
    from pmto._running import Exported, run_validation
    from pmto._workers import Workers

    setup = setup_behind(target, out).overridden(out=out, workers=workers, timeout=timeout)
    study, simulator = setup.existing(), build_simulator(setup)
    subject = Exported.read(exported, study._engine) if exported else None
    with dask_client(dask) as client:
        where = Workers(setup.workers, client, setup.timeout)
        found = run_validation(
            study._engine, simulator, budget, probes, where, progress=True, exported=subject
        )
    result = without_gaps(plain(asdict(found) | {"coverage": found.coverage}))
    emit(result, str(found), as_json)
    if not why_not_judged(study._engine):  # The new model is kept, so that queries are quick.
        note(f"With these results:\n{study.quality()}")
