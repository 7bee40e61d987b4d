import multiprocessing
import os
import pickle
import subprocess
import sys
import time
from concurrent.futures import ProcessPoolExecutor

import joblib
import numpy as np
import pytest

import sysid_mpc as sm
from sysid_mpc.common import processes
from sysid_mpc.common.processes import Shared, in_processes
from sysid_mpc.common.threads import cores
from tests.common import tasks

pytestmark = pytest.mark.slow

needs_two = pytest.mark.skipif(joblib.cpu_count() < 2, reason="this machine has one core")


@pytest.fixture
def helpers(monkeypatch):
    """One helper, which has already taken a task."""
    monkeypatch.setattr(processes, "cores", lambda: 2)
    monkeypatch.setattr(processes, "_helpers", own := processes._Helpers())
    deadline = time.monotonic() + 120
    while not {pid for _, pid in in_processes(tasks.where, Shared(0.1), range(4))} - {os.getpid()}:
        assert time.monotonic() < deadline
    yield own
    own.stop()


def test_every_item_is_done_once_and_the_work_is_shared(helpers):
    found = dict(in_processes(tasks.where, Shared(0.05), range(12)))
    assert sorted(found) == list(range(12)) and len(set(found.values())) == 2


@pytest.mark.parametrize("mishap", ["exit", "raise", "print"])
def test_a_task_that_goes_wrong_in_a_helper_is_not_lost(helpers, mishap):
    found = dict(in_processes(tasks.square_unless_away, Shared((os.getpid(), mishap)), range(8)))
    assert found == {k: k * k for k in range(8)}


def test_a_fault_in_a_task_is_raised_here(helpers):
    with pytest.raises(ValueError, match="not here"):
        list(in_processes(tasks.square_unless_away, Shared((0, "raise")), range(4)))


def test_a_helper_is_stopped_when_its_results_are_no_longer_wanted(helpers):
    (process,) = helpers.working
    results = in_processes(tasks.wait_if_away, Shared(os.getpid()), range(6))
    next(results)
    results.close()
    assert process.wait(30) != 0


def test_an_idle_helper_ends(helpers, monkeypatch):
    (process,) = helpers.working
    monkeypatch.setattr(processes, "_IDLE", 0.2)
    list(in_processes(tasks.where, Shared(0.1), range(4)))
    assert process.wait(30) == 0


def test_the_work_is_done_where_no_helper_can_start(monkeypatch):
    monkeypatch.setattr(processes, "cores", lambda: 2)
    monkeypatch.setattr(processes, "_helpers", processes._Helpers())
    monkeypatch.setattr(sys, "executable", "no-such-python")
    assert {pid for _, pid in in_processes(tasks.where, Shared(0.2), range(5))} == {os.getpid()}


def test_a_fit_is_the_same_to_the_last_bit_on_one_core_and_on_two(helpers, monkeypatch):
    data, here = sm.generate("quad-tank-min", seed=4), []
    monkeypatch.setattr(processes, "perform", lambda *task, perform=processes.perform: here.append(1) or perform(*task))
    shared = [sm.fit(data) for _ in range(2)]
    monkeypatch.setattr(processes, "cores", lambda: 1)
    done_here, alone = len(here), sm.fit(data)
    assert done_here < 2 * (len(here) - done_here)
    for model in shared:
        assert model.info.ranking == alone.info.ranking and model.info.pairs == alone.info.pairs
        assert np.array_equal(model.step_response(200), alone.step_response(200))
        assert np.array_equal(model.uncertainty.step_high, alone.uncertainty.step_high)


@needs_two
def test_pools_and_parallel_studies_keep_each_worker_to_one_core(monkeypatch):
    monkeypatch.setenv("OMP_NUM_THREADS", "8")
    assert cores() > 1
    for backend in ("loky", "threading"):
        assert joblib.Parallel(2, backend)(joblib.delayed(cores)() for _ in range(2)) == [1, 1]
    with ProcessPoolExecutor(1, multiprocessing.get_context("spawn")) as pool:
        assert pool.submit(cores).result() == 1
    monkeypatch.setenv("OMP_NUM_THREADS", "1")
    assert cores() == 1


@needs_two
@pytest.mark.parametrize("ending", ["pass", "os._exit(0)"])
def test_a_script_without_a_main_guard_runs_once_and_leaves_no_helper(tmp_path, ending):
    (tmp_path / "script.py").write_text(
        "import os, pickle, psutil, sys\n"
        "from sysid_mpc.common.processes import Shared, in_processes\n"
        "from tests.common.tasks import where\n"
        "list(in_processes(where, Shared(0.2), range(5)))\n"
        "sys.stdout.buffer.write(pickle.dumps([each.pid for each in psutil.Process().children()]))\n"
        f"sys.stdout.flush()\n{ending}\n"
    )
    environment = os.environ | {"OMP_NUM_THREADS": "2", "PYTHONPATH": os.pathsep.join(sys.path)}
    done = subprocess.run([sys.executable, tmp_path / "script.py"], env=environment, capture_output=True, check=True)
    (pid,), deadline = pickle.loads(done.stdout), time.monotonic() + 60
    assert not done.stderr
    while tasks.is_running(pid):
        assert time.monotonic() < deadline
        time.sleep(0.1)
