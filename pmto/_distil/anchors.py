"""Choosing the solutions towards which an export moves an answer that breaks a known constraint."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from pmto._deploy import Repair
from pmto._distil.examples import Examples
from pmto.problems._definition import InputConstraints

MOST_ANCHORS, N_CANDIDATES, N_STARTS = 8, 32, 512
SPREADS = (0.01, 0.1)  # Of the starts around the answers, in unit coordinates.
UNREPAIRED = 3.0  # It counts as a move this far.


def fitted_repair(
    known: InputConstraints | None, examples: Examples, rng: np.random.Generator
) -> Repair | None:
    """Add anchors while they shorten the repairs of answers that were pushed over a limit."""
    if known is None:
        return None
    space, allowed = known.solution, examples[examples.allowed]
    bare = Repair.of(known, np.empty((0, len(space))))
    if len(bare.rules.left_out) == len(known.rules):
        return None
    some = allowed[rng.integers(len(allowed), size=N_STARTS)]
    pushes = rng.choice(SPREADS, (N_STARTS, 1)) * rng.normal(size=some.x.shape)
    starts, broken = bare(space.from_unit(np.clip(some.x + pushes, 0, 1)), some.tasks)
    starts, tasks, half = starts[broken], some.tasks[broken], N_CANDIDATES // 2
    # Corners leave the most room where a limit is on a sum.
    drawn = space.from_unit(np.clip(3 * rng.random((N_CANDIDATES, len(space))) - 1, 0, 1))
    repaired = known.repaired(drawn[:half], some.tasks[:half])[0]
    candidates = np.vstack([space.from_unit(some.x[:half]), repaired, drawn[half:]])
    moves = np.empty((len(candidates), len(starts)))
    for row, anchor in zip(moves, candidates, strict=True):
        x, failed = replace(bare, anchors=anchor[None])(starts, tasks)
        gaps = np.abs(space.to_unit(x) - space.to_unit(starts)).max(axis=1)
        row[:] = np.where(failed, UNREPAIRED, gaps)
    chosen, shortest = list[int](), np.full(len(starts), UNREPAIRED)
    for _ in range(MOST_ANCHORS):
        best = int(np.minimum(moves, shortest).sum(axis=1).argmin())
        if chosen and not (moves[best] < shortest).any():
            break
        chosen, shortest = [*chosen, best], np.minimum(moves[best], shortest)
    return replace(bare, anchors=candidates[chosen])
