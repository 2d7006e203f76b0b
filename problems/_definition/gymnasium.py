"""Any Gymnasium environment as a family of tasks."""

from __future__ import annotations

from collections.abc import Callable
from contextlib import closing
from dataclasses import dataclass, replace
from typing import Any

from pmto.problems._base import require, whole_number
from pmto.problems._definition.problem import Problem
from pmto.problems._spaces import SpaceLike

MOST_STEPS = 1_000_000  # Of an episode that has no limit of its own.


@dataclass(frozen=True)
class _MeanReturn:
    """``spec`` is the environment's entry in the registry, which a worker process may lack."""

    environment: str | Callable[[], Any]
    configure: Callable[[Any, Any], Any]
    policy: Callable[[Any, Any], Any]
    seeds: range
    max_steps: int | None
    spec: Any = None

    def make(self) -> Any:
        import gymnasium

        if not isinstance(self.environment, str):
            if self.spec:
                gymnasium.registry.setdefault(self.spec.id, self.spec)
            return self.environment()
        try:
            return gymnasium.make(
                self.spec or self.environment,
                max_episode_steps=self.max_steps,
                disable_env_checker=True,
            )
        except gymnasium.error.Error as error:
            raise ValueError(f"Gymnasium cannot make {self.environment!r}: {error}") from None

    def __call__(self, x: Any, task: Any) -> float:
        total = 0.0
        # A fresh environment, so that no evaluation depends on an earlier one.
        with closing(self.make()) as environment:
            # An attribute set on a wrapper would never reach the physics.
            self.configure(environment.unwrapped, task)
            limited = self.max_steps or getattr(
                getattr(environment, "spec", None), "max_episode_steps", 0
            )
            for seed in self.seeds:
                observation, ended, steps = environment.reset(seed=seed)[0], False, 0
                while not ended:
                    action = self.policy(x, observation)
                    observation, reward, terminated, truncated, _ = environment.step(action)
                    total, steps = total + float(reward), steps + 1
                    ended = terminated or truncated or steps == self.max_steps
                    if steps == MOST_STEPS and not (ended or limited):
                        raise ValueError(
                            f"an episode did not end in {steps:,} steps. Set max_steps"
                        )
        return total / len(self.seeds)


def _registered_spec(environment: Any) -> Any:
    """Return the entry that made it, with the class in place of a name such as ``__main__:Rig``."""
    from gymnasium.envs.registration import load_env_creator, registry

    spec = registry.get(getattr(getattr(environment.unwrapped, "spec", None), "id", ""))
    if spec and isinstance(spec.entry_point, str):
        creator: Any = load_env_creator(spec.entry_point)
        return replace(spec, entry_point=creator)
    return spec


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
    ``episodes`` seeds, counted from ``seed``. ``max_steps`` limits an episode. With no
    limit at all, one that has not ended after a million steps fails its evaluation.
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
    with closing(function.make()) as made:
        function = replace(function, spec=_registered_spec(made))
    return Problem(function, solution=solution, task=task, direction="maximize")
