"""pymoo's problems and Gymnasium's environments get what their own libraries would give them."""

from multiprocessing.pool import ThreadPool

import gymnasium
import numpy as np
import pytest
from pymoo.core import variable
from pymoo.core.mixed import MixedVariableSampling
from pymoo.core.problem import ElementwiseProblem, Problem
from pymoo.operators.sampling import rnd
from pymoo.parallelization import StarmapParallelization

import pmto


@pytest.mark.parametrize("elementwise", [False, True])
@pytest.mark.parametrize(
    ("vtype", "sampling"),
    [
        (bool, rnd.BinaryRandomSampling),
        (np.bool_, rnd.BinaryRandomSampling),
        (int, rnd.IntegerRandomSampling),
        (np.int32, rnd.IntegerRandomSampling),
        (float, rnd.FloatRandomSampling),
    ],
)
def test_a_pymoo_problem_gets_the_arrays_of_pymoos_own_sampling(vtype, sampling, elementwise):
    seen = set()

    class Probe(Problem):
        def _evaluate(self, x, out):
            seen.add((x.dtype, x.ndim))
            out["F"] = (x if vtype is float else ~x).sum(axis=-1)

    problem = Probe(n_var=4, xl=0, xu=5, vtype=vtype, elementwise=elementwise)
    rows = sampling()(problem, 6, random_state=np.random.default_rng(0)).get("X")
    values = pmto.Task(problem).evaluate(rows.tolist())
    assert values.tolist() == problem.evaluate(rows)[:, 0].tolist() and len(seen) == 1


def test_mixed_variables_arrive_as_pymoo_has_them():
    class Mixed(ElementwiseProblem):
        def _evaluate(self, x, out):
            out["F"] = int(~x["on"]) + [3, 5, 7][x["n"]] + [0, 10, 20][x["pick"]] + x["r"].item()

    kinds = {"on": variable.Binary(), "n": variable.Integer(bounds=(0, 2))}
    kinds |= {"pick": variable.Choice(options=[2, 1]), "r": variable.Real(bounds=(0, 1))}
    problem = Mixed(vars=kinds)
    rows = MixedVariableSampling()(problem, 8, random_state=np.random.default_rng(0)).get("X")
    assert pmto.Task(problem).evaluate(list(rows)).tolist() == problem.evaluate(rows)[:, 0].tolist()


def test_equal_bounds_make_a_constant_that_the_problem_still_gets():
    class Pinned(Problem):
        def _evaluate(self, x, out):
            out["F"] = x[:, 1]

    problem = Pinned(n_var=2, xl=np.array([0, 2.5]), xu=np.array([1, 2.5]))
    assert {trial.value for trial in pmto.optimize(problem, budget=150, seed=0).trials} == {2.5}


class Fragile(ElementwiseProblem):
    def _evaluate(self, x, out):
        if x[0] > 0.8:
            raise RuntimeError("diverged")
        out["F"], out["G"] = x.sum(), -x[1]


@pytest.mark.parametrize("own_runner", [False, True])
def test_one_exception_in_an_elementwise_problem_fails_one_trial(own_runner):
    with ThreadPool(2) as pool:
        runner = {"elementwise_runner": StarmapParallelization(pool.starmap)} if own_runner else {}
        problem = Fragile(n_var=2, n_ieq_constr=1, xl=0, xu=1, **runner)
        trials = pmto.optimize(problem, budget=200, seed=0).trials
    failed = [trial.status == "failed" for trial in trials]
    assert any(failed) and failed == [trial.x[0] > 0.8 for trial in trials]
    assert all("diverged" in t.reason if t.reason else t.value == sum(t.x) for t in trials)


def cart_pole(environment, **options):
    return pmto.problems.from_gymnasium(
        environment,
        configure=lambda env, task: setattr(env, "length", task["length"]),
        policy=lambda x, seen: int(seen[2] + x["k"] * seen[3] > 0),
        solution={"k": (0.2, 1)},
        task={"length": (0.3, 0.7)},
        **options,
    )


@pytest.mark.parametrize("given", ["OwnPole-v0", lambda: gymnasium.make("OwnPole-v0")])
def test_an_id_that_the_user_registered_works_in_a_worker(given, monkeypatch):
    entry = "gymnasium.envs.classic_control.cartpole:CartPoleEnv"
    spec = gymnasium.envs.registration.EnvSpec("OwnPole-v0", entry, max_episode_steps=7)
    monkeypatch.setitem(gymnasium.registry, spec.id, spec)
    study = pmto.optimize(cart_pole(given), budget=4, method="monet", tasks=2, timeout=60)
    assert [trial.value for trial in study.trials] == [7] * 4


def test_an_endless_episode_fails_with_advice_that_works(monkeypatch):
    from gymnasium.envs.classic_control import CartPoleEnv

    monkeypatch.setattr("pmto.problems._definition.gymnasium.MOST_STEPS", 20)
    with pytest.raises(ValueError, match="did not end in 20 steps. Set max_steps"):
        cart_pole(CartPoleEnv).evaluate([[0.5]], [[0.5]])
    assert cart_pole(CartPoleEnv, max_steps=30).evaluate([[0.5]], [[0.5]]) == 30
