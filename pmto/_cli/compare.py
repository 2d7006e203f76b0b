"""``pmto compare``."""

from __future__ import annotations

from pathlib import Path
from typing import Annotated

from typer import Exit, Option

from pmto._cli.cluster import dask_client
from pmto._cli.setup import load_setup
from pmto._cli.shared import (
    INTERRUPTED,
    AsJson,
    Dask,
    ProblemOptions,
    Target,
    Timeout,
    assignments,
    emit,
    note,
)


def compare(
    target: Target = "study.toml",
    methods: Annotated[
        list[str] | None,
        Option(
            "--methods",
            "--method",
            metavar="A,B",
            help="The methods to run. The others are compared with the first.",
        ),
    ] = None,
    budget: Annotated[int | None, Option(help="Evaluations in each run.")] = None,
    seeds: Annotated[
        int, Option(help="The number of runs of each method, each with its own seed.")
    ] = 5,
    out: Annotated[
        Path | None, Option(help="The folder for the results. If it exists, it is resumed.")
    ] = None,
    tasks: Annotated[
        int | None, Option(help="Train on this many fixed tasks, spread over the range.")
    ] = None,
    test_tasks: Annotated[
        int | None,
        Option(help="The number of unseen tasks on which a run is scored. The default is 100."),
    ] = None,
    checkpoint: Annotated[
        list[int] | None,
        Option(
            help="Also score after these numbers of evaluations. The default is a quarter and a "
            "half of the budget."
        ),
    ] = None,
    workers: Annotated[int | None, Option(help="The number of runs at a time.")] = None,
    timeout: Timeout = None,
    dask: Dask = None,
    option: ProblemOptions = None,
    as_json: AsJson = False,
) -> None:
    """Run several methods and seeds, and score all on the same unseen tasks."""
    from pmto._cli.simulator_table import build_simulator
    from pmto._comparison import Comparing, true_fronts
    from pmto._workers import Workers

    setup = load_setup(target, assignments("--option", option) or {}).overridden(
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
