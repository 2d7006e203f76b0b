"""Evolutionary operators on whole arrays in the unit cube, and the base of a solver of your own.

An operator is a small frozen object that is called with arrays and a NumPy generator. The
built-in solvers are in ``pmto.methods``. Of ours, this package imports only ``problems``.
"""

from pmto.evolution._archives import multi_resolution_score
from pmto.evolution._base import Brood, Search, Solver
from pmto.evolution._operators import (
    SBX,
    UCB1,
    Elitist,
    GaussianMutation,
    IsoLine,
    LatinHypercube,
    LocalRegression,
    PolynomialMutation,
    RankAndCrowding,
    Tournament,
    UniformCrossover,
    UniformSampling,
)

__all__ = [
    "SBX",
    "UCB1",
    "Brood",
    "Elitist",
    "GaussianMutation",
    "IsoLine",
    "LatinHypercube",
    "LocalRegression",
    "PolynomialMutation",
    "RankAndCrowding",
    "Search",
    "Solver",
    "Tournament",
    "UniformCrossover",
    "UniformSampling",
    "multi_resolution_score",
]
