"""Draws the README's picture of crane-2, seed 0: python -m benchmarks.picture"""

from __future__ import annotations

import numpy as np
from scipy.optimize import minimize

import pmto
from benchmarks.report import DOCS
from paper_repro._protocol import panels

AT = {"load_mass": 9000.0, "rope_length": 6.0}

if __name__ == "__main__":
    crane = pmto.problems.get("crane-2")
    study = pmto.optimize(crane, budget=300, seed=0)
    figure, [axes] = panels(1, 3, (3.5, 2.9))
    pmto.plot.progress(study, ax=axes[0]).set_title("The search")
    tasks = [AT | {"resistance": resistance} for resistance in np.linspace(0.0055, 0.0145, 7)]
    exact = [
        minimize(
            lambda x, task=task: crane.evaluate(x, task)[0],
            list(study.task_model().predict(task).values()),
            method="Nelder-Mead",
        ).x
        for task in tasks
    ]
    for ax, name, best in zip(axes[1:], crane.solution, np.transpose(exact), strict=False):
        pmto.plot.solution(study, name, "resistance", at=AT, ax=ax).set_title("The task model")
        ax.plot(
            [task["resistance"] for task in tasks], best, "k+", label="Refined on the simulator"
        )
    axes[1].legend(fontsize="small")
    figure.savefig(DOCS / "crane.png", dpi=100)
