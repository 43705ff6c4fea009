import socket
import sys

import dask
import pytest
from distributed import LocalCluster

from ampc_pyomo import InputError
from ampc_pyomo.verification import verify

RUNS, STEPS = 8, 5
IMPATIENT = {"distributed.comm.timeouts.connect": "300ms"}


@pytest.fixture(scope="module")
def alone(tight, controller, one_sensor, dead_time, draining_tank):
    """A case of each kind, with its controller and the runs that this process makes."""
    pairs = [(tight, controller), *((case, case.controller()) for case in (one_sensor, dead_time, draining_tank))]
    return [(*pair, verify(*pair, runs=RUNS, steps=STEPS, jobs=1).runs) for pair in pairs]


def cluster(workers, folder):
    addresses = {"host": "127.0.0.1", "dashboard_address": None}
    http = {"dashboard": False, "dashboard_address": "127.0.0.1:0"}
    return LocalCluster(
        n_workers=workers, threads_per_worker=2, local_directory=folder, scheduler_kwargs=http, **addresses
    )


def test_two_processes_give_the_same_runs_as_one(alone):
    for case, controller, runs in alone:
        assert verify(case, controller, runs=RUNS, steps=STEPS, jobs=2).runs == runs


def test_a_dask_cluster_gives_the_same_runs(alone, tmp_path):
    with cluster(2, tmp_path) as running:
        for case, controller, runs in alone:
            assert verify(case, controller, runs=RUNS, steps=STEPS, scheduler=running.scheduler_address).runs == runs
        assert running.scheduler.n_tasks > RUNS / 4


def test_a_scheduler_without_workers_is_refused(tight, controller, tmp_path):
    with cluster(0, tmp_path) as running:
        address = running.scheduler_address
        with (
            dask.config.set({"distributed.comm.timeouts.connect": "2s"}),
            pytest.raises(InputError, match="no workers"),
        ):
            verify(tight, controller, scheduler=address)


def test_a_port_where_nothing_answers_and_a_missing_extra_are_named(tight, controller, monkeypatch):
    with socket.socket() as silent:
        silent.bind(("127.0.0.1", 0))
        address = f"tcp://127.0.0.1:{silent.getsockname()[1]}"
        with dask.config.set(IMPATIENT), pytest.raises(InputError, match="no Dask scheduler answers"):
            verify(tight, controller, scheduler=address)
        with pytest.raises(InputError, match="either jobs or scheduler"):
            verify(tight, controller, scheduler=address, jobs=2)
        monkeypatch.setitem(sys.modules, "distributed", None)
        with pytest.raises(InputError, match=r"ampc-pyomo\[cluster\]"):
            verify(tight, controller, scheduler=address)
