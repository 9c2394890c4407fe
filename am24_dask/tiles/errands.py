"""What workers do beside passes: they take long steps for the driver, and keep values for it."""

import hashlib
import pickle
from collections import deque
from concurrent.futures import CancelledError
from contextlib import suppress
from typing import Any

from dask.task_spec import TaskRef
from distributed import Client, Future

from .blas import one_blas_thread
from .waiting import LONG_PAUSE
from .workers import TilesLostError, release_futures

_WORTH_KEEPING = 2**14  # bytes; fewer go with the task itself
_KEPT = 3  # for each worker: those of a sweep, and of the passes between two sweeps
_REPORTS = 200  # of an errand, that wait to be fetched
_reports: dict[str, deque[Any]] = {}  # on a worker


def run_errand(token: str, pickled: bytes) -> tuple[Any, list[Any]]:
    """The work is a function of another, to which it reports how far it is.

    Returns its value, and the reports that have not been fetched.
    """

    def report(standing: Any) -> None:
        if token not in _reports:
            raise CancelledError
        reports.append(standing)

    reports = _reports[token] = deque[Any](maxlen=_REPORTS)
    try:
        with one_blas_thread():
            return pickle.loads(pickled)(report), new_reports(token)
    finally:
        stop_errand(token)


def stop_errand(token: str) -> None:
    """Dask cannot stop a task that runs, so it ends itself at its next report."""
    _reports.pop(token, None)


def new_reports(token: str) -> list[Any]:
    reports, found = _reports.get(token, deque()), []
    with suppress(IndexError):  # the errand's own thread takes the last ones
        while True:
            found.append(reports.popleft())
    return found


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
            return self._client.scatter([value], workers=[worker], hash=False, timeout=LONG_PAUSE)[
                0
            ]
        except (KeyError, OSError) as error:  # that worker has just gone
            raise TilesLostError from error
