"""Fitting a lookup table: all nodes together, by the loss of the interpolated solutions.

A descent cannot cross from one design to another. So it starts from the full model's answers, and
also from each design carried over the whole grid. Single nodes then try each other's solutions.
A shape is a penalty in the same descent, so stiff in the end that little is left to set exactly.
"""

from __future__ import annotations

from collections.abc import Iterator
from copy import copy
from dataclasses import replace
from typing import Any

import numpy as np

from pmto._deploy import Table, balanced, sweeps_over
from pmto._distil.descent import descend
from pmto._distil.designs import Neighbourhood, Polynomials
from pmto._distil.examples import Examples
from pmto._distil.known import equality_rows
from pmto._distil.loss import Loss
from pmto._distil.shape import Shape
from pmto._distil.shaping import Penalty, Roughness, StepLimits
from pmto.problems._definition import Mask
from pmto.problems._spaces import Array, Space

N_SEEDS, N_DESIGNS = 8, 3
SMALL_DESIGN, WHOLE_DESIGN = 0.03, 0.98  # As shares of the examples.
GOOD_ENOUGH = 5  # Tolerances. A table with a lower loss needs no other start.
FAR = 0.15  # A descent does not make a longer move of a node.
MOST_SWEEPS, CG_STEPS = 3, 40
MOST_FACTORED = 3000  # Nodes, for the second preconditioner.
STIFFNESSES = (10, 300, 1e4, 3e5, 1e7)  # Of the penalty on a broken step, in turn.
# A shape lets a whole row of nodes pull at the one task where a limit binds, so limits count more.
STRICTNESSES = (4, 16)
SMOOTHING_STIFFNESS, SMOOTHING_TURNS, SWEPT_TURNS = 1e4, 6, 2
SETTLING_TURNS = 4
FIRST_SMOOTHING = 16  # The roughness at first weighs as much as so many budgets.
AIM, NEAR_AIM = 0.9, 0.05  # Shares of what smoothing may cost. Fresh tasks may differ a little.
FLAT = 0.02  # Of the roughness. What is left then is not worth smoothing.
BALANCING_TURNS = 100


