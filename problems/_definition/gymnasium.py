"""Any Gymnasium environment as a family of tasks."""

from __future__ import annotations

from collections.abc import Callable
from contextlib import closing
from dataclasses import dataclass
from typing import Any

from pmto.problems._base import require, whole_number
from pmto.problems._definition.problem import Problem
from pmto.problems._spaces import SpaceLike


@dataclass(frozen=True)
class _MeanReturn:
    environment: str | Callable[[], Any]
    configure: Callable[[Any, Any], Any]
    policy: Callable[[Any, Any], Any]
    seeds: range
    max_steps: int | None

    def make(self) -> Any:
        import gymnasium

        if not isinstance(self.environment, str):
            return self.environment()
        try:
            return gymnasium.make(
                self.environment, max_episode_steps=self.max_steps, disable_env_checker=True
            )
        except gymnasium.error.Error as error:
            raise ValueError(f"Gymnasium cannot make {self.environment!r}: {error}") from None

    def __call__(self, x: Any, task: Any) -> float:
        total = 0.0
        # A fresh environment, so that no evaluation depends on an earlier one.
        with closing(self.make()) as environment:
            # An attribute set on a wrapper would never reach the physics.
            self.configure(environment.unwrapped, task)
            for seed in self.seeds:
                observation, ended, steps = environment.reset(seed=seed)[0], False, 0
                while not ended:
                    action = self.policy(x, observation)
                    observation, reward, terminated, truncated, _ = environment.step(action)
                    total, steps = total + float(reward), steps + 1
                    ended = terminated or truncated or steps == self.max_steps
        return total / len(self.seeds)


def from_gymnasium(
    environment: str | Callable[[], Any],
    *,
    configure: Callable[[Any, Any], Any],
    policy: Callable[[Any, Any], Any],
    solution: SpaceLike,
    task: SpaceLike,
    episodes: int = 1,
    max_steps: int | None = None,
    seed: int = 0,
) -> Problem:
    """Return the problem of maximising a policy's mean return.

    ``environment`` is a registered id, or a function that makes one. ``configure(env, task)``
    sets the task on the unwrapped environment, with whatever that derives from it.
    ``policy(x, observation)`` returns an action. Every evaluation resets with the same
    ``episodes`` seeds, counted from ``seed``. ``max_steps`` limits an episode.
    """
    require("gymnasium", "control", "from_gymnasium")
    if not isinstance(environment, str) and not callable(environment):
        raise TypeError(
            "environment must be an id such as 'Pendulum-v1', or a function that makes a new "
            f"environment, but got {environment!r}"
        )
    for call, given in (("configure(env, task)", configure), ("policy(x, observation)", policy)):
        if not callable(given):
            raise TypeError(f"expected a function {call}, but got {given!r}")
    seed = whole_number("seed", seed, 0)
    seeds = range(seed, seed + whole_number("episodes", episodes))
    steps = None if max_steps is None else whole_number("max_steps", max_steps)
    function = _MeanReturn(environment, configure, policy, seeds, steps)
    function.make().close()
    return Problem(function, solution=solution, task=task, direction="maximize")
