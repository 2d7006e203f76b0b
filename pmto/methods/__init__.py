"""Method objects, to pass as ``method=`` when a name's default options will not do."""

from pmto.evolution._emato_mkt import EMaTOMKT
from pmto.evolution._eme_bi import EMEBI
from pmto.evolution._emea import EMEA
from pmto.evolution._matga import MaTGA
from pmto.evolution._mfea import MFEA, MFEAII, MOMFEA, MOMFEAII
from pmto.evolution._monet import MONET
from pmto.evolution._mt_me import MTME
from pmto.evolution._mtea_ad import MTEAAD
from pmto.evolution._per_task import NSGAII, SPEA2
from pmto.evolution._population import GA
from pmto.evolution._pt_me import PTME
from pmto.evolution._symbiosis import EBSGA, SBGA
from pmto.methods._auto import Auto
from pmto.methods._base import Method
from pmto.methods._minimax import Minimax, MinimaxPMTO, MinimaxSAEA
from pmto.methods._paper import GPUCB, PMTO, PMTOFixedTasks, PMTORandomTasks
from pmto.methods._registry import names

__all__ = [
    "EBSGA",
    "EMEA",
    "EMEBI",
    "GA",
    "GPUCB",
    "MFEA",
    "MFEAII",
    "MOMFEA",
    "MOMFEAII",
    "MONET",
    "MTEAAD",
    "MTME",
    "NSGAII",
    "PMTO",
    "PTME",
    "SBGA",
    "SPEA2",
    "Auto",
    "EMaTOMKT",
    "MaTGA",
    "Method",
    "Minimax",
    "MinimaxPMTO",
    "MinimaxSAEA",
    "PMTOFixedTasks",
    "PMTORandomTasks",
    "names",
]
