"""An exported C file's size, speed and answers."""

from __future__ import annotations

import subprocess
from pathlib import Path

import numpy as np

from benchmarks.outside.cube import Array

REPEATS, RUNS = 200, 5
DRIVER = """
#include <stdio.h>
#include <time.h>
#include "policy.h"
static REAL tasks[COUNT][POLICY_N_TASK], x[COUNT][POLICY_N_X];
int main(void) {
    if (fread(tasks, sizeof tasks, 1, stdin) != 1) return 1;
    clock_t start = clock();
    for (int repeat = 0; repeat < REPEATS; repeat++)
        for (int i = 0; i < COUNT; i++) policy_predict(tasks[i], x[i]);
    double seconds = (double)(clock() - start) / CLOCKS_PER_SEC / REPEATS / COUNT;
    fwrite(&seconds, sizeof seconds, 1, stdout);
    fwrite(x, sizeof x, 1, stdout);
    return 0;
}
"""


def measured(folder: Path, tasks: Array) -> tuple[int, float, Array]:
    """Return the bytes of ``policy.c`` compiled with -O2, a query's seconds, and the answers.

    The type of ``tasks`` is that of the export. The bytes include its self-test.
    """

    def run(*command: str, given: bytes | None = None) -> bytes:
        return subprocess.run(
            command, cwd=folder, input=given, check=True, stdout=subprocess.PIPE
        ).stdout

    (folder / "main.c").write_text(DRIVER)
    run("cc", "-std=c99", "-O2", "-c", "policy.c")
    size = int(run("size", "policy.o").splitlines()[1].split()[3])
    real = "float" if tasks.itemsize == 4 else "double"
    defined = [f"-DCOUNT={len(tasks)}", f"-DREPEATS={REPEATS}", f"-DREAL={real}"]
    run("cc", "-O2", *defined, "main.c", "policy.o", "-lm")
    printed = [run("./a.out", given=tasks.tobytes()) for _ in range(RUNS)]
    seconds = min(float(np.frombuffer(each[:8])[0]) for each in printed)
    return size, seconds, np.frombuffer(printed[0][8:], tasks.dtype).reshape(len(tasks), -1)
