import socket
import sys

import dask
import pytest
from distributed import LocalCluster

from ampc_pyomo import InputError
from ampc_pyomo.verification import verify

RUNS = 16
IMPATIENT = {"distributed.comm.timeouts.connect": "300ms"}


@pytest.fixture(scope="module")
def alone(tight, controller):
    return verify(tight, controller, runs=RUNS, jobs=1)


def cluster(workers, folder):
    addresses = {"host": "127.0.0.1", "dashboard_address": None}
    http = {"dashboard": False, "dashboard_address": "127.0.0.1:0"}
    return LocalCluster(
        n_workers=workers, threads_per_worker=2, local_directory=folder, scheduler_kwargs=http, **addresses
    )


def test_two_processes_give_the_same_runs_as_one(tight, controller, alone):
    assert verify(tight, controller, runs=RUNS, jobs=2).runs == alone.runs


def test_a_dask_cluster_gives_the_same_runs(tight, controller, alone, tmp_path):
    with cluster(2, tmp_path) as running:
        assert verify(tight, controller, runs=RUNS, scheduler=running.scheduler_address).runs == alone.runs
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
