"""``pmto run``."""

from __future__ import annotations

import shlex
from contextlib import closing
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import numpy as np
from typer import Exit, Option

from pmto._cli.cluster import dask_client
from pmto._cli.setup import Setup, load_setup, note_origin
from pmto._cli.shared import INTERRUPTED, AsJson, Dask, Target, Timeout, aligned, emit, note
from pmto._core import SimulatorError
from pmto._engine import Engine

if TYPE_CHECKING:
    from pmto._workers import Simulator, Workers


def run(
    target: Target = "study.toml",
    budget: Annotated[int | None, Option(help="The study's total of evaluations.")] = None,
    out: Annotated[Path | None, Option(help="The study file. One that exists is resumed.")] = None,
    method: Annotated[str | None, Option(help="See `pmto list`. The default is auto.")] = None,
    seed: Annotated[int | None, Option(help="Makes a serial run repeatable.")] = None,
    tasks: Annotated[int | None, Option(help="How many fixed tasks to draw.")] = None,
    workers: Annotated[int | None, Option(help="Evaluations at a time.")] = None,
    timeout: Timeout = None,
    dask: Dask = None,
    check: Annotated[
        bool, Option("--check", help="Try one evaluation, and record nothing.")
    ] = False,
    as_json: AsJson = False,
) -> None:
    """Run a study until its budget is spent. The same command resumes it."""
    from pmto._cli.simulator_table import build_simulator
    from pmto._running import Scheduler
    from pmto._workers import Workers

    setup = load_setup(target).overridden(
        budget=budget,
        out=out,
        method=method,
        seed=seed,
        tasks=tasks,
        workers=workers,
        timeout=timeout,
    )
    simulator = build_simulator(setup)
    total = 0 if check else setup.needed_budget
    with dask_client(dask) as client:
        where = Workers(1 if check else setup.workers, client, setup.timeout)
        if check:
            if setup.out.exists():
                setup.study()  # Refuses what a run would refuse.
            _check(setup, simulator, where, as_json)
            return
        with setup.started() as study:
            engine = study._engine
            try:
                if engine.n_evaluations < total:
                    note_origin(setup, engine)
                else:
                    note(f"The budget of {total} is spent already. Raise it to go on.")
                Scheduler(engine, total, simulator, where, progress=True).run()
                if engine.has_task_model:
                    engine.predictor()  # Kept in the file, so that queries are quick.
            except KeyboardInterrupt:
                note(f"Stopped at {engine.n_evaluations} evaluations. The same command resumes.")
                raise Exit(INTERRUPTED) from None
    done, failed = engine.n_evaluations, engine.history.n_failed
    emit(
        {"study": str(setup.out), "evaluations": done, "failed": failed},
        f"{setup.out} holds {done} evaluations ({failed} failed). {_next_step(setup, engine)}",
        as_json,
    )


def _next_step(setup: Setup, engine: Engine) -> str:
    definition = setup.definition
    if not definition.has_task_parameters:
        command = shlex.join(["pmto", "export", str(setup.out), "best.csv", "--best"])
        return f"Write out each task's best:\n  {command}"
    if not engine.has_task_model:
        return f"See the robust design:\n  {shlex.join(['pmto', 'query', str(setup.out)])}"
    middle = definition.by_name(definition.middle)["task"]
    typed = [
        f"{name}={value}" if parameter.n_values < np.inf else f"{name}={value:.6g}"
        for (name, value), parameter in zip(middle.items(), definition.task.parameters, strict=True)
    ]
    return f"Ask it about any task:\n  {shlex.join(['pmto', 'query', str(setup.out), *typed])}"


def _check(setup: Setup, simulator: Simulator, where: Workers, as_json: bool) -> None:
    from pmto._workers import CHECK_ID, CommandSimulator

    definition = setup.definition
    point = definition.first_allowed()
    report = definition.by_name(point)
    if isinstance(simulator, CommandSimulator):
        report["command"] = shlex.join(simulator.filled(CHECK_ID, point)[0])
        report["folder"] = str(simulator.folder(CHECK_ID))
    with closing(where.open(simulator)) as backend:
        backend.check()
        outcomes = backend.submit(np.array([CHECK_ID]), point[None]).result()
    if outputs := outcomes.outputs.get(0) or outcomes.row(0):
        report["outputs"] = outputs
    values = outcomes.values[0, : len(definition.goal_at(point))].tolist()
    report["value"] = None if outcomes.reasons else values[0] if len(values) == 1 else values
    emit(report | {"reason": outcomes.reasons.get(0)}, aligned(report.items()), as_json)
    if outcomes.reasons:
        raise SimulatorError(f"the evaluation failed: {outcomes.reasons[0]}")
