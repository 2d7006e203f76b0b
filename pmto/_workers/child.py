"""The program that a sandbox runs. Until it has the parent's import path, it imports no pmto.

It splits in two. One half evaluates. The other, the guardian, runs none of the user's
code, so it can always end the whole tree of processes: when the first half dies,
when it is told to, or when the parent is gone, even by SIGKILL.
"""

from __future__ import annotations

import ctypes
import os
import pickle
import select
import signal
import sys
import time
from contextlib import suppress
from typing import BinaryIO, NoReturn

import psutil

SET_CHILD_SUBREAPER = 36  # Makes Linux hand orphaned descendants to us, not to init.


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


def guard(worker: int, parent: int, requests: BinaryIO) -> NoReturn:
    stop: list[int] = []
    signal.signal(signal.SIGTERM, lambda number, _: stop.append(number))
    watch, status = select.poll(), 0
    watch.register(requests, select.POLLHUP)
    while not stop and os.getppid() == parent and not watch.poll(200):
        ended, status = os.waitpid(-1, os.WNOHANG)
        if ended == worker:
            break
    end_descendants(psutil.Process())
    with suppress(ChildProcessError):
        while os.waitpid(-1, os.WNOHANG)[0]:
            pass
    code = os.waitstatus_to_exitcode(status)
    os._exit(128 - code if code < 0 else code)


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
    # The pipes move out of the way, so that what a simulator prints or reads cannot touch them.
    requests, replies = os.fdopen(os.dup(0), "rb"), os.fdopen(os.dup(1), "wb")
    os.dup2(os.open(os.devnull, os.O_RDONLY), 0)
    os.dup2(2, 1)
    if hasattr(os, "fork"):
        if sys.platform == "linux":
            ctypes.CDLL(None).prctl(SET_CHILD_SUBREAPER, 1, 0, 0, 0)
        parent = os.getppid()
        if worker := os.fork():
            replies.close()
            guard(worker, parent, requests)
    with suppress(EOFError, BrokenPipeError):
        serve(requests, replies)


if __name__ == "__main__":
    main()
