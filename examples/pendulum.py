"""Swing up Gymnasium's pendulum, whatever its mass and length. Needs ``pmto[control]``."""

import numpy as np

import pmto


def configure(env, task):
    env.m, env.l = task["mass"], task["length"]


def policy(x, observation):
    """Pump energy until the pendulum is near the top, and then hold it there."""
    cos, sin, spin = observation
    if cos > x["catch"]:
        return [-x["stiffness"] * sin - x["damping"] * spin]
    missing = 1 - cos - x["inertia"] * spin**2
    return [20 * missing * np.sign(spin)]


problem = pmto.problems.from_gymnasium(
    "Pendulum-v1",
    configure=configure,
    policy=policy,
    solution={
        "inertia": pmto.Real(0.01, 0.1, log=True),
        "catch": (0.6, 0.98),
        "stiffness": pmto.Real(2, 40, log=True),
        "damping": pmto.Real(0.3, 10, log=True),
    },
    task={"mass": (0.6, 1.4), "length": (0.6, 1.4)},
    episodes=3,
)

if __name__ == "__main__":
    model = pmto.optimize(problem, budget=200, seed=0).task_model()
    tasks = np.random.default_rng(1).uniform(0.65, 1.35, (30, 2))
    returns = problem.evaluate(model.predict(tasks), tasks)
    upright = returns > -450  # One that keeps swinging or hangs gets −800 or less.
    print(f"Mean return {returns.mean():.0f}; {upright.sum()} of 30 unseen pendulums stay up.")
