"""What is worked out once about a study, for the report's verdict and its figures alike."""

from __future__ import annotations

from functools import cached_property

import numpy as np

from pmto._analysis import (
    HeldOut,
    Progress,
    answers_at,
    forecast_held_out,
    progress_of,
    quality_of,
    why_no_regret,
    without_solution,
)
from pmto._engine import Engine, validation_of
from pmto._model import Quality, spread_tasks
from pmto.problems._definition import Mask
from pmto.problems._spaces import Array

N_TASKS = 64


class Findings:
    def __init__(self, engine: Engine) -> None:
        self.engine, self.definition = engine, engine.definition
        self.has_results = engine.has_true_result
        self.model = engine.predictor() if self.has_results and engine.has_task_model else None
        self.validation = validation_of(engine)

    @cached_property
    def quality(self) -> Quality | None:
        """``None`` for a method that never has one."""
        return None if why_no_regret(self.engine.method) else quality_of(self.engine)

    @cached_property
    def progress(self) -> Progress:
        return progress_of(self.engine, self.model)

    @cached_property
    def held_out(self) -> HeldOut | None:
        """Only for elites: a surrogate would need a second fit, which doubles the report's time."""
        if self.model and self.model.policy.kind == "elites":
            return forecast_held_out(self.engine, self.model)
        return None

    @cached_property
    def sample(self) -> tuple[Array, Mask]:
        """The answers to tasks all over the range as points (n, W), and which have no solution."""
        assert self.model
        tasks = spread_tasks(self.model, N_TASKS, np.random.default_rng(0))
        x = answers_at(self.model, tasks)
        return np.hstack([x, tasks]), without_solution(self.model, x, tasks)
