"""The layouts that simulators write, read by import and as the file of one run."""

import json
import sys
from pathlib import Path

import numpy as np
import pytest

import pmto
from pmto._cli.app import app
from pmto._workers import Readout
from tests.support import SPACES, new_study

ROWS = [(0.5, 0.2, 0.09), (0.6, 0.8, 0.04), (0.25, 0.3, 0.01)]


def lines(form, rows=ROWS):
    return "".join(form.format(*row, n=n) + "\n" for n, row in enumerate(rows, 1))


def imported(text, value=None, **options):
    Path("made").write_text(text)
    study = new_study(**options)
    study.add_table("made", value=value)
    return [(trial.x["x"], trial.task["t"], trial.value) for trial in study.trials]


def as_result(text, name="out.dat", **options):
    Path(name).write_text(text)
    return Readout(new_study(**options)._definition).read(Path(name))


def command(line):
    app(line.split(), standalone_mode=False)


LAYOUTS = {
    "savetxt": "# x t drag\n" + lines("{:e} {:e} {:e}"),
    "savetxt with a spare column": "# x t drag seconds\n" + lines("{} {} {} 7.5"),
    "savetxt with commas": "# x,t,drag\n" + lines("{},{},{}"),
    "a mark against the name": "#x t drag seconds\n" + lines("{} {} {} 7.5"),
    "a mark before a tab": "#\tx\tt\tdrag\tseconds\n" + lines("{}\t{}\t{}\t7.5"),
    "a column that counts": "# x t drag\n" + lines("{n} {} {} {}"),
    "a column of labels": "#,x,t,drag\n" + lines("run {n},{},{},{}"),
    "per cent": "% Model: duct\n% x t drag seconds\n" + lines("{} {} {} 7.5") + "% end\n",
    "OpenFOAM": "# Forces\n# drag : (1 0 0)\n#\n# Time  \tx  \tt  \tdrag  \tdrag(f)\n"
    + lines("{n}   \t{}\t{}\t{}\t1"),
    "a comment as wide as the rows": "# drag t x\n# x t drag\n" + lines("{} {} {}"),
    "XFOIL": " \n  Polar of the drag\n\n 1 1 fixed\n Re = 0.450 e 6\n\n  x   t   drag  CM\n"
    " --- --- ------ ----\n" + lines(" {:.3f} {:.4f} {:.5f} -0.05"),
    "units after spaces": "x (m) t [s] Drag (N) lift (N)\n" + lines("{} {} {} 7.5"),
    "names with spaces": "run time   x    t    drag   lift force\n" + lines("1 {} {} {} 7.5"),
    "a row of units": "x t drag\nm s N\n" + lines("{} {} {}"),
    "a remark in one row": "x t drag note\n" + lines("{} {} {}").replace("\n", " odd\n", 1),
    "a column twice": "x t x drag\n" + lines("{0} {1} {0} {2}"),
    "Markdown": "| x | t | drag |\n|---|:--|--:|\n" + lines("| {} | {} | {} |"),
    "joined files": "# x t drag\n" + lines("{} {} {}").replace("\n", "\n# x t drag\n", 1),
    "JSON rows": json.dumps([dict(zip(("x", "t", "drag"), row, strict=True)) for row in ROWS]),
}


@pytest.mark.parametrize("layout", LAYOUTS)
def test_a_layout_gives_each_name_its_own_numbers(layout):
    text = LAYOUTS[layout]
    assert imported(text, objective="drag") == ROWS
    for name in ("out.dat", "out.csv"):
        assert as_result(text, name, objective="drag")["drag"] == 0.01
    whole = as_result(text, formulas={"cost": "mean(drag[-2:])"}, objective="cost")
    assert whole["drag"] == [0.09, 0.04, 0.01]


