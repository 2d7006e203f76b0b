"""``pmto validate``, ``report`` and ``compare``."""

from __future__ import annotations

from dataclasses import asdict
from pathlib import Path
from typing import Annotated, Any

import numpy as np
from typer import Exit, Option

from pmto._cli._running import INTERRUPTED, Dask, Target, Timeout, dask_client
from pmto._cli._setup import load_setup, open_study, setup_behind
from pmto._cli._shared import AsJson, StudyPath, emit, note
from pmto.problems._definition import plain


def validate(
    target: StudyPath = "study.toml",
    budget: Annotated[int, Option(help="Evaluations to spend, with the probes.")] = 30,
    probes: Annotated[int | None, Option(help="How many go beside the answers: a third.")] = None,
    out: Annotated[Path | None, Option(help="The study file, with a study.toml.")] = None,
    workers: Annotated[int | None, Option(help="Evaluations at a time.")] = None,
    timeout: Timeout = None,
    dask: Dask = None,
    as_json: AsJson = False,
) -> None:
    """Try the task model's answers on fresh tasks. The results join the study."""
    from pmto._cli._simulator_table import build_simulator
    from pmto._running import validate as _validate
    from pmto._workers._backends import Workers

    setup = setup_behind(target).overridden(out=out, workers=workers, timeout=timeout)
    study, simulator = setup.existing(), build_simulator(setup)
    with dask_client(dask) as client:
        where = Workers(setup.workers, client, setup.timeout)
        found = _validate.validate(study, simulator, budget, probes, where, progress=True)
    result = _without_gaps(plain(asdict(found) | {"coverage": found.coverage}))
    emit(result, str(found), as_json)


def _without_gaps(data: Any) -> Any:
    """JSON has no NaN or infinity."""
    if isinstance(data, dict):
        return {key: _without_gaps(value) for key, value in data.items()}
    if isinstance(data, list):
        return list(map(_without_gaps, data))
    return None if isinstance(data, float) and not np.isfinite(data) else data


def report(
    study: StudyPath = "study.toml",
    out: Annotated[Path | None, Option(help="The .html file; by default beside the study.")] = None,
) -> None:
    """Write one HTML page: how good the answers are, where they are weak, and the progress."""
    opened = open_study(study)
    assert opened.path is not None
    opened.report(out := out or opened.path.with_suffix(".html"))
    print(f"Wrote {out}.")


def compare(
    target: Target = "study.toml",
    methods: Annotated[
        list[str] | None,
        Option("--methods", "--method", metavar="A,B", help="The others are tested against A."),
    ] = None,
    budget: Annotated[int | None, Option(help="Evaluations in each run.")] = None,
    seeds: Annotated[int, Option(help="Runs of each method.")] = 5,
    out: Annotated[Path | None, Option(help="The folder. One that exists is resumed.")] = None,
    tasks: Annotated[int | None, Option(help="How many fixed tasks to draw.")] = None,
    test_tasks: Annotated[int | None, Option(help="Unseen tasks for each scoring: 100.")] = None,
    checkpoint: Annotated[
        list[int] | None, Option(help="Score also here; by default at a quarter and a half.")
    ] = None,
    workers: Annotated[int | None, Option(help="Runs at a time.")] = None,
    timeout: Timeout = None,
    dask: Dask = None,
    as_json: AsJson = False,
) -> None:
    """Run several methods and seeds, and score all on the same unseen tasks."""
    from pmto._cli._simulator_table import build_simulator
    from pmto._comparison._compare import Comparing, true_fronts
    from pmto._workers._backends import Workers

    setup = load_setup(target).overridden(
        budget=budget, tasks=tasks, workers=workers, timeout=timeout
    )
    names = [name.strip() for given in methods or () for name in given.split(",") if name.strip()]
    if not names:
        raise ValueError("name the methods, as in --methods auto,pmto. `pmto list` has them")
    chosen = {name: setup.method_named(name) for name in names}
    folder = out or setup.out.with_name(f"{setup.out.stem}-comparison")
    with dask_client(dask) as client:
        where = Workers(setup.workers, client, setup.timeout)
        simulator, fronts = build_simulator(setup), true_fronts(setup.source)
        comparing = Comparing(simulator, setup.about, fronts, where, folder, True, progress=True)
        entries = comparing.entries(chosen, setup.needed_budget, seeds, checkpoint or None)
        try:
            comparing.run(entries, test_tasks, None)
        except KeyboardInterrupt:
            note("Stopped. The same command resumes.")
            raise Exit(INTERRUPTED) from None
    result = comparing.result()
    emit(result.records, result.table(), as_json)
    note(f"The table, the curves and runs.csv are in {folder}.")
