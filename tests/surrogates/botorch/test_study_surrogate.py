import numpy as np
import pytest
import torch
from botorch.acquisition import (
    PosteriorMean,
    UpperConfidenceBound,
    qKnowledgeGradient,
    qLogNoisyExpectedImprovement,
)
from botorch.acquisition.objective import ScalarizedPosteriorTransform
from botorch.models.model import Model
from botorch.optim import optimize_acqf
from botorch.sampling import SobolQMCNormalSampler

import pmto
from pmto.methods import Auto
from tests.support import bowl, new_study

pytestmark = pytest.mark.filterwarnings("ignore")
BOX = torch.tensor([[1.0, 200, 10], [100, 400, 30]], dtype=torch.float64)


def simulate(x, task):
    miss = (np.log10(x["gain"]) - task["load"] / 20) ** 2 + ((x["heat"] - 300) / 100) ** 2
    return {
        "yield": 500 - 80 * miss,
        "wear": x["heat"] * task["load"],
        "hot": x["heat"] > 330,
        "curve": [x["heat"], task["load"]],
    }


def declared():
    return pmto.Study(
        solution={"gain": pmto.Real(1, 100, log=True), "heat": (200, 400)},
        task={"load": (10, 30)},
        objective="yield",
        direction="maximize",
        formulas={"life": "1e6 / wear"},
        seed=0,
    )


def uniform(count, seed):
    unit = np.random.default_rng(seed).random((count, 3))
    return np.column_stack([100 ** unit[:, 0], 200 + 200 * unit[:, 1], 10 + 20 * unit[:, 2]])


def truth(rows, output):
    return np.array([simulate({"gain": g, "heat": h}, {"load": w})[output] for g, h, w in rows])


@pytest.fixture(scope="module")
def study():
    study = declared()
    for gain, heat, load in uniform(45, 0):
        point = {"gain": gain, "heat": heat}, {"load": load}
        study.add(*point, simulate(*point))
    return study


@pytest.fixture(scope="module")
def model(study):
    return study.surrogate()


@pytest.fixture(autouse=True)
def seeded():
    with torch.random.fork_rng():
        torch.manual_seed(0)
        yield


@pytest.mark.parametrize("output", [None, "wear", "life"])
def test_samples_are_in_the_outputs_own_units_and_direction(study, output):
    rows, model = uniform(30, 1), study.surrogate(output)
    expected = 1e6 / truth(rows, "wear") if output == "life" else truth(rows, output or "yield")
    posterior = model.posterior(torch.tensor(rows))
    samples = SobolQMCNormalSampler(torch.Size([512]), seed=0)(posterior)[..., 0]
    assert isinstance(model, Model) and model.input_names == ["gain", "heat", "load"]
    assert np.abs(samples.mean(0).numpy() - expected).mean() < 0.03 * expected.std()
    spread = posterior.variance[:, 0].sqrt()
    assert ((samples.mean(0) - posterior.mean[:, 0]).abs() < 0.1 * spread).all()
    np.testing.assert_allclose(samples.std(0), spread, rtol=0.1, atol=1e-4 * expected.std())


def test_a_flag_is_modelled_as_a_number(study):
    at = torch.tensor([[10.0, 220, 20], [10, 390, 20]])
    np.testing.assert_allclose(study.surrogate("hot").posterior(at).mean[:, 0], [0, 1], atol=0.25)


def test_gradients_are_by_the_users_units(model):
    at = torch.tensor(uniform(3, 2), requires_grad=True)
    assert torch.autograd.gradcheck(lambda x: model.posterior(x).mean, at, eps=1e-3, atol=1e-3)


@pytest.mark.parametrize("kind", ["mean", "nei"])
def test_botorchs_optimiser_finds_a_tasks_best_solution(model, kind):
    baseline = torch.tensor(uniform(8, 3) * [1, 1, 0] + [0, 0, 20])
    acquisition = (
        PosteriorMean(model) if kind == "mean" else qLogNoisyExpectedImprovement(model, baseline)
    )
    found, _ = optimize_acqf(acquisition, BOX, 1, 3, 64, fixed_features={2: 20.0})
    assert truth(found.numpy(), "yield") > 499