def test_shuffled_columns_are_found_by_name_under_any_mark_and_separator():
    rng = np.random.default_rng(0)
    for _ in range(60):
        names = list(rng.permutation(["x", "t", "value", "a", "b"][: rng.integers(3, 6)]))
        table, separator = rng.random((3, len(names))), rng.choice([" ", "   ", "\t", ",", ";"])
        header = "a title\n" * rng.integers(2) + separator.join(names)
        mark = rng.choice(["", "#", "# "])
        np.savetxt("saved", table, delimiter=separator, header=header, comments=mark)
        wanted, text = (
            table[:, list(map(names.index, ("x", "t", "value")))],
            Path("saved").read_text(),
        )
        assert np.array_equal(imported(text), wanted)
        assert as_result(text)["value"] == wanted[-1, 2]


@pytest.mark.parametrize(
    ("text", "both"),
    [
        ("# x t drag\n" + lines("{} {} {} 7.5"), "first 'x' is 0.2.*that is 0.5"),
        ("#\tx\tt\tdrag\tn\n" + lines("{}\t{}\t{}\t7\t"), "first 'x' is 0.2.*that is 0.5"),
        ("x t drag lift\n0.1 0.2 0.3 0.4\n0.5 0.6 0.7\n", "'0.7' may be 'drag' or 'lift'"),
        ("x,t,Drag (N),DRAG (kN)\n" + lines("{},{},{},1"), r"'Drag \(N\)'.* and 'DRAG \(kN\)'"),
        ("x,t,metrics.drag,user_attrs_drag\n" + lines("{},{},{},1"), "'metrics.drag'.*'user_attrs"),
    ],
)
def test_a_file_that_can_be_read_in_two_ways_is_refused_with_both(text, both):
    for read in (imported, as_result):
        with pytest.raises(ValueError, match=both):
            read(text, objective="drag")


@pytest.mark.parametrize("header", ["Drag (N),Lift (N)", "DRAG,LIFT", "metrics.drag,metrics.lift"])
def test_every_heading_matches_in_a_result_file_as_it_does_on_import(header):
    text, limit = f"x,t,{header}\n0.5,0.5,1.25,7.5\n", {"constraints": {"lift": (5, None)}}
    assert imported(text, objective="drag", **limit) == [(0.5, 0.5, 1.25)]
    for goal in (
        {"objective": "drag", **limit},
        {"objective": ["drag", "lift"], "direction": ["minimize", "maximize"]},
    ):
        assert as_result(text, "forces.csv", **goal) == {
            "x": 0.5,
            "t": 0.5,
            "drag": 1.25,
            "lift": 7.5,
        }


@pytest.mark.parametrize("named", ["user_attrs_drag", "Drag (N)"])
def test_the_objectives_own_column_beats_one_called_value(named):
    text = f",value,params_x,params_t,{named},state\n" + lines("{n},100,{},{},{},COMPLETE")
    assert imported(text, objective="drag") == ROWS
    assert {row[2] for row in imported(text, objective="mass")} == {100}
    assert {row[2] for row in imported(text, "value", objective="drag")} == {100}


def test_the_parent_of_a_sweep_is_left_out_but_not_a_child_that_lacks_a_parameter():
    text = "run_id,status,params.x,params.t,metrics.drag,tags.mlflow.parentRunId\n"
    text += lines("c{n},FINISHED,{},{},{},p")
    for parent in ("p,FINISHED,,,,", "p,FINISHED,,,0.01,", "p,FINISHED,,0.3,0.01,"):
        with pytest.warns(pmto.PmtoWarning, match="1 parent run"):
            assert imported(text + parent, objective="drag") == ROWS
    with pytest.raises(ValueError, match="row 5, column 'params.t': the cell is empty"):
        imported(text + "c4,FINISHED,0.4,,0.02,p", objective="drag")


def test_a_bad_cell_of_a_result_is_named_only_where_it_is_needed():
    text = "step drag\n1 *****\n2 0.5\n"
    assert as_result(text, objective="drag") == {"step": 2, "drag": 0.5}
    with pytest.raises(ValueError, match="out.dat, row 2, column 'drag'"):
        as_result(text, formulas={"cost": "max(drag)"}, objective="cost")


