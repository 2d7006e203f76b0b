"""A process of its own for a simulator, which can be ended with all that it started.

A process pool would not do: ending one of its workers breaks the others, its workers
outlive a killed parent, and Dask's workers may not start one.
"""

from __future__ import annotations

import os
import pickle
import signal
import subprocess
import sys
import threading
import time
from collections.abc import Callable
from contextlib import suppress
from dataclasses import dataclass
from functools import partial
from importlib.machinery import PathFinder
from typing import Any

import cloudpickle
import psutil

from pmto._core import Ids
from pmto._workers import child
from pmto._workers.simulator import Simulator, in_turn
from pmto.problems._definition import Outcomes, describe_error
from pmto.problems._spaces import Array

THREAD_SETTINGS = ("OMP_NUM_THREADS", "MKL_NUM_THREADS", "OPENBLAS_NUM_THREADS")
WATCH_SECONDS = 0.25
EXIT_SECONDS = 3
# A batch system ends a job by sending SIGTERM to each of its processes, in no fixed order. A
# simulator that gets it first has not failed, so its end is reported only if the rest live on.
SHUTDOWN_SECONDS = 2
CREATE_NEW_PROCESS_GROUP = 0x200  # Windows' flag, which its subprocess module alone names.


class LoadError(ValueError):
    """The simulator cannot run on a worker at all, which is no trial's fault."""


@dataclass(frozen=True)
class Cargo:
    """A simulator on its way to another process, and what it needs there."""

    paths: tuple[str, ...]
    folder: str
    payload: bytes
    vectorized: bool

    @classmethod
    def of(cls, simulator: Simulator) -> Cargo:
        names = {getattr(getattr(f, "func", f), "__module__", "") for f in simulator.functions}
        # A module loaded from a path of its own cannot be imported by name elsewhere.
        strays = [
            sys.modules[name]
            for name in names & sys.modules.keys() - cloudpickle.list_registry_pickle_by_value()
            if not _importable(name)
        ]
        for module in strays:
            cloudpickle.register_pickle_by_value(module)
        try:
            payload = cloudpickle.dumps(simulator)
        except Exception as error:
            raise LoadError(
                f"the function cannot be sent to a worker process ({describe_error(error)}). "
                "Create locks, connections and open files inside it, or pass "
                "executor=ThreadPoolExecutor(n) with no timeout."
            ) from error
        finally:
            for module in strays:
                cloudpickle.unregister_pickle_by_value(module)
        return cls(
            tuple(map(os.path.abspath, sys.path)), os.getcwd(), payload, simulator.vectorized
        )


def _importable(name: str) -> bool:
    top = name.partition(".")[0]
    return top in ("pmto", "__main__", *sys.builtin_module_names) or bool(PathFinder.find_spec(top))


def _shielded_from_ctrl_c(platform: str) -> dict[str, Any]:
    """Return Popen's options. Ctrl-C is for the run, which then ends its workers."""
    if platform == "win32":
        return {"creationflags": CREATE_NEW_PROCESS_GROUP}
    return {"start_new_session": True}


