"""The runner and its folder, with jobs that have nothing to do with defects."""

import json
from concurrent.futures import ThreadPoolExecutor

import pytest

from relax._base import JobProgress
from relax._jobs import Folder, Runner


class Quotients(Folder):
    KIND, INDEX = "division", "index.json"

    def identify(self, job):
        return "quotient", [self.inputs, job]

    def encode(self, result):
        return {"value": result}

    def decode(self, job, data):
        return data["value"]

    def endings(self):
        return ("",)

    def ending(self, result):
        return ""

    def examine_index(self):
        return [] if json.loads(self.index.read_text()) == self.inputs else ["dividend"]

    def write_unfinished_index(self):
        self.index.write_text(json.dumps(self.inputs))


def run(path, jobs, make_task, dividend=8):
    folder = Quotients(path, {"dividend": dividend}, False)
    with folder, ThreadPoolExecutor(2) as executor, JobProgress("Dividing", "number", False) as bar:
        runner = Runner(executor, lambda data: data["value"], folder, bar)
        runner.run(jobs, make_task)
    return [(done.job, done.result) for done in runner.finished], runner.crashed


def test_jobs_keep_their_order_fail_alone_and_are_not_run_twice(tmp_path):
    finished, crashed = run(tmp_path, [4, 0, 2], lambda: lambda job: {"value": 8 / job})
    assert finished == [(4, 2.0), (2, 4.0)]
    assert crashed == [(0, "ZeroDivisionError: division by zero")]
    assert run(tmp_path, [2, 4], lambda: pytest.fail("All is stored.")) == ([(2, 4.0), (4, 2.0)], [])
    with pytest.raises(FileExistsError, match="holds a division with a different dividend"):
        run(tmp_path, [2], None, dividend=9)
