import ctypes
import multiprocessing
import os
import signal
import subprocess
import sys
import threading
import time
from concurrent.futures import ProcessPoolExecutor, ThreadPoolExecutor
from contextlib import contextmanager
from pathlib import Path

import numpy as np
import pytest

import pmto
from benchmarks.kills import survive_kills
from pmto.methods import Auto
from tests.support import (
    SLEEPER,
    SPACES,
    TASKS,
    WINDOWS,
    answers,
    bowl,
    cli,
    is_running,
    posix_only,
    python,
    run,
    wait_until,
)

SPAWN = multiprocessing.get_context("spawn")
BACKENDS = ["serial", "local", "threads", "processes", "dask"]


@contextmanager
def dask_client():
    """A real scheduler and two worker processes, on loopback."""
    if WINDOWS and "WINEPREFIX" in os.environ:
        pytest.skip("Dask never starts under Wine: it waits for the coarse clock of Windows")
    from distributed import Client, LocalCluster

    options = {"host": "127.0.0.1", "dashboard_address": None, "silence_logs": 50}
    with (
        LocalCluster(n_workers=2, threads_per_worker=1, **options) as cluster,
        Client(cluster) as client,
    ):
        yield client


@contextmanager
def backend(name):
    pools = {
        "threads": lambda: ThreadPoolExecutor(2),
        "processes": lambda: ProcessPoolExecutor(2, SPAWN),
        "dask": dask_client,
    }
    if name in pools:
        with pools[name]() as executor:
            yield {"executor": executor}
    else:
        yield {"workers": 1 if name == "serial" else 2}


@pytest.mark.parametrize("name", BACKENDS)
def test_a_hang_and_a_segfault_cost_one_trial_each(name, tmp_path):
    def first(mark):
        try:
            (tmp_path / mark).touch(exist_ok=False)
        except FileExistsError:
            return False
        return True

    def simulate(x, task):
        print("chatter that must not reach the pipe")
        if first("hang"):
            child = subprocess.Popen(SLEEPER, start_new_session=True)
            (tmp_path / "pids").write_text(f"{os.getpid()} {child.pid}")
            time.sleep(3600)
        if first("crash"):
            os.abort() if WINDOWS else ctypes.string_at(0)  # There, ctypes catches a segfault.
        return (x["x"] - task["t"]) ** 2

    with backend(name) as options:
        study = run(simulate, timeout=2, **options)
        assert not any(map(is_running, (tmp_path / "pids").read_text().split()))
    crash, hang = sorted(trial.reason for trial in study.trials if trial.status != "ok")
    assert ("status 0xC" if WINDOWS else "SIGSEGV") in crash and "timed out" in hang
    assert study.n_evaluations == len(study.trials) == 30
    np.testing.assert_allclose(answers(study), TASKS, atol=0.02)


def test_a_sandboxed_serial_run_equals_an_inline_one(solved):
    assert run(timeout=60, budget=40).trials == solved.trials


def test_workers_may_use_torch_after_a_fit(solved):
    def simulate(x, task):
        import torch

        return (torch.ones(300, 300) @ torch.ones(300, 300)).mean() * x["x"]

    assert {trial.status for trial in run(simulate, workers=2, budget=4).trials} == {"ok"}


def test_a_script_needs_no_main_guard_and_may_use_a_lambda():
    Path("script.py").write_text(
        f"import pmto\nprint('once')\nscale = 2\n"
        f"study = pmto.optimize(lambda x, t: scale * x['x'], **{SPACES}, budget=3, workers=2)\n"
        "print(all(trial.value == 2 * trial.x['x'] for trial in study.trials))"
    )
    assert python("script.py").stdout.split() == ["once", "True"]


@pytest.mark.parametrize("name", ["local", "processes"])
def test_a_function_that_cannot_be_sent_is_reported_at_the_start(name):
    lock = threading.Lock()
    with backend(name) as options, pytest.raises(ValueError, match="cannot be sent"):
        run(lambda x, task: lock.locked(), path="s.pmto", **options)
    assert not pmto.Study.open("s.pmto").trials


def test_free_workers_wait_neither_for_the_slowest_nor_for_a_refit(monkeypatch):
    calls, plan, during_refit = [], Auto.plan, []

    def slow_plan(method, request, count, task):
        if before := len(calls):
            wait_until(lambda: len(calls) > before or not len(request.evaluations.pending) > 3, 10)
            during_refit.append(len(calls) - before)
        return plan(method, request, count, task)

    def simulate(x, task):
        calls.append(x)
        if calls[0] is x:
            wait_until(lambda: len(calls) == 20)
        time.sleep(0.05)
        return bowl(x, task)

    monkeypatch.setattr(Auto, "plan", slow_plan)
    with ThreadPoolExecutor(3) as threads:
        study = run(simulate, executor=threads, budget=20)
    assert {trial.status for trial in study.trials} == {"ok"}
    assert any(during_refit)