class Sandbox:
    """Starts when first needed, and again after a crash or a timeout.

    It ends with this process, and with the process ``owner`` if there is one.
    """

    def __init__(self, cargo: Cargo, threads: int | None = None, owner: int | None = None) -> None:
        self._cargo, self._threads, self._owner = cargo, threads, owner
        self._ended: subprocess.Popen[bytes] | None = None
        self._process: subprocess.Popen[bytes] | None = None
        self._closed, self._busy, self._lock = threading.Event(), False, threading.Lock()

    def start(self) -> None:
        with self._lock:
            if self._closed.is_set():
                raise LoadError("the run has ended")
            if self._process and self._process.poll() is None:
                return
            self._release()
            limits = dict.fromkeys(THREAD_SETTINGS, str(self._threads)) if self._threads else {}
            owners = [str(pid) for pid in (os.getpid(), self._owner) if pid]
            self._process = subprocess.Popen(
                [sys.executable, "-P", child.__file__, *owners],
                stdin=subprocess.PIPE,
                stdout=subprocess.PIPE,
                env=limits | os.environ,
                **_shielded_from_ctrl_c(sys.platform),
            )
        # This process may have paths of its own, such as that of Dask's uploaded files.
        paths = (*self._cargo.paths, *map(os.path.abspath, sys.path))
        try:
            refusal = self._exchange((paths, self._cargo.folder, self._cargo.payload))
        except EOFError:
            refusal = self._cause_of_death()
        if refusal:
            self._end()
            raise LoadError(f"the simulator cannot be loaded: {refusal}")

    def evaluate(
        self, ids: Ids, points: Array, timeout: float | None, abandoned: Callable[[], bool] = bool
    ) -> Outcomes:
        """A timeout or a crash fails one call of the function, and no other rows of the job."""
        call = partial(self._call, timeout=timeout, abandoned=abandoned)
        whole = self._cargo.vectorized and timeout is None
        return call(ids, points) if whole else in_turn(call, ids, points)

    def _call(
        self, ids: Ids, points: Array, timeout: float | None, abandoned: Callable[[], bool]
    ) -> Outcomes:
        self.start()
        answered, verdicts = threading.Event(), []
        deadline = time.monotonic() + (timeout or float("inf"))

        def watch() -> None:
            while not answered.wait(min(WATCH_SECONDS, max(deadline - time.monotonic(), 0))):
                if (late := time.monotonic() >= deadline) or abandoned():
                    verdicts.append(
                        f"timed out after {timeout:g} s (timeout)" if late else "cancelled"
                    )
                    self._end()
                    return

        watcher = threading.Thread(target=watch, daemon=True)
        if watched := timeout is not None or abandoned is not bool:
            watcher.start()
        try:
            return self._exchange((ids, points))
        except EOFError:
            return Outcomes.failure(
                verdicts[0] if verdicts else self._cause_of_death(), count=len(ids)
            )
        except BaseException:
            self._end()
            raise
        finally:
            answered.set()
            if watched:
                watcher.join()

    def close(self) -> None:
        """End an idle simulator gently, so that its own clean-up runs, and a busy one at once."""
        with self._lock:
            self._closed.set()
        if self._process and not self._busy:
            with suppress(OSError, ValueError, subprocess.TimeoutExpired):
                self._send(None)
                self._process.wait(EXIT_SECONDS)
        self._end()
        self._release()

    def _send(self, message: Any) -> None:
        assert self._process and self._process.stdin
        self._process.stdin.write(pickle.dumps(message))
        self._process.stdin.flush()

    def _exchange(self, message: Any) -> Any:
        assert self._process and self._process.stdout
        self._busy = True
        try:
            self._send(message)
            return pickle.load(self._process.stdout)
        except (OSError, ValueError, pickle.UnpicklingError) as error:
            raise EOFError from error
        finally:
            self._busy = False

    def _cause_of_death(self) -> str:
        assert self._process
        with suppress(subprocess.TimeoutExpired):
            self._process.wait(EXIT_SECONDS)
        self._end()
        if (code := self._process.returncode) == -signal.SIGTERM:
            self._closed.wait(SHUTDOWN_SECONDS)
        return f"the worker process {describe_exit(code)}"

    def _end(self) -> None:
        if (process := self._process) is None or process is self._ended:
            return
        if process.poll() is None:
            with suppress(psutil.Error):
                child.end_descendants(psutil.Process(process.pid))
            process.terminate()
            process.wait()
        if process.returncode < 0:  # The guardian itself may have been killed.
            with suppress(OSError):
                os.killpg(process.pid, signal.SIGKILL)
        self._ended = process  # Later, its id may be another process's.

    def _release(self) -> None:
        for pipe in (self._process.stdin, self._process.stdout) if self._process else ():
            with suppress(OSError):
                pipe.close()  # type: ignore[union-attr]


def describe_exit(code: int) -> str:
    """``code`` is an exit status, or minus a signal's number."""
    with suppress(ValueError):
        return f"was ended by {signal.Signals(-code).name} ({signal.strsignal(-code)})"
    # Windows' codes for a crash, such as 0xC0000005, are known in this form.
    return f"exited with status {f'0x{code:X}' if code >= 2**31 else code}"
