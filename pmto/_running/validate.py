"""Trying a task model on fresh tasks, or a robust design under fresh disturbances."""

from __future__ import annotations

from contextlib import closing
from dataclasses import replace
from typing import Any

import numpy as np

from pmto._analysis import about_binding, advice_on, binding_shares
from pmto._core import Definition, Ids, SimulatorError, Validation, definition_of, read_validation
from pmto._engine import Engine, validation_of
from pmto._model import Predictor, spread_tasks, without_scenarios
from pmto._running.exported import Exported
from pmto._running.outage import FIRST_TRIALS
from pmto._running.progress import progress_display
from pmto._running.robust import disturbed, disturbed_design
from pmto._workers import FunctionSimulator, Simulator, Workers, as_finished
from pmto.methods._base import Stream
from pmto.methods._designs import latin_hypercube
from pmto.methods._minimax import RobustMethod
from pmto.problems._base import whole_number
from pmto.problems._definition import Outcomes, Problem, Use
from pmto.problems._spaces import Array, Choice

MOST_EVALUATIONS = 100_000
PROBE_STEP = 0.02  # Of a variable's range.


def simulator_of(definition: Definition, given: Any, vectorized: bool | None) -> Simulator:
    if not isinstance(given, Problem):
        options = definition.as_options()
        return FunctionSimulator(Problem(given, **options, vectorized=bool(vectorized)))
    if vectorized is not None:
        raise ValueError("a Problem has its own vectorized; give that to Problem")
    theirs, facts = (
        replace(each, known=None, use=Use(), usage=None, baseline=None).facts()
        for each in (definition_of(given), definition)
    )
    for what in theirs | facts:
        fact, ours = theirs.get(what), facts.get(what)
        # The order of a choice matters to the model, but not to the simulator.
        if str(fact).replace(" (unordered)", "") != str(ours).replace(" (unordered)", ""):
            raise ValueError(f"the problem's {what} is ({fact}), but the study's is ({ours})")
    return FunctionSimulator(given)


def run_validation(
    engine: Engine,
    simulator: Simulator,
    budget: int,
    probes: int | None,
    workers: Workers,
    progress: bool,
    exported: Exported | None = None,
) -> Validation:
    """With ``exported``, its answers are tried, and the study keeps the model's own validation."""
    budget, definition = whole_number("budget", budget), engine.definition
    usual = 0 if definition.use else budget // 6 * 2
    probes = usual if probes is None else whole_number("probes", probes, 0)
    if probes and definition.use:
        raise ValueError(
            "one run beside an answer cannot show a better one under scatter, disturbances, shared "
            "parameters or limits on means. Leave the probes out"
        )
    if budget > MOST_EVALUATIONS:
        raise ValueError(f"a validation has at most {MOST_EVALUATIONS:,} evaluations")
    if probes >= budget:
        raise ValueError(f"the probes are part of the budget, so there must be fewer than {budget}")
    model = None if isinstance(engine.method, RobustMethod) else engine.predictor()
    known = engine.n_evaluations
    engine.method.check(definition, known + budget)
    rng = definition.generator(Stream.VALIDATION, known)
    if model:
        answers, intervals = _answers(definition, model, budget - probes, rng, exported)
    else:
        answers, intervals = disturbed_design(engine, budget, probes, rng)
    nearby, parents = _probes(definition, answers, probes if model else 0, rng)
    points, ids = np.vstack([answers, nearby]), np.full(len(answers) + len(nearby), -1)
    try:
        _evaluate(engine, simulator, workers, points, ids, progress)
    finally:
        checks = {
            row: {"id": int(ids[row]), "interval": intervals[row].tolist(), "probes": []}
            for row in np.flatnonzero(ids[: len(answers)] >= 0).tolist()
        }
        for number, parent in zip(ids[len(answers) :].tolist(), parents.tolist(), strict=True):
            if number >= 0 and parent in checks:
                checks[parent]["probes"].append(number)
        if checks:
            record = {"n_evaluations": known, "checks": list(checks.values())}
            record["n_amendments"] = engine.n_amendments
            record |= {} if model else {"robust": True}
            if not exported:
                engine.save_note("validation", record)
    if exported:
        with engine.reading() as history:
            assert (found := read_validation(definition, history, record)) is not None
        return exported.validation(found, budget - probes - len(answers))
    if advice := about_binding(binding_shares(model)) + advice_on(engine, model):
        engine.save_note("validation", record | {"advice": advice})
    assert (validation := validation_of(engine)) is not None
    return validation


