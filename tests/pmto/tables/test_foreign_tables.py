"""Tables as spreadsheets, other optimisers and people at a rig leave them."""

import csv
import io
import zipfile
from pathlib import Path

import numpy as np
import openpyxl
import pandas as pd
import pytest
import torch

import pmto
from pmto import Choice, Fixed, Integer, Real
from pmto._tables import Numbers, tell_table
from tests.support import new_study


def imported(table, **options):
    study = new_study(**options)
    study.add_table(table.encode() if isinstance(table, str) else table)
    return [(*trial.x.values(), *trial.task.values(), trial.value) for trial in study.trials]


def saved_by_excel(*rows, after=""):
    """Each row is x, t and the XML of the result's cell, from its attributes on."""
    empty, book = io.BytesIO(), io.BytesIO()
    openpyxl.Workbook().save(empty)
    head = "".join(f'<c t="inlineStr"><is><t>{name}</t></is></c>' for name in ("x", "t", "value"))
    body = "".join(f"<row><c><v>{x}</v></c><c><v>{t}</v></c><c {c}</c></row>" for x, t, c in rows)
    sheet = (
        '<worksheet xmlns="http://schemas.openxmlformats.org/spreadsheetml/2006/main">'
        f"<sheetData><row>{head}</row>{body}</sheetData>{after}</worksheet>"
    )
    with zipfile.ZipFile(empty) as source, zipfile.ZipFile(book, "w") as target:
        for name in source.namelist():
            target.writestr(name, sheet if name.endswith("sheet1.xml") else source.read(name))
    return book.getvalue()


def test_a_cells_saved_result_counts_whatever_made_it():
    book = saved_by_excel(
        (0.1, 0.5, "><f>A2*B2</f><v>1</v>"),
        (0.2, 0.5, '><f t="array" ref="C3">SUM(A3:B3)</f><v>2</v>'),
        (0.3, 0.5, '><f t="dataTable" ref="C4" r1="A1"/><v>3</v>'),
        ("", "", 't="str"><f>IF(A5="","",1)</f><v></v>'),
        ("", "", 't="e"><f>A6/B6</f><v>#DIV/0!</v>'),
    )
    assert imported(book) == [(0.1, 0.5, 1), (0.2, 0.5, 2), (0.3, 0.5, 3)]
    with pytest.raises(ValueError, match="row 2.*save the file from a spreadsheet"):
        imported(saved_by_excel((0.1, 0.5, '><f t="array" ref="C2">SUM(A2:B2)</f><v/>')))


def test_every_error_value_is_a_failed_run():
    errors = "#N/A #DIV/0! #REF! #NAME? #NULL! #SPILL! #CALC! #GETTING_DATA #WERT! #NV Err:502"
    rows = [(0.5, 0.5, f't="e"><v>{error}</v>') for error in errors.split()]
    assert imported(saved_by_excel(*rows)) == [(0.5, 0.5, None)] * len(rows)


def test_a_merged_cell_holds_for_each_of_its_rows_that_is_a_run():
    merges = '<mergeCells><mergeCell ref="B2:B4"/><mergeCell ref="C2:C4"/></mergeCells>'
    book = saved_by_excel((0.1, 0.5, "><v>7</v>"), (0.2, "", ">"), ("", "", ">"), after=merges)
    assert imported(book) == [(0.1, 0.5, 7), (0.2, 0.5, 7)]


# The layouts are those of Optuna's trials_dataframe, Ax's summarize and MLflow's search_runs.
EXPORTS = {
    "optuna": (",number,value,duration,params_duration,params_t,state", "0,0,{},0 days,{},0.5,{}")
    + ("COMPLETE", "FAIL", "PRUNED", "RUNNING"),
    "ax": ("trial_index,arm_name,cost,duration,t,trial_status", "0,0_0,{},{},0.5,{}")
    + ("COMPLETED", "FAILED", "EARLY_STOPPED", "TrialStatus.ABANDONED"),
    "mlflow": ("run_id,metrics.cost,params.duration,params.t,status", "a1,{},{},0.5,{}")
    + ("FINISHED", "FAILED", "KILLED", "SCHEDULED"),
}


