"""The default method. ``step`` plans a batch, with one of the acquisition rules of ``rules``.

It may import the loose modules of ``methods`` and what lies below them, but no other method. Torch
is loaded with ``rules``, once the first design is done.
"""

from pmto.methods._auto.options import Auto, surrogate_of
from pmto.methods._auto.settings import AutoTuning
from pmto.methods._auto.use import sampled_scenarios

__all__ = ["Auto", "AutoTuning", "sampled_scenarios", "surrogate_of"]
