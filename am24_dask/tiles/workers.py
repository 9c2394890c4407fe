"""Asking a Dask cluster about its workers, and saying clearly when there is no cluster left."""

import sys
import time
from collections.abc import Callable, Iterable, Iterator
from concurrent.futures import CancelledError
from contextlib import contextmanager, suppress
from typing import Any

from ..support import config
from ..support.importing import distributed
from ..support.notices import notice

_WORKER_OVERHEAD = 250e6  # bytes: the interpreter, its libraries and the kernels' scratch
_BELOW_SPILLING, _BELOW_PAUSING = 0.6, 0.8
FAULT = "am24-fault"  # in the scheduler's metadata: why no worker will come


class TilesLostError(Exception):
    """A worker has left with tiles that Dask will not make again by itself."""


def active_client() -> Any:
    try:
        return distributed.Client.current() if "distributed" in sys.modules else None
    except ValueError:
        return None


def await_workers(client: Any, pulse: Callable[[], None]) -> dict[str, int]:
    """Threads by worker address, once there is a worker."""
    began, patience, told = time.monotonic(), config.worker_timeout(), False
    while not (threads := client.nthreads()):
        if fault := client.get_metadata(FAULT, None):
            raise OSError(fault)
        waited = time.monotonic() - began
        if waited > patience:
            raise TimeoutError(
                f"no worker arrived in {patience:.0f} s; check the job queue and the workers' "
                "logs, or wait longer by setting am24.worker-timeout in Dask's configuration"
            )
        if waited > 2 and not told:
            notice(f"The cluster has no workers; waiting up to {patience:.0f} s for one.")
            told = True
        pulse()
        time.sleep(0.1)
    return dict(sorted(threads.items()))


def memory_limits(client: Any) -> list[float]:
    workers = client.scheduler_info(n_workers=-1)["workers"].values()
    return [
        worker["memory_limit"] or distributed.system.MEMORY_LIMIT / len(workers)
        for worker in workers
    ]


def roomy_workers(client: Any, nbytes: float) -> list[str]:
    """Those that can take so much more without pausing, the one with the most free memory first."""
    workers = client.scheduler_info(n_workers=-1)["workers"]
    free = {
        address: _BELOW_PAUSING * (one["memory_limit"] or distributed.system.MEMORY_LIMIT)
        - one["metrics"].get("memory", 0)
        for address, one in workers.items()
        if one.get("status", "running") == "running"
    }
    roomy = [address for address in free if free[address] > nbytes]
    return sorted(roomy, key=lambda address: -free[address])


def room_for_tiles(limits: list[float]) -> float:
    return sum(max(0, _BELOW_SPILLING * limit - _WORKER_OVERHEAD) for limit in limits)


def memory_to_hold(nbytes: int) -> int:
    return int((nbytes + _WORKER_OVERHEAD) / _BELOW_SPILLING)


@contextmanager
def explaining_faults(client: Any) -> Iterator[None]:
    if client is None:
        yield
        return
    try:
        yield
    except distributed.KilledWorker as error:
        raise OSError(
            "workers died again and again on the same task, most likely for lack of memory; give "
            "them more, or lower am24.tile-size in Dask's configuration"
        ) from error
    except (Exception, CancelledError) as error:
        if client.status == "running" and not isinstance(error, distributed.comm.CommClosedError):
            raise
        raise ConnectionError(
            "the connection to the Dask scheduler was lost; start the cluster again, and use a "
            "checkpoint so that a run can go on from where it stopped"
        ) from error


def release_futures(futures: Iterable[Any]) -> None:
    """A traceback or a cycle may hold them, and so the workers' memory, long after their use."""
    with suppress(RuntimeError):  # the client's loop has closed, and the futures are gone
        for future in futures:
            future.release()
