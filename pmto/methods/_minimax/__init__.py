"""The methods of robust design. They load torch when they first plan.

It may import ``_paper``, the loose modules of ``methods``, and what lies below them.
"""

from pmto.methods._minimax.options import Minimax, MinimaxPMTO, MinimaxSAEA, RobustMethod

__all__ = ["Minimax", "MinimaxPMTO", "MinimaxSAEA", "RobustMethod"]
