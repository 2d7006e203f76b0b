"""Factorisations and products on NumPy alone, which is all that a stored model may need."""

from __future__ import annotations

import numpy as np

from pmto.surrogates._base.types import Array

BLOCK_ROWS, CHUNK_CELLS = 8, 32_000
SMALLEST_SPLIT = 48  # Below this size a triangle is inverted faster whole than by halves.


def blockwise(rows: Array, matrix: Array) -> Array:
    """Return ``rows @ matrix`` for (..., n, k) and (..., k, m), rounded alike whatever n is.

    BLAS picks its routine by the shapes, so it always gets blocks of one shape. That is several
    times faster than a product for each row.
    """
    *batch, count, size = rows.shape
    blocks = -(-count // BLOCK_ROWS)
    if count % BLOCK_ROWS:
        padded = np.zeros((*batch, blocks * BLOCK_ROWS, size))
        padded[..., :count, :] = rows
    else:
        padded = np.ascontiguousarray(rows)
    product = padded.reshape(*batch, blocks, BLOCK_ROWS, size) @ matrix[..., None, :, :]
    return product.reshape(*batch, blocks * BLOCK_ROWS, matrix.shape[-1])[..., :count, :]


def cholesky(covariance: Array) -> Array:
    """Return the lower factor of (n, n), adding to its diagonal only what rounding demands."""
    largest = max(np.abs(covariance.diagonal()).max(initial=0), 1e-300)
    for jitter in (0, 1e-12, 1e-9, 1e-6, 1e-3, 1, 1e3):
        try:
            raised = (
                covariance + jitter * largest * np.eye(len(covariance)) if jitter else covariance
            )
            return np.asarray(np.linalg.cholesky(raised), dtype=np.float64)
        except np.linalg.LinAlgError:
            continue
    raise FloatingPointError("the surrogate's covariance is not finite")


def whitener(covariance: Array) -> Array:
    """Return W (n, n) such that ``W @ W.T`` is the inverse of ``covariance``."""
    return np.ascontiguousarray(_inverse_of_lower(cholesky(covariance)).T)


def _inverse_of_lower(factor: Array) -> Array:
    if len(factor) <= SMALLEST_SPLIT:
        return np.asarray(np.linalg.inv(factor), dtype=np.float64)
    half, inverse = len(factor) // 2, np.zeros_like(factor)
    first = inverse[:half, :half] = _inverse_of_lower(factor[:half, :half])
    second = inverse[half:, half:] = _inverse_of_lower(factor[half:, half:])
    inverse[half:, :half] = -second @ (factor[half:, :half] @ first)
    return inverse


def row_chunks(count: int, width: int) -> list[slice]:
    """Split ``count`` rows of ``width`` entries into whole blocks that fit in the cache."""
    size = BLOCK_ROWS * max(CHUNK_CELLS // (BLOCK_ROWS * max(width, 1)), 2)
    return [slice(start, start + size) for start in range(0, count, size)]