class TableMap:
    """A ``Map`` whose coefficients are the nodes' codes (N, S)."""

    def __init__(self, table: Table, loss: Loss, tasks: Array) -> None:
        from scipy.sparse import csr_array

        self.variables, self.cells = loss.variables, table.cells(table.scale.read(tasks)[0])
        corners, weights, nearest, _ = self.cells
        rows, shape = np.arange(len(tasks) + 1), (len(tasks), len(table.nodes))
        # From nodes to examples (n, N): for the real variables, and for the others.
        self.blend = csr_array((weights.ravel(), corners.ravel(), rows * corners.shape[1]), shape)
        self.pick = csr_array((np.ones(len(tasks)), nearest, rows), shape)
        self.spread, self.collect = self.blend.T.tocsr(), self.pick.T.tocsr()
        self.shaping: Penalty | None = None

    def _at_examples(self, nodes: Array, real: Mask) -> Array:
        return (
            self.blend @ nodes
            if real.all()
            else np.where(real, self.blend @ nodes, self.pick @ nodes)
        )

    def _at_nodes(self, each: Array, real: Mask) -> Array:
        return (
            self.spread @ each
            if real.all()
            else np.where(real, self.spread @ each, self.collect @ each)
        )

    def _own_blocks(self, curvature: Array, real: Mask) -> Array:
        """Return each node's block (N, free, free) on the diagonal of Newton's matrix."""
        flat, kinds = (
            curvature.reshape(len(curvature), -1),
            np.add.outer(1 * real, 1 * real).ravel(),
        )
        blocks = np.empty((self.spread.shape[0], flat.shape[1]))
        products = (self.collect, self.collect * self.spread, self.spread * self.spread)
        for kind, product in enumerate(products):
            blocks[:, kinds == kind] = product @ flat[:, kinds == kind]
        return blocks.reshape(len(blocks), len(real), -1)

    def solutions(self, coefficients: Array) -> tuple[Array, Array]:
        codes = self._at_examples(coefficients, self.variables.real)
        stretch = self.variables.stretch(codes)
        return self.variables.space.to_unit(codes), 1 / np.where(stretch > 0, stretch, np.inf)

    def step(self, coefficients: Array, free: Mask, gradient: Array, curvature: Array) -> Array:
        """By conjugate gradients, with each node's own block as the preconditioner.

        A shape ties a variable's nodes to each other, and a second preconditioner undoes that.
        """
        from scipy.sparse.linalg import LinearOperator, cg

        nodes, (low, high) = coefficients[:, free], self.variables.space.code_bounds[:, free]
        downhill = -self._at_nodes(gradient, real := self.variables.real[free])
        blocks, ties = self._own_blocks(curvature, real), None
        if self.shaping:
            pulls, ties = self.shaping.derivatives(coefficients)
            kept = np.flatnonzero(np.tile(free, len(nodes)))
            downhill, ties = downhill - pulls[:, free], ties[kept][:, kept]
            np.einsum("njj->nj", blocks)[:] += ties.diagonal().reshape(nodes.shape)
        loose = ~np.where(downhill < 0, nodes <= low, nodes >= high)
        # Codes may differ by many orders of magnitude, so each is taken in a unit of its own.
        own = np.einsum("njj->nj", blocks)
        units = loose * (own > 0) / np.sqrt(np.maximum(own, 1e-300))
        inverses = np.linalg.inv(
            blocks * units[:, None] * units[..., None] + 1e-6 * np.eye(free.sum())
        )

        untied = None
        if ties is not None:
            ties = ties * units.reshape(-1, 1) * units.reshape(1, -1)
            untied = _inverse_with_unit_diagonal(ties) if len(nodes) <= MOST_FACTORED else None

        def times(flat: Array) -> Array:
            moves = self._at_examples(flat.reshape(nodes.shape) * units, real)
            pulls = self._at_nodes(np.einsum("njk,nk->nj", curvature, moves), real)
            return np.asarray(
                (pulls * units).ravel() + 1e-6 * flat + (0 if ties is None else ties @ flat)
            )

        def preconditioned(flat: Array) -> Array:
            within = np.einsum("njk,nk->nj", inverses, flat.reshape(nodes.shape)).ravel()
            return np.asarray(within + untied(flat) if untied else within)

        matrix, inverse = (
            LinearOperator((nodes.size, nodes.size), each, dtype=np.float64)
            for each in (times, preconditioned)
        )
        step = cg(matrix, (downhill * units).ravel(), rtol=0.01, maxiter=CG_STEPS, M=inverse)[0]
        return np.asarray(step.reshape(nodes.shape) * units)

    def bounded(self, coefficients: Array) -> Array:
        return np.clip(coefficients, *self.variables.space.code_bounds)

    def penalty(self, coefficients: Array) -> float:
        return self.shaping(coefficients) if self.shaping else 0.0


def _inverse_with_unit_diagonal(matrix: Any) -> Any:
    from scipy.sparse import diags_array
    from scipy.sparse.linalg import splu

    whole = (matrix + diags_array(1 + 1e-9 - matrix.diagonal())).tocsc()
    return splu(whole, "MMD_AT_PLUS_A", 0, options={"SymmetricMode": True}).solve


