"""Asking a Dask cluster about its workers, and saying clearly when there is no cluster left."""

import sys
from collections.abc import Container, Iterable, Iterator
from concurrent.futures import CancelledError
from contextlib import contextmanager, suppress
from typing import Any

from ..support import config
from ..support.importing import distributed

_WORKER_OVERHEAD = 250e6  # bytes: the interpreter, its libraries and the kernels' scratch
_TASKS = 100e6  # bytes, in which small tiles and their products have room
_BELOW_SPILLING, _BELOW_PAUSING = 0.6, 0.8


class TilesLostError(Exception):
    """A worker has left with tiles that Dask will not make again by itself."""


class NoProgressError(TimeoutError):
    """The workers cannot do the work: there are none, or they lack memory."""


def active_client() -> Any:
    try:
        return distributed.Client.current() if "distributed" in sys.modules else None
    except ValueError:
        return None


def memory_limits(client: Any, among: Container[str] | None = None) -> list[float]:
    workers = client.scheduler_info(n_workers=-1)["workers"]
    chosen = [one for address, one in workers.items() if among is None or address in among]
    return [
        worker["memory_limit"] or distributed.system.MEMORY_LIMIT / len(workers)
        for worker in chosen or workers.values()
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


def memory_to_run(in_use: int) -> int:
    """For a worker that holds so much between its tasks."""
    return int((in_use + _TASKS) / _BELOW_SPILLING)


@contextmanager
def explaining_faults(client: Any) -> Iterator[None]:
    if client is None:
        yield
        return
    try:
        yield
    except distributed.KilledWorker as error:
        limit = error.last_worker.memory_limit
        more = f"twice their {config.as_size(limit)}" if limit else "more"
        raise NoProgressError(
            "workers died again and again on the same task, most likely for lack of memory; give "
            f"them {more}, or lower am24.tile-size in Dask's configuration"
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
