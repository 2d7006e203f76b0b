"""Bayesian optimisation on a fitted GP: the next trials, and the final policy.

It may import ``_policies`` and what lies below, and loads SciPy.
"""

from pmto.surrogates._bo.idle import idle_features
from pmto.surrogates._bo.information import Spending, Trials, most_informative
from pmto.surrogates._bo.quadrature import quadrature, thinned
from pmto.surrogates._bo.regret import estimated_regrets
from pmto.surrogates._bo.sampled_optima import SampledOptima, sampled_optima

__all__ = [
    "SampledOptima",
    "Spending",
    "Trials",
    "estimated_regrets",
    "idle_features",
    "most_informative",
    "quadrature",
    "sampled_optima",
    "thinned",
]
