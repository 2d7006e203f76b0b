"""Solvers with a population for each task: MFEA, EME-BI, their rivals and baselines.

Options' defaults are the papers', unless a preset fills them in. ``costs`` are (n,) for a brood
and (tasks, members) for the populations. A solver for several objectives has one more axis, with
the objectives and then the violation.

It may import ``evolution._operators``, ``evolution._base`` and ``problems``.
"""

from pmto.evolution._multifactorial.emato_mkt import EMaTOMKT
from pmto.evolution._multifactorial.eme_bi import EMEBI
from pmto.evolution._multifactorial.emea import EMEA
from pmto.evolution._multifactorial.matga import MaTGA
from pmto.evolution._multifactorial.mfea import MFEA, MFEAII, MOMFEA, MOMFEAII
from pmto.evolution._multifactorial.mtea_ad import MTEAAD
from pmto.evolution._multifactorial.per_task import NSGAII, SPEA2
from pmto.evolution._multifactorial.population import GA, PopulationSolver, with_paper_preset
from pmto.evolution._multifactorial.symbiosis import EBSGA, SBGA

__all__ = [
    "EBSGA",
    "EMEA",
    "EMEBI",
    "EMaTOMKT",
    "GA",
    "MFEA",
    "MFEAII",
    "MOMFEA",
    "MOMFEAII",
    "MTEAAD",
    "MaTGA",
    "NSGAII",
    "PopulationSolver",
    "SBGA",
    "SPEA2",
    "with_paper_preset",
]
