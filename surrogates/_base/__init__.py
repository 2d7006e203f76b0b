"""TODO"""

from pmto.surrogates._base.adam import Adam
from pmto.surrogates._base.domain import Domain, Score, climb, is_continuous, lowest, paired, scored
from pmto.surrogates._base.lazy import lazy_exports
from pmto.surrogates._base.rowwise import (
    ENTRIES_AT_ONCE,
    LOG2_E,
    Centres,
    chunks,
    nearest,
    rowwise_matmul,
)
from pmto.surrogates._base.serialise import flatten, prefixed, restore, restore_if_there, under
from pmto.surrogates._base.tuning import DEFAULT_FIT, Calibration, FitTuning, SearchTuning
from pmto.surrogates._base.types import Array, Mask, Rows

__all__ = [
    "Adam",
    "Array",
    "Calibration",
    "Centres",
    "DEFAULT_FIT",
    "Domain",
    "ENTRIES_AT_ONCE",
    "FitTuning",
    "LOG2_E",
    "Mask",
    "Rows",
    "Score",
    "SearchTuning",
    "chunks",
    "climb",
    "flatten",
    "is_continuous",
    "lazy_exports",
    "lowest",
    "nearest",
    "paired",
    "prefixed",
    "restore",
    "restore_if_there",
    "rowwise_matmul",
    "scored",
    "under",
]
