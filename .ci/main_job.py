"""Run from a folder that holds a user's own problems.py, against an installed pmto."""

from pathlib import Path

import pmto
import problems

package = Path(pmto.__file__).parent
assert package.parent.name == "site-packages", package
assert (package / "py.typed").exists()

spaces = {"solution": {"gain": (0, 1)}, "task": {"load": (0, 1)}}
study = pmto.optimize(problems.cost, **spaces, budget=40, seed=0, workers=2, path="run.pmto")
study.task_model().save("model.npz")
answer = pmto.TaskModel.load("model.npz").predict({"load": 0.5})
assert abs(answer["gain"] - 0.25) < 0.02, answer
print(answer)
