"""What a step of the default method reads: the user's options, and our tuning."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any, ClassVar

from pmto.surrogates._base import Calibration, FitTuning, SearchTuning


@dataclass(frozen=True)
class AutoTuning:
    fit: FitTuning = FitTuning()
    search: SearchTuning = SearchTuning()
    calibration: Calibration = Calibration()
    # The first design's size. It is small, because guided trials teach more.
    design_rows_per_parameter: int = 3
    # The fewest trials between fits. Fewer would hardly change the model.
    least_batch: int = 4
    # Repeats of a task are planned in so many turns at most, since each needs a new posterior.
    most_waves: int = 4
    # The tasks whose best solutions a policy stores, to start its searches from.
    n_warm_starts: int = 256
    # The share of trials kept at tasks where nothing seems to work, in case that is wrong.
    hopeless_share: float = 0.1


@dataclass(frozen=True, kw_only=True)
class AutoSettings:
    """``Auto`` documents and checks the options.

    ``tuning`` is no option, and is not saved. An ablation patches it on the class.
    """

    tuning: ClassVar[AutoTuning] = AutoTuning()

    refit_share: float = 0.16
    task_choice: str = "sobol"
    model: Callable[[Any, Any], Any] | None = None
    acquisition: Callable[[Any], Any] | None = None
    device: str = "cpu"
