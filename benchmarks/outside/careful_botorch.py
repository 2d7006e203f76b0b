"""The loop that an experienced user of BoTorch would write, with nothing tuned to a family.

Each objective and limit has a Matérn GP over the solution and the task, on power-transformed
values. Tasks come from a Sobol sequence in small batches. A trial minimises a lower confidence
bound, among the solutions that meet the limits by the same optimistic bound. An answer minimises
the mean, two standard deviations inside each limit.

A failed run counts as the worst result so far. Integers and one-hot choices are relaxed, then
rounded, and the real variables are optimised again. Two objectives are joined by Chebyshev
weights, which a trial draws at random, on the scale of the task's predicted front.
"""

from __future__ import annotations

import contextlib
import copy
import warnings
from collections.abc import Callable, Iterator, Sequence
from functools import partial

import numpy as np
import torch
from botorch.exceptions import ModelFittingError
from botorch.fit import fit_gpytorch_mll
from botorch.models import SingleTaskGP
from botorch.models.utils.gpytorch_modules import get_covar_module_with_dim_scaled_prior
from gpytorch.mlls import ExactMarginalLogLikelihood
from scipy import optimize, stats
from torch import Tensor

from benchmarks.outside import cube
from benchmarks.outside.cube import Array, Space
from benchmarks.outside.peer import Evaluate, Solve, Statement
from pmto import Choice, Real

OPTIMISM, MARGIN, STEEPNESS = 1.5, 2.0, 10.0
RANDOM_STARTS, NEAR_STARTS, KEPT_STARTS = 96, 32, 3
# From features of shape (tasks, starts, features) to a loss of shape (tasks, starts).
Loss = Callable[[Tensor], Tensor]


class Surrogate:
    """One output's GP. Its posterior is kept as a Cholesky factor, which is quick to query."""

    def __init__(self, inputs: Tensor, values: Array, previous: Surrogate | None) -> None:
        values = np.nan_to_num(values, nan=np.nanmax(values) if np.isfinite(values).any() else 0)
        self.centre, self.spread = values.mean(), values.std() or 1.0
        powered, self.power = stats.yeojohnson((values - self.centre) / self.spread)
        self.shift, self.scale = powered.mean(), powered.std() or 1.0
        targets = torch.tensor(self.warped(values))
        kernel = get_covar_module_with_dim_scaled_prior(inputs.shape[1], use_rbf_kernel=False)
        self.gp = SingleTaskGP(
            inputs, targets[:, None], covar_module=kernel, outcome_transform=None
        )
        if previous:
            self.gp.load_state_dict(previous.gp.state_dict())
        evidence = ExactMarginalLogLikelihood(self.gp.likelihood, self.gp)
        with contextlib.suppress(ModelFittingError):
            fit_gpytorch_mll(evidence, optimizer_kwargs={"options": {"maxiter": 40}})
        self.gp.eval().requires_grad_(False)
        self.inputs, self.level = inputs, self.gp.mean_module.constant
        noise = self.gp.likelihood.noise * torch.eye(len(inputs))
        self.factor = torch.linalg.cholesky(kernel(inputs).to_dense() + noise)
        self.weights = torch.cholesky_solve((targets - self.level)[:, None], self.factor)[:, 0]

    def warped(self, values: Array) -> Array:
        powered = stats.yeojohnson((values - self.centre) / self.spread, self.power)
        return (powered - self.shift) / self.scale

    def unwarped(self, warped: Tensor) -> Tensor:
        """Return the output, standardised."""
        powered = warped * self.scale + self.shift
        power = torch.where(powered >= 0, self.power, 2 - self.power)
        return powered.sign() * ((1 + power * powered.abs()).clamp_min(1e-3) ** (1 / power) - 1)

    def bound(self, points: Tensor, width: float) -> Tensor:
        """Return the warped mean plus ``width`` standard deviations."""
        cross = self.gp.covar_module(points.flatten(0, 1), self.inputs).to_dense()
        bound = self.level + cross @ self.weights
        if width:
            explained = torch.linalg.solve_triangular(self.factor, cross.T, upper=False)
            bound = bound + width * (1 - explained.square().sum(0)).clamp_min(1e-12).sqrt()
        return bound.view(points.shape[:2])


def features(space: Space, unit: Array) -> Array:
    columns = [
        np.eye(len(p.options))[cube.option_index(p, column)] if isinstance(p, Choice) else column
        for p, column in zip(space.values(), cube.snap(space, unit).T, strict=True)
    ]
    return np.column_stack(columns)


def _widths(space: Space) -> list[int]:
    return [len(p.options) if isinstance(p, Choice) else 1 for p in space.values()]


def from_features(space: Space, rows: Array) -> Array:
    blocks = np.split(rows, np.cumsum(_widths(space))[:-1], axis=1)
    return np.column_stack(
        [(b.argmax(axis=1) + 0.5) / b.shape[1] if b.shape[1] > 1 else b for b in blocks]
    )


def descended(loss: Loss, starts: Array, free: Array, calls: int) -> Array:
    """Run L-BFGS-B from all starts of all tasks at once, on the features that are ``free``."""

    def total(flat: Array) -> tuple[float, Array]:
        x = torch.tensor(flat.reshape(starts.shape), requires_grad=True)
        value = loss(x).sum()
        return value.item(), (torch.autograd.grad(value, x)[0].numpy() * free).ravel()

    options = {"jac": True, "bounds": optimize.Bounds(0, 1), "options": {"maxfun": calls}}
    found = optimize.minimize(total, starts.ravel(), method="L-BFGS-B", **options)
    return found.x.reshape(starts.shape)


