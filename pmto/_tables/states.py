"""What a table says of each row's state, in our words or in another optimiser's."""

from __future__ import annotations

from enum import IntEnum
from typing import Any

import numpy as np

from pmto._core import folded, is_blank
from pmto._tables.cells import truth_of
from pmto._tables.reader import Table


class State(IntEnum):
    """Where a table has several state columns, the highest counts."""

    DONE = 0
    PENDING = 1  # Ours: it is done once the user fills in the result.
    FAILED = 2
    UNFINISHED = 3  # Any value is an interim one, and the point has not failed.
    DROPPED = 4  # Ours: its user withdrew it.


# Between them: pmto, Optuna, Ax, Hyperopt, SMAC, NNI, Vizier, MLflow and Weights & Biases.
_WORDS = {
    State.DONE: "ok complete completed success successful succeeded finished done",
    State.PENDING: "pending",
    State.FAILED: "failed fail failure error errored crashed timeout timedout memoryout infeasible",
    State.UNFINISHED: "running waiting new queued scheduled candidate staged dispatched requested "
    "active paused suspended stopping pruned earlystopped stopped abandoned stale killed aborted "
    "preempted canceled cancelled usercanceled syscanceled",
    State.DROPPED: "dropped",
}
_STATES = {word: state for state, words in _WORDS.items() for word in words.split()}
_ERROR_FLAG = "xopt_error"
STATE_COLUMNS = {
    name: (name,)
    for name in ("status", "state", "trial_status", "trial_state", "job_status", _ERROR_FLAG)
}


def _of_word(cell: Any) -> State:
    word = "ok" if is_blank(cell) else folded(str(cell).rpartition(".")[2])  # TrialState.PRUNED
    if word not in _STATES:
        raise ValueError(
            f"the state {str(cell)[:80]!r} is unknown. Write ok, failed or running in its place, "
            "or rename the column if it does not say how the run ended"
        )
    return _STATES[word]


def _of_error_flag(cell: Any) -> State:
    if (failed := False if is_blank(cell) else truth_of(cell)) is None:
        raise ValueError(f"{str(cell)[:80]!r} is neither true nor false")
    return State.FAILED if failed else State.DONE


def read_states(table: Table) -> tuple[np.ndarray, list[str]]:
    """Return each row's ``State`` (n,), and the words in which the table gives it."""
    states, words = np.zeros(len(table), dtype=np.int64), [""] * len(table)
    for key in filter(table.columns.__contains__, STATE_COLUMNS):
        found = np.array(table.read(key, _of_error_flag if key == _ERROR_FLAG else _of_word))
        for row in np.flatnonzero(found > states).tolist():
            states[row] = found[row]
            words[row] = key if key == _ERROR_FLAG else str(table.columns[key][row]).strip()
    return states, words
