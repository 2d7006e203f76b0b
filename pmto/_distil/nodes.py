"""Fitting a lookup table: all nodes together, by the loss of the interpolated solutions.

A descent cannot cross from one design to another. So it starts from the full model's answers, and
also from each design carried over the whole grid. Single nodes then try each other's solutions.
"""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from pmto._deploy import Table, balanced, solution_scales
from pmto._distil.descent import descend
from pmto._distil.designs import Neighbourhood, Polynomials
from pmto._distil.examples import Examples
from pmto._distil.known import equality_rows
from pmto._distil.loss import Loss
from pmto.problems._definition import Mask
from pmto.problems._spaces import Array

N_SEEDS, N_DESIGNS = 8, 3
SMALL_DESIGN, WHOLE_DESIGN = 0.03, 0.98  # As shares of the examples.
GOOD_ENOUGH = 5  # Tolerances. A table with a lower loss needs no other start.
FAR = 0.15  # A descent does not make a longer move of a node.
MOST_SWEEPS, CG_STEPS = 3, 40


class TableMap:
    """A ``Map`` whose coefficients are the nodes' codes (N, S)."""

    def __init__(self, table: Table, loss: Loss, tasks: Array) -> None:
        from scipy.sparse import csr_array

        self.variables, self.cells = loss.variables, table.cells(table.scale.read(tasks)[0])
        corners, weights, nearest = self.cells
        rows, shape = np.arange(len(tasks) + 1), (len(tasks), len(table.nodes))
        # From nodes to examples (n, N): for the real variables, and for the others.
        self.blend = csr_array((weights.ravel(), corners.ravel(), rows * corners.shape[1]), shape)
        self.pick = csr_array((np.ones(len(tasks)), nearest, rows), shape)
        self.spread, self.collect = self.blend.T.tocsr(), self.pick.T.tocsr()
        self.scales = solution_scales(self.variables.space)[0]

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
        codes, scales = self._at_examples(coefficients, self.variables.real), self.scales
        stretch = scales["width"] * np.where(scales["is_log"], codes, 1)
        return self.variables.space.to_unit(codes), 1 / np.where(stretch > 0, stretch, np.inf)

    def step(self, coefficients: Array, free: Mask, gradient: Array, curvature: Array) -> Array:
        """By conjugate gradients, with each node's own block as the preconditioner."""
        from scipy.sparse.linalg import LinearOperator, cg

        nodes, (low, high) = coefficients[:, free], self.variables.space.code_bounds[:, free]
        downhill = -self._at_nodes(gradient, real := self.variables.real[free])
        loose = ~np.where(downhill < 0, nodes <= low, nodes >= high)
        blocks = self._own_blocks(curvature, real)
        # Codes may differ by many orders of magnitude, so each is taken in a unit of its own.
        own = np.einsum("njj->nj", blocks)
        units = loose * (own > 0) / np.sqrt(np.maximum(own, 1e-300))
        inverses = np.linalg.inv(
            blocks * units[:, None] * units[..., None] + 1e-6 * np.eye(free.sum())
        )

        def times(flat: Array) -> Array:
            moves = self._at_examples(flat.reshape(nodes.shape) * units, real)
            pulls = self._at_nodes(np.einsum("njk,nk->nj", curvature, moves), real)
            return np.asarray((pulls * units).ravel() + 1e-6 * flat)

        def preconditioned(flat: Array) -> Array:
            return np.einsum("njk,nk->nj", inverses, flat.reshape(nodes.shape)).ravel()

        matrix, inverse = (
            LinearOperator((nodes.size, nodes.size), each, dtype=np.float64)
            for each in (times, preconditioned)
        )
        step = cg(matrix, (downhill * units).ravel(), rtol=0.01, maxiter=CG_STEPS, M=inverse)[0]
        return np.asarray(step.reshape(nodes.shape) * units)

    def bounded(self, coefficients: Array) -> Array:
        return np.clip(coefficients, *self.variables.space.code_bounds)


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
        self._take(loss, examples)
        space = loss.variables.space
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
        self._take(loss, examples)
        self._polish()

    def deployed(self, *, flag_broken: bool = False) -> Table:
        """With ``flag_broken``, a task counts as having no solution where this fit has none."""
        examples, table, shape = self.examples, self.table, self.shape
        flags, nearest = examples.hopeless[: len(self.nodes)], shape.cells.nearest
        unsafe = ~examples.allowed
        if flag_broken:
            unsafe |= self.loss.breaks_known(shape.solutions(self.nodes)[0], examples)
        flags[nearest[unsafe & (shape.blend @ flags == 0)]] = True
        values = table.scale.read(table.tasks)[0]
        nodes = balanced(self.nodes, values, shape.scales, self.equalities)
        return replace(table, nodes=nodes, no_solution=flags.astype(np.uint8))

    def _take(self, loss: Loss, examples: Examples) -> None:
        self.loss, self.examples = loss, examples
        self.shape = TableMap(self.table, loss, examples.tasks)

    def _losses(self, nodes: Array) -> Array:
        return self.loss(self.shape.solutions(nodes)[0], self.examples)

    def _mean(self, nodes: Array) -> float:
        return self.examples.mean(self._losses(nodes))

    def _descended(self, nodes: Array, rounds: int) -> Array:
        """A variable with many steps moves like a real one, and is then rounded."""
        loss, variables = self.loss, self.loss.variables
        fine = variables.fine & (self.shape.scales["first_position"] < 0)
        free = variables.real | (fine & ~loss.known.held if loss.known else fine)
        nodes = descend(loss, self.examples, self.shape, nodes, free, rounds, self.tolerance / 5)
        return np.where(
            variables.real, nodes, variables.space.from_unit(variables.space.to_unit(nodes))
        )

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

    def _polish(self) -> None:
        self.nodes = self._descended(self.nodes, 6)
        for _ in range(MOST_SWEEPS):
            losses = self._losses(self.nodes)
            if (before := self.examples.mean(losses)) < self.tolerance:
                break
            for others in self._alternatives():
                self._adopt(others, losses)
            if (saved := before - self.examples.mean(losses)) > 0:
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
        variables, axes, shape = self.loss.variables, self.table.axes, self.shape
        gaps = np.abs(variables.space.to_unit(others) - variables.space.to_unit(self.nodes))
        blends = (gaps[:, variables.real] > FAR).any(axis=1)
        wanted = blends | (gaps[:, ~variables.real] > 0).any(axis=1)
        wanted &= shape.spread @ (losses - self.tolerance) > 0
        parity = np.arange(len(others))[:, None] // axes["stride"] % axes["count"] % 2
        colours = (parity * axes["is_interpolated"]) @ (1 << axes["is_interpolated"].cumsum())
        reach = (shape.spread > 0).astype(np.float64)
        for colour in np.unique(colours[wanted]):
            group = wanted & (colours == colour)
            rows = np.flatnonzero(shape.blend @ group)
            x = shape.solutions(np.where(group[:, None], others, self.nodes))[0]
            changes = np.zeros(len(losses))
            changes[rows] = self.loss(x[rows], self.examples[rows]) - losses[rows]
            better = group & (reach @ (changes * self.examples.weights) < 0)
            self.nodes = np.where(better[:, None], others, self.nodes)
            losses += changes * (shape.blend @ better > 0)
