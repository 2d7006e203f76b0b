"""The best solution for every task in a range, from a few hundred evaluations.

``optimize`` runs a study, ``Study.task_model`` returns the answers, and ``Study`` alone
offers ask and tell.
"""

from pathlib import Path as _Path

if _Path(__file__).with_name("problems").is_file():
    # Git on Windows checks a symbolic link out as a text file. The folders lie beside this one.
    __path__.append(str(_Path(__file__).parents[1]))

from pmto import evolution, methods, plot, problems
from pmto._comparison import Comparison, compare
from pmto._core import (
    Check,
    Convergence,
    Front,
    PmtoWarning,
    RobustDesign,
    SimulatorError,
    StorageError,
    Transfer,
    Trial,
    Validation,
)
from pmto._deploy import ExportCheck
from pmto._minimax import minimax
from pmto._model import Estimate, LookupTable, Mean, Quality, TaskModel
from pmto._optimize import optimize
from pmto._study import Study
from pmto._version import __version__
from pmto.problems import Choice, Fixed, Integer, MultiTask, Problem, Real, Task

__all__ = [
    "Check",
    "Choice",
    "Comparison",
    "Convergence",
    "Estimate",
    "ExportCheck",
    "Fixed",
    "Front",
    "Integer",
    "LookupTable",
    "Mean",
    "MultiTask",
    "PmtoWarning",
    "Problem",
    "Quality",
    "Real",
    "RobustDesign",
    "SimulatorError",
    "StorageError",
    "Study",
    "Task",
    "TaskModel",
    "Transfer",
    "Trial",
    "Validation",
    "__version__",
    "compare",
    "evolution",
    "methods",
    "minimax",
    "optimize",
    "plot",
    "problems",
]
