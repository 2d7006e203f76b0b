"""From the arrays of a model file to the policy that they hold."""

from __future__ import annotations

from typing import Any

from pmto.surrogates._base import under
from pmto.surrogates._optim import Composer
from pmto.surrogates._policies.base import Policy
from pmto.surrogates._policies.elites import ElitePolicy
from pmto.surrogates._policies.pareto import ParetoPolicy
from pmto.surrogates._policies.searching import SearchPolicy
from pmto.surrogates._policies.single import SinglePolicy


def read_policy(arrays: dict[str, Any], composer: Composer) -> Policy:
    if under("search", arrays):
        return SearchPolicy.from_arrays(arrays, composer)
    if under("landmarks", arrays):
        return ParetoPolicy.from_arrays(arrays)
    return (ElitePolicy if under("elites", arrays) else SinglePolicy).from_arrays(arrays)
