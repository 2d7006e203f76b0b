"""TODO"""

from pmto.evolution._archives.monet import MONET
from pmto.evolution._archives.mt_me import MTME
from pmto.evolution._archives.pt_me import MOST_CELLS, PTME
from pmto.evolution._archives.score import multi_resolution_score

__all__ = ["MONET", "MOST_CELLS", "MTME", "PTME", "multi_resolution_score"]
