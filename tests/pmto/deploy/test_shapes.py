"""Tables with a shape, and where their breakpoints go."""

import json
from functools import cache
from pathlib import Path

import numpy as np
import pytest
from scipy.optimize import lsq_linear

import pmto
from pmto import Choice, Integer, Real
from pmto._deploy import Grid, Table
from pmto._distil import Shape
from pmto._distil.shaping import StepLimits
from pmto._distil.variables import Variables
from pmto.problems._spaces import Space
from tests.pmto.deploy.support import (
    LOAD,
    MIXED_GRID,
    MODE,
    mixed,
    mixture,
    quietly,
    reaching,
    surveyed,
)

EVEN, DENSE = np.linspace(0, 1, 13), np.linspace(0, 1, 1001)


def wave(t):
    return 0.2 + 0.5 * t + 0.15 * np.sin(9 * t)


def following(best):
    """The second variable is to equal the first, so a filter on the first alone would do harm."""
    return surveyed(
        lambda x, task: {"miss": x["a"] - best(task["t"])},
        solution={"a": (0, 1), "b": (0, 1)},
        task={"t": (0, 1)},
        formulas={"cost": "miss ** 2 + (b - a) ** 2"},
        objective="cost",
    )


@cache
def waving():
    return following(wave)


def true_cost(table, best=wave):
    x = table.predict({"t": DENSE})
    return np.mean((x["a"] - best(DENSE)) ** 2 + (x["b"] - x["a"]) ** 2)


def test_a_monotone_table_is_the_best_of_its_shape_and_says_what_that_costs():
    table = waving().table({"t": EVEN}, monotone={"a": {"t": "increasing"}})
    x = table.predict({"t": DENSE})
    assert (np.diff(x["a"]) >= 0).all()
    # By least squares: a start, and a rise of at least 0 in each cell.
    ramps = np.clip((DENSE[:, None] - EVEN[:-1]) / np.diff(EVEN), 0, 1)
    ramps = np.column_stack([np.ones(len(DENSE)), ramps])
    best = ramps @ lsq_linear(ramps, wave(DENSE), (0, np.inf)).x
    assert x["a"] == pytest.approx(best, abs=0.01) and x["b"] == pytest.approx(best, abs=0.01)
    extra = true_cost(table) - true_cost(waving().table({"t": EVEN}))
    assert table.check.shape_cost == pytest.approx(extra, rel=0.15)
    table.export("map.c")
    assert "Shape: a never falls with t" in Path("map.h").read_text()


def test_smoothing_spends_its_share_and_no_more():
    plain, smooth = (waving().table({"t": EVEN}, smooth=share) for share in (0, 0.1))
    rough, bends = (np.diff(each.predict({"t": EVEN})["a"], 2) for each in (plain, smooth))
    assert np.linalg.norm(bends) < 0.7 * np.linalg.norm(rough)
    assert 0.05 < (true_cost(smooth) - true_cost(plain)) / plain.check.gain < 0.1
    assert smooth.check.roughness == pytest.approx(np.sqrt(np.mean(bends**2)), rel=0.3)


def test_a_count_of_breakpoints_goes_where_the_answers_bend():
    def knee(t):
        return 0.1 + 0.8 * np.exp(-8 * t)

    model = following(knee)
    placed, even = model.table({"t": 4}), quietly(model.table, {"t": np.linspace(0, 1, 4)})
    assert placed.breakpoints["t"][[0, -1]].tolist() == [0, 1] and placed.breakpoints["t"][2] < 0.5
    assert true_cost(placed, knee) < true_cost(even, knee) / 3


def test_a_shape_that_forbids_an_equality_is_flagged():
    """The known constraints want a + b + c to rise, which flat variables cannot."""
    flat = {name: {"t": 0} for name in "abc"}
    with pytest.warns(pmto.PmtoWarning, match="No table of this shape.*t = 0"):
        table = mixture().table({"t": EVEN[::3]}, max_slope=flat)
    assert table.check.n_broken == 0 and table.check.no_solution > 0.9


def test_a_slope_too_low_for_a_band_is_flagged_only_where_it_leaves_the_band():
    model = surveyed(
        lambda x, task: {"cost": x["x"], "gap": x["x"] - task["t"]},
        20,
        solution={"x": (-0.5, 1.5)},
        task={"t": (0, 1)},
        objective="cost",
        constraints={"gap": (-0.2, 0.2)},
    )
    with pytest.warns(pmto.PmtoWarning, match="No table of this shape"):
        table = model.table({"t": EVEN}, max_slope={"x": {"t": 0.5}})
    x, _, flagged = table._table(DENSE[:, None])
    assert (np.abs(x[:, 0] - DENSE)[~flagged] <= 0.2).all() and not flagged[350:650].any()
    assert {0, 1} & {task["t"] for task in table.check.shape_conflicts}


def test_a_shape_keeps_the_limits_between_the_breakpoints():
    tasks = {"t": 0.6 * DENSE}
    table = quietly(reaching().table, {"t": [0, 0.2, 0.4, 0.6]}, max_slope={"x": {"t": 0.5}})
    assert table.predict(tasks)["x"] == pytest.approx(0.6 + 0.5 * tasks["t"], abs=0.01)
    assert (table.predict(tasks)["x"] >= 1.5 * tasks["t"]).all() and not table.check.shape_conflicts


