"""Models that call sys.exit, and Dask clients that are closed or restarted in the middle of a survey."""

import sys
import threading
from concurrent.futures import ThreadPoolExecutor

import pytest
from ase.calculators.emt import EMT

from relax import SurveyResult, relax_defect, survey
from relax.structures import Substitution, crystal

pytestmark = pytest.mark.filterwarnings("ignore:.*relaxations failed")
JOBS = {"supercell": 2, "interstitials": False, "dopants": ["Au", "Ni"], "search": False}
NAMES = {"Cu1 vacancy", "Au on Cu1", "Ni on Cu1"}
# Dask's workers are threads of this process here, so they share these with the test.
REACHED_GOLD, MAY_GO_ON = threading.Event(), threading.Event()


class ExitsOnGold(EMT):
    def calculate(self, atoms, *args, **kwargs):
        if "Au" in atoms.symbols:
            sys.exit(3)
        super().calculate(atoms, *args, **kwargs)


class WaitsOnGold(EMT):
    def calculate(self, atoms, *args, **kwargs):
        if "Au" in atoms.symbols and len(atoms) == 32:
            REACHED_GOLD.set()
            MAY_GO_ON.wait(60)
        super().calculate(atoms, *args, **kwargs)


def names(result):
    return {entry.name for entry in result.entries}


@pytest.fixture
def client(tmp_path):
    distributed = pytest.importorskip("distributed")
    REACHED_GOLD.clear()
    MAY_GO_ON.clear()
    cluster = distributed.LocalCluster(
        n_workers=1,
        threads_per_worker=2,
        processes=False,
        protocol="tcp://",
        host="127.0.0.1",
        dashboard_address=None,
        scheduler_kwargs={"dashboard": False, "dashboard_address": "127.0.0.1:0"},
        local_directory=tmp_path / "dask",
    )
    with cluster, distributed.Client(cluster, set_as_default=False) as client:
        yield client
        MAY_GO_ON.set()


@pytest.mark.parametrize("where", ["processes", "threads", "dask"])
def test_a_calculator_that_exits_fails_one_defect(where, request):
    with ThreadPoolExecutor(1) as threads:
        executor = request.getfixturevalue("client") if where == "dask" else threads
        way = {"workers": 1} if where == "processes" else {"executor": executor}
        result = survey(crystal("Cu"), ExitsOnGold, **way, **JOBS)
    (failure,) = result.failures
    assert failure.name == "Au on Cu1" and "sys.exit(3)" in failure.reason
    assert names(result) == NAMES - {"Au on Cu1"}


def test_a_calculator_that_exits_does_not_end_its_caller():
    with pytest.raises(RuntimeError, match=r"called sys.exit\(3\)"):
        relax_defect(crystal("Cu"), Substitution(0, "Au"), ExitsOnGold(), supercell=2)


def survey_with(interruption, client, folder):
    """A survey that is interrupted when only the job with gold is left."""

    def interrupt():
        REACHED_GOLD.wait(60)
        while len(list(folder.glob("results/[!.]*"))) < 2 and not MAY_GO_ON.wait(0.02):
            pass
        interruption()

    with ThreadPoolExecutor(1) as other_thread:
        interrupting = other_thread.submit(interrupt)
        try:
            result = survey(crystal("Cu"), WaitsOnGold, executor=client, out=folder, **JOBS)
        finally:
            MAY_GO_ON.set()
    interrupting.result()
    return result


def test_a_closed_client_loses_only_what_was_running(client, tmp_path):
    result = survey_with(client.close, client, tmp_path / "out")
    assert [(f.name, f.reason) for f in result.failures] == [("Au on Cu1", "the Dask client was closed")]
    assert names(SurveyResult.load(tmp_path / "out")) == NAMES - {"Au on Cu1"}
    again = survey(crystal("Cu"), WaitsOnGold, executor=client, out=tmp_path / "out", **JOBS)
    assert again == result


def test_jobs_go_on_when_the_scheduler_has_forgotten_them(client, tmp_path):
    from distributed import Future

    def forget():
        """What a restart does to a client. Workers that are threads cannot be restarted themselves."""
        client.cancel([Future(key, client) for key in list(client.futures)], force=True)
        MAY_GO_ON.set()

    result = survey_with(forget, client, tmp_path / "out")
    assert result.converged and names(result) == NAMES
