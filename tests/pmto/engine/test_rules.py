"""Any sequence of operations leaves a study as a plain model of the rules says.

For more sequences, set the environment variable PMTO_SEQUENCES.
"""

import multiprocessing
import os
import sqlite3
import tempfile
from contextlib import closing
from pathlib import Path

import numpy as np
from hypothesis import HealthCheck, settings
from hypothesis import strategies as st
from hypothesis.stateful import RuleBasedStateMachine, invariant, rule

import pmto
from benchmarks.kills import survive_kills_while_mending
from benchmarks.study_rules import Rules, chooser, opened, perform, seen


def events(path):
    with closing(sqlite3.connect(path)) as file:
        return file.execute("SELECT * FROM events").fetchall()


def assert_agrees(study, rules):
    assert seen(study) == (rows := rules.trials())
    assert study.n_evaluations == sum(row.status in ("ok", "failed") for row in rows)
    assert study.spent == rules.spent()
    assert {t.task["t"]: t.value for t in study.elites() if t.feasible} == rules.best()


class Operations(RuleBasedStateMachine):
    def __init__(self):
        super().__init__()
        self.folder, self.rules = tempfile.TemporaryDirectory(), Rules()
        self.path = Path(self.folder.name, "s.pmto")
        self.study = opened(self.path, self.rules.setting)

    @rule(data=st.data(), count=st.integers(1, 4))
    def operate(self, data, count):
        for _ in range(count):
            operation = self.rules.draw(lambda options: data.draw(st.sampled_from(options)))
            before = events(self.path)
            self.rules.apply(operation, perform(self.study, self.rules.setting, operation))
            assert events(self.path)[: None if operation[0] == "refused" else len(before)] == before
            assert_agrees(self.study, self.rules)

    @rule()
    def reopen(self):
        self.study = opened(self.path, self.rules.setting)

    @invariant()
    def the_file_agrees(self):
        assert_agrees(pmto.Study.open(self.path), self.rules)

    def teardown(self):
        self.folder.cleanup()


TestOperations = Operations.TestCase
TestOperations.settings = settings(
    max_examples=int(os.environ.get("PMTO_SEQUENCES", 25)),
    stateful_step_count=25,
    deadline=None,
    derandomize=True,
    suppress_health_check=list(HealthCheck),
)


def serve(path, pipe):
    study = opened(path, Rules().setting)
    pipe.send(None)
    while request := pipe.recv():
        pipe.send((perform(study, *request), seen(study)))


def test_two_processes_that_take_turns_follow_the_rules():
    one, rules, path = chooser(np.random.default_rng(0)), Rules(), Path("s.pmto")
    study, context = opened(path, rules.setting), multiprocessing.get_context("spawn")
    ours, theirs = context.Pipe()
    (other := context.Process(target=serve, args=(path, theirs), daemon=True)).start()
    theirs.close()
    ours.recv()
    for _ in range(150):
        request = rules.setting, rules.draw(one)
        if one([True, False]):
            ours.send(request)
            report, trials = ours.recv()
        else:
            report, trials = perform(study, *request), seen(study)
        rules.apply(request[1], report)
        assert trials == rules.trials(), request
        assert_agrees(study, rules)
    ours.send(None)
    other.join()


def test_a_kill_leaves_each_operation_whole_or_absent(tmp_path):
    report = survive_kills_while_mending(tmp_path, n_kills=8, seed=0)
    assert report["kills"] == 8 and report["operations"] and not report["lost"]
