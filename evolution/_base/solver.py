"""What a study asks of an evolutionary solver."""

from __future__ import annotations

from abc import ABC, abstractmethod
from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from types import SimpleNamespace
from typing import Any, ClassVar, TypeVar

import numpy as np
from numpy.random import Generator
from numpy.typing import NDArray

from pmto.evolution._base.options import Checked
from pmto.problems._spaces import Array

Derived = TypeVar("Derived")
Ints = NDArray[np.intp]
ASSUMED_BUDGET = 100_000  # For a study that states none: the usual one of the competitions.


class BudgetTooSmall(ValueError):
    """A solver's first population would take the whole budget."""


class Brood(SimpleNamespace):
    """Solutions to evaluate: ``genes`` (n, n_genes) in the unit cube, and each one's task (n,).

    Any other arrays given by keyword come back to ``absorb`` as they are. By then ``told``
    marks the rows that have a result.
    """

    genes: Array
    tasks: Any
    told: np.ndarray

    def __init__(self, genes: Array, tasks: Any, **notes: Any) -> None:
        super().__init__(genes=genes, tasks=tasks, **notes)


@dataclass
class Search:
    """One run, as a solver sees it.

    ``sizes`` and ``objectives`` (tasks,) count each task's variables and objectives.
    ``features`` (tasks, features) is in the unit cube, or ``None`` for unlike tasks. ``budget``
    and ``spent`` count evaluations. Numbers and arrays set on ``state`` are saved with the study.
    """

    sizes: Ints
    objectives: Ints
    constrained: bool
    features: Array | None
    n_task_parameters: int
    budget: int | None
    seed: int
    rng: Generator
    spent: int = 0
    state: SimpleNamespace = field(default_factory=SimpleNamespace)

    def __post_init__(self) -> None:
        self.n_tasks, self.n_genes = len(self.sizes), int(self.sizes.max())
        self._derived: dict[str, Any] = {}

    @property
    def has_one_cost(self) -> bool:
        return not self.constrained and self.objectives.max() == 1

    def derived(self, name: str, build: Callable[[Generator], Derived]) -> Derived:
        """Return something too large to save, which ``build(rng)`` makes alike every time."""
        if name not in self._derived:
            self._derived[name] = build(np.random.default_rng([self.seed, *name.encode()]))
        return self._derived[name]


@dataclass(frozen=True)
class SolverHooks:
    """What a study needs of a solver beyond its public steps; ``Solver`` documents each.

    They stay private there, where a plain name could clash with an option of a user's subclass.
    """

    multi_objective: bool
    draws_tasks: bool
    transfers: bool
    default_tasks: Callable[[int], int]
    restart: Callable[[Search], None]
    keep_up: Callable[[Search], None]
    check: Callable[[Search], None]


@dataclass(frozen=True, kw_only=True)
class Solver(Checked, ABC):
    """A solver's options and steps. All that changes is in the ``Search``.

    Costs are lower for better solutions, and infinite for one that failed or is not told.
    With ``in_generations``, a run finishes each brood before it asks for the next.
    """

    name: ClassVar[str]
    in_generations: ClassVar[bool] = True
    _summary: ClassVar[str] = "A solver of your own"
    # Costs then have a column for each objective, and one for the constraints' violation.
    _multi_objective: ClassVar[bool] = False
    # A brood's tasks are then rows in the unit cube, not positions in a list.
    _draws_tasks: ClassVar[bool] = False
    # Its state then counts the solutions that pass between the tasks' populations.
    _transfers: ClassVar[bool] = False
    # Options that the first release lacked, each with the value that behaves as it did.
    _added_options: ClassVar[Mapping[str, Any]] = {}

    def start(self, search: Search) -> None:
        """Put the first values in ``search.state``."""

    @abstractmethod
    def propose(self, search: Search, count: int) -> Brood:
        """Return the next brood. ``count`` rows would keep every worker busy."""

    @abstractmethod
    def absorb(self, search: Search, brood: Brood, costs: Array) -> None:
        """Learn from ``costs`` (n,), one for each row of the latest brood."""

    def admit(self, search: Search, brood: Brood, costs: Array) -> None:
        """Learn from ``costs`` (n,) that came late or from elsewhere. This brood has no notes."""

    def _default_tasks(self, budget: int) -> int:
        """How many tasks to draw from a range, if the user does not say.

        A larger budget buys both more tasks and more evaluations for each.
        """
        return int(np.clip(round(budget**0.5 / 2), 1, 500))

    def _restart(self, search: Search) -> None:
        """Replace the state, if there is one, by a fresh one."""
        search.state = SimpleNamespace()
        self.start(search)

    def _keep_up(self, search: Search) -> None:
        """Adapt, between broods, to a run that has gone beyond its first budget."""

    def _check(self, search: Search) -> None:
        """Refuse what cannot work, before anything is spent."""

    def _hooks(self) -> SolverHooks:
        return SolverHooks(
            self._multi_objective,
            self._draws_tasks,
            self._transfers,
            self._default_tasks,
            self._restart,
            self._keep_up,
            self._check,
        )


def added_options(kind: type) -> Mapping[str, Any]:
    """Return what it means when a study file lacks an option of this kind of solver."""
    return kind._added_options if issubclass(kind, Solver) else {}  # noqa: SLF001


def hooks_of(solver: Solver) -> SolverHooks:
    return solver._hooks()  # noqa: SLF001
