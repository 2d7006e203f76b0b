"""The options of the four methods of the PMTO paper (Wei et al., arXiv:2503.08394)."""

from __future__ import annotations

from dataclasses import dataclass
from typing import TYPE_CHECKING

from pmto._core import Plan
from pmto.methods._base import StudySnapshot, check_device
from pmto.methods._paper.settings import PaperSettings
from pmto.problems._base import positive_number, whole_number
from pmto.problems._spaces import Array
from pmto.surrogates._policies import Policy

if TYPE_CHECKING:
    from pmto.methods._paper.step import PaperRun


@dataclass(frozen=True, kw_only=True)
class PaperMethod(PaperSettings):
    """Each round evaluates, for every task of a pool, the minimiser of ``mean − beta · sd``."""

    def __post_init__(self) -> None:
        object.__setattr__(self, "beta", positive_number("beta", self.beta, or_zero=True))
        if self.initial_solutions is not None:
            count = whole_number("initial_solutions", self.initial_solutions)
            object.__setattr__(self, "initial_solutions", count)
        if not isinstance(self.from_scratch, bool):
            raise ValueError(f"from_scratch must be True or False, but got {self.from_scratch!r}")
        check_device(self.device)

    def _run(self, snapshot: StudySnapshot) -> PaperRun:
        from pmto.methods._paper.step import PaperRun  # It loads torch.

        return PaperRun(self, snapshot)

    def plan(self, snapshot: StudySnapshot, count: int, task: Array | None) -> Plan:
        return self._run(snapshot).plan(count, task)

    def fit(self, snapshot: StudySnapshot) -> Policy:
        return self._run(snapshot).policy()


class GPUCB(PaperMethod):
    """Algorithm 1: a GP for each fixed task. Options as for ``PMTO``."""

    name = "gp-ucb"
    _summary = "One GP for each fixed task; nothing is shared"
    joint = False


class PMTOFixedTasks(PaperMethod):
    """Algorithm 2: one GP over solutions and fixed tasks. Options as for ``PMTO``."""

    name = "pmto-ft"
    _summary = "One GP over solutions and a fixed set of tasks"


class PMTO(PaperMethod):
    """Algorithm 3, (θl, θu)-PMTO: each round adds a task found by task evolution.

    ``beta`` counts standard deviations in ``mean − beta · sd``. ``initial_solutions`` is
    the number of random solutions for each first task. ``from_scratch`` refits as the
    paper does, which takes hours at 2000 evaluations.
    """

    name = "pmto"
    _summary = "(θl, θu)-PMTO: as pmto-ft, and task evolution adds a task each round"
    new_tasks = "evolved"


class PMTORandomTasks(PaperMethod):
    """As ``PMTO``, with each new task drawn at random."""

    name = "pmto-rt"
    _summary = "As pmto, with the new task drawn at random"
    new_tasks = "random"
