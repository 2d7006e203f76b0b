"""Factorisations and products on NumPy alone, which is all that a stored model may need."""

from __future__ import annotations

import numpy as np

from pmto.surrogates._base.arrays import ArrayOrTensor
from pmto.surrogates._base.types import Array

BLOCK_ROWS, CHUNK_CELLS = 8, 56_000
# A matrix with more entries leaves the cache, so it is read for many rows at once.
LARGE_MATRIX, LARGE_BLOCK_ROWS = 10**6, 64
SMALLEST_SPLIT = 48  # Below this size a triangle is inverted faster whole than by halves.


def blockwise(rows: ArrayOrTensor, matrix: ArrayOrTensor) -> ArrayOrTensor:
    """Return ``rows @ matrix`` for (…, n, k) and (…, k, m); for arrays, rounded alike at any n.

    BLAS picks its routine by the shapes, so it always gets blocks of one shape. That is several
    times faster than a product for each row.
    """
    if not isinstance(rows, np.ndarray):
        return rows @ matrix
    (*batch, count, size), width = rows.shape, matrix.shape[-1]
    block = LARGE_BLOCK_ROWS if size * width > LARGE_MATRIX else BLOCK_ROWS
    blocks = -(-count // block)
    if count % block:
        padded = np.zeros((*batch, blocks * block, size))
        padded[..., :count, :] = rows
    else:
        padded = np.ascontiguousarray(rows)
    product = padded.reshape(*batch, blocks, block, size) @ matrix[..., None, :, :]
    return product.reshape(*product.shape[:-3], blocks * block, width)[..., :count, :]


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


def row_chunks(count: int, width: int, matrix_size: int = 0) -> list[slice]:
    """Split ``count`` rows of ``width`` entries into whole blocks that fit in the cache.

    ``matrix_size`` counts the entries of the largest matrix that will multiply them.
    """
    size = BLOCK_ROWS * max(CHUNK_CELLS // (BLOCK_ROWS * max(width, 1)), 2)
    size = LARGE_BLOCK_ROWS if matrix_size > LARGE_MATRIX else size
    return [slice(start, start + size) for start in range(0, max(count, 1), size)]
