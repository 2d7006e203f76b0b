"""From a task model to a checked export: draw examples, fit, mend the weak places, and check."""

from __future__ import annotations

from dataclasses import replace
from enum import IntEnum
from functools import cached_property
from itertools import product
from typing import Any

import numpy as np

from pmto._deploy import Answers, Deployed, Export, Grid, Guard, Repair, Table
from pmto._distil.anchors import fitted_repair
from pmto._distil.breakpoints import placed
from pmto._distil.checking import breaks_known, checked
from pmto._distil.designs import Polynomials
from pmto._distil.elites import elite_regions
from pmto._distil.examples import LIKELY, RIM, Examples, drawn_tasks
from pmto._distil.judge import FullModel, judge_of
from pmto._distil.known import KnownLimits
from pmto._distil.loss import Loss
from pmto._distil.nodes import NodeFit
from pmto._distil.regions import LINEAR_REGIONS, RegionFit
from pmto._distil.shape import Shape
from pmto._distil.variables import Variables
from pmto.problems._definition import Mask
from pmto.problems._spaces import Array
from pmto.surrogates._base import Centres
from pmto.surrogates._policies import ElitePolicy

N_EXAMPLES = (256, 256, 640, 1024, 1536)  # By the number of task parameters that vary.
EXAMPLES_PER_NODE, MOST_SWITCH_POINTS, NUDGE = 3, 20_000, 1e-6
N_FRESH = 512
USAGE_REACH, UNUSED_WEIGHT = 0.06, 0.02  # A share of each range; a share of the mean weight.
N_SCREENED, N_SUSPECTS = 4096, 192
# Tasks at which known constraints are tried: those in text, and those that are functions.
N_FOR_TEXT, N_FOR_FUNCTIONS = 100_000, 20_000
BREACH_ROUNDS, BREACH = 2, 0.02  # The latter is a share of the limited output's scale.
SAFETY_ROUNDS, ROUNDS_WITHOUT_FLAGS = 8, 4
TOLERANCE = 5e-4  # Of the gain over one fixed design.
LEAST_GAIN = 1e-3  # Of the objective's scale, for a model whose answers hardly vary.


class Stream(IntEnum):
    EXAMPLES, FRESH, LIMITS, FIT, CHECK, ANCHORS, DENSE, SHAPE = range(8)


