"""Policies: the maps from a task to its best solution that model files hold.

It may import ``_optim``, ``_predict`` and ``_base``, and answers with NumPy alone. A stored policy
must keep its answers, so the numbers here and in those packages are not for tuning.
"""

from pmto.surrogates._policies.base import Policy, PolicyKind
from pmto.surrogates._policies.elites import ElitePolicy, EliteTable
from pmto.surrogates._policies.network import Network
from pmto.surrogates._policies.pareto import (
    ANSWER_CONSTRAINT_N_STD,
    OutcomeConstraint,
    Outputs,
    ParetoPolicy,
    ParetoWarmStarts,
)
from pmto.surrogates._policies.read import read_policy
from pmto.surrogates._policies.regrets import Regrets
from pmto.surrogates._policies.searching import Anchors, Reported, SearchPolicy, carried
from pmto.surrogates._policies.single import PerVariable, SinglePolicy, TiedOptimumModel, WarmStarts

__all__ = [
    "ANSWER_CONSTRAINT_N_STD",
    "Anchors",
    "ElitePolicy",
    "EliteTable",
    "Network",
    "OutcomeConstraint",
    "Outputs",
    "ParetoPolicy",
    "ParetoWarmStarts",
    "PerVariable",
    "Policy",
    "PolicyKind",
    "Regrets",
    "Reported",
    "SearchPolicy",
    "SinglePolicy",
    "TiedOptimumModel",
    "WarmStarts",
    "carried",
    "read_policy",
]
