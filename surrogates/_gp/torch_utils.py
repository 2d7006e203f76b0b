"""Torch in float64, without touching the user's settings."""

from __future__ import annotations

from collections.abc import Callable, Iterator
from contextlib import contextmanager
from functools import cache
from typing import Any

import numpy as np
import torch
from threadpoolctl import ThreadpoolController
from torch import Tensor

from pmto.surrogates._base import Array


def tensor(array: Any, device: str | torch.device = "cpu") -> Tensor:
    return torch.as_tensor(np.array(array, order="C"), dtype=torch.float64, device=device)


def array(values: Tensor) -> Array:
    return values.detach().cpu().numpy()


def cholesky(matrix: Tensor) -> Tensor:
    """Factor ``matrix`` (…, n, n), adding to the diagonal, in place, only what rounding demands."""
    diagonal = matrix.detach().diagonal(dim1=-2, dim2=-1)
    for jitter in (0.0, 1e-13, 1e-11, 1e-9, 1e-7, 1e-5, 1e-3):
        if jitter:
            diagonal += jitter * diagonal.max()
        factor, failed = torch.linalg.cholesky_ex(matrix)
        if not failed.any():
            return factor
    raise FloatingPointError("the surrogate's covariance is not finite")


def whiten(factor: Tensor, columns: Tensor) -> Tensor:
    """Solve the lower triangular ``factor`` (…, n, n) for ``columns`` (…, n, k)."""
    return torch.linalg.solve_triangular(factor, columns, upper=False)


@cache
def _libraries() -> ThreadpoolController:
    return ThreadpoolController().select(user_api="blas")


def with_gradient(
    function: Callable[[Tensor], Tensor], x: Array, device: str
) -> tuple[Array, Array]:
    """Return a function's value (n,) for each row of ``x`` (n, d), and its gradient (n, d)."""
    leaf = tensor(x, device).requires_grad_()
    values = function(leaf)
    return array(values), np.nan_to_num(array(torch.autograd.grad(values.sum(), leaf)[0]))


@contextmanager
def one_thread() -> Iterator[None]:
    """Use one thread, and gradients, whatever the caller has set.

    These matrices are too small to gain from more, spinning threads would fight the
    simulators for cores, and results would depend on the number of cores.
    """
    before = torch.get_num_threads()
    torch.set_num_threads(1)
    try:
        with _libraries().limit(limits=1), torch.inference_mode(False), torch.enable_grad():
            yield
    finally:
        torch.set_num_threads(before)


@contextmanager
def seeded_from(rng: np.random.Generator) -> Iterator[None]:
    """Seed torch's global generator, which BoTorch draws from, and then restore it."""
    with torch.random.fork_rng(devices=[]):
        torch.default_generator.manual_seed(int(rng.integers(2**63)))
        yield
