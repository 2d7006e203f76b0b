"""From the arrays of an old model file to its policy."""

from __future__ import annotations

from dataclasses import replace
from typing import Any

from pmto.surrogates._base import restore, under
from pmto.surrogates._legacy.additive import StoredAdditive
from pmto.surrogates._legacy.aligned import StoredAligned
from pmto.surrogates._legacy.pareto import ParetoPolicy
from pmto.surrogates._legacy.single import SinglePolicy
from pmto.surrogates._optim import Composer
from pmto.surrogates._policies import Policy, SearchPolicy, kinds_in_files


def read_old_policy(arrays: dict[str, Any], composer: Composer) -> Policy | None:
    """Return ``None`` for a policy of today. The keys tell: an old one is saved again as it was."""
    if under("landmarks", arrays):
        return ParetoPolicy.from_arrays(arrays)
    if under("costs", arrays):
        return SinglePolicy.from_arrays(arrays)
    if not any(".gp.additive." in key or ".gp.aligned." in key for key in arrays):
        return None
    kinds: dict[Any, Any] = kinds_in_files(composer) | {StoredAdditive: {}, StoredAligned: {}}
    policy = restore(SearchPolicy, under("search", arrays), kinds)
    models, further = (
        list(map(_converted, each)) for each in (policy.models, policy.further_models)
    )
    return replace(policy, models=models, further_models=further)


def _converted(model: Any) -> Any:
    is_old = isinstance(model.gp, StoredAdditive)
    return replace(model, gp=model.gp.converted()) if is_old else model
