"""Several methods and seeds on one problem, scored alike.

It may import ``_optimize``, ``_study`` and the layers below those.
"""

from pmto._comparison.curves import draw_curves
from pmto._comparison.result import Comparison
from pmto._comparison.runner import Comparing, compare, true_fronts

__all__ = ["Comparing", "Comparison", "compare", "draw_curves", "true_fronts"]
