"""Spreading batches of runs over this machine's cores or a Dask cluster. Runs come back in any order."""

import pickle
import threading
from collections.abc import Generator, Sequence
from concurrent.futures import CancelledError
from functools import lru_cache
from typing import Any

from joblib import Parallel, delayed, parallel_config
from threadpoolctl import threadpool_limits

from ampc_pyomo.errors import AmpcError, InputError
from ampc_pyomo.verification.findings import Run
from ampc_pyomo.verification.runner import Campaign, Runner
from ampc_pyomo.verification.shipping import Packed, unpack
from ampc_pyomo.version import __version__

Batches = Sequence[Sequence[int]]
Runs = Generator[Run, None, None]

_one_at_a_time = threading.Lock()  # a Dask worker may have several threads, and they share one controller


def in_this_process(runner: Runner, batches: Batches) -> Runs:
    with threadpool_limits(1):
        for batch in batches:
            yield from runner.run(batch)


def on_cores(campaign: Campaign, packed: Packed, batches: Batches, jobs: int) -> Runs:
    parcel = pickle.dumps((campaign, packed))
    with parallel_config("loky", inner_max_num_threads=1):
        parallel = Parallel(jobs, return_as="generator_unordered", batch_size=1)
    for runs in parallel(delayed(_work)(parcel, batch) for batch in batches):
        yield from runs


def on_cluster(campaign: Campaign, packed: Packed, batches: Batches, address: str) -> Runs:
    """Everything travels through the scheduler, so workers need none of the client's files."""
    try:
        import distributed
    except ImportError:
        raise InputError("scheduler", "needs Dask; install it with: pip install 'ampc-pyomo[cluster]'") from None
    try:
        client = distributed.Client(address, set_as_default=False)
    except (OSError, ValueError) as error:
        cure = "start one with `dask scheduler`, and give the address that it prints"
        raise InputError("scheduler", f"no Dask scheduler answers at {address}; {cure}") from error
    with client:
        _require_workers(client, address)
        parcel = client.submit(bytes, pickle.dumps((campaign, packed)))  # sent once, and restored if its worker dies
        futures = [client.submit(_work, parcel, batch, pure=False) for batch in batches]
        try:
            for future in distributed.as_completed(futures, loop=client.loop):
                yield from future.result()
        except (CancelledError, distributed.KilledWorker, OSError) as error:
            raise AmpcError(f"the cluster at {address} failed ({error}); run again to resume") from error


def _require_workers(client: Any, address: str) -> None:
    import dask

    patience = dask.utils.parse_timedelta(dask.config.get("distributed.comm.timeouts.connect"))
    try:
        client.wait_for_workers(1, timeout=patience)
    except TimeoutError:
        raise InputError("scheduler", f"has no workers; start some with `dask worker {address}`") from None
    cure = f"install ampc-pyomo {__version__} on every worker and on the scheduler"
    try:
        versions = set(client.run(_version).values())
    except ImportError as error:
        raise InputError("scheduler", f"its workers cannot load the campaign ({error}); {cure}") from error
    if versions - {__version__}:
        raise InputError("scheduler", f"its workers run version {', '.join(sorted(versions))}; {cure}")


def _version() -> str:
    return __version__


def _work(parcel: bytes, batch: Sequence[int]) -> list[Run]:
    with _one_at_a_time:
        return list(_runner(parcel).run(batch))


@lru_cache(maxsize=1)
def _runner(parcel: bytes) -> Runner:
    """A worker loads the controller once a campaign."""
    campaign, packed = pickle.loads(parcel)
    runner = Runner(campaign, unpack(packed))
    threadpool_limits(1)
    return runner
