"""Policies: the maps from a task to its best solution that model files hold.

It may import ``_optim`` and what lies below, and answers with NumPy alone. A stored policy
must keep its answers, so the numbers here and in those packages are not for tuning.
"""

from pmto.surrogates._policies.base import ModelledPolicy, Policy
from pmto.surrogates._policies.baseline import Baseline
from pmto.surrogates._policies.elites import ElitePolicy, EliteTable
from pmto.surrogates._policies.finishing import holding, with_statement
from pmto.surrogates._policies.narrowed import NarrowedPolicy
from pmto.surrogates._policies.network import Network
from pmto.surrogates._policies.per_variable import PerVariable, PerVariablePolicy
from pmto.surrogates._policies.read import kinds_in_files, read_policy
from pmto.surrogates._policies.regrets import Regrets
from pmto.surrogates._policies.searching import Anchors, SearchPolicy, carried
from pmto.surrogates._policies.surrogate import Reported
from pmto.surrogates._policies.usage import Usage, settled

__all__ = [
    "Anchors",
    "Baseline",
    "ElitePolicy",
    "EliteTable",
    "ModelledPolicy",
    "NarrowedPolicy",
    "Network",
    "PerVariable",
    "PerVariablePolicy",
    "Policy",
    "Regrets",
    "Reported",
    "SearchPolicy",
    "Usage",
    "carried",
    "holding",
    "kinds_in_files",
    "read_policy",
    "settled",
    "with_statement",
]