@pytest.mark.parametrize("tool", EXPORTS)
def test_another_optimisers_unfinished_trial_is_neither_a_result_nor_a_failure(tool):
    header, row, *states = EXPORTS[tool]
    cells = zip((1, 2, 3, ""), (0.1, 0.2, 0.3, ""), states, strict=True)
    text = "\n".join([header, *(row.format(*each) for each in cells)])
    with pytest.warns(pmto.PmtoWarning, match=f"Left out 2 rows.*1 {states[2]}"):
        rows = imported(text, solution={"duration": (0, 1)}, objective="cost")
    assert rows == [(0.1, 0.5, 1), (0.2, 0.5, None)]


def test_optunas_several_objectives_and_xopts_error_flag():
    columns = [("values", 0), ("values", 1), ("params", "x"), ("user_attrs", "t"), ("state", "")]
    rows = [[1, 2, 0.1, 0.5, "COMPLETE"], [None, None, None, 0.5, "FAIL"]]
    frame = pd.DataFrame(rows, columns=pd.MultiIndex.from_tuples(columns))
    with pytest.warns(pmto.PmtoWarning, match="1 failed row.*empty parameter"):
        [(x, t, values)] = imported(frame, direction=["minimize"] * 2)
    assert (x, t, *values) == (0.1, 0.5, 1, 2)
    flagged = "x,t,value,xopt_error\n0.1,0.5,1,False\n0.2,0.5,2,True"
    assert imported(flagged) == [(0.1, 0.5, 1), (0.2, 0.5, None)]


def test_an_unknown_state_is_refused_unless_it_is_a_parameter():
    text = "x,t,value,state\n0.1,0.5,1,molten"
    with pytest.raises(ValueError, match="row 2, column 'state': the state 'molten' is unknown"):
        imported(text)
    assert imported(text, task={"state": Choice(["solid", "molten"])}) == [(0.1, "molten", 1)]


def test_a_row_of_units_is_checked_and_a_slip_is_not_taken_for_one():
    spaces = {"solution": {"x": Real(0, 9, unit="kohm")}, "task": {"t": Real(0, 1, unit="um")}}
    for units in ("kΩ,µm,W", "[kohm],-,", ",(um),dB"):
        assert imported(f"x,t,value\n{units}\n3,0.5,1", **spaces) == [(3, 0.5, 1)]
    for first, cause in {"MΩ,um,W": "must be kohm", "3,um,1": "not a", "abc,,1": "not a"}.items():
        with pytest.raises(ValueError, match=f"row 2.*{cause}"):
            imported(f"x,t,value\n{first}\n3,0.5,1", **spaces)


@pytest.mark.parametrize(
    ("typed", "unit", "expected"),
    [
        ("40n", "H", 40e-9),
        ("40 nH", "H", 40e-9),
        ("4,7k", "ohm", 4700),
        ("2.2µF", "nF", 2200),
        ("5m", "m", 5),
        ("5m", "mm", 5000),
        ("12 %", "%", 12),
        ("5k", "kN", "Convert it to kN"),
        ("5m", "s", "Convert it to s"),
        ("300k", "K", "Convert it to K"),
        ("40nF", "H", "Convert it to H"),
        ("40n", "", "4e-08"),
        ("5%", "", "0.05"),
    ],
)
def test_a_prefix_is_converted_or_gets_advice_that_is_right(typed, unit, expected):
    read = Numbers([typed], lambda: None, unit)
    if isinstance(expected, str):
        with pytest.raises(ValueError, match=expected):
            read(typed)
    else:
        assert read(typed) == expected


def test_a_header_alone_and_a_huge_cell_are_read():
    assert imported("x,t,value\n") == [] and tell_table(new_study()._engine, b"id,value") == (0, [])
    study, copy, limit = new_study(objective="c"), new_study(objective="c"), csv.field_size_limit()
    study.add([0.2], [0.5], {"c": 1.0, "trace": [1 / 3] * 10_000})
    study.export("t.csv")
    assert Path("t.csv").stat().st_size > limit and copy.add_table("t.csv") == 1
    assert copy.trials[0].outputs == study.trials[0].outputs and csv.field_size_limit() == limit


