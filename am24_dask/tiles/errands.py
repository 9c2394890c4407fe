"""What workers do beside passes: they take long steps for the driver, and keep values for it."""

import hashlib
import pickle
from concurrent.futures import CancelledError
from typing import Any

from dask.task_spec import TaskRef
from distributed import Client, Future

from .blas import one_blas_thread
from .workers import TilesLostError, release_futures

_WORTH_KEEPING = 2**14  # bytes; fewer go with the task itself
_KEPT = 3  # for each worker: those of a sweep, and of the passes between two sweeps
_reports: dict[str, Any] = {}  # on a worker: the latest of each errand


def run_errand(token: str, pickled: bytes) -> Any:
    """The work is a function of another, to which it reports how far it is."""

    def report(standing: Any) -> None:
        if token not in _reports:
            raise CancelledError
        _reports[token] = standing

    _reports[token] = None
    try:
        with one_blas_thread():
            return pickle.loads(pickled)(report)
    finally:
        stop_errand(token)


def stop_errand(token: str) -> None:
    """Dask cannot stop a task that runs, so it ends itself at its next report."""
    _reports.pop(token, None)


def latest_report(token: str) -> Any:
    return _reports.get(token)


class Sent:
    """What tiles need for themselves, such as their columns' means and weights, is mostly the same
    in one sweep as in the last. So their workers keep it.
    """

    def __init__(self, client: Client) -> None:
        self._client = client
        self._futures: dict[str, dict[bytes, Future]] = {}

    def reference(self, worker: str, values: list[Any]) -> TaskRef | None:
        """To their pickle on that worker. None if they are to go with the task."""
        if len(pickled := pickle.dumps(values, 5)) < _WORTH_KEEPING:
            return None
        kept, digest = self._futures.setdefault(worker, {}), hashlib.sha256(pickled).digest()
        future = kept.pop(digest, None)
        try:
            is_there = future is not None and future.status == "finished"
            kept[digest] = future if is_there else self.send(worker, pickled)
        except TilesLostError:  # it may only be paused; if it is gone, the pass will tell
            return None
        while len(kept) > _KEPT:
            release_futures([kept.pop(next(iter(kept)))])
        return TaskRef(kept[digest].key)

    def clear(self) -> None:
        release_futures(future for kept in self._futures.values() for future in kept.values())
        self._futures = {}

    def send(self, worker: str, value: Any) -> Future:
        try:
            return self._client.scatter([value], workers=[worker], hash=False)[0]
        except (KeyError, OSError) as error:  # that worker has just gone
            raise TilesLostError from error
