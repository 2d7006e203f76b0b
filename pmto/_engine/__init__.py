"""A study on arrays, beneath ``Study``, the scheduler, the tables and the command line.

``Engine`` makes every change to a study, and the ``*_of`` functions read results from one.
It may import ``methods``, ``_model``, ``_storage`` and the layers below those.
"""

from pmto._engine.engine import Engine
from pmto._engine.header import stored_method, stored_note
from pmto._engine.matching import contradicted
from pmto._engine.opening import open_engine, start_engine
from pmto._engine.recording import check_ids, read_told
from pmto._engine.results import (
    convergence_of,
    elites_of,
    final_fronts_of,
    fronts_of,
    robust_point_of,
    transfer_of,
    validation_of,
)

__all__ = [
    "Engine",
    "check_ids",
    "convergence_of",
    "contradicted",
    "elites_of",
    "final_fronts_of",
    "fronts_of",
    "open_engine",
    "read_told",
    "robust_point_of",
    "start_engine",
    "stored_method",
    "stored_note",
    "transfer_of",
    "validation_of",
]
