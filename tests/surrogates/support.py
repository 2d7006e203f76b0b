"""A bowl that slides with the task, fits to it, and spaces to search."""

import numpy as np

import pmto
from pmto.surrogates._gp.aligned import AlignedFit
from pmto.surrogates._gp.selection import SPECS


def sliding_bowl(count, seed=0):
    inputs = np.random.default_rng(seed).random((count, 4))
    centres = 0.5 + 0.3 * np.sin(3 * inputs[:, 2:])
    return inputs, np.square(inputs[:, :2] - centres).sum(axis=1)


def fitted(name, count=40, rounds=1):
    rng = np.random.default_rng(0)
    return AlignedFit.start(SPECS[name], *sliding_bowl(count), 2, rng).refined(rounds, 3, rng)


def cube(size):
    return pmto.Problem(lambda x, task: 0, solution=[(0, 1)] * size, task=[(0, 1)]).solution
