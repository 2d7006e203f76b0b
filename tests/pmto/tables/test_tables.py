import csv
from pathlib import Path

import numpy as np
import openpyxl
import pandas as pd
import pytest

from pmto import Choice, Integer, Real
from tests.support import TASKS, answers, new_study

SOLUTION = {"gain": Real(0, 5000, unit="V"), "n turns": Integer(1, 9), "on": Choice([False, True])}
TASK = {"métal": Choice(["acier", "Ré"])}
CLEAN = "gain,n turns,on,métal,value\n1234.5,3,True,Ré,-0.25\n0.5,4,False,acier,0.001\n"
EXPECTED = [(1234.5, 3, True, "Ré", -0.25), (0.5, 4, False, "acier", 0.001)]
EUROPEAN = CLEAN.replace(",", ";").replace(".", ",")


def mixed_study(**options):
    return new_study(solution=SOLUTION, task=TASK, **options)


def rows(study):
    return [(*trial.x.values(), *trial.task.values(), trial.value) for trial in study.trials]


def written(content, name="t.csv"):
    Path(name).write_bytes(content if isinstance(content, bytes) else content.encode())
    return name


VARIANTS = {
    **{
        name: CLEAN.encode(name)
        for name in (
            "utf-8",
            "utf-8-sig",
            "utf-16",
            "utf-16-be",
            "utf-32",
            "cp1252",
            "mac_roman",
            "cp850",
        )
    },
    "windows lines": CLEAN.replace("\n", "\r\n"),
    "old mac lines": CLEAN.replace("\n", "\r"),
    "tabs": CLEAN.replace(",", "\t"),
    "decimal commas": EUROPEAN,
    "sep line": "sep=;\n" + EUROPEAN,
    "thousands": EUROPEAN.replace("1234,5", "1.234,5"),
    "quoted thousands": CLEAN.replace("1234.5", '"1,234.5"'),
    "case": CLEAN.upper(),
    "spaces": CLEAN.replace(",", " ,\u00a0").replace("n turns", "N_Turns"),
    "title and gaps": "Runs of May, by gain\n\n" + CLEAN.replace("\n", "\n,,,,\n\n"),
    "units": CLEAN.replace("gain", "Gain (V)"),
    "joined files": CLEAN.replace("\n0.5", "\ngain,n turns,on,métal,value\n# more\n0.5"),
    "reordered": "value,note,on,métal,n turns,gain\n"
    "−0.25,x,yes,Ré,3.0,1.2345D+03\n1E-3,,0,acier,4,.5",
    "aligned": 'gain  "n turns" on métal value\n1234.5   3 T Ré -0.25\n  0.5 4 F acier 0.001\n',
}


@pytest.mark.parametrize("variant", VARIANTS)
def test_a_file_reads_alike_however_it_was_saved(variant):
    study = mixed_study()
    assert study.add_table(written(VARIANTS[variant])) == 2
    assert rows(study) == EXPECTED


def workbook(*sheets):
    book = openpyxl.Workbook()
    for table in sheets:
        sheet = book.create_sheet()
        for row in (["A title"], [], [*SOLUTION, *TASK, "value"], *table):
            sheet.append(row)
    book.save("t.xlsx")
    return "t.xlsx"


def test_workbooks_and_data_frames_read_alike():
    for table in (workbook(EXPECTED), pd.read_csv(written(CLEAN))):
        study = mixed_study()
        study.add_table(table)
        assert rows(study) == EXPECTED


