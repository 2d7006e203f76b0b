"""Where evaluations run: in this process, in local processes, or on an executor.

It may import ``_tables``, to read a command's results, and the layers below that. It loads
psutil and cloudpickle, which a query must do without, so import it where it is used.
"""

from pmto._workers.backends import Backend, Workers
from pmto._workers.batch import as_finished
from pmto._workers.command import (
    CHECK_ID,
    PARAMETERS_FILE,
    STDERR_FILE,
    STDOUT_FILE,
    Blanks,
    CommandSimulator,
)
from pmto._workers.readout import Readout
from pmto._workers.simulator import (
    JOB_SECONDS,
    LEAST_STREAK,
    FileFunction,
    FunctionSimulator,
    Interrupted,
    Simulator,
    located,
)

__all__ = [
    "Backend",
    "Blanks",
    "CHECK_ID",
    "CommandSimulator",
    "FileFunction",
    "FunctionSimulator",
    "Interrupted",
    "JOB_SECONDS",
    "LEAST_STREAK",
    "PARAMETERS_FILE",
    "Readout",
    "STDERR_FILE",
    "STDOUT_FILE",
    "Simulator",
    "Workers",
    "as_finished",
    "located",
]