def test_with_a_declared_axis_a_limit_holds_for_the_whole_column():
    text, goal = "s,loss,u\n0,3,9\n1,2,1\n", {"objective": "loss", "constraints": {"u": (None, 5)}}
    assert as_result(text, **goal)["u"] == 1
    assert as_result(text, **goal, axis="s") == {"s": [0, 1], "loss": 2, "u": [9, 1]}


HEAD = 'objective = "cost"\nsolution.x = [0, 1]\ntask.t = [0, 1]\n'


def test_a_run_reads_files_whose_rows_repeat_at_events():
    Path("plant.py").write_text(
        "import sys\n"
        "events = range(1, 2 + int(6 * float(sys.argv[1])))\n"
        "rows = [(0, 0), *((k, k + j) for k in events for j in (-1, 0)), (8, len(events))]\n"
        "open('r.csv', 'w').write('\"time\",\"y\"\\n' + ''.join('%s,%s\\n' % r for r in rows))\n"
    )
    program = json.dumps([sys.executable, "-S", "plant.py", "{x}", "{t}"])
    Path("study.toml").write_text(
        f'{HEAD}budget = 4\nformulas.cost = "max(y) + trapezoid(y, time)"\n'
        f'[simulator]\ncommand = {program}\nresult_file = "r.csv"\n'
    )
    command("run study.toml")
    trials = pmto.Study.open("study.pmto").trials
    counts = [1 + int(6 * trial.x["x"]) for trial in trials]
    assert [t.value for t in trials] == [n + sum(8 - k for k in range(1, n + 1)) for n in counts]
    assert [len(t.outputs["time"]) for t in trials] == [2 + 2 * n for n in counts]


def test_tell_and_correct_read_a_result_file_as_a_run_would(capsys):
    Path("study.toml").write_text(f'{HEAD}formulas.cost = "trapezoid(y, time)"\n')
    command("ask study.toml -n 3")
    Path("a.dat").write_text("# Time Y\n0 1\n2 3\n")
    Path("cut.csv").write_text("time,y\n0,1\n1,1\n3,\n")
    Path("other.csv").write_text("time,z\n0,1\n1,1\n")
    command("tell study.toml 0 --result-file a.dat")
    command("tell study.pmto 1 --result-file cut.csv")
    assert "'y' has 2 values, but its axis 'time' has 3" in capsys.readouterr().err
    for line, cause in (
        ("2 --result-file other.csv", "needs 'y'"),
        ("2 --result-file gone.csv", "no file"),
        ("7 --result-file a.dat", "no trial 7"),
        ("2 1.5 --result-file a.dat", "give ID VALUE"),
    ):
        with pytest.raises((ValueError, FileNotFoundError), match=cause):
            command(f"tell study.pmto {line}")
    assert [t.status for t in pmto.Study.open("study.pmto").trials] == ["ok", "failed", "pending"]
    command("correct study.pmto 1 --result-file a.dat")
    assert [t.value for t in pmto.Study.open("study.pmto").trials] == [4, 4, None]


def test_tell_uses_the_patterns_of_the_study_and_keeps_further_outputs():
    new_study(path="plain.pmto").ask(1)
    Path("out.csv").write_text("value,seconds\n1.5,20\n")
    command("tell plain.pmto 0 --result-file out.csv --noise 0.1")
    [trial] = pmto.Study.open("plain.pmto").trials
    assert (trial.value, trial.noise, trial.outputs["seconds"]) == (1.5, 0.1, 20)
    Path("study.toml").write_text(f"{HEAD}simulator.pattern = 'cost is (\\S+)'\n")
    Path("log").write_text("cost is 9\ncost is 2.5\ndone\n")
    command("ask study.toml")
    command("tell study.pmto 0 --result-file log")
    assert pmto.Study(**SPACES, objective="cost", path="study.pmto").trials[0].value == 2.5
