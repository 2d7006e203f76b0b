"""A criterion over scenarios, against brute force and against differences."""

from dataclasses import replace

import numpy as np
import pytest

from pmto.surrogates._gp import Observations
from pmto.surrogates._optim import (
    Criterion,
    Embedding,
    Limit,
    Modelled,
    Narrowing,
    Scenarios,
    Sensitive,
)
from pmto.surrogates._predict import ModelList
from tests.surrogates.support import cube, fitted

RNG = np.random.default_rng(0)


def scenarios(count, reliability=0.8, softness=0.0):
    """Feature 0 scatters by more at its upper end, and feature 3 is a disturbance."""
    rng = np.random.default_rng(count)
    moved = np.array([3]), rng.random((count, 1)), np.array([0]), rng.normal(size=(count, 1))
    return Scenarios(*moved, np.array([[0.02, 0.1]]), np.eye(count), count, reliability, softness)


@pytest.mark.parametrize("seed", range(20))
def test_the_limits_hold_just_when_enough_samples_keep_them_all(seed):
    rng = np.random.default_rng(seed)
    values, none = rng.normal(-1.5, 1, (200, 4)), np.zeros((200, 4, 0))
    found = scenarios(200, 0.99).reduced(Sensitive(values, none, none, none), 1, 1).value[0]
    np.testing.assert_allclose(found[:2], values[:, :2].mean(axis=0))
    assert found[2:].max() == pytest.approx(np.sort(values[:, 2:].max(axis=1))[198])


@pytest.mark.parametrize("softness", [0.0, 0.05])
@pytest.mark.parametrize("narrowed", [False, True])
def test_the_gradients_are_those_of_the_values(softness, narrowed):
    inputs = np.random.default_rng(1).random((30, 4))
    outputs = [np.sin(inputs @ weights) for weights in np.random.default_rng(2).normal(size=(3, 4))]
    models = ModelList(fitted(Observations.exact(inputs, each), 2).surrogate for each in outputs)
    limits = [Limit(Modelled(1, 0.7), 1, 0.2, 2.0), Limit(Modelled(2, 1.3), -1, 0.1, 1.0)]
    means = [Limit(Modelled(1, 0.7), 1, 0.1, 0.5, price=0.4)]
    criterion = Criterion(cube(2), models, [Modelled(0, 2.0)], limits, [], 0.6, means)
    criterion, rows = replace(criterion, scenarios=scenarios(16, 0.8, softness)), RNG.random((5, 4))
    if narrowed:
        first = Embedding(np.array([0, 0.3]), np.array([0, -1]), 1)
        whole, rows = criterion.values(rows * [1, 0, 1, 1] + [0, 0.3, 0, 0]), rows[:, [0, 2]]
        criterion = replace(criterion, domain=cube(1), narrowing=Narrowing(first, first, cube(2)))
        np.testing.assert_allclose(criterion.values(rows), whole)
    size = criterion.domain.n_ordered
    values, gradients = criterion.program(rows[:, size:])(rows[:, :size], np.arange(5))
    np.testing.assert_allclose(values, criterion.values(rows), atol=1e-9)
    for j, step in enumerate(1e-5 * np.eye(rows.shape[1])[:size]):
        slopes = (criterion.values(rows + step) - criterion.values(rows - step)) / 2e-5
        np.testing.assert_allclose(gradients[..., j], slopes, atol=2e-3)
