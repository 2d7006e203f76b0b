"""Keeping Ctrl-C out of a change that is half made."""

from __future__ import annotations

import _signal
import signal
import threading
from typing import Any


class interrupt_held:
    """Lets Ctrl-C take effect only after the block."""

    def __enter__(self) -> None:
        self._previous: Any = None
        self._caught: list[int] = []
        if threading.current_thread() is threading.main_thread():
            # `signal` wraps these in enum look-ups that take a tenth of a fast run.
            if callable(previous := _signal.getsignal(signal.SIGINT)):
                _signal.signal(signal.SIGINT, lambda number, _: self._caught.append(number))
                self._previous = previous

    def __exit__(self, *_: object) -> None:
        if self._previous:
            _signal.signal(signal.SIGINT, self._previous)
            if self._caught:
                self._previous(self._caught[0], None)
