"""Models are trees of frozen dataclasses and lists, with arrays as their leaves."""

from __future__ import annotations

from collections.abc import Callable, Hashable, Iterable, Sequence
from functools import partial
from typing import Any, TypeVar

import numpy as np

Tree = TypeVar("Tree")


def _branches(node: Any) -> list[Any] | None:
    """Return what a list or a dataclass holds, or ``None`` for a leaf."""
    if isinstance(node, list):
        return node
    names = getattr(node, "__match_args__", None)
    return None if names is None else [getattr(node, name) for name in names]


def tree_map(function: Callable[..., Any], tree: Tree, *others: Tree) -> Tree:
    """Replace each leaf by a ``function`` of it, and of the same leaf of all ``others``."""
    if (branches := _branches(tree)) is None:
        return function(tree, *others)
    rest: list[Any] = [*map(_branches, others)]
    mapped: Any = [*map(partial(tree_map, function), branches, *rest)]
    return mapped if isinstance(tree, list) else type(tree)(*mapped)


def leaves(tree: Any) -> list[Any]:
    branches = _branches(tree)
    return [tree] if branches is None else [leaf for each in branches for leaf in leaves(each)]


def structure(tree: Any) -> Hashable:
    """Return what trees must share to be stacked: their classes, shapes and plain values."""
    if (branches := _branches(tree)) is None:
        return getattr(tree, "shape", tree)
    return type(tree), *map(structure, branches)


def stacked(trees: Sequence[Tree]) -> Tree:
    """Join trees of one structure into one whose arrays have a leading batch axis."""
    return tree_map(
        lambda *same: np.stack(same) if isinstance(same[0], np.ndarray) else same[0], *trees
    )


def batches(keys: Iterable[Hashable], most: Callable[[int], int]) -> list[list[int]]:
    """Group the numbers of equal ``keys``, at most ``most(number)`` to a group."""
    groups: dict[Hashable, list[int]] = {}
    for number, key in enumerate(keys):
        groups.setdefault(key, []).append(number)
    return [
        part.tolist()
        for group in groups.values()
        for part in np.array_split(group, -(-len(group) // max(most(group[0]), 1)))
    ]