class NodeFit:
    """The first N ``examples`` are at the nodes of ``table``, whose solutions are ignored.

    It ``keeps_design`` if one design, carried over the grid, beat the full model's answers.
    """

    def __init__(
        self,
        loss: Loss,
        examples: Examples,
        table: Table,
        polynomials: Polynomials,
        tolerance: float,
        rng: np.random.Generator,
    ) -> None:
        self.table, self.tolerance, self.rng = table, tolerance, rng
        self.equalities = equality_rows(loss.known.rules if loss.known else None, rng)
        self.conflicts, self.map = (
            np.zeros(len(table.nodes), bool),
            TableMap(table, loss, examples.tasks),
        )
        self.loss, self.examples, space = loss, examples, loss.variables.space
        self.tried = [self._descended(space.from_unit(examples.x[: len(table.nodes)]), 5)]
        means = [self._mean(self.tried[0])]
        if means[0] > GOOD_ENOUGH * tolerance:
            self.tried += [
                self._descended(space.from_unit(x), 6) for x in self._designs(polynomials)
            ]
            means += map(self._mean, self.tried[1:])
        self.nodes, self.keeps_design = self.tried[np.argmin(means)], bool(np.argmin(means))
        self._polish()

    def improve(self, loss: Loss, examples: Examples) -> None:
        """Go on with more examples, or wider margins."""
        shaping, self.map = self.map.shaping, TableMap(self.table, loss, examples.tasks)
        self.loss, self.examples, self.map.shaping = loss, examples, shaping
        self._polish()

    def reshaped(self, shape: Shape, task: Space) -> NodeFit:
        """Return a fit that has gone on to the best table with these slopes."""
        fit = copy(self)
        fit.map, fit.conflicts = copy(self.map), self.conflicts.copy()
        fit.take_shape(shape, task)
        return fit

    def take_shape(self, shape: Shape, task: Space) -> None:
        variables = self.loss.variables
        steps = StepLimits(shape, self.table, task, variables)
        roughness = Roughness(self.table, task, variables)
        self.map.shaping = Penalty(steps, roughness, steps.units(self.nodes))
        if steps.excess(self.nodes).any():
            # The best table of a shape may follow another design than the best of all does.
            other = min(self.tried, key=lambda nodes: self._mean(steps.met(nodes)))
            starts = [self.nodes, *[other] * (other is not self.tried[0])]
            self.nodes = min(map(self._stiffened, starts), key=lambda x: self._mean(steps.met(x)))
            self._polish()
            for strictness in STRICTNESSES if self.loss.known or self.loss.judge.on_failure else ():
                self.loss = replace(self.loss, strictness=strictness)
                self.nodes = self._descended(self.nodes, 4)
        self._weigh(stiffness=STIFFNESSES[-1])

    def flag(self, tasks: Array) -> None:
        """Flag few nodes, such that each of ``tasks`` (n, T) gets the flag."""
        corners, weights, nearest, _ = self.table.cells(self.table.scale.read(tasks)[0])
        for row in (-weights.max(axis=1)).argsort(kind="stable"):
            if not self.conflicts[corners[row]] @ weights[row]:
                self.conflicts[nearest[row]] = True

    def deployed(self, *, flag_broken: bool = False) -> Table:
        """With ``flag_broken``, a task counts as having no solution where this fit has none."""
        examples, table = self.examples, self.table
        flags, nearest = (
            examples.hopeless[: len(self.nodes)] | self.conflicts,
            self.map.cells.nearest,
        )
        nodes, unsafe = self._exact(), ~examples.allowed
        if flag_broken:
            unsafe |= self.loss.breaks_known(self.map.solutions(nodes)[0], examples)
        flags[nearest[unsafe & (self.map.blend @ flags == 0)]] = True
        return replace(table, nodes=nodes, no_solution=flags.astype(np.uint8))

    def _exact(self) -> Array:
        """Return the nodes on the equalities and in their shape. In a clash, the shape wins."""
        nodes, values = self.nodes, self.table.scale.read(self.table.tasks)[0]
        scales, shaping = self.loss.variables.scales, self.map.shaping
        sweeps = sweeps_over(scales, self.equalities)
        if not shaping:
            return balanced(nodes, values, scales, self.equalities, sweeps)
        for _ in range(BALANCING_TURNS if sweeps else 1):
            level = balanced(nodes, values, scales, self.equalities, sweeps)
            if (nodes := shaping.steps.met(level)) is level:
                return level
        held = scales.copy()
        held["step"][shaping.steps.columns] = 1  # So only the others make up for what is left.
        return balanced(nodes, values, held, self.equalities, sweeps)

    def _weigh(self, **weights: Any) -> Penalty:
        assert self.map.shaping
        self.map.shaping = replace(self.map.shaping, **weights)
        return self.map.shaping

    def _stiffened(self, nodes: Array, beyond: float = 0) -> Array:
        """Variables with steps take their shape first, and the real ones then adapt to them."""
        steps, real = self._weigh().steps, self.loss.variables.real
        starts = (np.where(real, nodes, steps.met(nodes, share)) for share in (0.5, 0, 1))
        nodes = min(starts, key=self._mean)
        for stiffness in STIFFNESSES:
            if stiffness > beyond:
                self._weigh(stiffness=stiffness)
                nodes = self._descended(nodes, 4)
        return nodes

    def smooth(self, budget: float, uniform: Examples) -> None:
        """Find the weight of the roughness at which the table loses nearly ``budget``.

        What is saved on the limits' penalties may not be spent on the cost, which is measured at
        the tasks ``uniform``.
        """
        others = TableMap(self.table, self.loss, uniform.tasks)

        def losses(nodes: Array) -> Array:
            rises = self.loss.rise(others.solutions(nodes)[0], uniform)
            return np.array([self._mean(nodes), uniform.mean(rises)])

        shaping, best, start = self._weigh(), self.nodes, losses(self.nodes)
        if not (first := shaping.roughness(best)):
            return
        weight, low, high = FIRST_SMOOTHING * budget / first**2, 0.0, np.inf
        for turn in range(SMOOTHING_TURNS):
            self._weigh(smoothing=weight, stiffness=SMOOTHING_STIFFNESS)
            self._polish(sweeps=int(turn < SWEPT_TURNS))
            if shaping.steps.excess(self.nodes).any():
                self.nodes = self._stiffened(self.nodes, SMOOTHING_STIFFNESS)
            for left in reversed(range(SETTLING_TURNS)):
                penalised, rise = (losses(self.nodes) - start) / budget
                if not left or rise > AIM + NEAR_AIM or penalised < rise + NEAR_AIM:
                    break
                # A long move ends beyond curved limits, and takes some rounds to come back.
                self.nodes = self._descended(self.nodes, 6)
            spent = max(penalised, rise)
            if spent < AIM + NEAR_AIM:
                best, low = self.nodes, weight
                if spent > AIM - NEAR_AIM or shaping.roughness(best) < FLAT * first:
                    break
            else:
                high = weight
            weight *= np.clip((AIM / max(spent, 1e-3)) ** 2, 0.05, 20)
            weight = weight if low < weight < high else np.sqrt(low * high)
        self.nodes = best
        self._weigh(smoothing=low, stiffness=STIFFNESSES[-1])

    def _losses(self, nodes: Array) -> Array:
        return self.loss(self.map.solutions(nodes)[0], self.examples)

    def _mean(self, nodes: Array) -> float:
        return self.examples.mean(self._losses(nodes))

    def _descended(self, nodes: Array, rounds: int) -> Array:
        """A variable with many steps moves like a real one, and is then rounded."""
        loss, variables = self.loss, self.loss.variables
        fine = variables.fine & (variables.scales["first_position"] < 0)
        free = variables.real | (fine & ~loss.known.held if loss.known else fine)
        nodes = descend(loss, self.examples, self.map, nodes, free, rounds, self.tolerance / 5)
        stepped = variables.space.from_unit(variables.space.to_unit(nodes))
        if self.map.shaping and variables.stepped.any():
            stepped = self.map.shaping.steps.met(stepped)
        return np.where(variables.real, nodes, stepped)

    def _designs(self, polynomials: Polynomials) -> Iterator[Array]:
        """Yield starts (N, S) with no jump: one fixed design, and the largest that vary."""
        from scipy.spatial import KDTree

        examples, variables, count = self.examples, self.loss.variables, len(self.table.nodes)
        yield np.tile(self.loss.of_one_design(examples, self.rng)[0], (count, 1))
        near = Neighbourhood(polynomials, variables, examples, self.rng)
        left, found = ~examples.hopeless, list[tuple[float, Mask]]()
        while left.any() and len(found) < N_SEEDS:
            members = near.design(self.rng.choice(np.flatnonzero(left)), ~variables.ordered).members
            found.append(((members & left).mean(), members))
            left = left & ~members
        for share, members in sorted(found, key=lambda pair: -pair[0])[:N_DESIGNS]:
            if SMALL_DESIGN < share < WHOLE_DESIGN:
                yield examples.x[members][
                    KDTree(near.points[members]).query(near.points[:count])[1]
                ]

    def _polish(self, sweeps: int = MOST_SWEEPS) -> None:
        def total() -> float:
            return self.examples.mean(losses) + self.map.penalty(self.nodes)

        self.nodes = self._descended(self.nodes, 6)
        for _ in range(sweeps):
            losses = self._losses(self.nodes)
            if (before := total()) < self.tolerance:
                break
            for others in self._alternatives():
                self._adopt(others, losses)
            if (saved := before - total()) > 0:
                self.nodes = self._descended(self.nodes, 5)
            if saved < max(self.tolerance, 0.03 * before):
                break

    def _alternatives(self) -> Iterator[Array]:
        """Yield other nodes (N, S): those a step away, the neighbours', and the other starts'."""
        variables, numbers = self.loss.variables, np.arange(len(self.nodes))
        for j in np.flatnonzero(variables.stepped | variables.unordered):
            for steps in (-1, 1) if variables.stepped[j] else range(1, int(variables.counts[j])):
                moved = self.nodes.copy()
                moved[:, j] = variables.space.parameters[j].moved(moved[:, j], steps)
                yield moved
        for _, count, stride, _ in self.table.axes.tolist():
            place = numbers // stride % count
            for side in (-1, 1):
                yield self.nodes[numbers + stride * (np.clip(place + side, 0, count - 1) - place)]
        yield from self.tried

    def _adopt(self, others: Array, losses: Array) -> None:
        """Give each node its row of ``others`` if that lowers ``losses`` (n,), which is updated.

        Nodes that are an even number of steps apart share no cell, and so are tried together.
        """
        variables, axes = self.loss.variables, self.table.axes
        gaps = np.abs(variables.space.to_unit(others) - variables.space.to_unit(self.nodes))
        blends = (gaps[:, variables.real] > FAR).any(axis=1)
        wanted = blends | (gaps[:, ~variables.real] > 0).any(axis=1)
        shaping, total = self.map.shaping, self.examples.weights.sum()
        need = self.map.spread @ (losses - self.tolerance)
        wanted &= need + (total * shaping.around(self.nodes) if shaping else 0) > 0
        parity = np.arange(len(others))[:, None] // axes["stride"] % axes["count"] % 2
        linked = axes["is_interpolated"] | bool(shaping)
        colours = (parity * linked) @ (1 << linked.cumsum())
        reach = (self.map.spread > 0).astype(np.float64)
        for colour in np.unique(colours[wanted]):
            group = wanted & (colours == colour)
            rows = np.flatnonzero(self.map.blend @ group)
            x = self.map.solutions(moved := np.where(group[:, None], others, self.nodes))[0]
            changes = np.zeros(len(losses))
            changes[rows] = self.loss(x[rows], self.examples[rows]) - losses[rows]
            rises = reach @ (changes * self.examples.weights)
            if shaping:
                rises += total * (shaping.around(moved) - shaping.around(self.nodes))
            better = group & (rises < 0)
            self.nodes = np.where(better[:, None], others, self.nodes)
            losses += changes * (self.map.blend @ better > 0)
