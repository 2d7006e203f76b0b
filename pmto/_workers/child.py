"""The program that a sandbox runs. Until it has the parent's import path, it imports no pmto.

It splits in two. One half evaluates. The other, the guardian, runs none of the user's
code, so it can always end the whole tree of processes: when the first half dies,
when it is told to, or when the run is gone, even by SIGKILL.

Its arguments are the ids of the processes that it must not outlive.
"""

from __future__ import annotations

import ctypes
import os
import pickle
import select
import signal
import subprocess
import sys
import time
from contextlib import suppress
from typing import BinaryIO, NoReturn

import psutil

SET_CHILD_SUBREAPER = 36  # Makes Linux hand orphaned descendants to us, not to init.
WATCH_SECONDS = 0.2
WORKER_FLAG = "--worker"


def end_descendants(process: psutil.Process) -> None:
    for _ in range(50):  # A process may start another while it is being ended.
        alive = False
        for descendant in process.children(recursive=True):
            with suppress(psutil.Error):
                if descendant.status() != psutil.STATUS_ZOMBIE:
                    alive = True
                    descendant.kill()
        if not alive:
            return
        time.sleep(0.005)


def all_alive(processes: list[psutil.Process]) -> bool:
    try:
        return all(p.is_running() and p.status() != psutil.STATUS_ZOMBIE for p in processes)
    except psutil.NoSuchProcess:
        return False


def exit_as(code: int) -> NoReturn:
    """End as the worker did. An exit status of 128 + n could not be told from the signal n."""
    if code < 0 and sys.platform != "win32":
        import resource

        resource.setrlimit(resource.RLIMIT_CORE, (0, 0))
        with suppress(OSError):  # SIGKILL has no handler to reset.
            signal.signal(-code, signal.SIG_DFL)
        os.kill(os.getpid(), -code)
    os._exit(ctypes.c_int(code).value)  # Windows' statuses are unsigned.


def guard(worker: int, owners: list[psutil.Process], requests: BinaryIO) -> NoReturn:
    stop: list[int] = []
    signal.signal(signal.SIGTERM, lambda number, _: stop.append(number))
    watch, code = select.poll(), -int(signal.SIGTERM)
    watch.register(requests, select.POLLHUP)
    while not stop and all_alive(owners) and not watch.poll(1000 * WATCH_SECONDS):
        ended, status = os.waitpid(-1, os.WNOHANG)
        if ended == worker:
            code = os.waitstatus_to_exitcode(status)
            break
    end_descendants(psutil.Process())
    with suppress(ChildProcessError):
        while os.waitpid(-1, os.WNOHANG)[0]:
            pass
    exit_as(code)


def guard_without_fork(owners: list[psutil.Process]) -> NoReturn:
    """As on Windows, where an orphan can be found only if it was seen before its parent died."""
    command = [sys.executable, "-P", __file__, WORKER_FLAG]
    worker = subprocess.Popen(command, stdin=sys.stdin, stdout=sys.stdout, stderr=sys.stderr)
    seen: set[psutil.Process] = set()
    while worker.poll() is None and all_alive(owners):
        seen = {p for p in seen if p.is_running()} | {*psutil.Process().children(recursive=True)}
        time.sleep(WATCH_SECONDS)
    end_descendants(psutil.Process())
    for orphan in seen:
        with suppress(psutil.Error):
            end_descendants(orphan)
            orphan.kill()
    exit_as(worker.wait())


def serve(requests: BinaryIO, replies: BinaryIO) -> None:
    def reply(message: object) -> None:
        for stream in (sys.stdout, sys.stderr):
            with suppress(OSError, ValueError):
                stream.flush()
        pickle.dump(message, replies)
        replies.flush()

    paths, folder, payload = pickle.load(requests)
    sys.path[:] = dict.fromkeys([*filter(os.path.exists, paths), *sys.path])
    with suppress(OSError):
        os.chdir(folder)
    from pmto._workers.simulator import located

    try:
        simulator = pickle.loads(payload)
        simulator.prepare()
    except BaseException as error:
        reply(located(error).removeprefix("ValueError: "))
        return
    reply(None)
    while (request := pickle.load(requests)) is not None:
        reply(simulator(*request))


def main() -> None:
    try:
        owners = [psutil.Process(int(pid)) for pid in sys.argv[1:] if pid != WORKER_FLAG]
    except psutil.NoSuchProcess:
        return
    del sys.argv[1:]  # A simulator may parse them.
    if owners and not hasattr(os, "fork"):
        guard_without_fork(owners)
    # The pipes move out of the way, so that what a simulator prints or reads cannot touch them.
    requests, replies = os.fdopen(os.dup(0), "rb"), os.fdopen(os.dup(1), "wb")
    os.dup2(os.open(os.devnull, os.O_RDONLY), 0)
    os.dup2(2, 1)
    if owners:
        if sys.platform == "linux":
            ctypes.CDLL(None).prctl(SET_CHILD_SUBREAPER, 1, 0, 0, 0)
        if worker := os.fork():
            replies.close()
            guard(worker, owners, requests)
    with suppress(EOFError, BrokenPipeError):
        serve(requests, replies)


if __name__ == "__main__":
    main()
