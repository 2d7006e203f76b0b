"""``pmto run``."""

from __future__ import annotations

import shlex
from contextlib import closing
from dataclasses import asdict
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import numpy as np
from typer import Exit, Option

from pmto._analysis import bounds_advice, why_no_regret
from pmto._cli.cluster import dask_client
from pmto._cli.setup import Setup, load_setup, note_origin, stored_options
from pmto._cli.shared import (
    INTERRUPTED,
    AsJson,
    Dask,
    ProblemOptions,
    Target,
    Timeout,
    aligned,
    assignments,
    emit,
    note,
    typed_numbers,
    without_gaps,
)
from pmto._cli.toml_file import Section
from pmto._core import SimulatorError
from pmto._engine import Engine
from pmto.methods._registry import meant_by, resolve
from pmto.problems._definition import plain

if TYPE_CHECKING:
    from pmto._workers import Simulator, Workers

LONGEST_LIST = 8  # That a check prints whole.


def run(
    target: Target = "study.toml",
    budget: Annotated[
        int | None,
        Option(
            help="The study's total number of evaluations, earlier runs included. With "
            "fidelities, their total cost."
        ),
    ] = None,
    tolerance: Annotated[
        str | None,
        Option(
            metavar="NUMBER",
            help="Stop early, once the answers seem this close to the best, in the objective's "
            "units. Several objectives may each have one, with commas between.",
        ),
    ] = None,
    out: Annotated[Path | None, Option(help="The study file. One that exists is resumed.")] = None,
    method: Annotated[
        str | None, Option(help="The method, from `pmto list`. The default is auto.")
    ] = None,
    seed: Annotated[
        int | None, Option(help="The random seed. It makes a run with one worker repeatable.")
    ] = None,
    tasks: Annotated[
        int | None, Option(help="Train on this many fixed tasks, spread over the range.")
    ] = None,
    workers: Annotated[int | None, Option(help="The number of evaluations at a time.")] = None,
    timeout: Timeout = None,
    dask: Dask = None,
    check: Annotated[
        bool, Option("--check", help="Try one evaluation, and record nothing.")
    ] = False,
    amend: Annotated[
        bool,
        Option(
            "--amend",
            help="Apply changed ranges, parameters, goal or method to the study, and keep its "
            "results.",
        ),
    ] = False,
    was: Annotated[
        list[str] | None,
        Option(
            metavar="NAME=VALUE",
            help="With --amend: what the trials so far were: a new parameter's value, a "
            "parameter's unit, their fidelity, or the objective that plain numbers stand for.",
        ),
    ] = None,
    option: ProblemOptions = None,
    as_json: AsJson = False,
) -> None:
    """Run a study until its budget is spent. The same command resumes it."""
    from pmto._cli.simulator_table import build_simulator
    from pmto._running import Scheduler, conclusion, is_within, read_tolerance
    from pmto._workers import Workers

    if was and not amend:
        raise ValueError("--was goes with --amend")
    typed = typed_numbers("--tolerance", tolerance)
    setup = load_setup(target, assignments("--option", option), out).overridden(
        amend=assignments("--was", was) or amend,
        budget=budget,
        out=out,
        method=method,
        seed=seed,
        tasks=tasks,
        workers=workers,
        timeout=timeout,
        tolerance=typed[0] if isinstance(typed, list) and len(typed) == 1 else typed,
    )
    earlier = stored_options(target, setup.out)
    if earlier not in (None, setup.problem_options) and not amend:
        raise ValueError(
            f"{setup.out} ran {target} with the options {earlier}. Choose another --out, "
            "or keep its results with --amend"
        )
    by_hand = isinstance(setup.source, Section) and setup.source.entries.keys() <= {"pattern"}
    if amend and not check and by_hand:
        done = setup.existing().n_evaluations  # Its trials are asked for and told by hand.
        text = f"{setup.out} now follows {setup.origin}, and holds {done} evaluations."
        emit({"study": str(setup.out), "evaluations": done}, text, as_json)
        return
    chosen = resolve(meant_by(setup.chosen_method, setup.definition))
    wanted = read_tolerance(setup.tolerance, setup.definition.goal, chosen)
    simulator = build_simulator(setup)
    total = 0 if check else setup.needed_budget
    with dask_client(dask) as client:
        where = Workers(1 if check else setup.workers, client, setup.timeout)
        if check:
            if setup.out.exists() and not amend:
                setup.study()  # Refuses what a run would refuse.
            _check(setup, simulator, where, as_json)
            return
        with setup.started() as study:
            engine = study._engine
            try:
                scheduler = Scheduler(
                    engine, total, simulator, where, progress=True, tolerance=wanted
                )
                if not scheduler.is_spent or amend:
                    note_origin(setup, engine)
                if scheduler.is_spent:
                    note(f"The budget of {total} is spent already. Raise it to go on.")
                scheduler.run()
                if engine.definition.fidelities and not engine.has_true_result:
                    note("No trial at the true fidelity has worked yet. Raise the budget to go on.")
                elif engine.has_task_model:
                    model = engine.predictor()  # Kept in the file, so that queries are quick.
                    for sentence in bounds_advice(engine, model):
                        note(sentence)
                quality = None if why_no_regret(engine.method) else study.quality()
            except KeyboardInterrupt:
                note(f"Stopped at {engine.n_evaluations} evaluations. The same command resumes.")
                raise Exit(INTERRUPTED) from None
    done, failed = engine.n_evaluations, engine.history.n_failed
    spent = {"spent": engine.history.charged} if engine.definition.fidelities else {}
    cost = f", which cost {spent['spent']:g}" if spent else ""
    result, verdict = {"study": str(setup.out), "evaluations": done, "failed": failed} | spent, ""
    if quality:
        verdict = conclusion(quality, wanted) + "\n"
        if as_json:
            note(verdict.rstrip())
        if wanted is not None:
            result["quality"] = without_gaps(plain(asdict(quality)))
            result["tolerance_met"] = is_within(quality.regret_high, wanted)
    emit(
        result,
        f"{verdict}{setup.out} holds {done} evaluations ({failed} failed){cost}. "
        + _next_step(setup, engine),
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
        f"{name}={middle[name]}" if parameter.n_values < np.inf else f"{name}={middle[name]:.6g}"
        for name, parameter in definition.asked_task.items()
    ]
    return f"Ask it about any task:\n  {shlex.join(['pmto', 'query', str(setup.out), *typed])}"


