import json
import runpy
import sys
from importlib.util import find_spec
from pathlib import Path

import gymnasium
import numpy as np
import pytest

import pmto
from paper_repro._optima import arm_optima
from pmto.problems import from_gymnasium
from pmto.problems._families.cartpole import start_states
from pmto.problems._families.cartpole_compiled import TANH_ERROR, _rough_tanh, _squared, advance
from tests.support import ROOT, WINDOWS

VALUES = json.loads(Path(__file__).with_name("control_values.json").read_text())


def errors(name):
    xs, tasks, values = ([case[key] for case in VALUES[name]] for key in ("x", "task", "value"))
    return np.abs(pmto.problems.get(name).evaluate(xs, tasks) - values)


@pytest.mark.parametrize("name", ["arm-10", "archery", "cartpole"])
def test_values_match_the_published_code(name):
    # The values are from Linux. A long balance amplifies the last bit of another system's sine.
    is_long = [WINDOWS and name == "cartpole" and case["value"] > 900 for case in VALUES[name]]
    assert (errors(name) < np.where(is_long, 10, 1e-9)).all()


@pytest.mark.skipif(not find_spec("pybullet"), reason="PyBullet has no wheel here")
def test_the_hexapod_matches_the_published_code_whatever_ran_before():
    first = errors("hexapod")
    assert np.mean(first < 1e-6) > 0.6  # Contacts amplify another processor's rounding.
    np.testing.assert_array_equal(errors("hexapod"), first)


def test_the_benchmarks_optima_of_the_arm_are_right():
    tasks, best = ([case[key] for case in VALUES["arm optima"]] for key in ("task", "best"))
    np.testing.assert_allclose(arm_optima(np.array(tasks)), best, atol=2e-4)


def test_the_closed_form_shot_hits_the_centre():
    tasks = np.random.default_rng(0).random((200, 2))
    distance, wind = 5 + 35 * tasks[:, 0], 20 * tasks[:, 1] - 10
    squared = 2 * distance**2 / (4900 + np.sqrt(4900**2 - (wind**2 + 9.8**2) * distance**2))
    angles = [np.arcsin(wind * np.sqrt(squared) / 140), np.arctan(4.9 * squared / distance)]
    assert (
        pmto.problems.get("archery").evaluate(0.5 + 6 * np.transpose(angles) / np.pi, tasks) == 1
    ).all()


def set_pole(env, task):
    env.masspole, env.length = task["pole_mass"], task["half_length"]
    env.total_mass, env.polemass_length = env.masspole + env.masscart, env.masspole * env.length


def network(x, observation):
    hidden = np.tanh(x[:10].reshape(2, 5) @ np.append(1, observation))
    left, right = x[10:].reshape(2, 3) @ np.append(1, hidden)
    return int(right >= left)


@pytest.mark.parametrize("seed", range(4))
def test_the_compiled_cartpole_follows_gymnasium_step_for_step(seed):
    rng, env = np.random.default_rng(seed), gymnasium.make("CartPole-v1").unwrapped
    mass, half_length = rng.uniform([0.05, 0.3], [0.5, 1.2])
    set_pole(env, {"pole_mass": mass, "half_length": half_length})
    env.reset(seed=seed)
    np.testing.assert_array_equal(env.state, start_states()[seed])
    for _ in range(300):
        before, action = tuple(env.state), int(np.dot(env.state, [0.1, 0.3, 3, 1]) > 0)
        env.step(action)
        ours = advance(before, 20.0 * action - 10, mass, half_length, 2.0)
        np.testing.assert_allclose(ours, env.state, rtol=0, atol=1e-14)


def test_the_cartpoles_shortcuts_stay_within_their_bounds():
    values = np.random.default_rng(0).uniform(-8, 8, 20_000).tolist()
    assert max(abs(_rough_tanh(value) - np.tanh(value)) for value in values) < TANH_ERROR
    assert all(_squared(value, 2.0) == value**2 for value in values)


def test_the_adapter_gives_the_built_in_cartpoles_values():
    compiled, rng = pmto.problems.get("cartpole"), np.random.default_rng(0)
    spaces = {"solution": compiled.solution, "task": compiled.task}
    adapted = from_gymnasium(
        "CartPole-v1", configure=set_pole, policy=network, **spaces, episodes=10, max_steps=1000
    )
    xs, tasks = rng.random((30, 16)), compiled.task.from_unit(rng.random((30, 2)))
    xs[:, 13] = xs[:, 10]  # Without this, most policies push one way only.
    np.testing.assert_allclose(adapted.evaluate(xs, tasks), compiled.evaluate(xs, tasks), rtol=0.02)


def test_the_adapter_refuses_mistakes_at_once():
    options = {"configure": set_pole, "policy": network, "solution": [(0, 1)], "task": [(0, 1)]}
    with pytest.raises(ValueError, match="cannot make 'Cartpol-v1'"):
        from_gymnasium("Cartpol-v1", **options)
    with pytest.raises(TypeError, match="function that makes"):
        from_gymnasium(gymnasium.make("CartPole-v1"), **options)


def test_a_missing_extra_says_what_to_install(monkeypatch):
    monkeypatch.setitem(sys.modules, "pybullet", None)
    with pytest.raises(ModuleNotFoundError, match=r'pip install "pmto\[control\]"'):
        pmto.problems.get("hexapod")


def test_auto_solves_the_pendulum_example():
    example = runpy.run_path(str(ROOT / "examples" / "pendulum.py"), run_name="__main__")
    assert example["upright"].mean() >= 0.9
