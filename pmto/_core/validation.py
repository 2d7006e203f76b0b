"""What a validation found."""

from __future__ import annotations

from collections.abc import Iterable
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from pmto._core.definition import Definition
from pmto._core.history import FAILED, OK, History
from pmto._core.trial import Trial, Trials
from pmto._core.wording import counted, listed, number, numbers

WORST_SHOWN = 3
ROUNDING = 1e-12  # Relative: an interval of no width still holds the exact result.


@dataclass(frozen=True, eq=False)
class Check:
    """The model's answer to a fresh task: its ``trial``, beside what the model had ``expected``.

    ``shortfall`` is how much worse the result was than expected, and infinite for one that
    failed or is infeasible. ``better`` is the best of the ``probes`` nearby, if it beat the trial.
    With several objectives, the numbers have an entry for each.
    """

    trial: Trial
    expected: Any
    low: Any
    high: Any
    covered: Any
    shortfall: Any
    probes: list[Trial]
    better: Trial | None


@dataclass(frozen=True, eq=False)
class Validation:
    """``checks`` has the worst first. The model knew ``n_evaluations`` earlier results.

    ``advice`` names the limits and bounds that hold the answers back, and results like slips.
    For a ``robust`` design, each check is one disturbance. It has the design's worst value as
    ``expected``, and is ``covered`` if its result is no worse.
    """

    checks: list[Check]
    n_evaluations: int
    advice: tuple[str, ...] = ()
    robust: bool = field(default=False, kw_only=True)

    @property
    def coverage(self) -> float:
        """The share of the results that fell in their 90 % interval; NaN if there are none."""
        covered = [check.covered for check in self.checks if check.trial.status == "ok"]
        return float(np.mean(covered)) if covered else np.nan

    def __str__(self) -> str:
        worst = map(_about_check, self.checks[:WORST_SHOWN])
        heading = f"The worst {'disturbances' if self.robust else 'tasks'}:"
        return "\n".join([*findings(self), heading, *worst, *self.advice])

    def __repr__(self) -> str:
        return f"<Validation: {counted(len(self.checks), 'task')}, coverage {self.coverage:.2f}>"

    def _repr_pretty_(self, printer: Any, cycle: bool) -> None:
        printer.text(str(self))


def findings(validation: Validation) -> list[str]:
    """Return what a validation found, in sentences."""
    worked = [check for check in validation.checks if check.trial.status == "ok"]
    if validation.robust:
        return _about_design(validation, worked)
    sentences = [
        f"The model of {counted(validation.n_evaluations, 'evaluation')} was tried on "
        f"{counted(len(validation.checks), 'fresh task')}."
    ]
    if failed := len(validation.checks) - len(worked):
        sentences.append(f"{failed} of its answers failed.")
    if infeasible := sum(check.trial.feasible is False for check in worked):
        sentences.append(f"{infeasible} of its answers broke a constraint.")
    if unknown := sum(check.trial.feasible is None for check in worked):
        sentences.append(f"{unknown} of its answers came back without a limited output.")
    if worked:
        real = np.array([check.trial.value for check in worked])
        errors = np.abs(real - [check.expected for check in worked])
        sentences.append(
            f"The real value was typically {numbers(np.median(real, axis=0), 3)}, and the "
            f"expected one was off by {numbers(np.median(errors, axis=0), 2)}. "
            f"The 90 % interval held {100 * validation.coverage:.0f} % of the results."
        )
    if probed := [check for check in validation.checks if check.probes]:
        sentences.append(_about_probes(probed))
    return sentences


def _about_design(validation: Validation, worked: list[Check]) -> list[str]:
    sentences = [
        f"The robust design of {counted(validation.n_evaluations, 'evaluation')} was tried under "
        f"{counted(len(validation.checks), 'disturbance')}."
    ]
    if failed := len(validation.checks) - len(worked):
        sentences.append(f"It failed under {failed} of them.")
    if worked:
        worst = worked[0]
        gap = "no worse" if worst.covered else f"worse by {number(worst.shortfall, 2)}"
        sentences.append(
            f"Its worst value was expected to be {number(worst.expected)}. "
            f"The worst result was {number(worst.trial.value)}, which is {gap}."
        )
    return sentences


def _about_probes(probed: list[Check]) -> str:
    beaten = [(check.trial, check.better) for check in probed if check.better]
    if not beaten:
        return f"Probes near {counted(len(probed), 'answer')} found nothing better."
    gains = [np.abs(np.subtract(new.value, old.value)) for old, new in beaten if old.feasible]
    size = f", by at most {numbers(np.max(gains, axis=0), 2)}" if gains else ""
    return (
        f"Probes found a better solution near {len(beaten)} of {counted(len(probed), 'answer')}"
        f"{size}. Noise in the simulator can do that too."
    )


def _about_check(check: Check) -> str:
    trial = check.trial
    if trial.status == "ok":
        outputs = listed(trial.outputs or {})[:200] or "its outputs"
        flaws = {None: ", without a limited output", False: f", infeasible with {outputs}"}
        result = f"got {numbers(trial.value)}{flaws.get(trial.feasible, '')}"
    else:
        result = f"failed with {' '.join(str(trial.reason).split())[:200]}"
    task = (
        listed(trial.task) if isinstance(trial.task, dict) else ", ".join(map(number, trial.task))
    )
    return f"  {task}: expected {numbers(check.expected)}, {result}"


def read_validation(
    definition: Definition, history: History, record: dict[str, Any]
) -> Validation | None:
    """``record`` is described in docs/formats.md."""
    numbers_used = [
        n for entry in record.get("checks", ()) for n in (entry["id"], *entry["probes"])
    ]
    if not numbers_used or max(numbers_used) >= history.size:  # Or it is newer than ``history``.
        return None

    def trials(ids: Iterable[int]) -> list[Trial]:
        return Trials(definition, history, np.array(ids, dtype=np.int64))[:]

    signs, checks = definition.goal.signs, []
    for entry in record["checks"]:
        if history.status[entry["id"]] not in (OK, FAILED):
            continue  # It has been dropped, or is to be run again.
        [trial], probes = trials([entry["id"]]), trials(entry["probes"])
        expected, low, high = np.array(entry["interval"])
        real = history.values[trial.id, : len(signs)]
        slack = ROUNDING * np.maximum(np.abs(low), np.abs(high))
        if record.get("robust"):  # Only the worse side has an end.
            low, high = np.where(signs > 0, -np.inf, low), np.where(signs > 0, high, np.inf)
        covered = (low - slack <= real) & (real <= high + slack)
        shortfall = (real - expected) * signs if trial.feasible else np.full(len(signs), np.inf)
        usable = {probe: probe.value * signs for probe in probes if probe.feasible}
        own = real * signs if trial.feasible else np.inf
        better = [p for p, costs in usable.items() if (costs <= own).all() and (costs < own).any()]
        best = min(better, key=lambda probe: usable[probe][0], default=None)
        parts = (expected, low, high, covered, shortfall)
        shown: Any = [part.item() if len(signs) == 1 else part for part in parts]
        checks.append(Check(trial, *shown, probes=probes, better=best))  # type: ignore[misc]
    if not checks:
        return None
    shortfalls = np.reshape([check.shortfall for check in checks], (len(checks), -1))
    scales = np.abs(np.where(np.isfinite(shortfalls), shortfalls, 0)).mean(axis=0)
    order = (-shortfalls / np.where(scales > 0, scales, 1)).min(axis=1).argsort(kind="stable")
    return Validation(
        [checks[row] for row in order],
        record["n_evaluations"],
        tuple(record.get("advice", ())),
        robust=record.get("robust", False),
    )
