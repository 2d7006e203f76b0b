"""Let cheap, rough versions of a costly model help it, on a budget that is counted in cost.

The model is a cooling fin of six segments. A finer grid is more exact, and costs more.
"""

from functools import partial

import moocore
import numpy as np

import pmto

BUDGET, SEEDS, CELLS = 600, range(5), {"fine": 600, "medium": 60, "rough": 12}


def fin(n_cells, thickness):
    """Return the mass and the heat that is shed, by marching from the tip to the base."""
    admittance = np.zeros(len(thickness))
    for section in thickness.repeat(n_cells // thickness.shape[1], axis=1).T[::-1]:
        admittance = 1 / (1 / (admittance + 4 / n_cells) + 1 / (section * n_cells))
    return np.column_stack([thickness.mean(axis=1), admittance])


def fidelities(names):
    goal = {"direction": ["minimize", "maximize"], "vectorized": True}
    return pmto.MultiTask(
        {
            name: pmto.Task(
                partial(fin, CELLS[name]), [(0.01, 2)] * 6, cost=CELLS[name] / CELLS["fine"], **goal
            )
            for name in names
        }
    )


def fine_hypervolume(names, seed):
    method = pmto.methods.MOMFEAII(population=20)
    study = pmto.optimize(fidelities(names), method=method, budget=BUDGET, seed=seed)
    return moocore.hypervolume(study.pareto()[0].values, ref=[2, 0], maximise=[False, True])


if __name__ == "__main__":
    for names in (["fine"], ["fine", "medium"], list(CELLS)):
        volume = np.mean([fine_hypervolume(names, seed) for seed in SEEDS])
        print(f"{' + '.join(names)}: hypervolume {volume:.4f} for a cost of {BUDGET}")
