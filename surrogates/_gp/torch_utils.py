"""Torch in float64, without touching the user's settings."""

from __future__ import annotations

from collections.abc import Iterator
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


@cache
def _libraries() -> ThreadpoolController:
    return ThreadpoolController().select(user_api="blas")


@contextmanager
def one_thread() -> Iterator[None]:
    """Use one thread, and gradients, whatever the caller has set.

    These matrices are too small to gain from more, spinning threads would fight the
    simulators for cores, and results would depend on the number of cores.
    """
    # Once it has freed so large a block, glibc keeps the smaller ones that follow. Otherwise it
    # maps fresh pages for every matrix, which takes a third of the time.
    np.empty(3_500_000)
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
