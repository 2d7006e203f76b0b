"""``pmto init`` and ``pmto run``."""

from __future__ import annotations

import json
import shlex
import sys
from collections.abc import Iterator
from contextlib import closing, contextmanager
from importlib.resources import files
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import numpy as np
from typer import Argument, Exit, Option

from pmto._cli._setup import Setup, load_setup, note_origin
from pmto._cli._shared import AsJson, aligned, emit, note
from pmto._core import SimulatorError, TaskSet
from pmto._study import Study
from pmto.problems._spaces import Choice

if TYPE_CHECKING:
    from pmto._workers._backends import Workers
    from pmto._workers._simulator import Simulator

INTERRUPTED = 130
CONNECT_SECONDS = 15

Target = Annotated[str, Argument(help="A study.toml, or a built-in problem.")]
Timeout = Annotated[float | None, Option(help="Seconds after which an evaluation is ended.")]
Dask = Annotated[str | None, Option(metavar="ADDRESS", help="A Dask scheduler to run on.")]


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
    from pmto._cli._simulator_table import build_simulator
    from pmto._running.scheduler import Run
    from pmto._workers._backends import Workers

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
            try:
                if study.n_evaluations < total:
                    note_origin(setup, study)
                else:
                    note(f"The budget of {total} is spent already. Raise it to go on.")
                Run(study, total, simulator, where, progress=True).complete()
                if study._has_task_model:
                    study.task_model()  # Kept in the file, so that queries are quick.
            except KeyboardInterrupt:
                note(f"Stopped at {study.n_evaluations} evaluations. The same command resumes.")
                raise Exit(INTERRUPTED) from None
    done, failed = study.n_evaluations, study._ledger.history.n_failed
    emit(
        {"study": str(setup.out), "evaluations": done, "failed": failed},
        f"{setup.out} holds {done} evaluations ({failed} failed). {_next_step(setup, study)}",
        as_json,
    )


def _next_step(setup: Setup, study: Study) -> str:
    definition = setup.definition
    if isinstance(definition, TaskSet):
        command = shlex.join(["pmto", "export", str(setup.out), "best.csv", "--best"])
        return f"Write out each task's best:\n  {command}"
    if not study._has_task_model:
        return f"See the robust design:\n  {shlex.join(['pmto', 'query', str(setup.out)])}"
    middle = definition.by_name(definition.middle)["task"]
    typed = [
        f"{name}={value}" if isinstance(parameter, Choice) else f"{name}={value:.6g}"
        for (name, value), parameter in zip(middle.items(), definition.task.parameters, strict=True)
    ]
    return f"Ask it about any task:\n  {shlex.join(['pmto', 'query', str(setup.out), *typed])}"


@contextmanager
def dask_client(address: str | None) -> Iterator[Any]:
    if address is None:
        yield None
        return
    try:
        from distributed import Client
    except ImportError:
        raise ValueError('--dask needs Dask: pip install "pmto[cluster]"') from None
    try:
        client = Client(address, timeout=CONNECT_SECONDS, set_as_default=False)
    except (OSError, ValueError) as error:
        raise ValueError(f"there is no Dask scheduler at {address}: {error}") from None
    with client:
        if not client.nthreads():
            note("Waiting for the cluster's first worker.")
        yield client


def _check(setup: Setup, simulator: Simulator, where: Workers, as_json: bool) -> None:
    from pmto._workers._command import CHECK_ID, CommandSimulator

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
