"""TODO"""

from pmto.surrogates._policies.base import Policy, PolicyKind
from pmto.surrogates._policies.elites import ElitePolicy, EliteTable
from pmto.surrogates._policies.network import Network
from pmto.surrogates._policies.single import read_policy

__all__ = ["ElitePolicy", "EliteTable", "Network", "Policy", "PolicyKind", "read_policy"]
