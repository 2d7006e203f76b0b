"""Fitting a compact policy: regions are added where the loss is highest, while they pay."""

from __future__ import annotations

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from pmto._deploy import CompactPolicy, packing_units, solution_scales
from pmto._distil.descent import descend
from pmto._distil.designs import REACH, Design, Neighbourhood, Polynomials
from pmto._distil.examples import Examples
from pmto._distil.gate import fit_gates, fit_sign
from pmto._distil.known import equality_rows
from pmto._distil.loss import Loss
from pmto.problems._definition import Mask
from pmto.problems._spaces import Array
from pmto.surrogates._base import Rows

MOST_REGIONS = 24
LINEAR_REGIONS = 270  # A policy has no more coefficients than so many linear regions would.
# Of gates and maps, so that a policy for 20 variables fits 16 kB with its code and its self-test.
MOST_BYTES, MOST_BYTES_A_VARIABLE = 11_500, 575
LEAST_SAVING = 0.08  # Of the loss that is left, for a region to be worth its size.
ROUGH_MEMBERS_PER_TERM = 8  # For a region that is only being tried.
PATIENCE = 3  # Regions in a row that did not pay.
OVERLAP = 0.05  # The weight of a region's neighbours, which the gates may yet give to it.
SERVED = 50  # Tolerances. An example with a higher loss and a far answer is of another design.
HIGHEST_STAKE = 1e4  # Tolerances.
UNSAFE_STAKE = 30.0  # Of a missing flag where a known constraint is broken, against a needless one.


@dataclass(frozen=True)
class PolynomialMap:
    """A ``Map`` that uses the first ``count`` columns of ``basis`` (n, B)."""

    basis: Array
    count: int

    @cached_property
    def _products(self) -> Array:
        used = self.basis[:, : self.count]
        return (used[:, :, None] * used[:, None]).reshape(len(used), -1)

    def solutions(self, coefficients: Array) -> tuple[Array, Array]:
        sums = self.basis @ coefficients
        return np.clip(sums, 0, 1), ((sums >= 0) & (sums <= 1)).astype(np.float64)

    def step(self, coefficients: Array, free: Mask, gradient: Array, curvature: Array) -> Array:
        size, count, used = gradient.shape[1], self.count, self.basis[:, : self.count]
        rows, columns = np.triu_indices(size)
        blocks = np.empty((size, size, count * count))
        blocks[rows, columns] = blocks[columns, rows] = (
            curvature[:, rows, columns].T @ self._products
        )
        matrix = blocks.reshape(size, size, count, count).swapaxes(1, 2).reshape(size * count, -1)
        # A variable that is clipped at most examples would otherwise swing freely there.
        usual = (
            np.median(np.einsum("njj->n", curvature)) + 1e-3 * matrix.trace() / len(used) / count
        )
        anchor = used.T @ used + 1e-5 * len(used) * np.eye(count)
        matrix += (1e-4 * usual + 1e-30) * np.kron(np.eye(size), anchor)
        step = np.zeros((len(coefficients), size))
        step[:count] = -np.linalg.solve(matrix, (gradient.T @ used).ravel()).reshape(size, count).T
        return step

    def bounded(self, coefficients: Array) -> Array:
        return coefficients

    def penalty(self, coefficients: Array) -> float:
        return 0.0


