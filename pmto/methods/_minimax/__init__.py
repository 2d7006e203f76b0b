"""TODO"""

from pmto.methods._minimax.options import Minimax, MinimaxPMTO, MinimaxSAEA, RobustMethod

__all__ = ["Minimax", "MinimaxPMTO", "MinimaxSAEA", "RobustMethod"]