@pytest.mark.filterwarnings("ignore:The process pool")
@pytest.mark.parametrize("name", ["dask", "processes"])
def test_a_worker_killed_midway_loses_nothing(name, tmp_path):
    def simulate(x, task):
        import psutil

        (tmp_path / f"call-{time.time_ns()}").touch()
        if len(list(tmp_path.glob("call-*"))) >= 8 and not (tmp_path / "victim").exists():
            (tmp_path / "victim").write_text(str(os.getpid()))
            psutil.Process().parent().parent().kill()  # The executor's worker, above the guardian.
            time.sleep(3600)
        return (x["x"] - task["t"]) ** 2

    with backend(name) as options:
        study = run(simulate, budget=20, **options)
    assert [trial.status for trial in study.trials] == ["ok"] * 20
    assert not is_running((tmp_path / "victim").read_text())


def test_a_lost_scheduler_stops_the_run_and_charges_nothing(tmp_path):
    def simulate(x, task):
        (tmp_path / f"pid-{os.getpid()}").touch()
        time.sleep(3600)

    with dask_client() as client, ThreadPoolExecutor(1) as threads:
        running = threads.submit(run, simulate, executor=client, path=tmp_path / "s.pmto")
        wait_until(lambda: len(list(tmp_path.glob("pid-*"))) == 2)
        client.cluster.close()
        with pytest.raises(ConnectionError, match="executor stopped"):
            running.result(90)
    assert pmto.Study.open(tmp_path / "s.pmto").n_evaluations == 0
    wait_until(lambda: not any(is_running(path.name[4:]) for path in tmp_path.glob("pid-*")), 10)


def test_a_dask_scheduler_serves_uploaded_files_and_the_command_line():
    cli("init")
    Path("sent").mkdir()
    Path("sent/uploaded_rig.py").write_text("COST = 7.0")
    with dask_client() as client:
        client.upload_file("sent/uploaded_rig.py")
        options = {"executor": client, "budget": 2, "method": "monet", "tasks": 2}
        uploaded = run(lambda x, task: __import__("uploaded_rig").COST, **options)
        assert [trial.value for trial in uploaded.trials] == [7, 7]
        cli("run", "--dask", client.scheduler.address, "--budget", 8)
        assert len(list(Path("study-runs").iterdir())) == 8
    assert [trial.status for trial in pmto.Study.open("study.pmto").trials] == ["ok"] * 8


def test_two_runs_on_one_file_share_the_budget():
    script = f"""if True:
        import pmto, time
        def simulate(x, task):
            print(x["x"], task["t"])
            time.sleep(0.3)
            return x["x"]
        pmto.optimize(simulate, **{SPACES}, budget=16, path="s.pmto")
    """
    with ThreadPoolExecutor(2) as threads:
        outputs = [
            done.stdout.splitlines() for done in threads.map(python, ["-c"] * 2, [script] * 2)
        ]
    assert all(outputs)
    assert len({*outputs[0], *outputs[1]}) == len(outputs[0] + outputs[1]) == 16
    assert pmto.Study.open("s.pmto").n_evaluations == 16


@posix_only("on Windows, Ctrl-C comes from a console, and a test has none")
@pytest.mark.parametrize("stop", [signal.SIGINT, signal.SIGTERM])
def test_ctrl_c_ends_the_simulators_and_leaves_a_usable_study(stop):
    cli("init")
    Path("simulate.py").write_text(
        "import os, time\nos.mkdir(f'../../pid-{os.getpid()}')\ntime.sleep(3600)"
    )
    command = [sys.executable, "-m", "pmto", "run", "--workers", "2"]
    with subprocess.Popen(
        command,
        stderr=subprocess.PIPE,
        text=True,
        # A shell's background job inherits an ignored SIGINT.
        preexec_fn=lambda: signal.signal(signal.SIGINT, signal.SIG_DFL),
    ) as process:
        try:
            wait_until(lambda: len(list(Path().glob("pid-*"))) == 2)
            process.send_signal(stop)
            errors = process.communicate(timeout=30)[1]
        finally:
            process.kill()
    assert process.returncode == 130 and "Traceback" not in errors
    assert "Stopping, and saving" in errors
    assert not any(is_running(path.name[4:]) for path in Path().glob("pid-*"))
    assert [trial.status for trial in pmto.Study.open("study.pmto").trials] == ["pending"] * 2


@posix_only("its simulator is a shell script that leaves its session")
def test_kills_at_random_moments_lose_nothing(tmp_path):
    report = survive_kills(tmp_path, n_kills=3, seed=0)
    assert (report["kills"], report["lost"], report["left_running"]) == (3, 0, 0)
    assert report["evaluations"] == report["trials"] == report["budget"] > 10
