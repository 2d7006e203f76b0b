"""PT-ME's distillation: a small network from tasks to solutions, in NumPy."""

from __future__ import annotations

from dataclasses import dataclass
from itertools import pairwise

import numpy as np

from pmto.surrogates._base import Adam, Array, rowwise_matmul

HIDDEN, BATCH, EPOCHS, HELD_OUT_SHARE = 64, 64, 100, 0.1
RATE, DECAY, BETAS = 1e-4, 0.01, (0.9, 0.999)
# The paper's 100 epochs are this many steps at its best resolution, and too few on less data.
LEAST_STEPS = 3800


def _layers(parameters: Array, n_in: int, n_out: int) -> list[Array]:
    """Return views of ``parameters`` (p,): each layer's weights, with biases as the last row."""
    layers, start = [], 0
    for fan_in, fan_out in pairwise((n_in, HIDDEN, HIDDEN, n_out)):
        end = start + (fan_in + 1) * fan_out
        layers.append(parameters[start:end].reshape(fan_in + 1, fan_out))
        start = end
    return layers


def _activations(layers: list[Array], inputs: Array, *, each_row: bool = False) -> list[Array]:
    """Return ``inputs`` (n, T), and then the outputs (n, width) of each layer."""
    outputs = [inputs]
    for layer in layers:
        sums = (rowwise_matmul if each_row else np.matmul)(outputs[-1], layer[:-1]) + layer[-1]
        outputs.append(np.tanh(sums) if layer is layers[-1] else np.maximum(sums, 0))
    return outputs


def gradient(parameters: Array, inputs: Array, targets: Array) -> Array:
    """Return the gradient (p,) of the squared error on ``inputs`` (n, T), ``targets`` (n, S)."""
    result, sizes = np.empty_like(parameters), (inputs.shape[1], targets.shape[1])
    layers = _layers(parameters, *sizes)
    *feeds, answers = _activations(layers, inputs)
    error = 2 / targets.size * (answers - targets) * (1 - answers * answers)
    for layer, slope, feed in reversed(
        list(zip(layers, _layers(result, *sizes), feeds, strict=True))
    ):
        slope[:-1], slope[-1] = feed.T @ error, error.sum(axis=0)
        error = error @ layer[:-1].T * (feed > 0)
    return result


@dataclass(frozen=True)
class Network:
    """Two hidden layers of ReLUs, and a tanh that spans the range of the training solutions."""

    task_mean: Array
    task_scale: Array
    middle: Array
    reach: Array
    parameters: Array

    def __call__(self, tasks: Array) -> Array:
        """Return solutions (n, S) for ``tasks`` (n, T)."""
        layers = _layers(self.parameters, len(self.task_mean), len(self.middle))
        inputs = (tasks - self.task_mean) / self.task_scale
        return self.middle + self.reach * _activations(layers, inputs, each_row=True)[-1]

    @classmethod
    def fit(cls, tasks: Array, x: Array, rng: np.random.Generator) -> Network:
        """Learn the solutions ``x`` (n, S) of ``tasks`` (n, T)."""
        spread = tasks.std(axis=0, ddof=int(len(tasks) > 1))
        mean, scale = tasks.mean(axis=0), np.where(spread > 1e-10, spread, 1)
        middle, reach = (x.max(axis=0) + x.min(axis=0)) / 2, np.ptp(x, axis=0) / 2
        targets = (x - middle) / np.where(reach > 0, reach, 1)
        return cls(mean, scale, middle, reach, _trained((tasks - mean) / scale, targets, rng))


def _trained(inputs: Array, targets: Array, rng: np.random.Generator) -> Array:
    """Run AdamW, and return the parameters of the epoch that did best on held-out rows.

    ``inputs`` is (n, T), and ``targets`` (n, S).
    """
    sizes = (inputs.shape[1], targets.shape[1])
    shapes = pairwise((sizes[0], HIDDEN, HIDDEN, sizes[1]))
    parameters = np.concatenate([rng.uniform(-1, 1, (i + 1) * o) / np.sqrt(i) for i, o in shapes])
    held, used = np.split(rng.permutation(len(inputs)), [int(HELD_OUT_SHARE * len(inputs))])
    starts = range(0, len(used), BATCH)
    adam = Adam(mean_gain=1 - BETAS[0], square_gain=1 - BETAS[1])
    best, lowest = parameters, np.inf
    for _ in range(max(EPOCHS, LEAST_STEPS // len(starts))):
        order = rng.permutation(used)
        for start in starts:
            rows = order[start : start + BATCH]
            adam.observe(gradient(parameters, inputs[rows], targets[rows]))
            move = RATE / adam.mean_bias * adam.mean / adam.scale
            parameters = (1 - RATE * DECAY) * parameters - move
        answers = _activations(_layers(parameters, *sizes), inputs[held])[-1]
        if (loss := np.square(answers - targets[held]).sum()) <= lowest:
            best, lowest = parameters, loss
    return best
