"""A run through dask-jobqueue on SLURM, whose jobs wait in the queue and reach their time limit.

python -m benchmarks.slurm

It starts a one-node cluster of its own on loopback, in a temporary folder, and stops it at the
end. That needs root, and Debian's slurmctld, slurmd, slurm-client and munge.
"""

from __future__ import annotations

import ipaddress
import os
import socket
import subprocess
import sys
import tempfile
import time
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager
from pathlib import Path
from typing import Any

import psutil

import pmto
from benchmarks import records

BUDGET, SECONDS_EACH = 14, 7  # More work than fits in one job, whose limit is SLURM's shortest.
CONFIGURATION = """\
ClusterName=benchmark
SlurmctldHost={host}(127.0.0.1)
SlurmctldPort={ports[0]}
SlurmdPort={ports[1]}
CommunicationParameters=NoCtldInAddrAny,NoInAddrAny
SlurmUser=root
AuthInfo=socket={folder}/munge.socket
StateSaveLocation={folder}
SlurmdSpoolDir={folder}/spool
SlurmctldPidFile={folder}/slurmctld.pid
SlurmdPidFile={folder}/slurmd.pid
ProctrackType=proctrack/linuxproc
TaskPlugin=task/none
MpiDefault=none
MailProg=/bin/true
KillWait=5
SlurmdParameters=config_overrides
NodeName={host} NodeAddr=127.0.0.1 CPUs=1 RealMemory=2000
PartitionName=main Nodes={host} Default=YES State=UP
"""


def output_of(*command: str) -> str:
    return subprocess.run(command, capture_output=True, text=True).stdout


def wait_for(what: str, condition: Callable[[], Any]) -> None:
    deadline = time.monotonic() + 60
    while not condition():
        if time.monotonic() > deadline:
            raise TimeoutError(f"waited a minute for {what}")
        time.sleep(0.5)


@contextmanager
def daemon(*command: str) -> Iterator[None]:
    with subprocess.Popen(command) as process:
        try:
            yield
        finally:
            process.terminate()


@contextmanager
def one_node_cluster(folder: Path) -> Iterator[None]:
    host = socket.gethostname()
    # SLURM listens either everywhere, or on the address of the host's name.
    if not ipaddress.ip_address(socket.gethostbyname(host)).is_loopback:
        sys.exit(f"{host} is not a loopback address, so the cluster would be open to the network")
    with socket.create_server(("127.0.0.1", 0)) as a, socket.create_server(("127.0.0.1", 0)) as b:
        ports = a.getsockname()[1], b.getsockname()[1]
    text = CONFIGURATION.format(host=host.partition(".")[0], ports=ports, folder=folder)
    (folder / "slurm.conf").write_text(text)
    os.environ["SLURM_CONF"] = str(folder / "slurm.conf")
    (folder / "munge.key").touch(0o600)
    (folder / "munge.key").write_bytes(os.urandom(128))
    folder.chmod(0o711)  # munged insists that its socket can be reached.
    files = [f"--{kind}-file={folder}/munge.{kind}" for kind in ("key", "pid", "seed")]
    with ExitStack() as stack:
        stack.enter_context(daemon("munged", "-F", f"--socket={folder}/munge.socket", *files))
        wait_for("munged", (folder / "munge.socket").exists)
        stack.enter_context(daemon("slurmctld", "-D"))
        stack.enter_context(daemon("slurmd", "-D"))
        wait_for("the node", lambda: "idle" in output_of("sinfo", "-h", "-o", "%T"))
        stack.callback(wait_for, "the jobs to end", lambda: not output_of("squeue", "-h"))
        yield


def measure(folder: Path) -> dict[str, Any]:
    from dask_jobqueue import SLURMCluster
    from distributed import Client

    def simulate(x: dict[str, float], task: dict[str, float]) -> float:
        with (folder / "calls").open("a") as log:
            print(os.environ["SLURM_JOB_ID"], os.getpid(), file=log)
        time.sleep(SECONDS_EACH)
        return (x["gain"] - task["load"]) ** 2

    on_loopback = {"host": "127.0.0.1", "dashboard": False, "dashboard_address": "127.0.0.1:0"}
    with (
        SLURMCluster(
            cores=1,
            memory="1GB",
            walltime="00:01:00",
            log_directory=str(folder),
            local_directory=str(folder),
            scheduler_options=on_loopback,
            worker_extra_args=[
                "--host=127.0.0.1",
                "--no-dashboard",
                "--dashboard-address=127.0.0.1:0",
            ],
        ) as cluster,
        Client(cluster) as client,
    ):
        cluster.scale(jobs=3)  # The node runs one at a time.
        spaces: dict[str, Any] = {"solution": {"gain": (0, 1)}, "task": {"load": (0, 1)}}
        study = pmto.optimize(
            simulate,
            **spaces,
            budget=BUDGET,
            method="monet",
            tasks=2,
            seed=0,
            executor=client,
            timeout=600,
        )
        states = output_of("squeue", "-h", "-t", "all", "-o", "%T").split()
    wait_for("the jobs to end", lambda: not output_of("squeue", "-h"))
    calls = [line.split() for line in (folder / "calls").read_text().splitlines()]
    pids = filter(psutil.pid_exists, {int(pid) for _, pid in calls})
    return {
        "slurm": output_of("sinfo", "--version").split()[-1],
        "budget": BUDGET,
        "results": sum(trial.status == "ok" for trial in study.trials),
        "failed": sum(trial.status == "failed" for trial in study.trials),
        "calls": len(calls),
        "jobs_used": len({job for job, _ in calls}),
        "jobs_timed_out": states.count("TIMEOUT"),
        "left_running": sum(psutil.Process(pid).status() != psutil.STATUS_ZOMBIE for pid in pids),
    }


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as name, one_node_cluster(Path(name)):
        records.append("slurm", **measure(Path(name)))
