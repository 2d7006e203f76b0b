import numpy as np
import pytest
import torch
from botorch.acquisition import (
    LogExpectedImprovement,
    PosteriorMean,
    qLogExpectedImprovement,
    qUpperConfidenceBound,
)
from botorch.optim import optimize_acqf

from pmto.surrogates import AlignedGP

BOX = torch.tensor([[0.0, 0], [1, 1]], dtype=torch.float64)


def hill(inputs):
    return -((inputs[:, :1] - 0.2 - 0.6 * inputs[:, 1:] ** 2) ** 2)


@pytest.fixture(scope="module")
def model():
    inputs = torch.tensor(np.random.default_rng(0).random((30, 2)))
    return AlignedGP(inputs, hill(inputs), n_solution=1)


def test_the_posterior_predicts_and_equals_the_methods_own(model):
    inputs = torch.tensor(np.random.default_rng(1).random((20, 2)))
    posterior, conditioned = model.posterior(inputs), model._fit.posterior
    np.testing.assert_allclose(model.untransform(posterior.mean), hill(inputs), atol=0.01)
    mean, points = conditioned.mean.linearise(inputs.numpy())
    np.testing.assert_allclose(-posterior.mean[:, 0], mean, atol=1e-6)
    np.testing.assert_allclose(
        posterior.variance[:, 0], conditioned.variance(points), rtol=1e-2, atol=1e-7
    )


@pytest.mark.filterwarnings("ignore")
def test_botorchs_optimiser_finds_a_tasks_best_solution(model):
    found, _ = optimize_acqf(PosteriorMean(model), BOX, 1, 2, 16, fixed_features={1: 0.5})
    assert found[0, 0].item() == pytest.approx(0.35, abs=0.01)


@pytest.mark.filterwarnings("ignore")
@pytest.mark.parametrize(
    ("kind", "q"),
    [(LogExpectedImprovement, 1), (qLogExpectedImprovement, 3), (qUpperConfidenceBound, 3)],
)
def test_acquisitions_work_on_batches_with_gradients(model, kind, q):
    inputs = torch.tensor(np.random.default_rng(2).random((5, q, 2)), requires_grad=True)
    values = kind(model, 0.5)(inputs)
    values.sum().backward()
    assert values.shape == (5,)
    assert inputs.grad.isfinite().all() and inputs.grad.any()


def test_inputs_outside_the_unit_cube_are_refused():
    with pytest.raises(ValueError, match="unit cube"):
        AlignedGP(BOX * 5, hill(BOX), n_solution=1)
