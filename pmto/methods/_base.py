"""What a study asks of a method."""

from __future__ import annotations

from abc import ABC, abstractmethod
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from enum import IntEnum
from functools import cached_property
from typing import Any, ClassVar

import numpy as np

from pmto._core import Definition, Elites, Evaluations, Plan
from pmto.problems._spaces import Array
from pmto.surrogates._policies import Policy

MOST_SOLUTION_PARAMETERS = 100
MOST_FEATURES = 200
SEVERAL_OBJECTIVES = "auto, or for cheap evaluations mo-mfea-ii, mo-mfea, emea, nsga-ii or spea2"


class Stream(IntEnum):
    """The purposes that each have a random stream of their own."""

    PLAN, MODEL, DESIGN, TASKS, VALIDATION = range(5)


@dataclass(frozen=True)
class StudySnapshot:
    """``state`` is what the method's last plan held, and ``budget`` what the study began with.

    For a method that ``learns_outputs``, one evaluation serves every target.
    """

    definition: Definition
    budget: int | None
    evaluations: Evaluations
    state: Mapping[str, Any]
    rng: np.random.Generator
    say_once: Callable[[str], None]
    learns_outputs: bool = False

    @cached_property
    def elites(self) -> Elites:
        return Elites.of(self.definition, self.evaluations.at_truth(), None)


# From the values (n, R) of the latest plan, and a generator, to the next plan's points (m, W).
Advance = Callable[[Array, np.random.Generator], Array]


class Method(ABC):
    """A method's options. It holds no state, so one object can serve many studies."""

    name: ClassVar[str]
    _summary: ClassVar[str]
    most_rows: ClassVar[int]
    # Whether it plans in moments, for evaluations that are run and saved in batches.
    plans_cheaply: ClassVar[bool] = False
    in_generations: ClassVar[bool] = False
    # Whether its snapshot has results beyond the spaces, whose features leave the unit cube.
    learns_from_outside: ClassVar[bool] = True

    def saved_options(self) -> tuple[dict[str, Any], list[str]]:
        """Return the options to save, and the names of those that are code.

        The device is the machine's.
        """
        options = {name: value for name, value in vars(self).items() if name != "device"}
        plain = {name: value for name, value in options.items() if not callable(value)}
        return plain, sorted(options.keys() - plain.keys())

    def advancing(self, snapshot: StudySnapshot, points: Array) -> Advance | None:
        """Return a short cut to the plans after the pending ``points`` (n, W), if there is one.

        It must give the points, and leave the state, that ``plan`` would for a count of 1.
        """
        return None

    def state_after_mending(self, state: Mapping[str, Any]) -> Mapping[str, Any]:
        """Return what still holds of a plan's state, once results have changed or gone."""
        return state

    def state_after_amending(self, state: Mapping[str, Any]) -> Mapping[str, Any]:
        """The same for another definition or method: only the place in the Sobol sequence."""
        return {"n_drawn": state["n_drawn"]} if "n_drawn" in state else {}

    def task_list(self, definition: Definition, budget: int | None) -> Array | None:
        """Return the codes (K, T) of the fixed tasks, if any, in the order that results use."""
        return None

    def check_new(self, definition: Definition, budget: int | None) -> None:  # noqa: B027
        """Refuse a new study that cannot work as planned."""

    def advice(self, definition: Definition, n_left: int) -> str | None:
        """Say so if another method might spend so many evaluations better."""
        return None

    def _check_goal(self, definition: Definition) -> None:
        if definition.n_objectives > 1 or definition.constrained:
            has = "constraints" if definition.constrained else "several objectives"
            raise ValueError(
                f"{self.name} optimises one objective with no constraints, but this problem has "
                f"{has}. Use {SEVERAL_OBJECTIVES}"
            )

    def check(self, definition: Definition, n_rows: int | None) -> None:
        """Refuse what this method cannot do, before anything is spent."""
        self._check_size(definition, n_rows)
        self._check_goal(definition)

    def _check_size(self, definition: Definition, n_rows: int | None) -> None:
        if not definition.has_task_parameters:
            raise ValueError(
                f"{self.name} needs tasks with parameters, and a MultiTask has none. "
                "Use eme-bi, or for several objectives mo-mfea-ii"
            )
        features = definition.solution.n_features + definition.task.n_features
        free = len(definition.solution) - len(definition.solution.constants)
        for count, most, what in (
            (free, MOST_SOLUTION_PARAMETERS, "solution parameters that are no constants"),
            (features, MOST_FEATURES, "parameters in all, counting each option of a choice"),
            (n_rows or 0, self.most_rows, "evaluations"),
        ):
            if count > most:
                raise ValueError(
                    f"{self.name} handles at most {most:,} {what}, not {count:,}"
                    ". For more, use an evolutionary method such as mt-me"
                )

    @abstractmethod
    def plan(self, snapshot: StudySnapshot, count: int, task: Array | None) -> Plan:
        """Return untried points: ``count`` at ``task`` (T,), or else as many as suit the method.

        An empty plan says that there are none left.
        """

    @abstractmethod
    def fit(self, snapshot: StudySnapshot) -> Policy:
        """Return the map from a task to its best solution, given the results so far."""


def check_device(device: str) -> None:
    if device == "cpu":
        return
    import torch

    try:
        torch.ones(1, dtype=torch.float64, device=device).cpu()
    except Exception as error:  # Torch raises several kinds, AssertionError among them.
        reason = str(error).partition("\n")[0]
        raise ValueError(f"torch cannot use the device {device!r}: {reason}") from None
