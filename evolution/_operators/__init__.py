"""Sampling, variation, selection and survival, on whole arrays in the unit cube.

It may import ``evolution._base`` and ``problems``.
"""

from pmto.evolution._operators.operator_options import (
    a_crossover,
    a_mutation,
    a_regression,
    a_sampling,
    a_social_operator,
    rehearse,
    several,
    to_plain,
    unit_cube,
)
from pmto.evolution._operators.regression import LocalRegression
from pmto.evolution._operators.selection import (
    UCB1,
    Ints,
    LatinHypercube,
    Sampling,
    Tournament,
    UniformSampling,
    nearest_entrant,
    nearness,
    other_than,
    positions,
    rank_within,
    roulette,
    tournament_shape,
)
from pmto.evolution._operators.survival import Elitist, RankAndCrowding
from pmto.evolution._operators.variation import (
    SBX,
    Crossover,
    GaussianMutation,
    IsoLine,
    Mutation,
    PolynomialMutation,
    UniformCrossover,
    binomial,
    clipped,
)

__all__ = [
    "Crossover",
    "Elitist",
    "GaussianMutation",
    "Ints",
    "IsoLine",
    "LatinHypercube",
    "LocalRegression",
    "Mutation",
    "PolynomialMutation",
    "RankAndCrowding",
    "SBX",
    "Sampling",
    "Tournament",
    "UCB1",
    "UniformCrossover",
    "UniformSampling",
    "a_crossover",
    "a_mutation",
    "a_regression",
    "a_sampling",
    "a_social_operator",
    "binomial",
    "clipped",
    "nearest_entrant",
    "nearness",
    "other_than",
    "positions",
    "rank_within",
    "rehearse",
    "roulette",
    "several",
    "to_plain",
    "tournament_shape",
    "unit_cube",
]
