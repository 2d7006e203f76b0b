"""The surrogates of K outputs, asked together. Those of one structure are computed as a batch."""

from __future__ import annotations

from collections.abc import Callable
from functools import cached_property

import numpy as np

from pmto.surrogates._base import Array, Rows, batches, stacked, structure
from pmto.surrogates._predict.output import Surrogate
from pmto.surrogates._predict.posterior import Moments, MomentsAt, Posterior

ROWS_IN_A_STACK = 700  # Basis rows. With more, the arithmetic outweighs what a stack saves.


class ModelList(tuple[Surrogate, ...]):
    """Its moments have shape (K, n), and their gradients (K, n, V)."""

    @cached_property
    def _stacks(self) -> list[tuple[list[int], Posterior]]:
        gps = [model.gp for model in self]
        keys = [structure(gp) if type(gp) is Posterior else k for k, gp in enumerate(gps)]
        return [
            (numbers, stacked([gps[k] for k in numbers]) if len(numbers) > 1 else gps[numbers[0]])
            for numbers in batches(keys, lambda k: ROWS_IN_A_STACK // len(gps[k].basis))
        ]

    def _prepared(self, with_std: bool) -> list[Posterior]:
        """A stack takes over the factorisations that its members have cached."""
        for numbers, stack in self._stacks:
            if with_std and len(numbers) > 1 and "whitener" not in vars(stack.basis):
                each = [self[k].gp.basis.whitener for k in numbers]
                vars(stack.basis)["whitener"] = np.stack(each)
        return [stack for _, stack in self._stacks]

    def _gathered(self, parts: list[Moments], count: int, size: int) -> Moments:
        shape = len(self), count
        moments = Moments(*np.empty((2, *shape)), *np.empty((2, *shape, size)))
        for (numbers, _), part in zip(self._stacks, parts, strict=True):
            for whole, own in zip(moments, part, strict=True):
                whole[numbers] = own
        return moments

    def moments(
        self, inputs: Array, draws: Rows | None = None, *, with_std: bool = True
    ) -> Moments:
        with_std &= draws is None
        parts = [
            stack.moments(inputs, draws, with_std=with_std) for stack in self._prepared(with_std)
        ]
        return self._gathered(parts, len(inputs), self[0].gp.n_ordered if parts else 0)

    def fix_context(self, context: Array, draws: Rows | None = None) -> MomentsAt:
        each: list[Callable[[Array, Rows], Moments]] = [
            stack.fix_context(context, draws) for stack in self._prepared(draws is None)
        ]
        return lambda x, rows: self._gathered([at(x, rows) for at in each], *x.shape)
