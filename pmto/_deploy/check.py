"""What the check of an export found, and its wording."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any

from pmto._core import counted, listed, number

MOST_FEASIBILITY_LOST = 0.02
MOST_ELSEWHERE = 0.05  # Of the tasks, where there is no surrogate to tell what that costs.
MOST_LISTED = 8  # Tasks in one sentence.
NOTABLE = 0.01  # A smaller share of the tasks is not worth a sentence.


@dataclass(frozen=True)
class ExportCheck:
    """How a compact policy or a lookup table compares with the full model, on fresh tasks.

    No simulator is run: the figures are the model's own opinion. Shares run from 0 to 1.

    - ``feasible`` and ``model_feasible`` are the shares of answers that are expected to meet
      all constraints and not to fail. ``riskiest_task`` is where the first falls furthest short.
    - ``mean_loss`` and ``worst_loss``, at ``worst_task``, say how much worse the answers are.
      ``gain`` is the mean loss of one fixed design, and a mean loss above ``tolerable_loss``,
      besides the cost of a shape, is poor. ``loss_unit`` is what they are all in.
    - ``other_design`` is the share of answers that lie far from the full model's, and
      ``other_design_loss`` their mean loss. A table that ``keeps_design`` does that on purpose.
    - ``no_solution`` is the share of tasks that are flagged as having none. Of
      ``n_known_tasks`` tasks, ``n_broken`` got an answer that breaks a known constraint
      and no such flag. ``not_compiled`` has the known constraints that no file can test.
    - A table's ``roughness`` is the root mean square of its second differences, as a share of each
      variable's range.
    - A table with a ``shape`` loses ``shape_cost`` more than one without, which has the
      ``plain_roughness``. ``shape_conflicts`` has the tasks of the nodes that are flagged
      because no table of that shape was found to keep the limits around them.
    """

    subject: str
    n_tasks: int
    feasible: float
    model_feasible: float
    riskiest_task: dict[str, Any]
    mean_loss: float
    worst_loss: float
    worst_task: dict[str, Any]
    gain: float
    tolerable_loss: float
    loss_unit: str
    has_surrogate: bool
    other_design: float
    other_design_loss: float
    keeps_design: bool
    no_solution: float
    n_known_tasks: int
    n_broken: int
    not_compiled: tuple[str, ...] = ()
    roughness: float | None = None
    shape: str = ""
    shape_cost: float = 0.0
    plain_roughness: float | None = None
    shape_conflicts: tuple[dict[str, Any], ...] = ()

    @property
    def concerns(self) -> list[str]:
        """Why the export is poor, in sentences. A good one has none."""
        found = []
        if conflicts := self.shape_conflicts:
            tasks = "; ".join(map(listed, conflicts[:MOST_LISTED]))
            more = f"; and {len(conflicts) - MOST_LISTED:,} more" * (len(conflicts) > MOST_LISTED)
            found.append(
                "No table of this shape was found that keeps the limits around "
                f"{counted(len(conflicts), 'node')}, flagged as having no solution: {tasks}{more}."
            )
        if self.n_broken:
            found.append(
                f"{self.n_broken:,} of {self.n_known_tasks:,} answers break a known constraint, "
                "so test that before you use one."
            )
        if self.feasible < self.model_feasible - MOST_FEASIBILITY_LOST:
            found.append(
                f"{_percent(self.feasible)} of its answers are expected to be feasible, against "
                f"the full model's {_percent(self.model_feasible)}."
            )
        if not self.has_surrogate:
            if self.other_design > MOST_ELSEWHERE:
                found.append(
                    f"{_percent(self.other_design)} of its answers lie far from the full model's."
                )
        elif self.mean_loss - max(self.shape_cost, 0) > self.tolerable_loss:
            found.append(
                f"It loses {number(self.mean_loss, 3)} on average, where one fixed design would "
                f"lose {number(self.gain, 3)}."
            )
        return found

    def __str__(self) -> str:
        lines = [
            f"Checked the {self.subject} against the full model, on "
            f"{counted(self.n_tasks, 'fresh task')}.",
            f"Expected to be feasible: {_percent(self.feasible)} of its answers, and "
            f"{_percent(self.model_feasible)} of the full model's.",
        ]
        if self.feasible < self.model_feasible - NOTABLE:
            lines.append(f"The risk grows most at {listed(self.riskiest_task)}.")
        lines += [
            f"Mean loss: {number(self.mean_loss, 3)}, {self.loss_unit}. "
            f"One fixed design would lose {number(self.gain, 3)}.",
            f"Worst loss: {number(self.worst_loss, 3)}, at {listed(self.worst_task)}.",
        ]
        if self.keeps_design and self.other_design >= NOTABLE:
            lines.append(
                "The best design jumps, and the table stays with one rather than interpolate "
                f"between two. In {_percent(self.other_design)} of the tasks that is not the full "
                f"model's design, and there its mean loss is {number(self.other_design_loss, 3)}."
            )
        if self.shape:
            share = f", or {_percent(self.shape_cost / self.gain)} of the gain" if self.gain else ""
            lines += [
                f"Shape: {self.shape}.",
                f"The shape costs {number(self.shape_cost, 3)} of the mean loss{share}. Roughness: "
                f"{number(self.roughness, 3)}, and {number(self.plain_roughness, 3)} without it.",
            ]
        if self.no_solution:
            lines.append(
                f"Flagged as having no solution: {_percent(self.no_solution)} of the tasks."
            )
        if self.n_known_tasks:
            lines.append(
                f"Known constraints: broken by {self.n_broken:,} of {self.n_known_tasks:,} answers."
            )
        if self.not_compiled:
            lines.append(
                f"Only kept by a margin, and not compiled in: {'; '.join(self.not_compiled)}."
            )
        if not self.has_surrogate:
            lines.append(
                "This model cannot tell what another solution gives, or how near a limit it is. "
                "`pmto validate --exported FILE` can."
            )
        return "\n".join(lines)

    def _repr_pretty_(self, printer: Any, cycle: bool) -> None:
        printer.text(str(self))


def _percent(share: float) -> str:
    return f"{100 * share:.1f} %"