def test_a_shape_holds_with_an_equality():
    table = quietly(mixture().table, {"t": EVEN[::3]}, monotone={"a": {"t": "decreasing"}})
    x = table._table(DENSE[:, None]).x
    assert (np.diff(x[:, 0]) <= 0).all() and x.sum(axis=1) == pytest.approx(1 + DENSE / 10, 1e-12)


def test_integers_and_ordered_choices_take_a_shape():
    table = quietly(
        mixed().table,
        MIXED_GRID,
        monotone={"size": {"gauge": "decreasing"}},
        max_slope={"turns": {"count": 1}},
    )
    at = {LOAD: 2, MODE: "A*"}
    few, many = (quietly(table.predict, at | {"count": n, "gauge": 1}) for n in (1, 7))
    wide = quietly(table.predict, at | {"count": 1, "gauge": 3})
    assert abs(many["turns"] - few["turns"]) <= 6 and wide["size"] <= few["size"]


def test_any_nodes_can_be_set_to_any_shape_exactly():
    rng = np.random.default_rng(0)
    kinds = [
        Real(-3, 7),
        Real(1e-9, 1e-6, log=True),
        Real(0, 1, step=0.1),
        Integer(1, 9),
        Choice([4, 1, 2.5]),
    ]
    solution = Space.declare(dict(zip("abcde", kinds, strict=True)), "solution")
    task = Space.declare({"s": Real(0.1, 30, log=True), "t": Choice([3, 1, 7])}, "task")
    table = Table.blank(Grid.declare(task, {"s": 5}), solution, np.array([[0.0, 0], [1, 1]]))
    sizes = dict(zip(solution, np.ptp(solution.code_bounds, axis=0), strict=True))
    for _ in range(30):
        slopes = {n: {a: sizes[n] * rng.choice([0, 0.03, 0.5]) for a in task} for n in solution}
        signs = {n: {a: rng.choice(["increasing", "decreasing"]) for a in task} for n in solution}
        shape = Shape.declare(solution, task, signs, slopes, 0)
        given = solution.from_unit(rng.random(table.nodes.shape))
        nodes = StepLimits(shape, table, task, Variables(solution)).met(given, rng.random())
        assert not solution.beyond(nodes).any()
        for real in (np.float64, np.float32):
            columns = solution.columns(nodes) | task.columns(table.tasks)
            grid = {n: c.astype(real).astype(float).reshape(5, 3) for n, c in columns.items()}
            for name in solution:
                for axis, along in enumerate(task):
                    rises, runs = (np.diff(grid[each], axis=axis) for each in (name, along))
                    rises *= 1 if signs[name][along] == "increasing" else -1
                    assert ((rises >= 0) & (rises <= slopes[name][along] * runs)).all()


@pytest.mark.parametrize(
    ("options", "cause"),
    [
        ({"monotone": {"turn": {"count": "increasing"}}}, "Did you mean 'turns'"),
        ({"monotone": {"turns": {"pitch": "increasing"}}}, "not a task parameter"),
        ({"monotone": {"turns": {"count": "up"}}}, "Known: increasing, decreasing"),
        ({"monotone": {"metal": {"count": "increasing"}}}, "'metal' have no order"),
        ({"max_slope": {"turns": {MODE: 1}}}, "have no order"),
        ({"max_slope": {"turns": {"count": -1}}}, "zero or a positive"),
        ({"max_slope": {"turns": 1}}, "for each some task parameters"),
        ({"smooth": 2}, "0.02 for 2 %"),
        ({"smooth": True}, "zero or a positive"),
    ],
)
def test_a_bad_shape_is_refused(options, cause):
    with pytest.raises(ValueError, match=cause):
        mixed().table(MIXED_GRID, **options)


def test_the_command_line_takes_shapes_precision_and_a_fallback(command):
    waving().save("model.npz")
    shape = "--monotone a:t=increasing,B:t=Increasing --max-slope a:t=0.5 --smooth 2%"
    flags = f"--grid t=0,0.5,1 {shape} --precision float32 --fallback a=0.5,b=0.25 --json"
    check = json.loads(command("export", "model.npz", "map.c", *flags.split()).out)
    assert check["shape"].count(";") == 3 and "up to 2 %" in check["shape"]
    assert "float fallback[2] = {\n    0.5f, 0.25f" in Path("map.c").read_text()
    for arguments, cause in [
        ("map.c --smooth 0.02", "needs --grid"),
        ("map.csv --grid t=3 --monotone a=increasing", "as in a:t=increasing"),
        ("map.csv --grid t=3 --max-slope a:t=0,5", "decimal point"),
        ("map.csv --grid t=3 --max-slope a:t=1,a:t=2", "twice"),
        ("map.c --fallback a=0.5", "'b'"),
        ("map.c --fallback a=0.5,b=3", "--fallback, 'b'"),
        ("other.npz --precision float32", "go with a .c"),
    ]:
        assert cause in command("export", "model.npz", *arguments.split(), status=2).err