def _answers(
    definition: Definition,
    model: Predictor,
    count: int,
    rng: np.random.Generator,
    exported: Exported | None,
) -> tuple[Array, Array]:
    """Return points in the trained range, and (points, 3, objectives): expected, low and high."""
    space, size = model.task, definition.n_objectives
    drawn, (low, high) = space.to_features(latin_hypercube(space, count, rng)), model.trained_range
    # A choice keeps its drawn option if that was ever trained, and otherwise takes one that was.
    drawn[:, space.n_ordered :] += 0.5 * rng.random(drawn[:, space.n_ordered :].shape)
    if exported:
        low, high = exported.narrowed(low, high)
    tasks = space.from_features(low + drawn * (high - low))
    if definition.usage:
        tasks = spread_tasks(model, count, rng)
    weights = rng.dirichlet(np.ones(size), count)
    x, allowed = exported.solve(tasks) if exported else model.solve(tasks, weights)
    if not allowed.any():
        raise ValueError("the known constraints allow no solution for any of the fresh tasks")
    points, whole = model.widened(np.hstack([x, tasks])[allowed]), model.whole or model
    if definition.use.is_uncertain:
        points = disturbed(definition, points, rng)
    one_run = replace(whole, policy=without_scenarios(whole.policy))
    expected = one_run.expected(*definition.split(points), weights[allowed])
    parts = [expected[name].reshape(len(points), size) for name in ("value", "low", "high")]
    return points, np.stack(parts, axis=1)


def _probes(
    definition: Definition, answers: Array, count: int, rng: np.random.Generator
) -> tuple[Array, Ids]:
    """Return points beside ``answers`` (n, W), and the row of each one's answer.

    A pair moves one variable to either side.
    """
    space, turns = definition.solution, np.arange(count)
    parents = turns // 2 % len(answers)
    rounds = turns // 2 // len(answers)
    free = np.flatnonzero([parameter.n_values > 1 for parameter in space.parameters])
    variables = free[rng.permutation(len(free))[(parents + rounds) % len(free)]]
    points = answers[parents]
    for turn, (point, column) in enumerate(zip(points, variables, strict=True)):
        parameter, code, side = space.parameters[column], point[[column]], (-1) ** turn
        step = side * PROBE_STEP * (1 + rounds[turn] // len(free))
        if isinstance(parameter, Choice) and not parameter.is_ordered:
            point[column] = parameter.moved(code, side)[0]
            continue
        if code[0] == parameter.from_unit(np.array([float(side > 0)]))[0]:
            step *= -0.5  # There is no room on this side.
        moved = parameter.from_unit(np.clip(parameter.to_unit(code) + step, 0, 1))[0]
        point[column] = parameter.moved(code, int(np.sign(step)))[0] if moved == code[0] else moved
    if not count:
        return points, parents
    points, allowed = definition.repaired(points)
    allowed &= (points != answers[parents]).any(axis=1)
    return points[allowed], parents[allowed]


def _evaluate(
    engine: Engine, simulator: Simulator, workers: Workers, points: Array, ids: Ids, progress: bool
) -> None:
    """Add the result at each of ``points`` (n, W) as it arrives, and put its id in ``ids`` (n,).

    Failures wait for a success: those of a wrong function or an outage must not teach the model.
    """
    first, total = engine.history.size, engine.history.n_counted + len(points)
    waiting: list[tuple[Ids, Outcomes]] = []
    with (
        closing(as_finished(simulator, workers, points, first)) as finished,
        progress_display(progress, engine.history, total, slots=lambda: workers.count) as show,
    ):
        for part in finished:
            waiting.append(part)
            if len(part[1].reasons) < len(part[1]):
                _add(engine, points, ids, waiting)
                show()
            elif sum(len(rows) for rows, _ in waiting) >= FIRST_TRIALS:
                break
        else:
            if waiting and ids.max() >= 0:
                _add(engine, points, ids, waiting)
    if waiting:
        count, reason = sum(len(rows) for rows, _ in waiting), waiting[0][1].reasons[0]
        what = f"{count} evaluations in a row failed; they are left out"
        what = what if ids.max() >= 0 else "all its evaluations failed; the study is unchanged"
        raise SimulatorError(f"The validation stopped, because {what}. The first: {reason}")


def _add(engine: Engine, points: Array, ids: Ids, waiting: list[tuple[Ids, Outcomes]]) -> None:
    """Move the ``waiting`` rows into the study."""
    rows = np.concatenate([rows for rows, _ in waiting])
    places = np.split(np.arange(len(rows)), np.cumsum([len(done) for _, done in waiting])[:-1])
    parts = [(at, done) for at, (_, done) in zip(places, waiting, strict=True)]
    outcomes = Outcomes.placed(parts, len(rows), engine.definition.n_results)
    ids[rows] = engine.add(points[rows], outcomes)
    waiting.clear()
