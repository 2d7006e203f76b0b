"""What a task model expects of the means over the usage, and how to word that."""

from __future__ import annotations

from dataclasses import dataclass
from typing import cast

import numpy as np

from pmto._core import number
from pmto._model.predictor import Predictor
from pmto.problems._spaces import Array
from pmto.surrogates._policies import ModelledPolicy, SearchPolicy


@dataclass(frozen=True)
class Mean:
    """The mean of a limited output over the usage, with a 90 % interval from ``low`` to ``high``.

    ``price`` is by how much the mean objective would improve for each unit that the limit gave,
    and 0 if it does not bind. If the limit is not ``met``, ``value`` is the best mean found.
    """

    value: float
    low: float
    high: float
    price: float
    met: bool


def _searching(model: Predictor) -> SearchPolicy | None:
    policy = (model.whole or model).policy
    return policy if isinstance(policy, SearchPolicy) else None


def means_of(model: Predictor) -> dict[str, Mean]:
    found: dict[str, Mean] = {}
    if (policy := _searching(model)) is None or policy.stated is None:
        return found
    for side, (value, low, high) in zip(policy.means, policy.stated[1:].tolist(), strict=True):
        price = side.price * policy.objectives[0].scale / side.quantity.scale
        mean = Mean(value, low, high, float(price), bool(side.sign * (value - side.level) <= 0))
        found[side.name] = max(found.get(side.name, mean), mean, key=lambda m: (not m.met, m.price))
    return found


def charges(model: Predictor, x: Array, tasks: Array) -> Array | float:
    """Return (n,): what the limited means cost at their prices, for codes ``x`` and ``tasks``.

    A cost is comparable between solutions only with that added.
    """
    if not model.definition.use.mean_limits:
        return 0.0
    criterion = cast(ModelledPolicy, model.policy).criterion(model.solution, ()).expected
    rows = np.hstack([model.solution.to_features(x), model.task_features(tasks)])
    priced = criterion.values(rows)[:, 0] * criterion.objectives[0].scale
    return np.asarray(priced - criterion.costs(rows, 0)[:, 0])


def gain_over_baseline(model: Predictor) -> float:
    policy = _searching(model) if model.definition.baseline else None
    return np.nan if policy is None or policy.stated is None else float(policy.stated[0, 0])


def about_mean(name: str, mean: Mean) -> str:
    figures = f"{number(mean.value, 3)} ({number(mean.low, 3)} to {number(mean.high, 3)})"
    if not mean.met:
        return f"The limit on the mean of {name} cannot be met. The best mean found is {figures}."
    price = f"Each unit that its limit gave would gain {number(mean.price, 2)}."
    return f"The mean of {name} is {figures}. {price if mean.price else 'Its limit costs nothing.'}"
