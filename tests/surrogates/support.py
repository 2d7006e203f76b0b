"""A bowl that slides with the task, fits to it, and spaces to search."""

from dataclasses import replace

import numpy as np

import pmto
from pmto.surrogates._base import AlignedTuning, OutputTuning
from pmto.surrogates._gp import Observations, OutputFit, OutputSpec, refitted
from pmto.surrogates._gp.aligned import AlignedFit
from pmto.surrogates._gp.optimise import Objective


def sliding_bowl(count, seed=0):
    inputs = np.random.default_rng(seed).random((count, 4))
    centres = 0.5 + 0.3 * np.sin(3 * inputs[:, 2:])
    return inputs, np.square(inputs[:, :2] - centres).sum(axis=1)


def aligned(count=40, turns=1):
    rng = np.random.default_rng(0)
    fit = AlignedFit.start(Observations.exact(*sliding_bowl(count)), 2, AlignedTuning(), "cpu", rng)
    for _ in range(turns):
        fit = fit.after_adam(3, rng).gauss_newton_step()
    return fit


def at_random_hyperparameters(data, n_ordered, seed=0, **spec):
    """The additive GP, with a draw from a narrower prior."""
    fit = OutputFit(data, OutputSpec(n_ordered, OutputTuning(), **spec)).additive
    space, rng = fit.hyperparameters, np.random.default_rng(seed)
    theta = space.mean + 0.6 * space.std * rng.standard_normal(len(space.std))
    return replace(fit, theta=theta.clip(space.low, space.high))


def fitted(data, n_ordered, stored=None, **spec):
    earlier = OutputFit.restored(data, OutputSpec(n_ordered, OutputTuning(), **spec), stored or {})
    return refitted([earlier], [np.random.default_rng(0)])[0]


def objective_of(*fits):
    regressions = [fit.regression(fit.basis_rows) for fit in fits]
    return Objective(regressions, [fit.hyperparameters for fit in fits], "cpu")


def cube(size):
    return pmto.Problem(lambda x, task: 0, solution=[(0, 1)] * size, task=[(0, 1)]).solution