class RegionFit:
    """``losses`` (n, K) is each region's at each example, and ``gates`` (B, K) choose among them.

    A mean loss below ``tolerance`` is not worth another region.
    """

    keeps_design = False

    def __init__(
        self,
        loss: Loss,
        examples: Examples,
        polynomials: Polynomials,
        tolerance: float,
        rng: np.random.Generator,
    ) -> None:
        self.polynomials, self.tolerance, self.rng = polynomials, tolerance, rng
        self.regions: list[Design] = []
        self.gates = np.zeros((len(polynomials.terms), 0))
        self.equalities = equality_rows(loss.known.rules if loss.known else None, rng)
        self._take(loss, examples)
        self._add_regions(PATIENCE)
        self._polish()

    def improve(self, loss: Loss, examples: Examples) -> None:
        """Go on with more examples, or wider margins."""
        self._take(loss, examples)
        self.gates = self._gates(self.losses)
        self._polish()
        if self._add_regions(1):
            self._polish()

    def deployed(self, *, flag_broken: bool = False) -> CompactPolicy:
        """With ``flag_broken``, a task counts as having no solution where this fit has none."""
        examples, basis = self.examples, self.near.basis
        unsafe = ~examples.allowed
        if flag_broken:
            each = [self.loss.breaks_known(self._x(region), examples) for region in self.regions]
            unsafe |= self._chosen(np.column_stack(each)) > 0
        flag = fit_sign(basis, examples.hopeless | unsafe, np.where(unsafe, UNSAFE_STAKE, 1))
        gates = self.gates.T if len(self.regions) > 1 else np.zeros((1, 1))
        maps = np.array([region.coefficients.T for region in self.regions])
        if 4 * (maps.size + gates.size) > self._most_bytes:
            owners = self._owners()
            maps = np.array([_in_16_bits(each, basis[owners == k]) for k, each in enumerate(maps)])
        return assembled(self.polynomials, self.loss, gates, maps, flag, self.equalities)

    @property
    def _most_bytes(self) -> int:
        return max(MOST_BYTES, MOST_BYTES_A_VARIABLE * len(self.loss.variables.space))

    @property
    def _most_regions(self) -> float:
        count, size = len(self.polynomials.terms), len(self.loss.variables.space)
        fitting = self._most_bytes // (size * (2 * count + 4) + 4 * count)
        linear = LINEAR_REGIONS * self.polynomials.supported_by(0) // count
        return max(1, min(MOST_REGIONS, linear, fitting))

    def _take(self, loss: Loss, examples: Examples) -> None:
        self.loss, self.examples = loss, examples
        self.near = Neighbourhood(self.polynomials, loss.variables, examples, self.rng)
        self.losses = np.empty((len(examples), len(self.regions)))
        for k, region in enumerate(self.regions):
            self.losses[:, k] = self._losses(region)

    def _x(self, region: Design) -> Array:
        return np.clip(self.near.basis @ region.coefficients, 0, 1)

    def _losses(self, region: Design) -> Array:
        return self.loss(self._x(region), self.examples)

    def _distances(self, region: Design) -> Array:
        return self.loss.variables.distance(self._x(region), self.examples.x)

    def _owners(self, gates: Array | None = None) -> Rows:
        return (self.near.basis @ (self.gates if gates is None else gates)).argmax(axis=1)

    def _chosen(self, each: Array, gates: Array | None = None) -> Array:
        """Return the entry (n,) of ``each`` (n, K) for the region that answers."""
        return each[np.arange(len(each)), self._owners(gates)]

    def _gates(self, losses: Array, steps: int = 80) -> Array:
        regrets = (losses - losses.min(axis=1, keepdims=True)) * self.examples.weights[:, None]
        stakes = np.sqrt(np.minimum(regrets / self.tolerance, HIGHEST_STAKE))
        return fit_gates(self.near.basis, stakes, steps)

    def _add_regions(self, patience: int) -> bool:
        """Return whether any was added."""
        examples, before = self.examples, len(self.regions)
        tried, misses = np.zeros(len(examples), dtype=bool), 0
        while len(self.regions) < self._most_regions and misses < patience:
            if self.regions:
                losses = self._chosen(self.losses)
                rival = self._chosen(np.column_stack(list(map(self._distances, self.regions))))
                left = examples.mean(np.maximum(losses, 0))
                if (
                    left < self.tolerance
                    and (losses * examples.weights).max() < SERVED * self.tolerance
                ):
                    break
                need = np.maximum(losses, 0) * examples.weights * ~tried
                # An example counts with its neighbours, so that a lone oddity comes last.
                seed = int((need * need[self.near.neighbours].sum(axis=1)).argmax())
            else:
                losses, rival, left = np.full(len(examples), np.inf), None, np.inf
                seed = self._most_typical()
            tried[self.near.neighbours[seed]] = True
            region, own = min(
                (self._grown(seed, held, losses, rival) for held in self._ways_to_hold()),
                key=lambda found: examples.mean(
                    np.log1p(np.clip(found[1], 0, losses.clip(0)) / self.tolerance)
                ),
            )
            misses += 1
            worth = max(LEAST_SAVING * left / max(1, len(self.regions) / 4), self.tolerance / 10)
            if self.regions and left - examples.mean(np.minimum(own, losses).clip(0)) < worth:
                continue
            every = np.column_stack([self.losses, own])
            gates = self._gates(every)
            if (
                not self.regions
                or left - examples.mean(self._chosen(every, gates).clip(0)) >= worth
            ):
                self.regions, self.losses, self.gates, misses = (
                    [*self.regions, region],
                    every,
                    gates,
                    0,
                )
        return len(self.regions) > before

    def _most_typical(self) -> int:
        x = self.examples.x
        roughness = np.abs(x[self.near.neighbours] - x[:, None]).max(axis=(1, 2))
        remoteness = np.abs(x - np.median(x, axis=0)).max(axis=1)
        return int((roughness + remoteness + 10 * (1 - self.examples.weights)).argmin())

    def _ways_to_hold(self) -> list[Mask]:
        """An integer may follow a polynomial, or be constant so that the others can adapt to it."""
        variables, known = self.loss.variables, self.loss.known
        least = ~variables.ordered | (known.held if known else False)
        coarse = variables.stepped & ~variables.fine
        return list(np.unique([least, least | coarse, ~variables.real], axis=0))

    def _grown(
        self, seed: int, held: Mask, losses: Array, rival: Array | None
    ) -> tuple[Design, Array]:
        """Return a new region that beats ``losses`` (n,) around ``seed``, and its own (n,)."""
        region = self.near.design(seed, held, rival)
        members = region.members
        for _ in range(2):
            region = self._descended(region, members, 3, roughly=True)
            own = self._losses(region)
            served = (own < SERVED * self.tolerance) | (self._distances(region) < 2 * REACH)
            if not (better := served & (own < losses)).any() or (better == members).all():
                break
            members = better
        return region, own

    def _descended(
        self, region: Design, members: Mask, rounds: int, roughly: bool = False
    ) -> Design:
        count = self.polynomials.supported_by(members.sum())
        rows = np.flatnonzero(members if roughly else self.near.around(members))
        if roughly:
            rows = self.rng.permutation(rows)[
                : ROUGH_MEMBERS_PER_TERM * len(self.polynomials.terms)
            ]
        some, variables = self.examples[rows], self.loss.variables
        some = replace(some, weights=some.weights * np.where(members[rows], 1, OVERLAP))
        shape, coefficients = PolynomialMap(self.near.basis[rows], count), region.coefficients
        relaxed = variables.ordered & ~region.held
        # The variables with the coarsest steps settle first, and the others then adapt to them.
        stages = [relaxed, relaxed & (variables.real | variables.fine), variables.real]
        for free in np.unique(stages, axis=0)[::-1]:
            coefficients = descend(
                self.loss, some, shape, coefficients, free, rounds, self.tolerance / 5
            )
        return region._replace(coefficients=coefficients)

    def _polish(self) -> None:
        """Fit each region to the examples that the gates give it, and the gates to the regions."""
        owners = self._owners()
        kept = np.unique(owners).tolist()
        self.regions = [self._descended(self.regions[k], owners == k, 5) for k in kept]
        self.losses, old = (
            np.column_stack(list(map(self._losses, self.regions))),
            self.gates[:, kept],
        )
        self.gates = min(
            (old, self._gates(self.losses, 200)),
            key=lambda gates: self.examples.mean(self._chosen(self.losses, gates)),
        )