def _abridged(report: Any) -> Any:
    if isinstance(report, dict):
        return {name: _abridged(entry) for name, entry in report.items()}
    is_long = isinstance(report, list) and len(report) > LONGEST_LIST
    return f"{len(report)} values, from {report[0]} to {report[-1]}" if is_long else report


def _check(setup: Setup, simulator: Simulator, where: Workers, as_json: bool) -> None:
    from pmto._workers import CHECK_ID, CommandSimulator

    definition = setup.definition
    point = definition.first_allowed()
    report, job = definition.by_name(point), point
    if levels := definition.fidelities:
        cheapest = min(levels, key=lambda level: level.cost or np.inf)
        report["fidelity"], job = cheapest.name, np.append(point, levels.index(cheapest))
    if isinstance(simulator, CommandSimulator):
        report["command"] = shlex.join(simulator.filled(CHECK_ID, job)[0])
        report["folder"] = str(simulator.folder(CHECK_ID))
    with closing(where.open(simulator)) as backend:
        backend.check()
        outcomes = backend.submit(np.array([CHECK_ID]), job[None]).result()
    if outputs := outcomes.outputs.get(0) or outcomes.row(0):
        report["outputs"] = outputs
        if definition.formulas:
            report["formulas"] = definition.reader.results(outputs, point)
    values = outcomes.values[0, : len(definition.goal_at(point))].tolist()
    report["value"] = None if outcomes.reasons else values[0] if len(values) == 1 else values
    emit(report | {"reason": outcomes.reasons.get(0)}, aligned(_abridged(report).items()), as_json)
    is_stated = definition.formulas or definition.axis
    if outputs and is_stated and (misfit := definition.reader.misfit(outputs)):
        raise SimulatorError(misfit)
    if outcomes.reasons:
        raise SimulatorError(f"the evaluation failed: {outcomes.reasons[0]}")
    if outputs and (doubt := definition.reader.hidden_output(outputs, point)):
        note(doubt)
    if outputs and (missing := definition.reader.missing(outputs)):
        raise SimulatorError(f"the evaluation gave no output {missing[0]!r}, which a limit needs")