def test_rows_may_hold_other_libraries_scalars_and_gaps():
    values = [torch.tensor(2.0), np.float32("nan"), pd.NA, np.ma.masked, torch.tensor(np.inf)]
    rows = [{"x": np.float32(0.5), "t": np.array(0.25), "value": value} for value in values]
    rows.append({"x": 0.1, "t": 0.1, "value": np.nan, "status": "pending"})
    assert imported(rows) == [(0.5, 0.25, 2)] + [(0.5, 0.25, None)] * 4


def test_rows_outside_the_ranges_are_kept_with_a_warning():
    with pytest.warns(pmto.PmtoWarning, match="1 row outside the ranges, from row 3"):
        assert imported("x,t,value\n0.5,0.5,1\n1.5,0.5,2") == [(0.5, 0.5, 1), (1.5, 0.5, 2)]
    with pytest.raises(ValueError, match="row 2, column 'x': a log scale"):
        imported("x,t,value\n0,0.5,1", solution={"x": Real(1, 9, log=True)})


def test_another_value_at_a_known_point_names_correct_once():
    study = new_study()
    study.add_table(b"x,t,value\n0.1,0.5,1\n0.2,0.5,2")
    with pytest.warns(pmto.PmtoWarning, match=r"row 3 is at that of trial 1.*correct\(1, "):
        assert study.add_table(mended := b"x,t,value\n0.1,0.5,1\n0.2,0.5,3") == 1
    assert study.add_table(mended) == 0


def test_a_row_is_recognised_after_a_parser_has_cut_its_last_digits():
    study, exact = new_study(), np.random.default_rng(0).random((50, 3)) * 1e-3 + 1e-4
    study.add_table(pd.DataFrame(exact, columns=["x", "t", "value"]))
    assert study.add_table(pd.DataFrame(exact.round(16), columns=["x", "t", "value"])) == 0
    assert study.add_table(pd.DataFrame(exact.round(12), columns=["x", "t", "value"])) == 50


def test_constants_need_no_column_and_an_amended_study_exports_whole():
    solution = {"x": Choice(["a", "b", "c"]), "wall": Fixed(2.5), "mode": Fixed("=fast")}
    study = new_study(solution=solution, path="s.pmto")
    study.add_table(b"x,t,value\na,0.5,1\nc,0.5,2\nb,0.5,3")
    study.drop([2])
    fewer = solution | {"x": Choice(["a", "b"])}
    new_study(solution=fewer, path="s.pmto", amend=True).export("t.csv")
    expected = [("a", 2.5, "=fast", 0.5, 1), ("c", 2.5, "=fast", 0.5, 2)]
    assert imported(Path("t.csv"), solution=solution) == expected


def asked_sheet(count):
    solution = {"dose": (0, 10), "c": Real(1e-9, 1e-6, log=True), "n": Integer(1, 1000)}
    study = new_study(solution=solution | {"tool": Choice(["a", "b"])})
    return study, [{"id": t.id, **t.x, **t.task, "value": 1 + t.id} for t in study.ask(count)]


@pytest.mark.parametrize("shown", ["{:.3g}".format, "{:.15g}".format, np.float32])
def test_a_sheet_that_only_rounds_changes_no_point(shown):
    study, rows = asked_sheet(8)
    planned = [(trial.x, trial.task) for trial in study.trials]
    rounded = [{k: shown(v) if isinstance(v, float) else v for k, v in r.items()} for r in rows]
    assert tell_table(study._engine, rounded) == (8, [])
    assert [(trial.x, trial.task) for trial in study.trials] == planned


def test_an_edited_sheet_is_recorded_as_it_was_run():
    study, rows = asked_sheet(5)
    rows[0]["dose"] = round(rows[0]["dose"] + 0.02, 2)
    rows[1]["n"] += 1
    rows[2]["tool"] = "a" if rows[2]["tool"] == "b" else "b"
    rows[3]["t"] = 1.25
    _, edits = tell_table(study._engine, rows)
    assert len(edits) == 4 and f"dose = {rows[0]['dose']} (planned: " in edits[0]
    tell_table(study._engine, rows)
    done = sorted((t for t in study.trials if t.status == "ok"), key=lambda trial: trial.value)
    assert [[*t.x.values(), t.task["t"]] for t in done] == [[*r.values()][1:-1] for r in rows]
    assert study.n_evaluations == 5 and "pending" not in {t.status for t in study.trials}
