"""The best solution for every task in a range, from a few hundred evaluations.

``optimize`` runs a study, ``Study.task_model`` returns the answers, and ``Study`` alone
offers ask and tell.
"""

from pmto import evolution, methods, plot, problems
from pmto._comparison._compare import compare
from pmto._comparison._result import Comparison
from pmto._errors import PmtoWarning, SimulatorError, StorageError
from pmto._minimax import minimax
from pmto._optimize import optimize
from pmto._results import Convergence, Front, RobustDesign, Transfer
from pmto._study import Study
from pmto._task_model import Estimate, TaskModel
from pmto._trial import Trial
from pmto._validation import Check, Validation
from pmto.problems import Choice, Integer, MultiTask, Problem, Real, Task

__all__ = [
    "Check",
    "Choice",
    "Comparison",
    "Convergence",
    "Estimate",
    "Front",
    "Integer",
    "MultiTask",
    "PmtoWarning",
    "Problem",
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
__version__ = "0.1.0"
