"""A run's progress, on standard error."""

from __future__ import annotations

import sys
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from datetime import timedelta

from pmto._history import History

LOG_EVERY_SECONDS = 10


@contextmanager
def progress_display(
    wanted: bool | None, history: History, budget: int
) -> Iterator[Callable[[], None]]:
    """Yield a function that updates a bar, or where there is no terminal, logs a line."""
    on_terminal = sys.stderr is not None and sys.stderr.isatty()
    if not (on_terminal if wanted is None else wanted):
        yield lambda: None
        return
    started, first = time.monotonic(), history.n_told

    def summary() -> str:
        done, left = history.n_told - first, "time left unknown"
        if done:
            seconds = (time.monotonic() - started) / done * max(budget - history.n_told, 0)
            left = f"{timedelta(seconds=round(seconds))} left"
        return f"{history.n_told}/{budget} evaluations, {history.n_failed} failed, {left}"

    if on_terminal:
        from rich.console import Console
        from rich.progress import BarColumn, Progress, SpinnerColumn

        columns = (SpinnerColumn(), BarColumn(30), "{task.description}")
        with Progress(*columns, console=Console(stderr=True), redirect_stdout=False) as bar:
            line = bar.add_task(summary(), total=budget, completed=first)
            yield lambda: bar.update(line, completed=history.n_told, description=summary())
        return
    logged, logged_at = first, started

    def log() -> None:
        nonlocal logged, logged_at
        due = time.monotonic() - logged_at > LOG_EVERY_SECONDS
        if history.n_told > logged and (
            due or history.n_told * 10 // budget > logged * 10 // budget
        ):
            logged, logged_at = history.n_told, time.monotonic()
            print(summary(), file=sys.stderr, flush=True)

    yield log
