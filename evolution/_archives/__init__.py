"""Solvers that keep one elite for each of many tasks: MONET, MT-ME and PT-ME.

It may import ``evolution._operators``, ``evolution._base`` and ``problems``.
"""

from pmto.evolution._archives.monet import MONET
from pmto.evolution._archives.mt_me import MTME
from pmto.evolution._archives.pt_me import MOST_CELLS, PTME
from pmto.evolution._archives.score import multi_resolution_score

__all__ = ["MONET", "MOST_CELLS", "MTME", "PTME", "multi_resolution_score"]