def test_an_output_can_be_minimised_by_a_posterior_transform(study):
    negated = ScalarizedPosteriorTransform(torch.tensor([-1.0], dtype=torch.float64))
    found, value = optimize_acqf(PosteriorMean(study.surrogate("wear"), negated), BOX, 1, 2, 32)
    np.testing.assert_allclose([*found[0, 1:], value], [200, 10, -2000], rtol=0.03)


def test_the_knowledge_gradient_works_and_fantasies_keep_the_mean(model):
    at, sampler = torch.tensor(uniform(2, 4)), SobolQMCNormalSampler(torch.Size([256]), seed=0)
    before, after = model.posterior(at), model.fantasize(at[:1], sampler).posterior(at)
    assert ((after.mean.mean(0) - before.mean).abs() < 0.1 * before.variance.sqrt()).all()
    noise = model.posterior(at, observation_noise=True).variance[0] - before.variance[0]
    expected = 1 / (1 / before.variance[0] + 1 / noise)
    assert after.variance[:, 0].mean() == pytest.approx(expected.item(), rel=0.05)
    options = {"maxiter": 10, "num_inner_restarts": 2, "raw_inner_samples": 32}
    found, value = optimize_acqf(qKnowledgeGradient(model, 4), BOX, 1, 2, 8, options=options)
    assert found.shape == (1, 3) and value == pytest.approx(500, abs=3)


def test_choices_and_constants_have_a_column_each():
    solution = {
        "k": pmto.Fixed(3),
        "metal": pmto.Choice(["tin", "zinc"]),
        "size": pmto.Choice([8, 2, 4]),
    }
    study = pmto.Study(solution=solution, task={"t": (0, 1)}, method="mt-me", seed=0)
    for t in np.linspace(0, 1, 4):
        for metal, size in [(metal, size) for metal in ("tin", "zinc") for size in (8, 2, 4)]:
            study.add(
                {"k": 3, "metal": metal, "size": size}, {"t": t}, size + t + (metal == "zinc")
            )
    at = torch.tensor([[3.0, 0, 8, 0.5], [3, 1, 2, 0.5]])
    np.testing.assert_allclose(study.surrogate().posterior(at).mean[:, 0], [8.5, 3.5], atol=0.1)


def test_mistakes_are_refused_with_the_outputs_that_there_are(study, model):
    with pytest.raises(ValueError, match=r"no output 'waer'.*'yield', .*'wear'.*'life'"):
        study.surrogate("waer")
    with pytest.raises(ValueError, match=r"'curve' is a list.*max\(curve\)"):
        study.surrogate("curve")
    with pytest.raises(ValueError, match=r"at least 2 results.*has 0.*'yield'"):
        declared().surrogate()
    with pytest.raises(ValueError, match=r"column for each of \['gain', 'heat', 'load'\]"):
        model.posterior(torch.zeros(1, 2))


def test_asking_for_it_changes_no_trial():
    studies = new_study(), new_study()
    for study in studies:
        for trial in study.ask(10):
            study.tell(trial, bowl(trial.x, trial.task))
    studies[0].surrogate()
    assert studies[0].ask(4) == studies[1].ask(4)


def test_an_acquisition_gets_the_defaults_model_with_the_pending_trials():
    models = []
    method = Auto(acquisition=lambda gp: models.append(gp) or UpperConfidenceBound(gp, 4.0))
    study = new_study(method=method)
    for trial in study.ask(6):
        study.tell(trial, np.sin(9 * trial.x["x"]) + trial.task["t"])
    pending = torch.tensor([[trial.x["x"], trial.task["t"]] for trial in study.ask(4)])
    study.ask(4)
    before, after = (model.posterior(pending) for model in models[-2:])
    np.testing.assert_allclose(after.mean, before.mean, atol=1e-6)
    assert (
        after.variance < before.variance
    ).all() and after.variance.sum() < before.variance.sum() / 2
