"""Runs the examples in the docs and docstrings.

A page's blocks run in order in one folder. A block whose first line is a comment with a
file's name is saved as that file. One that follows ``<!-- not run: why -->`` is left out.
"""

import doctest
import importlib
import os
import re
import shlex
import shutil
import subprocess
import sys
from pathlib import Path

import pytest

from tests.support import ROOT

PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]
BLOCK = re.compile(r"(<!-- not run: .*-->\n)?```(python|sh|toml|spice|c)\n((?s:.*?))```")
PROGRAMS_NEEDED = {"tutorial.md": ("ngspice", "cc")}


def examples(page):
    return [(kind, code) for skip, kind, code in BLOCK.findall(page.read_text("utf-8")) if not skip]


def without_shell(code):
    for words in (shlex.split(line, comments=True) for line in code.splitlines()):
        if words[0] != "pmto" or {"|", ">"} & set(words):
            pytest.skip("the rest of the page needs a POSIX shell")
        yield [sys.executable, "-m", *words]


@pytest.mark.parametrize(
    "page", [page for page in PAGES if examples(page)], ids=lambda page: page.name
)
def test_examples_run(page):
    for program in PROGRAMS_NEEDED.get(page.name, ()):
        if not shutil.which(program):
            pytest.skip(f"{program} is not installed")
    namespace = {"__name__": "__main__"}
    environment = os.environ | {
        "PATH": f"{Path(sys.executable).parent}{os.pathsep}{os.environ['PATH']}"
    }
    for kind, code in examples(page):
        if named := re.match(r"(?:#|//) (\w+\.\w+)\n", code):
            Path(named[1]).write_text(code, "utf-8")
        elif kind == "python":
            exec(compile(code, page.name, "exec"), namespace)
        elif kind != "c":  # C that is no whole file cannot be run.
            for command in [["sh", "-ec", code]] if shutil.which("sh") else without_shell(code):
                done = subprocess.run(command, env=environment, capture_output=True, text=True)
                assert done.returncode == 0, code + done.stderr


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_links_lead_somewhere(page):
    targets = re.findall(r"\]\((?!http|#)([^)#]+)", page.read_text("utf-8"))
    assert [target for target in targets if not (page.parent / target).exists()] == []


@pytest.mark.parametrize(
    "module",
    [
        "_minimax",
        "_optimize",
        "_study",
        "problems._definition.problem",
        "problems._catalogue",
        "problems._definition.multitask",
        "evolution._archives.score",
    ],
)
def test_docstring_examples_hold(module):
    failed, attempted = doctest.testmod(importlib.import_module(f"pmto.{module}"))
    assert attempted and not failed
