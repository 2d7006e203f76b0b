"""Evolutionary operators on whole arrays in the unit cube, and the base of a solver of your own.

An operator is a small frozen object that is called with arrays and a NumPy generator. The
built-in solvers are in ``pmto.methods``.
"""

from pmto.evolution._regression import LocalRegression
from pmto.evolution._score import multi_resolution_score
from pmto.evolution._selection import UCB1, LatinHypercube, Tournament, UniformSampling
from pmto.evolution._solver import Brood, Search, Solver
from pmto.evolution._survival import Elitist, RankAndCrowding
from pmto.evolution._variation import (
    SBX,
    GaussianMutation,
    IsoLine,
    PolynomialMutation,
    UniformCrossover,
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