class Distiller:
    """Makes the exports of one model under the objectives' ``weights`` (M,), repeatably.

    Each is checked at ``n_fresh`` tasks, which has no effect on the export itself.
    """

    def __init__(self, model: FullModel, weights: Array, n_fresh: int = N_FRESH) -> None:
        self.n_fresh = n_fresh
        self.model, self.weights, self.judge = model, weights, judge_of(model)
        self.space = model.definition.task
        varying = sum(parameter.n_values > 1 for parameter in self.space.parameters)
        self.count = N_EXAMPLES[min(varying, len(N_EXAMPLES) - 1)]
        self.polynomials = Polynomials(self.space, model.trained_range, self.count)
        self._drawn: dict[tuple[Stream, bytes], Examples] = {}
        self._latest: tuple[Any, NodeFit, Table] | None = None

    @property
    def has_policy(self) -> bool:
        return "policy" in vars(self)

    @cached_property
    def policy(self) -> Export:
        bounds, rng = self.space.code_bounds, np.random.default_rng(Stream.FIT)
        examples, policy = self._examples(Stream.EXAMPLES, bounds), self.model.policy
        loss, design, tolerance = self._loss(examples)
        candidates: list[Deployed] = []
        if isinstance(policy, ElitePolicy) and not (policy.network or loss.known):
            candidates.append(
                elite_regions(policy.table, self.weights, loss, examples, self.polynomials)
            )
            if len(policy.table.tasks) <= LINEAR_REGIONS:
                return self._export(candidates[0], loss, bounds, design)
        fit = RegionFit(loss, examples, self.polynomials, tolerance, rng)
        candidates.append(self._mended(fit, bounds, rng))
        fresh = (
            self._at(drawn_tasks(self.space, bounds, N_FRESH, rng)) if candidates[1:] else examples
        )

        def mean_loss(deployed: Deployed) -> float:
            return fresh.mean(loss(loss.variables.space.to_unit(deployed(fresh.tasks).x), fresh))

        return self._export(min(candidates, key=mean_loss), loss, bounds, design)

    def table(self, grid: Grid, shape: Shape | None = None) -> Export:
        bounds = grid.bounds
        loss, design, tolerance = self._loss(self._examples(Stream.EXAMPLES, bounds))
        # Trying several shapes on one grid takes only one plain table.
        key = [axis.tolist() for axis in grid.axes], grid.movable
        if self._latest is None or self._latest[0] != key:
            self._latest = key, *self._placed_table(grid, loss, tolerance)
        _, fit, plain = self._latest
        if shape is None:
            return self._export(plain, loss, bounds, design, fit.keeps_design)
        fit, rng = fit.reshaped(shape, self.space), np.random.default_rng(Stream.SHAPE)
        if shape.limits_slopes:
            self._mend_breaches(fit, bounds, rng)
        if shape.smooth:
            fit.smooth(shape.smooth * tolerance / TOLERANCE, self._dense(bounds))
        if shape.limits_slopes:
            fit.flag(self._conflicts(fit, plain, bounds, rng))
        shaped = self._within_known(fit, bounds, rng)
        return self._export(shaped, loss, bounds, design, fit.keeps_design, (shape.text, plain))

    def _dense(self, bounds: Array) -> Examples:
        """Return many even tasks, at which two tables can be compared without a query."""
        tasks = drawn_tasks(self.space, bounds, N_SCREENED, np.random.default_rng(Stream.DENSE), 0)
        return self._examples(Stream.EXAMPLES, bounds).lent_to(tasks, self.space)

    def _placed_table(self, grid: Grid, loss: Loss, tolerance: float) -> tuple[NodeFit, Table]:
        rng, drawn = np.random.default_rng(Stream.FIT), self._examples(Stream.EXAMPLES, grid.bounds)
        even = self._plain_table(grid, loss, tolerance, rng)
        if not (
            moved := placed(grid, loss, drawn, lambda at: self._in_use(self._at(at)), tolerance)
        ):
            return even
        # Only a fit shows what a narrow cell at a jump does.
        dense, space = self._in_use(self._dense(grid.bounds)), loss.variables.space
        return min(
            [even, self._plain_table(moved, loss, tolerance, rng)],
            key=lambda pair: dense.mean(loss(space.to_unit(pair[1](dense.tasks).x), dense)),
        )

    def _plain_table(
        self, grid: Grid, loss: Loss, tolerance: float, rng: np.random.Generator
    ) -> tuple[NodeFit, Table]:
        table = Table.blank(grid, self.model.definition.solution, self.model.trained_range)
        examples, inside = self._at(table.tasks), self.count
        has_limits = self.judge.on_failure or loss.known
        if has_limits and (loss.variables.stepped | loss.variables.unordered).any():
            if len(table.nodes) << sum(grid.is_interpolated) <= MOST_SWITCH_POINTS:
                examples, inside = examples + self._at_switch_points(grid), inside // 3
        examples += self._examples(Stream.EXAMPLES, grid.bounds)[:inside]
        if (more := EXAMPLES_PER_NODE * len(table.nodes) - len(examples)) > 0:
            examples += self._at(drawn_tasks(self.space, grid.bounds, more, rng))
        fit = NodeFit(loss, examples, table, self.polynomials, tolerance, rng)
        assert isinstance(plain := self._mended(fit, grid.bounds, rng), Table)
        return fit, plain

    def _conflicts(
        self, fit: NodeFit, plain: Table, bounds: Array, rng: np.random.Generator
    ) -> Array:
        """Return tasks at which the shape makes a table break a limit."""
        tasks = np.vstack([fit.examples.tasks, drawn_tasks(self.space, bounds, N_SCREENED, rng)])

        def breaks(table: Table) -> Mask:
            x, known = table(tasks).x, fit.loss.known
            broken = self.model.feasible(x, tasks) < LIKELY
            if known:  # A wider margin can mend a small breach of an inequality.
                unit = known.variables.space.to_unit(x)
                broken |= (known.values(unit, tasks)[0] - known.margins > BREACH).any(axis=1)
                # The nodes meet the equalities, unless the shape forbids it.
                at_nodes = known.excess_of_codes(table.nodes, table.tasks)[:, known.is_equality]
                broken[: len(at_nodes)] |= (at_nodes > 0).any(axis=1)
            return broken | table(tasks).no_solution

        shaped = fit.deployed()
        return tasks[breaks(shaped) & ~breaks(plain) & ~shaped(tasks).no_solution]

    def _at_switch_points(self, grid: Grid) -> Examples:
        """Return the corners of the boxes that each node is nearest to.

        An integer is constant in such a box, so that is where it first breaks a limit. The
        corners that meet in one point share its query.
        """
        shared, own = [], []
        for axis, is_interpolated in zip(grid.axes, grid.is_interpolated, strict=True):
            middles, nudge = (axis[1:] + axis[:-1]) / 2, NUDGE * np.diff(axis)
            shared.append([axis[0], *middles, axis[-1]] if is_interpolated else axis)
            own.append(
                [axis[0], *middles - nudge, *middles + nudge, axis[-1]] if is_interpolated else axis
            )
        points, corners = (np.array(list(product(*axes))) for axes in (shared, own))
        return self._at(points).lent_to(corners, self.space)

    def _in_use(self, examples: Examples) -> Examples:
        """Let each example count by how often tasks near it occur."""
        if not (usage := self.model.definition.usage):
            return examples
        used, tasks = map(self.space.to_features, (usage.codes(self.space), examples.tasks))
        density = Centres(used / USAGE_REACH).rbf(tasks / USAGE_REACH) @ usage.shares
        density = density / max(density.mean(), 1e-100) + UNUSED_WEIGHT
        return replace(examples, weights=examples.weights * density)

    def _at(self, tasks: Array, *, to_fit: bool = True) -> Examples:
        return Examples.of(self.model, self.judge, self.weights, tasks, to_fit=to_fit)

    def _examples(self, stream: Stream, bounds: Array) -> Examples:
        """A model's policy and its tables share the queries of the full model."""
        if (key := (stream, bounds.tobytes())) not in self._drawn:
            count, rim = (self.count, RIM) if stream == Stream.EXAMPLES else (self.n_fresh, 0)
            tasks = drawn_tasks(self.space, bounds, count, np.random.default_rng(stream), rim)
            self._drawn[key] = self._at(tasks, to_fit=stream == Stream.EXAMPLES)
        return self._drawn[key]

    def _loss(self, examples: Examples) -> tuple[Loss, Array, float]:
        """Return the loss, the best fixed design (S,), and the mean loss that is good enough."""
        definition, rng = self.model.definition, np.random.default_rng(Stream.LIMITS)
        if not examples.allowed.any():
            raise ValueError(
                f"no solution that meets the known constraints ({definition.known}) was found "
                "for any task of the export"
            )
        known = KnownLimits.of(definition.known, examples, rng) if definition.known else None
        loss = Loss(self.judge, Variables(definition.solution), known)
        design, gain = loss.of_one_design(examples, rng)
        return loss, design, TOLERANCE * max(gain, LEAST_GAIN)

    def _many_tasks(self, bounds: Array, rng: np.random.Generator) -> Array:
        if (known := self.model.definition.known) is None:
            return np.empty((0, len(self.space)))
        count = N_FOR_FUNCTIONS if any(map(callable, known.rules)) else N_FOR_TEXT
        return drawn_tasks(self.space, bounds, count, rng)

    def _mended(
        self, fit: RegionFit | NodeFit, bounds: Array, rng: np.random.Generator
    ) -> Deployed:
        """Add examples where the fit looks weakest, and then where it breaks a constraint."""
        if len(suspects := self._suspects(fit, bounds, rng)):
            fit.improve(fit.loss, fit.examples + self._at(suspects))
        self._mend_breaches(fit, bounds, rng)
        return self._within_known(fit, bounds, rng)

    def _mend_breaches(
        self, fit: RegionFit | NodeFit, bounds: Array, rng: np.random.Generator
    ) -> None:
        for _ in range(BREACH_ROUNDS if self.judge.on_failure else 0):
            if not len(breaches := self._breaches(fit.deployed(), fit.examples, bounds, rng)):
                break
            fit.improve(fit.loss, fit.examples + self._at(breaches))

    def _within_known(
        self, fit: RegionFit | NodeFit, bounds: Array, rng: np.random.Generator
    ) -> Deployed:
        """Widen the margins until no answer needs more of a repair than to meet the equalities."""
        if fit.loss.known is None:
            return fit.deployed()
        rules = fit.loss.known.rules
        balancing = Repair.of(rules, np.empty((0, len(rules.solution))))

        def answer(tasks: Array) -> Answers:
            found = deployed(tasks)
            return found._replace(x=balancing(found.x, tasks)[0])

        deployed, least = fit.deployed(), np.inf
        for turn in range(SAFETY_ROUNDS + 1):
            assert (known := fit.loss.known) is not None
            tasks = self._many_tasks(bounds, rng)
            tasks = tasks[breaks_known(answer, self.model.definition, tasks)]
            if len(tasks) < least:
                safest, least = deployed, len(tasks)
            if not len(tasks) or turn == SAFETY_ROUNDS:
                return safest
            new = self._at(tasks[:N_SUSPECTS])
            excess = known.excess_of_codes(deployed(new.tasks).x, new.tasks)
            wider = known.widened(excess[new.allowed].max(axis=0, initial=0) > 0)
            fit.improve(replace(fit.loss, known=wider), fit.examples + new)
            deployed = fit.deployed(flag_broken=turn >= ROUNDS_WITHOUT_FLAGS)
        return deployed

    def _suspects(self, fit: RegionFit | NodeFit, bounds: Array, rng: np.random.Generator) -> Array:
        """Return the tasks at which the fit does worst, against the nearest example's answer."""
        tasks = drawn_tasks(self.space, bounds, N_SCREENED, rng)
        lent, space = fit.examples.lent_to(tasks, self.space), fit.loss.variables.space
        own = fit.loss(space.to_unit(fit.deployed()(tasks).x), lent)
        worse = (own - fit.loss.rise(lent.x, lent)) * lent.weights
        rows = (-worse).argsort()[:N_SUSPECTS]
        return tasks[rows[worse[rows] > 10 * fit.tolerance]]

    def _breaches(
        self, deployed: Deployed, examples: Examples, bounds: Array, rng: np.random.Generator
    ) -> Array:
        """Return the tasks that break a limit most, as where a region runs past its examples."""
        tasks = drawn_tasks(self.space, bounds, N_SCREENED, rng)
        lent, space = examples.lent_to(tasks, self.space), self.model.definition.solution
        rows = np.hstack([space.to_features(deployed(tasks).x), lent.cases])
        excess = self.judge.values(rows)[:, 1:].max(axis=1) * ~lent.hopeless
        worst = (-excess).argsort()[:N_SUSPECTS]
        return tasks[worst[excess[worst] > BREACH]]

    def _export(
        self,
        deployed: Deployed,
        loss: Loss,
        bounds: Array,
        design: Array,
        keeps_design: bool = False,
        shaped: tuple[str, Table] | None = None,
    ) -> Export:
        fresh = self._examples(Stream.FRESH, bounds)
        many = self._many_tasks(bounds, np.random.default_rng(Stream.CHECK))
        definition, examples = self.model.definition, self._examples(Stream.EXAMPLES, bounds)
        guard = Guard(
            fitted_repair(definition.known, examples, np.random.default_rng(Stream.ANCHORS))
        )
        check = checked(
            deployed,
            guard,
            self.model,
            loss,
            fresh,
            many,
            design,
            LEAST_GAIN,
            keeps_design=keeps_design,
            shaped=shaped,
        )
        return Export(deployed, guard, definition, tuple(self.weights.tolist()), check)