def test_two_fitting_sheets_need_a_choice_and_a_formula_needs_its_result():
    with pytest.raises(ValueError, match="sheets"):
        mixed_study().add_table(workbook(EXPECTED, EXPECTED[:1]))
    assert mixed_study().add_table("t.xlsx", sheet="Sheet2") == 1
    with pytest.raises(ValueError, match="row 4, column 'value'"):
        mixed_study().add_table(workbook([[1, 2, True, "acier", "=A4*2"]]))


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        (CLEAN + "1,2.5,True,acier,1", "row 4, column 'n turns': 2.5 is not a whole"),
        (CLEAN + "\n99x,2,True,acier,1", "row 5, column 'gain': '99x' is not a number"),
        (CLEAN + ",2,True,acier,1", "row 4, column 'gain': the cell is empty"),
        (CLEAN + "1,2,maybe,acier,1", "row 4, column 'on'"),
        (CLEAN + "1,2,True,acier,5%", "row 4, column 'value'"),
        (CLEAN + "1,5,2,True,acier,1", "row 4: it has 6 cells.*decimal commas"),
        (CLEAN + "1,2,True,acier", "row 4: it has 4 cells"),
        (CLEAN.replace("value", "value,note").replace("25\n", '25,"open\n'), "row 2: a quote"),
        (CLEAN.replace("gain", "gian"), "no column 'gain'. Is it 'gian'"),
        (CLEAN.replace("gain", "gain [mV]"), "must be in V"),
        (CLEAN.replace("value", "cost"), "--value"),
        (CLEAN.replace("value", "value,value"), "more than one column"),
        ("gain;n turns;on;métal;value\n1,234;2;1;acier;7", "row 2, column 'gain'.*ambiguous"),
        ("", "empty"),
        (b"\xd0\xcf\x11\xe0", "old or encrypted"),
        (b"PK\x03\x04", "not a readable"),
    ],
    ids=lambda value: str(value)[-25:],
)
def test_a_refused_file_names_the_cause_and_changes_nothing(text, cause):
    study = mixed_study(path="s.pmto")
    before = Path("s.pmto").read_bytes()
    with pytest.raises(ValueError, match=cause):
        study.add_table(written(text))
    assert not study.trials and Path("s.pmto").read_bytes() == before


def test_importing_twice_adds_nothing_but_replicates_and_new_rows_stay():
    study, replicate = mixed_study(), CLEAN.splitlines()[1] + "\n"
    assert study.add_table(written(CLEAN + replicate)) == 3
    assert study.add_table(written(EUROPEAN)) == 0
    assert study.add_table(written(CLEAN + replicate + "1,1,1,acier,\n1,1,1,acier,#N/A")) == 2
    assert study.add_table("t.csv") == 0
    assert [trial.status for trial in study.trials] == ["ok"] * 3 + ["failed"] * 2


def test_an_export_with_its_values_filled_in_answers_the_pending_trials():
    study = new_study()
    study.ask(3)
    study.export("t.csv")
    assert study.add_table("t.csv") == 0
    assert study.add_table(pd.read_csv("t.csv").assign(value=[1, 2, 3])) == 3
    assert [trial.value for trial in study.trials] == [1, 2, 3]


@pytest.mark.parametrize("name", ["t.csv", "t.tsv"])
def test_export_then_import_loses_nothing_and_holds_no_formula(name):
    options = [
        "=cmd()",
        "'=a",
        "-b",
        "@c",
        "x;=d",
        'a,"b"\nc',
        " pad ",
        "",
        "None",
        None,
        1,
        "1",
        2.5,
        "é",
    ]
    spaces = {
        "solution": {"=a": Choice(options), "value": Real(-1e-9, 1e9), "t": (0, 1)},
        "task": {"t": (0, 1), "T": (0, 1)},
    }
    study, copy = (new_study(objective="cost", **spaces) for _ in range(2))
    rng = np.random.default_rng(0)
    for index, option in enumerate(options):
        result = {"cost": rng.normal(), "=note": "+1"} if index % 3 else RuntimeError("=1+1\n'x'")
        study.add([option, *rng.random(2)], rng.random(2), result)
    study.export(name)
    copy.add_table(name)
    assert [vars(trial) for trial in copy.trials] == [vars(trial) for trial in study.trials]
    with open(name, encoding="utf-8-sig", newline="") as file:
        cells = [
            cell
            for row in csv.reader(file, delimiter="\t" if name == "t.tsv" else ",")
            for cell in row
        ]
    assert all(float(cell) < 0 for cell in cells if cell.startswith(("=", "+", "-", "@")))


def test_a_model_can_be_built_from_a_sorted_table_alone():
    x, t = (grid.ravel() for grid in np.meshgrid(np.linspace(0, 1, 10), np.linspace(0, 1, 10)))
    study = new_study()
    study.add_table(pd.DataFrame({"t": t, "x": x, "loss": (x - t) ** 2}), value="loss")
    np.testing.assert_allclose(answers(study), TASKS, atol=0.01)
