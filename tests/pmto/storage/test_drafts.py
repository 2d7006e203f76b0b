"""A file is written under another name first, and no such draft stays for good."""

import subprocess
import sys
from pathlib import Path

from pmto._core import replacing

WRITER = """from pmto._core import replacing
with replacing("out [1].csv") as file:
    file.write(b"half")
    file.flush()
    print(flush=True)
    input()
"""


def test_the_next_write_removes_a_killed_writers_draft_and_spares_a_live_one():
    def write():
        with replacing("out [1].csv") as file:
            file.write(b"whole")
        return sorted(path.suffix for path in Path().iterdir())

    pipes = {"stdin": subprocess.PIPE, "stdout": subprocess.PIPE}
    with subprocess.Popen([sys.executable, "-c", WRITER], **pipes) as writer:
        writer.stdout.readline()
        assert write() == [".csv", ".part"]
        writer.kill()
    assert write() == [".csv"]
