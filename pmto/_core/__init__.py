"""TODO"""

from pmto._core.definition import Definition, distinct_rows
from pmto._core.errors import PmtoWarning, SimulatorError, StorageError, warn
from pmto._core.files import (
    SQLITE_HEADER,
    Arrays,
    PathLike,
    check_unpacked_size,
    is_database,
    pack,
    replacing,
    unpack,
)
from pmto._core.history import (
    OK,
    PENDING,
    STATUSES,
    Evaluations,
    Event,
    History,
    Ids,
    best_of_each_task,
)
from pmto._core.keys import MIXER, Keys, Lookup, row_keys
from pmto._core.plan import Plan
from pmto._core.results import (
    Convergence,
    Elites,
    Front,
    RobustDesign,
    Transfer,
    best_rows,
    convergence,
    front_of,
)
from pmto._core.task_set import TaskSet, read_definition
from pmto._core.text import decode, folded, unicode_encoding
from pmto._core.trial import Trial, Trials
from pmto._core.wording import counted, listed, number, numbers, with_unit

__all__ = [
    "Arrays",
    "Convergence",
    "Definition",
    "Elites",
    "Evaluations",
    "Event",
    "Front",
    "History",
    "Ids",
    "Keys",
    "Lookup",
    "MIXER",
    "OK",
    "PENDING",
    "PathLike",
    "Plan",
    "PmtoWarning",
    "RobustDesign",
    "SQLITE_HEADER",
    "STATUSES",
    "SimulatorError",
    "StorageError",
    "TaskSet",
    "Transfer",
    "Trial",
    "Trials",
    "best_of_each_task",
    "best_rows",
    "check_unpacked_size",
    "convergence",
    "counted",
    "decode",
    "distinct_rows",
    "folded",
    "front_of",
    "is_database",
    "listed",
    "number",
    "numbers",
    "pack",
    "read_definition",
    "replacing",
    "row_keys",
    "unicode_encoding",
    "unpack",
    "warn",
    "with_unit",
]
