"""How a simulator's process ends, and how its output is read."""

import os
import re
import shutil
import signal
import subprocess
import sys
import time
from concurrent.futures import ThreadPoolExecutor
from contextlib import closing, suppress
from pathlib import Path

import numpy as np
import psutil
import pytest

import pmto
from pmto._workers import FunctionSimulator, Readout
from pmto._workers.sandbox import Cargo, Sandbox, _shielded_from_ctrl_c, describe_exit
from tests.support import ROOT, SLEEPER, SPACES, WINDOWS, is_running, posix_only, python, wait_until


@pytest.fixture(params=["native"] if WINDOWS else ["native", "no fork"])
def _platform(request, tmp_path, monkeypatch):
    """Without ``os.fork``, new processes take the path that they would on Windows."""
    if request.param == "no fork":
        (tmp_path / "sitecustomize.py").write_text("import os\ndel os.fork")
        monkeypatch.setenv("PYTHONPATH", str(tmp_path), prepend=os.pathsep)


def sandbox_of(function):
    return closing(Sandbox(Cargo.of(FunctionSimulator(pmto.Problem(function, **SPACES)))))


def evaluate(sandbox, x):
    return sandbox.evaluate(np.arange(1), np.array([[x, 0.0]]), None)


@pytest.mark.usefixtures("_platform")
def test_an_exit_status_is_not_mistaken_for_a_signal():
    def simulate(x, task):
        import os

        code = int(x["x"])
        return os._exit(code) if code > 0 else os.kill(os.getpid(), -code) if code else 5.0

    with sandbox_of(simulate) as sandbox:
        assert evaluate(sandbox, 137).reasons[0].endswith("exited with status 137")
        assert ("status 9" if WINDOWS else "SIGKILL") in evaluate(sandbox, -9).reasons[0]
        assert evaluate(sandbox, 0).values == 5


def test_windows_gets_its_own_flag_and_its_own_crash_codes():
    assert _shielded_from_ctrl_c("win32") == {"creationflags": 512}
    assert describe_exit(3221225477) == "exited with status 0xC0000005"


@posix_only("Windows ends a process without a signal")
def test_a_sigterm_is_not_reported_before_the_rest_of_the_job_can_get_it():
    def simulate(x, task):
        import os

        Path(f"pid-{os.getpid()}").touch()
        os.kill(os.getpid(), signal.SIGTERM)

    with ThreadPoolExecutor(1) as threads, sandbox_of(simulate) as sandbox:
        running = threads.submit(evaluate, sandbox, 0)
        wait_until(lambda: sandbox._process and sandbox._process.poll() is not None)
        time.sleep(0.3)
        assert not running.done()
    assert "SIGTERM" in running.result().reasons[0]


@pytest.mark.usefixtures("_platform")
def test_a_killed_run_takes_the_simulators_of_its_process_pool_with_it():
    Path("run.py").write_text(f"""if __name__ == "__main__":
        import concurrent.futures as futures, multiprocessing, os, pmto, subprocess
        def simulate(x, task):
            child = subprocess.Popen({SLEEPER})
            os.mkdir(f"pids {{os.getpid()}} {{child.pid}}")
            child.wait()
        pool = futures.ProcessPoolExecutor(1, multiprocessing.get_context("spawn"))
        pmto.optimize(simulate, **{SPACES}, budget=4, method="monet", tasks=2, executor=pool)
    """)
    with subprocess.Popen([sys.executable, "run.py"]) as run:
        try:
            wait_until(lambda: any(Path().glob("pids *")))
        finally:
            started = psutil.Process(run.pid).children(recursive=True)
            run.kill()
    try:
        pids = next(Path().glob("pids *")).name.split()[1:]
        wait_until(lambda: not any(map(is_running, pids)), 10)
    finally:
        for process in started:
            with suppress(psutil.Error):
                process.kill()


def test_a_clone_without_symbolic_links_imports_from_its_root():
    skipped = shutil.ignore_patterns("evolution", "problems", "surrogates")
    shutil.copytree(ROOT / "pmto", "pmto", ignore=skipped)
    for name in ("evolution", "problems", "surrogates"):
        shutil.copytree(ROOT / name, name)
        Path("pmto", name).write_text(f"../{name}")
    found = python("-c", "import pmto; print(pmto.problems.__file__)").stdout.strip()
    assert Path(found).parent.samefile("problems")


@pytest.mark.parametrize(
    "pattern",
    [
        re.compile(r"^loss = (?P<loss>\S+)|^peak = (?P<peak>\S+)", re.MULTILINE),
        {name: re.compile(rf"{name} = (\S+)") for name in ("loss", "peak")},
    ],
)
def test_outputs_on_separate_lines_each_take_their_last_match(pattern):
    study = pmto.Study(**SPACES, objective=["loss", "peak"], direction=["minimize"] * 2)
    readout, log = Readout(study._definition, pattern), Path("log")
    log.write_text("loss = 9\npeak = 8\nloss = 1\nnoise\npeak = 2\n")
    assert readout.read(log) == {"loss": 1, "peak": 2}
    log.write_text("loss = 9\n")
    with pytest.raises(ValueError, match="the pattern for 'peak' does not occur"):
        readout.read(log)
