"""When and how much a warehouse orders under random demand, by SimPy."""

from __future__ import annotations

from collections.abc import Iterator
from typing import Any

import numpy as np

from benchmarks.outside.cube import Columns
from benchmarks.outside.family import Family, Point, by_row
from pmto import Real

DAYS = 200


@by_row
def simulate(x: Point, task: Point, seed: int, coarse: bool = False) -> Point:
    """Return the daily means of the orders, and of the items that are held and owed."""
    import simpy

    rng, clock = np.random.default_rng(seed), simpy.Environment()
    days = DAYS // 10 if coarse else DAYS
    demands = rng.poisson(task["demand"] * rng.gamma(4, 0.25, days))
    size, point = float(x["order_size"]), float(x["reorder_point"])
    level, awaited, orders, levels = point + size / 2, 0.0, 0, []

    def deliver() -> Iterator[Any]:
        nonlocal level, awaited
        yield clock.timeout(task["lead_time"] * rng.uniform(0.6, 1.4))
        level, awaited = level + size, awaited - size

    def trade() -> Iterator[Any]:
        nonlocal level, awaited, orders
        for demand in demands.tolist():
            level -= demand
            while level + awaited < point:
                awaited, orders = awaited + size, orders + 1
                clock.process(deliver())
            levels.append(level)
            yield clock.timeout(1)

    clock.run(clock.process(trade()))
    held, owed = np.maximum(levels, 0).mean(), -np.minimum(levels, 0).mean()
    return {"orders": orders / days, "held": held, "owed": owed}


def formulas(values: Columns) -> Columns:
    running = 60 * values["orders"] + 0.3 * values["held"]
    return {"cost": running + values["shortage_price"] * values["owed"]}


FAMILY = Family(
    name="stock",
    needs="simpy",
    solution={
        "reorder_point": Real(0, 200, unit="items"),
        "order_size": Real(5, 200, unit="items"),
    },
    task={"demand": Real(4, 20, unit="items/day"), "lead_time": Real(1, 6, unit="days")},
    targets={"shortage_price": Real(1, 10, log=True)},
    simulate=simulate,
    has_coarse=True,
    formulas=formulas,
    texts={"cost": "60 * orders + 0.3 * held + shortage_price * owed"},
    objectives={"cost": "minimize"},
    noisy=True,
)
