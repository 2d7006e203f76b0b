"""What a study asks of a method."""

from __future__ import annotations

from abc import ABC, abstractmethod
from collections.abc import Callable
from dataclasses import dataclass
from enum import IntEnum
from typing import ClassVar

import numpy as np

from pmto._definition import Definition
from pmto._files import Arrays
from pmto._history import Evaluations
from pmto._ledger import Plan
from pmto.problems._parameters import Array
from pmto.surrogates._answers import Answers

MOST_SOLUTION_PARAMETERS = 50
MOST_FEATURES = 200


class Stream(IntEnum):
    """The purposes that each have a random stream of their own."""

    PLAN, MODEL, DESIGN, TASKS = range(4)


@dataclass(frozen=True)
class Request:
    """``state`` is what the method's last plan held, and ``budget`` what the study began with."""

    definition: Definition
    budget: int | None
    evaluations: Evaluations
    state: Arrays
    rng: np.random.Generator
    say_once: Callable[[str], None]


class Method(ABC):
    """A method's options. It holds no state, so one object can serve many studies."""

    name: ClassVar[str]
    _summary: ClassVar[str]
    _most_rows: ClassVar[int]

    def _check(self, definition: Definition, n_rows: int | None) -> None:
        """Refuse what this method cannot do, before anything is spent."""
        if len(definition.goal) > 1:
            raise ValueError(
                f"{self.name} optimises one objective, but {len(definition.goal)} directions "
                "were given. Return a dict, and name one of its outputs with objective="
            )
        features = definition.solution.n_features + definition.task.n_features
        for count, most, what in (
            (len(definition.solution), MOST_SOLUTION_PARAMETERS, "solution parameters"),
            (features, MOST_FEATURES, "parameters in all, counting each option of a choice"),
            (n_rows or 0, self._most_rows, "evaluations"),
        ):
            if count > most:
                raise ValueError(f"{self.name} handles at most {most:,} {what}, not {count:,}")

    @abstractmethod
    def _plan(self, request: Request, count: int, task: Array | None) -> Plan:
        """Return untried points: ``count`` at ``task``, or else as many as suit the method.

        An empty plan says that there are none left.
        """

    @abstractmethod
    def _fit(self, request: Request) -> Answers: ...


def check_device(device: str) -> None:
    if device == "cpu":
        return
    import torch

    try:
        torch.ones(1, dtype=torch.float64, device=device).cpu()
    except Exception as error:  # Torch raises several kinds, AssertionError among them.
        reason = str(error).partition("\n")[0]
        raise ValueError(f"torch cannot use the device {device!r}: {reason}") from None
