"""The baseline: BoTorch's default joint GP, Sobol tasks, UCB, and the posterior mean's minimum."""

from __future__ import annotations

import warnings

import numpy as np
import torch
from botorch.acquisition import AcquisitionFunction, PosteriorMean, UpperConfidenceBound
from botorch.exceptions import ModelFittingError
from botorch.fit import fit_gpytorch_mll
from botorch.models import SingleTaskGP
from botorch.optim import optimize_acqf
from gpytorch.mlls import ExactMarginalLogLikelihood
from scipy.stats import qmc

import pmto
from benchmarks.families import Array, on_unit_cube

BATCH = 50


def maximise(acquisition: AcquisitionFunction, size: int, tasks: Array) -> Array:
    """Run ``optimize_acqf`` once for each task."""
    box = torch.tensor([[0.0], [1.0]], dtype=torch.float64).expand(2, size + tasks.shape[1])
    found = []
    with warnings.catch_warnings(action="ignore"):
        for task in tasks:
            fixed = dict(enumerate(task.tolist(), start=size))
            point, _ = optimize_acqf(
                acquisition, box, q=1, num_restarts=4, raw_samples=64, fixed_features=fixed
            )
            found.append(point[0, :size].numpy())
    return np.array(found)


def train(family: pmto.Problem, budget: int, seed: int) -> PosteriorMean:
    """Spend the budget, a fifth of it (at most 100) on the design; return the final mean."""
    torch.manual_seed(seed)
    size, n_task = len(family.solution), len(family.task)
    tasks = qmc.Sobol(n_task, rng=2 * seed + 1).random(4096)
    inputs = qmc.Sobol(size + n_task, rng=2 * seed + 2).random(128)[: min(budget // 5, 100)]
    values = on_unit_cube(family, inputs[:, :size], inputs[:, size:])
    while True:
        with warnings.catch_warnings(action="ignore"):
            gp = SingleTaskGP(torch.tensor(inputs), -torch.tensor(values)[:, None])
            try:
                fit_gpytorch_mll(ExactMarginalLogLikelihood(gp.likelihood, gp))
            except ModelFittingError:
                gp.eval()
        if len(values) >= budget:
            return PosteriorMean(gp)
        batch = tasks[len(values) : min(len(values) + BATCH, budget)]
        x = maximise(UpperConfidenceBound(gp, beta=1.0), size, batch)
        inputs = np.vstack([inputs, np.hstack([x, batch])])
        values = np.concatenate([values, on_unit_cube(family, x, batch)])
