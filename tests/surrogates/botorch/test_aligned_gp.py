import io

import numpy as np
import pytest
import torch
from botorch.acquisition import (
    LogExpectedImprovement,
    PosteriorMean,
    qKnowledgeGradient,
    qLogExpectedImprovement,
    qUpperConfidenceBound,
)
from botorch.optim import optimize_acqf
from botorch.sampling import SobolQMCNormalSampler

from pmto.surrogates import AlignedGP
from tests.support import ROOT

BOX = torch.tensor([[0.0, 0], [1, 1]], dtype=torch.float64)


def hill(inputs):
    return -((inputs[:, :1] - 0.2 - 0.6 * inputs[:, 1:] ** 2) ** 2)


@pytest.fixture(scope="module")
def model():
    inputs = torch.tensor(np.random.default_rng(0).random((30, 2)))
    return AlignedGP(inputs, hill(inputs), n_solution=1)


def test_the_posterior_predicts_and_equals_the_methods_own(model):
    inputs = torch.tensor(np.random.default_rng(1).random((20, 2)))
    posterior, own = model.posterior(inputs), model._surrogate
    np.testing.assert_allclose(model.untransform(posterior.mean), hill(inputs), atol=0.01)
    mean, std, _, _ = own.gp.moments(inputs.numpy())
    np.testing.assert_allclose(-own.sign * posterior.mean[:, 0], mean, atol=1e-6)
    np.testing.assert_allclose(posterior.variance[:, 0], (own.inflation * std) ** 2, 1e-2, 1e-6)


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


def uniform(*shape, seed=3):
    return torch.tensor(np.random.default_rng(seed).random(shape))


@pytest.fixture(scope="module")
def noisy():
    inputs = uniform(14, 2)
    return AlignedGP(inputs, hill(inputs) + 0.05 * uniform(14, 1, seed=4), n_solution=1)


def test_conditioning_equals_the_gp_that_is_solved_with_those_rows(noisy):
    seen, at = uniform(3, 2, seed=5), uniform(6, 2, seed=6)
    old, rises = noisy._surrogate, np.array([0.3, -0.2, 0.1])
    values = noisy.posterior(seen).mean + torch.tensor(rises)[:, None]
    believer = old.gp.believing(seen.numpy())
    # The mean is linear in the targets, so the rises' part in it is a GP on them alone.
    weights = believer.basis.solve(np.append(np.zeros(14), rises))[0]
    expected = believer.basis.kernel(believer.points(at.numpy()), believer.basis.points) @ weights
    model = noisy
    for rows in (slice(0, 1), slice(1, 3)):
        model = model.condition_on_observations(seen[rows], values[rows])
    posterior, std = model.posterior(at), old.inflation * believer.moments(at.numpy()).std
    np.testing.assert_allclose(
        (posterior.mean - noisy.posterior(at).mean)[:, 0], expected, atol=1e-4
    )
    np.testing.assert_allclose(posterior.variance[:, 0], std**2, rtol=1e-2)


def test_fantasies_obey_the_law_of_total_variance(noisy):
    at, sampler = uniform(3, 2, seed=7), SobolQMCNormalSampler(torch.Size([1024]), seed=0)
    fantasy = noisy.fantasize(uniform(4, 2, 2, seed=8), sampler)
    assert fantasy.batch_shape == (1024, 4) and noisy.batch_shape == ()
    after, before = fantasy.posterior(at), noisy.posterior(at)
    total = after.variance.mean(0) + after.mean.var(0)
    np.testing.assert_allclose(total, before.variance.expand(4, 3, 1), rtol=0.02)
    assert (after.variance < before.variance).all()


@pytest.mark.filterwarnings("ignore")
def test_the_knowledge_gradient_has_true_gradients_and_can_be_optimised(noisy):
    sampler = SobolQMCNormalSampler(torch.Size([4]), seed=0)
    gain = qKnowledgeGradient(noisy, num_fantasies=4, sampler=sampler)
    assert torch.autograd.gradcheck(gain, uniform(1, 5, 2).requires_grad_(), eps=1e-5, atol=1e-3)
    with torch.random.fork_rng():
        torch.manual_seed(0)
        _, now = optimize_acqf(PosteriorMean(noisy), BOX, 1, 2, 32)
        options = {"maxiter": 30, "num_inner_restarts": 2, "raw_inner_samples": 32}
        found, later = optimize_acqf(gain, BOX, 1, 2, 16, options=options)
    assert found.shape == (1, 2) and later > now


def test_the_warp_passes_gradients_both_ways(noisy):
    values = torch.linspace(-0.6, 0.3, 7, dtype=torch.float64)
    assert torch.autograd.gradcheck(noisy.transform, values.clone().requires_grad_())
    assert torch.autograd.gradcheck(noisy.untransform, noisy.transform(values).requires_grad_())


def test_a_state_dict_carries_the_whole_model_without_code(noisy):
    at, other = uniform(5, 2), AlignedGP(uniform(3, 3), uniform(3, 1), n_solution=2)
    for source in (noisy.condition_on_observations(at[:1], at[:1, :1]), noisy):
        torch.save(source.state_dict(), file := io.BytesIO())
        other.load_state_dict(torch.load(io.BytesIO(file.getvalue()), weights_only=True))
        assert torch.equal(other.posterior(at).mean, source.posterior(at).mean)
        assert torch.equal(other.posterior(at).variance, source.posterior(at).variance)
    with pytest.raises(RuntimeError, match="Missing key"):
        other.load_state_dict({})


@pytest.mark.parametrize("name", ["aligned", "plain"])
def test_a_released_state_dict_gives_the_posterior_that_it_gave(name):
    with np.load(ROOT / "tests" / "samples" / f"{name}-gp-3.state") as file:
        stored = {key: torch.tensor(array) for key, array in file.items()}
    model = AlignedGP(uniform(3, 3), uniform(3, 1), n_solution=2)
    model.load_state_dict({k[6:]: part for k, part in stored.items() if k.startswith("state.")})
    posterior = model.posterior(stored["at"])
    np.testing.assert_allclose(posterior.mean, stored["mean"], atol=1e-6)
    np.testing.assert_allclose(posterior.variance, stored["variance"], rtol=1e-3, atol=1e-8)
    np.testing.assert_allclose(model.untransform(posterior.mean), stored["value"], atol=1e-6)
