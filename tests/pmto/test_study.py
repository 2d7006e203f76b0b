import os
import sqlite3
import threading
from concurrent.futures import ThreadPoolExecutor
from contextlib import closing
from pathlib import Path

import numpy as np
import pytest

import pmto
from tests.support import SPACES, Counted, bowl, new_study, posix_only, python, run


def test_results_can_be_told_in_any_order_and_are_on_disk_at_once():
    study = new_study(path="s.pmto")
    first, second, third = study.ask(3)
    study.tell(third, 3.0)
    study.tell(first.id, None)
    other = pmto.Study.open("s.pmto")
    assert [(t.status, t.value) for t in other.trials] == [
        ("failed", None),
        ("pending", None),
        ("ok", 3.0),
    ]
    other.tell(second, np.float32(2))
    assert study.n_evaluations == 3


def test_a_wrong_tell_changes_nothing():
    study = new_study()
    [trial, waiting], foreign = study.ask(2), new_study(seed=1).ask(2)[1]
    study.tell(trial, 1.0)
    study.tell(trial, 1.0)
    for told, value, cause in (
        (trial, 2.0, "already has"),
        (9, 1.0, "no trial 9"),
        (foreign, 1.0, "another x"),
        (waiting, "one", "not a number"),
        (waiting, [1, 2], "2 values"),
    ):
        with pytest.raises(ValueError, match=cause):
            study.tell(told, value)
    assert [trial.value for trial in study.trials] == [1.0, None]


def test_added_results_count_and_elites_are_per_task():
    study = new_study(path="s.pmto")
    for x, t, value in ((0.1, 0.2, 5), (0.3, 0.2, 4), (0.5, 0.8, 9), (0.6, 0.8, np.nan)):
        study.add({"x": x}, {"t": t}, value)
    assert [(trial.x["x"], trial.value) for trial in study.elites()] == [(0.3, 4), (0.5, 9)]
    with pytest.raises(ValueError, match="outside its range"):
        study.add({"x": 2}, {"t": 0}, 1)
    function = Counted()
    run(function, path="s.pmto", budget=6)
    run(function, path="s.pmto", budget=3)
    assert function.calls == 2


def test_named_outputs_are_kept():
    run(
        lambda x, task: {"cost": bowl(x, task), "trace": np.arange(2)},
        objective="cost",
        budget=2,
        path="s.pmto",
    )
    trial = pmto.Study.open("s.pmto").trials[0]
    assert trial.outputs == {"cost": trial.value, "trace": [0, 1]}


def test_a_vectorised_function_gets_columns_and_the_same_trials(solved):
    function = Counted()
    assert run(function, vectorized=True, budget=40).trials == solved.trials
    assert function.calls < 12


@pytest.mark.parametrize(
    "other",
    [
        {"solution": {"x": (0, 2)}},
        {"task": {"u": (0, 1)}},
        {"direction": "maximize"},
        {"method": "pmto"},
        {"seed": 1},
        {"tasks": 3},
    ],
    ids=str,
)
def test_a_path_with_another_study_is_refused_and_left_as_it_was(other):
    run(budget=2, path="s.pmto")
    before = Path("s.pmto").read_bytes()
    with pytest.raises(ValueError, match="another"):
        run(path="s.pmto", **other)
    assert Path("s.pmto").read_bytes() == before
    assert os.listdir() == ["s.pmto"]


@pytest.mark.parametrize(
    ("options", "cause"),
    [
        ({"budget": 0}, "budget"),
        ({"budget": 2.5}, "budget"),
        ({"method": "pmtoo"}, "Did you mean 'pmto'"),
        ({"direction": "minimise"}, "'minimize'"),
        ({"direction": ["minimize"] * 2, "method": "pmto"}, "one objective"),
        ({"workers": 0}, "workers"),
        ({"timeout": -1}, "timeout"),
        ({"executor": "dask"}, "executor"),
        ({"tasks": [{"t": 7}]}, "outside"),
        ({"task": None}, "needs task="),
    ],
    ids=str,
)
def test_bad_options_are_refused_before_anything_is_spent(options, cause):
    function = Counted()
    with pytest.raises(ValueError, match=cause):
        run(function, path="s.pmto", **options)
    assert (function.calls, os.listdir()) == (0, [])


def test_if_the_first_calls_all_fail_the_simulators_error_is_shown():
    function = Counted(lambda x, task: x["gian"])
    with pytest.raises(
        pmto.SimulatorError, match=r"KeyError: 'gian' \(test_study.py, line"
    ) as caught:
        run(function, path="s.pmto")
    assert function.calls == caught.value.study.n_evaluations == 8
    assert run(path="s.pmto", budget=12).trials[-1].status == "ok"


def test_a_dict_with_no_objective_stops_after_one_call():
    with pytest.raises(pmto.SimulatorError, match="all 1 .*objective="):
        run(lambda x, task: {"cost": 1})


