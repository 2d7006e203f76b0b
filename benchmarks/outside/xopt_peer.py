"""Xopt, as its example "Bayesian optimization with fixed features" treats a given context.

Ten random points come first. Then the upper confidence bound's generator, with its defaults,
proposes one trial at a time for a Sobol task that is held as fixed features. ``get_optimum``
gives the answers. The low-noise prior is that of the contextual example. Xopt's
``ContextualVariable`` does not fit here: it is for a context that is seen only after a trial.
"""

from __future__ import annotations

import warnings
from collections.abc import Iterator, Sequence

import numpy as np
import pandas
import torch
from scipy import stats
from xopt.generators.bayesian import UpperConfidenceBoundGenerator
from xopt.vocs import VOCS

from benchmarks.outside.cube import Array
from benchmarks.outside.peer import Evaluate, Solve, Statement

RANDOM_POINTS = 10


def run(
    statement: Statement, evaluate: Evaluate, budgets: Sequence[int], seed: int
) -> Iterator[tuple[int, Solve]]:
    torch.manual_seed(seed)
    solution, context = list(statement.solution), [f"task_{j}" for j in range(statement.n_task)]
    variables = {name: [0.0, 1.0] for name in solution + context}
    generator = UpperConfidenceBoundGenerator(
        vocs=VOCS(variables=variables, objectives={"cost": "MINIMIZE"})
    )
    generator.gp_constructor.use_low_noise_prior = not statement.noisy

    def tell(points: Array) -> None:
        results = evaluate(points)
        if results.shape[1] > 1:
            raise ValueError("Xopt is set up here only for one objective without limits")
        table = np.hstack([points, results])
        generator.add_data(pandas.DataFrame(table, columns=[*variables, "cost"]))

    def hold(task: Array) -> None:
        generator.fixed_features = dict(zip(context, task.tolist(), strict=True))

    def solve(tasks: Array, weights: Array) -> Array:
        answers = []
        with warnings.catch_warnings(action="ignore"):
            generator.train_model()
            for task in tasks:
                hold(task)
                answers.append(generator.get_optimum()[solution].to_numpy()[0])
        return np.array(answers)

    tasks = stats.qmc.Sobol(statement.n_task, rng=seed).random_base2(max(budgets).bit_length())
    x = np.random.default_rng(seed).random((RANDOM_POINTS, len(solution)))
    tell(np.hstack([x, tasks[:RANDOM_POINTS]]))
    for count, task in enumerate(tasks[RANDOM_POINTS : max(budgets)], RANDOM_POINTS + 1):
        hold(task)
        with warnings.catch_warnings(action="ignore"):
            [trial] = generator.generate(1)
        tell(np.array([[*(trial[name] for name in solution), *task]]))
        if count in budgets:
            yield count, solve
