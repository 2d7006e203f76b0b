"""Results that look like slips: a lost sign, a wrong unit, a misplaced decimal point.

A small GP of its own forecasts each result from all the others (Rasmussen and Williams, 2006,
section 5.4.2), so this works for every method and needs only NumPy.
"""

from __future__ import annotations

from dataclasses import dataclass
from itertools import product

import numpy as np

from pmto._engine import Engine
from pmto.problems._spaces import Array

ROWS_AT_ONCE, MOST_ROWS = 200, 1000  # Only the latest results are examined, in blocks.
LEAST_ROWS_A_FEATURE = 5
MOST_SLIPS = 4  # In a block. More are a feature of the simulator.
GAP = 5.0  # How many times worse than every other forecast a slip's must be.
LEAST_MISS = 0.1  # As a share of the spread of the results.
NEIGHBOURS = 8
SCALES, NOISES = (0.25, 0.5, 1.0, 2.0), (1e-8, 1e-4, 1e-2)


@dataclass(frozen=True)
class Slip:
    id: int
    output: str
    value: float
    expected: float


def slips_of(engine: Engine) -> list[Slip]:
    """Return the results that lie far from what all the others predict."""
    snapshot = engine.snapshot()
    definition, recent = snapshot.definition, snapshot.evaluations.at_truth().part(-MOST_ROWS)
    if not definition.has_task_parameters:
        return []
    ids, features = recent.ids[recent.ok], definition.features(recent.points[recent.ok])
    if len(ids) < (least := LEAST_ROWS_A_FEATURE * (features.shape[1] + 1)):
        return []
    goal, found = definition.goal, dict[int, Slip]()
    names = goal.outputs or ["value" + f" {j + 1}" * (len(goal) > 1) for j in range(len(goal))]
    for rows in np.array_split(np.arange(len(ids)), -(-len(ids) // ROWS_AT_ONCE)):
        for name, values in zip(names, recent.values[recent.ok][rows].T, strict=True):
            own, values = rows[~np.isnan(values)], values[~np.isnan(values)]
            if len(own) < len(rows) and len(own) < least:
                continue
            for row, expected in _slips(features[own], values.clip(-1e150, 1e150)).items():
                number = int(ids[own[row]])
                found.setdefault(number, Slip(number, name, float(values[row]), float(expected)))
    return list(found.values())


def _slips(features: Array, values: Array) -> dict[int, float]:
    """Return rows with their forecasts. ``features`` is (n, D), and ``values`` (n,).

    A cost that spans decades has honest results far from the rest, so a slip must stand out on a
    compressed scale too.
    """
    middle = np.median(values)
    if not (spread := np.median(np.abs(values - middle))):
        return {}
    distances = np.sqrt(np.square(features[:, None] - features).sum(axis=2) / features.shape[1])
    scaled = (values - middle) / spread
    if not (plain := _outliers(distances, scaled)):
        return {}
    compressed = _outliers(distances, np.arcsinh(scaled), gap=GAP**0.5)
    return {row: middle + spread * forecast for row, forecast in plain.items() if row in compressed}


def _outliers(distances: Array, values: Array, gap: float = GAP) -> dict[int, float]:
    """Take out the worst forecast in turn; return the rows without which the rest fit well."""
    precision = _best_precision(distances, values)
    kept, removed, surprises = np.arange(len(values)), [], []
    for _ in range(MOST_SLIPS + 1):
        diagonal = precision.diagonal()
        weights = precision @ values[kept]
        worst = int((np.abs(weights) / np.sqrt(diagonal)).argmax())
        surprises.append(abs(weights[worst]) / np.sqrt(diagonal[worst]))
        removed.append((int(kept[worst]), weights[worst] / diagonal[worst]))
        precision = precision - np.outer(precision[worst], precision[worst]) / diagonal[worst]
        others = np.arange(len(kept)) != worst
        precision, kept = precision[np.ix_(others, others)], kept[others]
    drops = np.flatnonzero(np.array(surprises[:-1]) > gap * np.array(surprises[1:]))
    suspects = removed[: drops.max() + 1] if len(drops) else []
    found = {}
    for row, miss in suspects:
        # Beside a cliff, a result is unlike the forecast but like those on its own side.
        around = kept[distances[row, kept].argsort()[:NEIGHBOURS]]
        if abs(miss) > LEAST_MISS and np.abs(values[around] - values[row]).min() > abs(miss) / 4:
            found[row] = float(values[row] - miss)
    return found


def _best_precision(distances: Array, values: Array) -> Array:
    """Return the inverse of the Matérn 5/2 covariance that forecasts the typical result best."""
    best, least = distances, np.inf
    tamed = values.clip(*np.quantile(values, [0.04, 0.96]))
    for scale, noise in product(SCALES, NOISES):
        r = 5**0.5 * distances / scale
        precision = np.linalg.inv(1 + (1 + r + r**2 / 3) * np.exp(-r) + noise * np.eye(len(r)))
        miss = np.median(np.abs(precision @ tamed / precision.diagonal()))
        if miss < least:
            best, least = precision.astype(np.float64), miss
    return best
