"""The random numbers of each plan, which depend only on the seed and the plan's number."""

from __future__ import annotations

from collections.abc import Callable
from functools import partial

import numpy as np

from pmto._core import Definition
from pmto.methods._base import Method, Stream

JUMP = 0x9E3779B97F4A7C15F39CC0605CEDC835  # The golden ratio's share of PCG64's period.


def plan_generators(definition: Definition, method: Method) -> Callable[[int], np.random.Generator]:
    """Return a function from the number of plans so far to the next plan's generator.

    Seeding takes a tenth of a small batch's time, so those jump along one stream instead.
    Such a method plans under the lock, so one generator can serve all its plans.
    """
    if not method.plans_cheaply or method.in_generations:
        return partial(definition.generator, Stream.PLAN)
    rng = definition.generator(Stream.PLAN)
    start = rng.bit_generator.state

    def jumped(n_plans: int) -> np.random.Generator:
        rng.bit_generator.state = start
        rng.bit_generator.advance(n_plans * JUMP % 2**128)  # type: ignore[attr-defined]
        return rng

    return jumped
