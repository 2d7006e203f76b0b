"""A run's progress, on standard error."""

from __future__ import annotations

import sys
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from datetime import timedelta

from pmto._core import History
from pmto.problems._base import native

LOG_EVERY_SECONDS = 10


def shows_progress(progress: bool | None) -> bool:
    if (progress := native(progress)) not in (None, True, False):
        raise ValueError(f"progress must be True, False or None, but got {progress!r}")
    return sys.stderr is not None and sys.stderr.isatty() if progress is None else bool(progress)


@contextmanager
def progress_display(
    wanted: bool,
    history: History,
    budget: int,
    *,
    levels: Callable[[], str] = str,
    remark: Callable[[], str] = str,
    slots: Callable[[], int] = lambda: 1,
    seconds_left: Callable[[], float | None] | None = None,
) -> Iterator[Callable[[], None]]:
    """Yield a function that updates a bar, or where there is no terminal, logs a line.

    With ``levels``, which words what each fidelity got, the budget counts their cost.
    Without ``seconds_left``, the rate so far stands, once each of the ``slots`` has had a result.
    """
    on_terminal = sys.stderr is not None and sys.stderr.isatty()
    if not wanted:
        yield lambda: None
        return

    def spent() -> float:
        if levels():
            return history.cost_of(history.told)
        if history.true_level:
            return history.n_told
        return round(history.charged * history.n_told / max(history.n_counted, 1))

    started, first = time.monotonic(), spent()

    def at_the_rate_so_far() -> float | None:
        if (done := spent() - first) < max(slots(), 1):
            return None
        return (time.monotonic() - started) / done * max(budget - spent(), 0)

    def summary() -> str:
        seconds = 0 if spent() >= budget else (seconds_left or at_the_rate_so_far)()
        left = "time left unknown" if seconds is None else f"{timedelta(0, round(seconds))} left"
        if remark():
            left += ("\n" if on_terminal else "; ") + remark()
        counted = history.true_level or history.charged == history.n_counted
        unit = "evaluations" if counted else "of the cost"
        if brief := levels():
            unit = f"of the cost ({brief})"
        return f"{spent():.13g}/{budget} {unit}, {history.n_failed} failed, {left}"

    if on_terminal:
        from rich.console import Console
        from rich.progress import BarColumn, Progress, SpinnerColumn

        columns = (SpinnerColumn(), BarColumn(30), "{task.description}")
        with Progress(*columns, console=Console(stderr=True), redirect_stdout=False) as bar:
            line = bar.add_task(summary(), total=budget, completed=int(first))
            yield lambda: bar.update(line, completed=spent(), description=summary())
        return
    logged, logged_at = first, started

    def log() -> None:
        nonlocal logged, logged_at
        due = time.monotonic() - logged_at > LOG_EVERY_SECONDS
        if spent() > logged and (due or spent() * 10 // budget > logged * 10 // budget):
            logged, logged_at = spent(), time.monotonic()
            print(summary(), file=sys.stderr, flush=True)

    yield log
