"""DCM files, against an independent reader, and as people and their tools edit them."""

from pathlib import Path

import numpy as np
import pytest
from dcmReader.dcm_reader import DcmReader

from pmto import Integer, Real
from pmto._deploy import read_dcm
from pmto.problems._spaces import Space
from tests.pmto.deploy.support import LOAD, MODE, MODES, mixed_table, quietly, reaching, tasks_for

TASK = Space.declare({"speed": Real(1000, 5000, unit="rpm"), "load": (0, 1)}, "task")
SOLUTION = Space.declare({"timing": Real(0, 40, unit="°"), "boost": (1, 2)}, "solution")
EDITED = """! From another tool
KONSERVIERUNG_FORMAT 2.0
FUNKTIONEN
   FKT Engine "1" ""
END
FESTWERT unrelated
   TEXT "on"
END
GRUPPENKENNFELD TIMING 2 2
   EINHEIT_X "rpm"
   EINHEIT_W "°"
*SSTX speeds
\tST/X\t1000.0000
\tST/X\t5.0E+03
   ST/Y 0
   WERT 10 30
   ST/Y 1
   WERT 0
   WERT 20
END
KENNFELD KF_LD 3 2
   LANGNAME "Boost"
   ST/X 1000 2000 5000
   ST/Y 0
   WERT 1 1.5 1.5
   ST/Y 1
   WERT 1 2 2
END
"""


def independently(name):
    (reader := DcmReader()).read(name)
    return reader


def test_another_reader_finds_the_tables_numbers(caplog):
    (table := mixed_table()).export("map.dcm")
    reader = independently("map.dcm")
    assert not [record for record in caplog.records if "dcm" in record.name]
    maps = {each.name: each for each in reader.get_characteristic_maps()}
    counts, gauges = (each.values for each in reader.get_distributions())
    assert (counts, gauges) == ([1, 4, 7], [1, 3]) and maps["gain_mu_0_0"].unit_values == "*/ V"
    for i, k, mode in np.ndindex(3, 2, 3):
        for load in (1, 2, 10):
            task = {LOAD: load, MODE: MODES[mode], "count": counts[i], "gauge": gauges[k]}
            x = quietly(table.predict, task)
            for label, name in (("gain_mu", "gain µ"), ("turns", "turns"), ("size", "size")):
                assert maps[f"{label}_{i}_{k}"].values[mode][load] == x[name]
            assert ["steel", "-brass"][maps[f"metal_{i}_{k}"].values[mode][load]] == x["metal"]


def test_a_file_is_read_back_whole():
    (table := mixed_table()).export("map.dcm")
    read, codes = read_dcm(Path("map.dcm"), table.task, table.solution), tasks_for(table)
    assert (read(codes).x == table._table(codes).x).all()


def test_a_curve_has_its_flags_and_its_fallback_and_survives_another_writer():
    (table := quietly(reaching().table, {"t": [0, 0.3, 0.6, 1]})).export(
        "map.dcm", fallback={"x": 0.5}
    )
    reader = independently("map.dcm")
    x, flags = reader.get_characteristic_lines()
    assert (flags.name, list(flags.values.values())) == ("no_solution", [0, 0, 0, 1])
    assert [(each.name, each.value) for each in reader.get_parameters()] == [("x_fallback", 0.5)]
    x.values[0.3] = 0.75
    reader.write("edited.dcm")
    assert read_dcm(Path("edited.dcm"), table.task, table.solution).nodes[1] == 0.75


@pytest.mark.parametrize("encoding", ["utf-8", "cp1252", "utf-16"])
def test_maps_of_another_tool_may_have_their_own_breakpoints(encoding):
    Path("map.dcm").write_text(EDITED, encoding, newline="\r\n")
    x = read_dcm(Path("map.dcm"), TASK, SOLUTION)(np.array([[1500, 0.5], [4000, 0]])).x
    assert x.ravel() == pytest.approx([7.5, 1.375, 25, 1.5])


@pytest.mark.parametrize(
    ("right", "wrong", "cause"),
    [
        ("WERT 10 30", "WERT 10 50", "line 16, 'timing': 50 is outside"),
        ("WERT 10 30", "WERT 10,5 30", "decimal point"),
        ("WERT 10 30", "WERT 10", "2 x 2 breakpoints and 3 values"),
        ("1000 2000 5000", "1000 1000 5000", "the axes of boost"),
        ('"rpm"', '"rad/s"', "must be in rpm"),
        ("TIMING", "TIMNG", "no entry 'timing'. Did you mean 'TIMNG'"),
        ("KF_LD", "TIMING", "twice"),
        ("KENNFELD KF_LD 3 2", "KENNLINIE KF_LD 3", "must be a KENNFELD"),
        ("WERT 20\nEND", "WERT 20", "TIMING has no END"),
        (EDITED, "speed,load", "no DCM entry"),
    ],
)
def test_a_slip_is_named(right, wrong, cause):
    Path("map.dcm").write_text(EDITED.replace(right, wrong), "utf-8")
    with pytest.raises(ValueError, match=cause):
        read_dcm(Path("map.dcm"), TASK, SOLUTION)


def test_a_map_that_is_not_interpolated_gets_no_further_breakpoints():
    Path("map.dcm").write_text(EDITED, "utf-8")
    solution = Space.declare({"timing": Integer(0, 40), "boost": (1, 2)}, "solution")
    with pytest.raises(ValueError, match="takes the nearest node"):
        read_dcm(Path("map.dcm"), TASK, solution)
