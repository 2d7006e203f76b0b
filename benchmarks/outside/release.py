"""Runs a module of this checkout with a released pmto in place of its own."""

from __future__ import annotations

import io
import os
import subprocess
import sys
import tarfile
import tempfile
from collections.abc import Sequence
from pathlib import Path

import pmto

PACKAGES = ("pmto", "evolution", "problems", "surrogates")
ROOT = Path(__file__).parents[2]
MARK = "PMTO_BENCHMARK_RELEASE"


def is_loaded() -> bool:
    if MARK in os.environ and not Path(pmto.__file__).is_relative_to(os.environ[MARK]):
        raise RuntimeError(f"the release was wanted, but pmto came from {pmto.__file__}")
    return MARK in os.environ


def run_module(commit: str, module: str, arguments: Sequence[str]) -> None:
    command = ["git", "-C", str(ROOT), "archive", commit, *PACKAGES]
    archive = subprocess.run(command, stdout=subprocess.PIPE, check=True).stdout
    with tempfile.TemporaryDirectory() as folder:
        with tarfile.open(fileobj=io.BytesIO(archive)) as files:
            files.extractall(folder, filter="data")
        environment = os.environ | {MARK: folder, "PYTHONPATH": f"{folder}{os.pathsep}{ROOT}"}
        # -P keeps the working folder, and so this checkout's pmto, from coming first.
        subprocess.run(
            [sys.executable, "-P", "-m", module, *arguments], env=environment, check=True
        )
