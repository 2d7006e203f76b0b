import csv
import io
import json
from pathlib import Path

import pytest

from pmto import Real
from pmto._cli.query import query
from tests.support import run


@pytest.fixture(scope="module")
def model(tmp_path_factory):
    path = tmp_path_factory.mktemp("query") / "model.npz"
    run(
        lambda x, task: {"loss": (x["x"] - task["current"] / 30) ** 2, "peak": x["x"]},
        task={"current": Real(5, 30, unit="A")},
        objective="loss",
        constraints={"peak": (None, 2)},
        method="nsga-ii",
        tasks=[[5], [15], [30]],
    ).task_model().save(path)
    return str(path)


def test_the_task_is_printed_as_it_was_understood(model, capsys):
    query(model, ["current=5,10"])
    out, err = capsys.readouterr()
    assert out.startswith("For current = 5.1 A:\nx = ") and "expected loss" in out
    assert "--tasks" in err
    query(model, ["current=7500m"])
    assert capsys.readouterr().out.startswith("For current = 7.5 A:")


@pytest.mark.filterwarnings("ignore:.*outside the trained range")
def test_a_task_beyond_the_range_gets_no_other_tasks_figures(model, capsys):
    query(model, ["current=60"])
    out = capsys.readouterr().out
    assert "nearest task within it, current = 30 A" in out and "expected" not in out
    query(model, ["current=60"], as_json=True)
    answer = json.loads(capsys.readouterr().out)
    assert answer["outside"] and {answer[k] for k in ("value", "low", "no_solution")} == {None}


@pytest.mark.filterwarnings("ignore:.*outside the trained range")
def test_a_table_of_tasks_keeps_its_labels_and_names_the_result(model, capsys):
    Path("t.csv").write_text("case,current,low\n,A,\n=idle,6,yes\nstall,60,no\n")
    query(model, tasks="t.csv")
    idle, stall = csv.DictReader(io.StringIO(capsys.readouterr().out))
    assert (idle["case"], idle["input.low"], stall["case"]) == ("'=idle", "yes", "stall")
    assert float(idle["loss"]) == float(idle["value"]) and stall["loss"] == stall["high"] == ""
    Path("t.csv").write_text("case,current\n")
    with pytest.raises(ValueError, match="no tasks below it"):
        query(model, tasks="t.csv")
