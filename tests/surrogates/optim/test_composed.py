import numpy as np
import pytest

import pmto
from pmto.surrogates._base import OutputTuning
from pmto.surrogates._gp import split_output
from pmto.surrogates._optim import Belief

AXIS = np.linspace(0, 1, 200)


def simulate(x, task):
    curve = x["a"] * AXIS + np.sin(x["b"] * task["t"]) * AXIS**2
    return {"curve": curve, "drag": np.exp(x["a"] + task["t"]), "same": 3.0}


@pytest.fixture(scope="module")
def policy_and_space():
    study = pmto.optimize(
        simulate,
        solution={"a": (0, 1), "b": pmto.Real(0.1, 2, log=True), "n": pmto.Integer(1, 9)},
        task={"t": (0, 1)},
        targets={"aim": (0, 1)},
        formulas={
            "cost": "mean((curve - aim) ** 2) + log(drag) / n + 0.01 * n * b + same",
            "spare": "2 * drag - aim",
        },
        objective="cost",
        constraints={"spare": (2, None)},
        budget=14,
        seed=0,
    )
    model = study.task_model()
    return model._predictor.policy, model.solution


def test_the_criterion_of_formulas_has_exact_gradients(policy_and_space):
    policy, space = policy_and_space
    x, cases = np.hsplit(np.random.default_rng(0).uniform(0.1, 0.9, (5, 5)), [3])
    program, rows = policy.criterion(space, []).program(cases), np.arange(5)
    # `drag` is an exact law, whose standard deviation is little more than round-off.
    for v, step in enumerate(1e-3 * np.eye(3)):
        slopes = (program(x + step, rows)[0] - program(x - step, rows)[0]) / 2e-3
        np.testing.assert_allclose(program(x, rows)[1][..., v], slopes, rtol=1e-3, atol=1e-5)


def test_a_linear_formula_has_the_bound_of_its_output(policy_and_space):
    policy, _ = policy_and_space
    inputs = np.random.default_rng(0).random((5, 5))
    [limit], belief = policy.limits, Belief.at(policy._in_goal, inputs)
    [drag] = limit.quantity.model_numbers
    model = policy.models[drag]
    spread = model.inflation * np.sqrt(belief.std[:, drag] ** 2 + model.gp.noise)
    high = model.unwarped(belief.mean[:, drag] + model.sign * 2.5 * spread)[0]
    found = limit.quantity.bound(belief, 2.5, 0, True).value
    np.testing.assert_allclose(found, 2 * high - inputs[:, 4], rtol=1e-3)


def test_an_outputs_surrogate_does_not_see_the_targets(policy_and_space):
    inputs = np.random.default_rng(0).random((5, 5))
    for model in policy_and_space[0].models:
        assert np.array_equal(*(model.gp.moments(inputs * [1, 1, 1, 1, aim])[:2] for aim in (0, 1)))


@pytest.mark.parametrize("logged", [False, True])
def test_a_long_curve_is_rebuilt_from_as_many_parts_as_it_has(logged):
    curves = 3 * np.random.default_rng(0).random((30, 3)) @ [AXIS**0, AXIS, np.sin(9 * AXIS)] - 1
    curves = np.exp(curves) if logged else curves
    output, parts = split_output("curve", curves, 10, OutputTuning())
    assert output.logged == logged and parts.shape[1] <= 4
    np.testing.assert_allclose(output.of_parts(parts)[0], curves, rtol=0.02, atol=0.02)