def _in_16_bits(coefficients: Array, basis: Array) -> Array:
    """Round a region's ``coefficients`` (S, B), from the last term to the first.

    The earlier terms make up for each error, as far as they can at its tasks' ``basis`` (n, B).
    """
    units, found = packing_units(coefficients[None])[0, :, 0], coefficients.copy()
    factor = np.linalg.cholesky(
        basis.T @ basis / max(len(basis), 1) + 1e-6 * np.eye(basis.shape[1])
    )
    for b in reversed(range(basis.shape[1])):
        wanted = coefficients[:, b] - (found - coefficients) @ factor[:, b] / factor[b, b]
        found[:, b] = units * np.clip(np.rint(wanted / units), -32767, 32767)
    return found


def assembled(
    polynomials: Polynomials, loss: Loss, gates: Array, maps: Array, flag: Array, equalities: Array
) -> CompactPolicy:
    """Round ``gates`` (K, ≤ B), ``maps`` (K, S, ≤ B) and ``flag`` (≤ B,), less unused terms."""
    maps = maps[..., : 1 + int(np.nonzero(maps)[2].max(initial=0))]
    # Compilers warn of a constant that is too small for a float.
    rounded = [np.where(np.abs(a) < 1e-30, 0, a).astype(np.float32) for a in (gates, maps, flag)]
    scales, positions = solution_scales(loss.variables.space)
    return CompactPolicy(
        ranges=polynomials.scale.ranges,
        places=polynomials.scale.places,
        inputs=polynomials.inputs.records,
        terms=polynomials.terms[: max(array.shape[-1] for array in rounded)],
        gates=rounded[0],
        maps=rounded[1],
        no_solution=rounded[2],
        scales=scales,
        positions=positions,
        equalities=equalities,
    )