def test_a_resume_in_a_new_process_equals_an_unbroken_run(solved):
    lock = threading.Lock()
    run(lambda x, task: lock.locked() + bowl(x, task), budget=17, path="s.pmto")
    python(
        "-c",
        f"import numpy, pmto; pmto.optimize(lambda x, t: numpy.square(x['x'] - t['t']), "
        f"**{SPACES}, budget=40, path='s.pmto')",
    )
    assert pmto.Study.open("s.pmto").trials == solved.trials


def test_threads_share_a_file_without_sharing_a_trial():
    def work(_):
        study = new_study(path="s.pmto", seed=None)
        handed = []
        for _ in range(5):
            [trial] = study.ask()
            study.tell(trial, bowl(trial.x, trial.task))
            handed.append((trial.id, trial.x, trial.task))
        return handed

    with ThreadPoolExecutor(3) as threads:
        handed = [trial for part in threads.map(work, range(3)) for trial in part]
    trials = pmto.Study.open("s.pmto").trials
    assert sorted(handed, key=lambda trial: trial[0]) == [(t.id, t.x, t.task) for t in trials]
    assert len({(x["x"], task["t"]) for _, x, task in handed}) == 15
    assert all(trial.value == bowl(trial.x, trial.task) for trial in trials)


def test_an_empty_file_does_not_block_a_run():
    Path("s.pmto").touch()
    assert run(budget=2, path="s.pmto").n_evaluations == 2


@pytest.mark.parametrize(
    ("statement", "cause"),
    [
        ("PRAGMA user_version = 99", "Upgrade pmto"),
        ("PRAGMA application_id = 1", "not a pmto study"),
        ("UPDATE events SET results = zeroblob(8) WHERE number = 2", "damaged"),
        ("DELETE FROM events WHERE number = 2", "damaged"),
    ],
)
def test_a_newer_foreign_or_damaged_study_is_refused(statement, cause):
    run(budget=3, path="s.pmto")
    with closing(sqlite3.connect("s.pmto", isolation_level=None)) as database:
        database.execute(statement)
    with pytest.raises(ValueError, match=cause):
        pmto.Study.open("s.pmto")


def test_another_kind_of_file_is_not_overwritten():
    Path("notes.txt").write_text("precious")
    with pytest.raises(ValueError, match="not a pmto study"):
        run(path="notes.txt")
    assert Path("notes.txt").read_text() == "precious"


@posix_only("Windows has no limit on a file's size, which stands in for the full disk")
def test_a_full_disk_is_a_clear_error_and_loses_no_result(tmp_path):
    import resource

    script = f"""if True:
        import pmto
        def simulate(x, task):
            print("called")
            return {{"cost": x["x"], "log": "." * 9000}}
        pmto.optimize(simulate, **{SPACES}, objective="cost", budget=50, path="s.pmto")
    """
    done = python(
        "-c",
        script,
        status=1,
        env=os.environ | {"TMPDIR": str(tmp_path)},
        preexec_fn=lambda: resource.setrlimit(resource.RLIMIT_FSIZE, (60_000, 60_000)),
    )
    assert "cannot write s.pmto: the disk is full" in done.stderr
    [rescued] = tmp_path.glob("pmto-unsaved-*.csv")
    python("-m", "pmto", "tell", "s.pmto", "--file", rescued)
    trials = pmto.Study.open("s.pmto").trials
    assert [trial.value for trial in trials] == [trial.x["x"] for trial in trials]
    assert len(trials) == done.stdout.count("called")


@posix_only("on Windows, chmod does not protect a folder")
def test_a_read_only_folder_is_a_clear_error_and_the_study_still_opens(tmp_path):
    run(budget=3, path="s.pmto")
    script = f"""if True:
        import ctypes, os, pmto
        if os.getuid() == 0:  # Permissions bind root only once it drops its capabilities.
            version, nothing = (ctypes.c_int * 2)(0x20080522), (ctypes.c_int * 6)()
            assert not ctypes.CDLL(None).capset(version, nothing)
        print(pmto.Study.open("s.pmto").n_evaluations)
        for path in ("s.pmto", "new.pmto"):
            try:
                pmto.optimize(print, **{SPACES}, budget=9, path=path)
            except pmto.StorageError as error:
                print(error)
    """
    tmp_path.chmod(0o555)
    try:
        count, *errors = python("-c", script).stdout.splitlines()
    finally:
        tmp_path.chmod(0o755)
    assert count == "3"
    assert ["read-only" in error for error in errors] == [True, True]


def test_progress_shows_evaluations_failures_and_time_left(capsys):
    function = Counted(lambda x, task: None if function.calls == 1 else function.calls)
    run(function, budget=4, progress=True)
    printed = capsys.readouterr()
    assert printed.out == ""
    progress, quality = printed.err.splitlines()[-2:]
    assert progress == "4/4 evaluations, 1 failed, 0:00:00 left"
    assert quality.startswith("Nothing can be said yet")
