"""What the study file and its locks need from SQLite and from the system."""

import sqlite3
import subprocess
import sys
from contextlib import closing
from pathlib import Path, PureWindowsPath

import numpy as np
import pytest

import pmto
from pmto._core import database_address
from pmto._storage import Store, TrialLocks

SPACES = {"solution": {"gain": (0, 1)}, "task": {"load": (0, 1)}}


def test_a_commit_is_synced_as_far_as_sqlite_can(tmp_path):
    pmto.Study(**SPACES, path=tmp_path / "s.pmto")
    with Store(tmp_path / "s.pmto").session(write=True) as session:
        assert (session.pragma("synchronous"), session.pragma("fullfsync")) == (3, 1)


def test_a_row_past_sqlites_limit_is_no_damage(tmp_path, monkeypatch):
    study = pmto.Study(**SPACES, objective="cost", path=tmp_path / "s.pmto")
    connect = sqlite3.connect

    def with_a_low_limit(*arguments, **options):
        connection = connect(*arguments, **options)
        connection.setlimit(sqlite3.SQLITE_LIMIT_LENGTH, 10_000)
        return connection

    monkeypatch.setattr(sqlite3, "connect", with_a_low_limit)
    with pytest.raises(pmto.StorageError, match="larger than the 1 GB"):
        study.add({"gain": 0.1}, {"load": 0.2}, {"cost": 1.0, "trace": [0.125] * 5000})
    study.add({"gain": 0.1}, {"load": 0.2}, {"cost": 2.0})
    assert [trial.value for trial in pmto.Study.open(tmp_path / "s.pmto").trials] == [2.0]


@pytest.mark.skipif(sys.platform == "win32", reason="there, these name real places")
@pytest.mark.parametrize(
    "name", [r"\\server\share\a b.pmto", r"Z:\50% #1\ü?.pmto", r"\\?\UNC\server\share\s.pmto"]
)
def test_sqlite_gets_a_windows_path_unchanged(name, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)  # Here a backslash is a letter like any other.
    with closing(
        sqlite3.connect(database_address(PureWindowsPath(name), "rwc"), uri=True)
    ) as connection:
        connection.execute("CREATE TABLE t (a)")
    assert [path.name for path in Path().iterdir()] == [name]


@pytest.mark.skipif(sys.platform == "win32", reason="looks at POSIX locks")
def test_runs_in_one_process_keep_their_own_trials(tmp_path):
    study = tmp_path / "s.pmto"
    first, second = TrialLocks(study), TrialLocks(study)
    assert first.take(np.array([0, 1, 3])).tolist() == [0, 1, 3]
    assert second.take(np.arange(5)).tolist() == [2, 4]
    first.close()
    assert second.take(np.array([1])).tolist() == [1]
    probe = (
        "import fcntl, sys\nfile = open(sys.argv[1], 'r+')\nfor number in range(5):\n"
        "  try: fcntl.lockf(file, fcntl.LOCK_EX | fcntl.LOCK_NB, 1, number + 1); print(number)\n"
        "  except OSError: pass"
    )
    free = subprocess.check_output([sys.executable, "-c", probe, f"{study}.lock"], text=True)
    assert free.split() == ["0", "3"]
    second.close()
    assert not list(tmp_path.iterdir())


def test_looking_at_a_study_file_leaves_a_writer_its_lock(tmp_path):
    pmto.Study(**SPACES, path=(path := tmp_path / "s.pmto"))
    rival = "import sqlite3 as s, sys; s.connect(sys.argv[1], timeout=0).execute('BEGIN IMMEDIATE')"
    with Store(path).session(write=True):
        with pytest.raises(ValueError, match="study file"):
            pmto.TaskModel.load(path)
        ended = subprocess.run([sys.executable, "-c", rival, path], capture_output=True, text=True)
    assert "database is locked" in ended.stderr
