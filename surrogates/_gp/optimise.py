"""Moves the hyperparameters of many fits toward their modes, a batch of fits at a time."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import replace
from typing import Any, TypeVar

import numpy as np
import torch

from pmto.surrogates._base import Adam, Array, Rows, batches, stacked, structure, tree_map
from pmto.surrogates._gp.fit import Fit
from pmto.surrogates._gp.lbfgs import lbfgs
from pmto.surrogates._gp.regression import Regression
from pmto.surrogates._gp.torch_utils import array, tensor
from pmto.surrogates._kernels import Hyperparameters, Prior

AnyFit = TypeVar("AnyFit", bound=Fit)
CELLS_IN_A_BATCH = 120_000  # Of covariance. More leave the cache, which costs what a batch saves.
JITTER = 0.1


class Objective:
    """The negative log posteriors of K regressions of one structure."""

    def __init__(
        self, regressions: Sequence[Regression], spaces: Sequence[Hyperparameters], device: str
    ) -> None:
        self._device, self._layout = device, spaces[0]
        self.mean, self.std, self.low, self.high, scale = (
            np.stack([getattr(space, name) for space in spaces])
            for name in ("mean", "std", "low", "high", "scale")
        )
        self._scale = tensor(scale, device)
        self._stack = tree_map(
            lambda leaf: tensor(leaf, device) if isinstance(leaf, np.ndarray) else leaf,
            stacked(regressions),
        )
        links = np.repeat([prior.link for prior in self._layout.priors], self._layout.sizes)
        self._links = [
            (link, tensor(links == link, device) > 0) for link in dict.fromkeys(links) if link
        ]

    def __call__(self, theta: Array, members: Rows | None = None) -> tuple[Array, Array]:
        """Return the losses (k,) and gradients (k, p) of k ``members`` at ``theta`` (k, p)."""
        values = raw = tensor(theta, self._device).requires_grad_()
        chosen: Any = ... if len(theta) == len(self.mean) else members
        for link, applies in self._links:
            values = torch.where(applies, link(raw), values)
        parts = (values * self._scale[chosen]).split(self._layout.sizes, 1)
        known = dict(zip(self._layout.priors, parts, strict=True))

        def filled(leaf: Any) -> Any:
            if isinstance(leaf, Prior):
                return known[leaf].reshape(len(theta), *leaf.shape)
            return leaf[chosen] if chosen is members and torch.is_tensor(leaf) else leaf

        losses = tree_map(filled, self._stack).loss()
        [gradients] = torch.autograd.grad(losses.sum(), raw)
        standard = (theta - self.mean[chosen]) / self.std[chosen]
        return (
            array(losses) + np.square(standard).sum(axis=1) / 2,
            np.nan_to_num(array(gradients)) + standard / self.std[chosen],
        )


def maximised(
    fits: Sequence[AnyFit], calls: Sequence[int], rngs: Sequence[np.random.Generator], device: str
) -> list[AnyFit]:
    """Improve each fit by L-BFGS, in so many ``calls`` of its likelihood."""
    # In a thinner sample than the basis, the fine detail near the answers looks like noise.
    regressions, found = [fit.regression(fit.basis_rows) for fit in fits], list(fits)
    keys = zip(map(structure, regressions), calls, strict=True)
    for batch in batches(keys, lambda k: CELLS_IN_A_BATCH // len(fits[k].basis_rows) ** 2):
        spaces = [fits[k].hyperparameters for k in batch]
        objective = Objective([regressions[k] for k in batch], spaces, device)
        start = [fits[k].hyperparameters.jittered(fits[k].theta, JITTER, rngs[k]) for k in batch]
        for k, theta in zip(batch, _mode(objective, np.stack(start), calls[batch[0]]), strict=True):
            found[k] = replace(fits[k], theta=theta)
    return found


def _mode(objective: Objective, start: Array, calls: int) -> Array:
    """Search in units of the priors, in which no curvature is less than about 1."""
    std = objective.std

    def losses(standard: Array, members: Rows) -> tuple[Array, Array]:
        values, gradients = objective(standard * std[members], members)
        return values, gradients * std[members]

    return std * lbfgs(losses, start / std, objective.low / std, objective.high / std, calls)


def by_adam(
    fits: Sequence[AnyFit], adam: Adam, rates: Array, subset: Callable[[], Rows], device: str
) -> list[AnyFit]:
    """Take a step at each of ``rates``, on a ``subset`` of the rows. The fits share a structure."""
    spaces, theta = [fit.hyperparameters for fit in fits], np.stack([fit.theta for fit in fits])
    objective = None
    for rate in rates:
        if len(rows := subset()) < len(fits[0].data) or objective is None:
            objective = Objective([fit.regression(rows) for fit in fits], spaces, device)
        move = adam.step(objective(theta)[1], rate * spaces[0].step)
        theta = np.clip(theta - move, objective.low, objective.high)
    return [replace(fit, theta=own) for fit, own in zip(fits, theta, strict=True)]
