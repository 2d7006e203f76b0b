"""What lets one formula serve NumPy arrays, in queries, and torch tensors, in fits."""

from __future__ import annotations

from collections.abc import Callable
from functools import cache
from types import ModuleType
from typing import Any, TypeAlias

import numpy as np

# A NumPy array or a torch tensor; torch must not be imported to say so.
ArrayOrTensor: TypeAlias = Any
# From a sum's weights on a function's values to that sum's gradient by the function's inputs.
Pullback = Callable[[ArrayOrTensor], ArrayOrTensor]


def namespace(array: ArrayOrTensor) -> ModuleType:
    if isinstance(array, np.ndarray | np.generic | float):
        return np
    import torch

    return torch


def side_by_side(*parts: ArrayOrTensor) -> ArrayOrTensor:
    """Join arrays (…, n, d) along their last axis."""
    return namespace(parts[0]).concatenate(parts, -1)


def in_one_step(
    function: Callable[..., tuple[ArrayOrTensor, Pullback]], *tensors: ArrayOrTensor
) -> ArrayOrTensor:
    """Return a function's value, with its pullback to all ``tensors`` as one step of autograd.

    Autograd would otherwise keep and revisit each of its n × n temporaries. On the CPU the
    function gets NumPy's views of the tensors, whose small operations take a fifth of the time.
    """
    return _step().apply(function, *tensors)


@cache
def _step() -> Any:
    import torch

    def view(tensor: Any) -> Any:
        return tensor.detach().numpy() if tensor.is_cpu else tensor.detach()

    class Step(torch.autograd.Function):
        @staticmethod
        def forward(context: Any, function: Any, *tensors: Any) -> Any:
            value, context.pullback = function(*map(view, tensors))
            return torch.as_tensor(value).detach()  # The pullback may hold it, which makes a cycle.

        @staticmethod
        def backward(context: Any, *weights: Any) -> Any:
            return None, *map(torch.as_tensor, context.pullback(view(weights[0])))

    return Step
