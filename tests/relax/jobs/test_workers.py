"""Surveys on real processes and on a Dask cluster on this machine, with workers and callers that die."""

import json
import os
import signal
import subprocess
import sys
import time
from concurrent.futures import ThreadPoolExecutor
from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest
from threadpoolctl import threadpool_info

from relax import SurveyResult, survey
from relax._jobs import Workers
from relax.potentials import UserFunction
from relax.structures import crystal

from ..survey.test_survey import MODEL, SMALL, run

JOBS = {"dopants": "Li", "interstitials": False, "search": False, **SMALL}
NAMES = {"Mg1 vacancy", "O1 vacancy", "Li on Mg1"}


def with_trap(action):
    """The model, with a Li-O term of zero that calls `action` when a worker puts Li on a site."""
    caller = os.getpid()

    def value(r):
        if os.getpid() != caller and np.isclose(r, 4.22277 / 2, atol=1e-4).any():
            action()
        return 0 * r

    trap = UserFunction(value, lambda r: 0 * r, lambda r: 0 * r)
    return replace(MODEL, pairs={**MODEL.pairs, ("Li", "O"): MODEL.pairs["Li", "O"] + trap})


def wait_for(condition):
    deadline = time.monotonic() + 90
    while not condition():
        assert time.monotonic() < deadline
        time.sleep(0.05)


def running(pid):
    psutil = pytest.importorskip("psutil")
    try:
        return psutil.Process(pid).status() != psutil.STATUS_ZOMBIE
    except psutil.NoSuchProcess:
        return False


def energies(result):
    return {entry.name: entry.defect_energy for entry in result.entries}


def test_a_job_that_kills_its_worker_fails_alone(tmp_path):
    model = with_trap(lambda: os._exit(7))
    with pytest.warns(UserWarning, match="1 of 3 relaxations failed"):
        result = survey(crystal("MgO"), model, workers=2, out=tmp_path, **JOBS)
    assert [(f.name, f.reason) for f in result.failures] == [("Li on Mg1", "its worker ended with status 7")]
    assert energies(result) == pytest.approx(energies(run(interstitials=False)[0]), abs=1e-8)
    assert run(model=model, out=tmp_path, **JOBS)[1] == ["Li on Mg1"]


def test_a_worker_has_one_thread_may_print_and_ends_with_its_pool(monkeypatch):
    monkeypatch.setenv("OPENBLAS_NUM_THREADS", "4")
    with Workers(1).open() as pool:
        assert pool.submit(print, "not part of the answer").result() is None
        assert pool.submit(os.read, 0, 1).result() == b""
        assert {library["num_threads"] for library in pool.submit(threadpool_info).result()} <= {1}
        assert pool.submit(os.getenv, "OPENBLAS_NUM_THREADS").result() == "1"
        worker = pool.submit(os.getpid).result()
        os.kill(worker, signal.SIGINT)  # Ctrl-C is for the caller.
        assert pool.submit(os.getpid).result() == worker
        pool.submit(time.sleep, 600)
    assert not running(worker)


SCRIPT = """
import os, sys, time
from pathlib import Path
from tests.relax.jobs.test_workers import JOBS, crystal, survey, with_trap

folder = Path(sys.argv[1])

def hang():
    (folder / f"{os.getpid()}.pid").touch()
    time.sleep(600)

survey(crystal("MgO"), with_trap(hang), workers=1, out=folder, **JOBS)
"""


def test_a_killed_script_without_a_main_guard_loses_nothing_and_leaves_no_worker(tmp_path):
    (tmp_path / "script.py").write_text(SCRIPT)
    path = os.pathsep.join([str(Path(__file__).parents[3]), *sys.path])
    command = [sys.executable, tmp_path / "script.py", tmp_path]
    with subprocess.Popen(command, env=os.environ | {"PYTHONPATH": path}) as script:
        try:
            wait_for(lambda: script.poll() is not None or any(tmp_path.glob("*.pid")))
            assert script.poll() is None
            wait_for(lambda: len(list(tmp_path.glob("results/[!.]*.json"))) == 2)
        finally:
            script.kill()
    (marker,) = tmp_path.glob("*.pid")
    wait_for(lambda: not running(int(marker.stem)))
    assert "not run to its end" in SurveyResult.load(tmp_path).summary()
    result, names = run(model=with_trap(None), out=tmp_path, **JOBS)
    assert names == ["Li on Mg1"] and energies(result).keys() == NAMES


def test_an_executor_that_is_shut_down_gives_failures():
    with ThreadPoolExecutor(1) as executor:
        pass
    with pytest.warns(UserWarning, match="3 of 3"):
        result = survey(crystal("MgO"), MODEL, executor=executor, **JOBS)
    assert "shutdown" in result.failures[0].reason


def test_dask_cluster_with_a_worker_killed_in_mid_run(tmp_path):
    distributed = pytest.importorskip("distributed")
    marker = tmp_path / "killed"

    def die_once():
        if not marker.exists():
            marker.write_text(str(os.getpid()))
            os.kill(os.getpid(), 9)

    # Even without a dashboard, the scheduler serves HTTP; that too stays on a free loopback port.
    with distributed.LocalCluster(
        n_workers=2,
        threads_per_worker=1,
        host="127.0.0.1",
        dashboard_address=None,
        scheduler_kwargs={"dashboard": False, "dashboard_address": "127.0.0.1:0"},
        local_directory=tmp_path / "dask",
    ) as cluster:
        result = survey(crystal("MgO"), with_trap(die_once), scheduler=cluster.scheduler_address, **JOBS)
        assert not running(int(marker.read_text()))
        assert energies(result) == pytest.approx(energies(run(**JOBS)[0]), abs=1e-8)
        with distributed.Client(cluster, set_as_default=False) as client:
            # Dask's write_scheduler_file fails once its workers' metrics hold a transfer.
            (tmp_path / "scheduler.json").write_text(json.dumps({"address": cluster.scheduler_address}))
            for way in ({"executor": client}, {"scheduler": tmp_path / "scheduler.json"}):
                assert energies(survey(crystal("MgO"), MODEL, **way, **JOBS)) == pytest.approx(
                    energies(result)
                )
            assert client.submit(abs, -1).result() == 1


def test_a_scheduler_that_is_neither_address_nor_file(tmp_path):
    pytest.importorskip("distributed")
    with pytest.raises(ValueError, match="neither a file nor an address"):
        survey(crystal("MgO"), MODEL, scheduler="missing.json", **JOBS)
