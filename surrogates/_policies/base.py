"""What every policy, the map from a task to its best solution, can do."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any, Literal, Protocol

from pmto.surrogates._base import Array, Domain, Score
from pmto.surrogates._optim import Criterion
from pmto.surrogates._policies.elites import EliteTable
from pmto.surrogates._policies.regrets import Regrets

PolicyKind = Literal["single", "pareto", "elites"]


class Policy(Protocol):
    """The arrays of a model file, and how they answer. No row of a call affects another.

    Throughout, ``x`` is (n, S) solution features, ``tasks`` is (n, T) task features, and
    ``weights`` is (n, M): for each row, a preference among the M objectives that sums to 1.
    """

    @property
    def kind(self) -> PolicyKind:
        """``single``: one surrogate. ``pareto``: one for each output. ``elites``: none."""

    @property
    def elite_table(self) -> EliteTable | None:
        """The results that the policy answers from, if it has no surrogate."""

    @property
    def preferences(self) -> Array:
        """Weights (P, M) whose answers trace out a task's front."""

    def solutions(
        self, tasks: Array, domain: Domain, weights: Array, input_constraints: Sequence[Score]
    ) -> Array:
        """Return solution features (n, S).

        ``input_constraints`` are a hint: the caller still repairs what breaks them.
        """

    def intervals(self, x: Array, tasks: Array, weights: Array) -> Array:
        """Return (n, M, 3): the expected cost, and the ends of its 90 % interval."""

    def feasibility(self, x: Array, tasks: Array) -> Array:
        """Return (n,): the probability that all outcome constraints hold, or NaN if unknown."""

    @property
    def regrets(self) -> Regrets | None:
        """How much better the best solutions are expected to be, if it can tell."""

    def forecasts(self, x: Array, tasks: Array) -> dict[str, Array]:
        """Return the named outputs that it can forecast: (n, 3) or (n, length, 3), as intervals."""

    def to_arrays(self) -> dict[str, Any]:
        """Return the arrays from which ``read_policy`` restores it."""


class ModelledPolicy(Policy, Protocol):
    """A policy with surrogates, which can judge any solution."""

    @property
    def imitates(self) -> bool:
        """Whether it answers by a rule of its own, and not with its criterion's minimum."""

    def criterion(self, domain: Domain, known: Sequence[Score]) -> Criterion: ...

    def starts(self, tasks: Array, weights: Array) -> Array:
        """Return (n, each, S): solutions from which a search on that criterion may start."""