class Model:
    def __init__(
        self,
        statement: Statement,
        points: Array,
        results: Array,
        previous: Model | None,
        rng: np.random.Generator,
    ) -> None:
        self.space, self.rng = statement.solution, rng
        x, self.tasks = np.hsplit(points, [len(self.space)])
        self.x = features(self.space, x)
        inputs = torch.tensor(np.hstack([self.x, self.tasks]))
        earlier = previous.surrogates if previous else [None] * results.shape[1]
        self.surrogates = [
            Surrogate(inputs, *pair) for pair in zip(results.T, earlier, strict=True)
        ]
        self.objectives = self.surrogates[: statement.n_objectives]
        self.limits = [
            (surrogate, surrogate.warped(np.zeros(1)).item())
            for surrogate in self.surrogates[statement.n_objectives :]
        ]

    def solve(self, tasks: Array, weights: Array, *, explore: bool = False) -> Array:
        if len(self.objectives) == 1:
            return self._lowest(self.objectives[0].bound, tasks, explore)
        ends = [self._lowest(each.bound, tasks, False) for each in self.objectives]
        points = np.stack([np.hstack([features(self.space, x), tasks]) for x in ends], axis=1)
        corners = self._costs(torch.tensor(points), 0)
        ideal, nadir = corners.amin(1, keepdim=True), corners.amax(1, keepdim=True)
        factors = torch.tensor(weights).view(-1, 1, 2) / (nadir - ideal).clamp_min(1e-2)

        def chebyshev(points: Tensor, width: float) -> Tensor:
            terms = factors * (self._costs(points, width) - ideal)
            return torch.logsumexp(200 * terms, -1) / 200

        return self._lowest(chebyshev, tasks, explore)

    def _costs(self, points: Tensor, width: float) -> Tensor:
        return torch.stack(
            [each.unwarped(each.bound(points, width)) for each in self.objectives], -1
        )

    def _lowest(
        self, cost: Callable[[Tensor, float], Tensor], tasks: Array, explore: bool
    ) -> Array:
        width, margin = (-OPTIMISM, -OPTIMISM) if explore else (0, MARGIN)
        context, rows = torch.tensor(tasks)[:, None], np.arange(len(tasks))[:, None]

        def loss(x: Tensor) -> Tensor:
            points = torch.cat([x, context.expand(-1, x.shape[1], -1)], -1)
            excesses = (each.bound(points, margin) - limit for each, limit in self.limits)
            fines = sum(torch.nn.functional.softplus(excess, beta=200) for excess in excesses)
            return cost(points, width) + STEEPNESS * fines

        def best(x: Array, count: int) -> Array:
            return x[rows, loss(torch.tensor(x)).numpy().argsort(axis=1)[:, :count]]

        drawn = self.rng.random((len(tasks) * RANDOM_STARTS, len(self.space)))
        drawn = features(self.space, drawn).reshape(len(tasks), RANDOM_STARTS, -1)
        nearest = np.linalg.norm(tasks[:, None] - self.tasks, axis=2).argsort(axis=1)
        starts = best(np.hstack([drawn, self.x[nearest[:, :NEAR_STARTS]]]), KEPT_STARTS)
        # The edge of a limit takes longer to follow.
        calls = (50 if explore else 150) * (2 if self.limits else 1)
        real = np.repeat([isinstance(p, Real) for p in self.space.values()], _widths(self.space))
        found = descended(loss, starts, np.ones(len(real)), calls)
        if not real.all():
            rounded = features(self.space, from_features(self.space, np.vstack(found)))
            found = descended(loss, np.hstack([rounded.reshape(starts.shape), starts]), real, calls)
        return from_features(self.space, best(found, 1)[:, 0])


def run(
    statement: Statement, evaluate: Evaluate, budgets: Sequence[int], seed: int
) -> Iterator[tuple[int, Solve]]:
    size, rng = len(statement.solution), np.random.default_rng(seed)
    torch.manual_seed(seed)
    sobol = stats.qmc.Sobol(statement.n_task + size, rng=seed)
    # The task takes the first dimensions, which are the most even.
    tasks, x = np.hsplit(sobol.random_base2(max(budgets).bit_length()), [statement.n_task])
    points = np.hstack([x, tasks])[: min(3 * (size + statement.n_task), *budgets)]
    results, model = evaluate(points), None
    while True:
        with warnings.catch_warnings(action="ignore"):
            model = Model(statement, points, results, model, rng)
        if (count := len(points)) in budgets:
            # Scoring has a stream of its own, so that it leaves the trials as they are.
            yield count, partial(_answers, model, seed)
        if count == max(budgets):
            return
        batch = tasks[
            count : min(count + max(4, int(0.16 * count)), *(b for b in budgets if b > count))
        ]
        weights = rng.dirichlet(np.ones(statement.n_objectives), len(batch))
        new = np.hstack([model.solve(batch, weights, explore=True), batch])
        points, results = np.vstack([points, new]), np.vstack([results, evaluate(new)])


def _answers(model: Model, seed: int, tasks: Array, weights: Array) -> Array:
    scoring = copy.copy(model)
    scoring.rng = np.random.default_rng([seed, 1])
    return scoring.solve(tasks, weights)
