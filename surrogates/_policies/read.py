"""From the arrays of a model file to the policy that they hold."""

from __future__ import annotations

from typing import Any

from pmto.surrogates._base import restore, under
from pmto.surrogates._kernels import saved_kinds
from pmto.surrogates._optim import Composed, Composer, Highest, Modelled
from pmto.surrogates._policies.base import Policy
from pmto.surrogates._policies.elites import ElitePolicy
from pmto.surrogates._policies.per_variable import PerVariablePolicy
from pmto.surrogates._policies.searching import SearchPolicy
from pmto.surrogates._predict import AlignedPosterior, Posterior


def kinds_in_files(composer: Composer | None = None) -> dict[Any, dict[str, Any]]:
    """Return the classes that a file names, each with the fields that it does not save."""
    plain = [*saved_kinds(), Posterior, AlignedPosterior, Modelled, Highest]
    return {kind: {} for kind in plain} | {Composed: {"composer": composer}}


def read_policy(arrays: dict[str, Any], composer: Composer) -> Policy:
    kinds = kinds_in_files(composer)
    if own := under(SearchPolicy.SAVED_UNDER, arrays):
        return restore(SearchPolicy, own, kinds)
    if own := under(PerVariablePolicy.SAVED_UNDER, arrays):
        return restore(PerVariablePolicy, own, kinds)
    return ElitePolicy.from_arrays(arrays)
