"""The service's jobs, as a client sees them."""

import pickle
import tempfile
import time
from contextlib import suppress
from pathlib import Path
from typing import Any
from uuid import uuid4

import pandas as pd
from distributed import Client

from .clusters.keys import connection_path, read_connection
from .clusters.residents import release_files
from .io.locations import locate
from .io.options import ReadOptions
from .loading import load
from .service.order import cancellation
from .service.record import Entry
from .service.register import OPEN, PREFIX, ask
from .service.submitting import order_of, start
from .support.files import PathLike
from .support.notices import notice
from .tiles.waiting import await_workers
from .tiles.workers import active_client, explaining_faults

_CONNECT_TIMEOUT = 10  # seconds
_UNWRITTEN = "the result was not saved", "cannot write"
_COLUMNS = ["id", "status", "input", "seconds", "passes", "objective", "memory", "restarts", "note"]


def connect(connection: PathLike | None = None) -> Any:
    """A Dask client of the running ``am24 serve``, from its connection file.

    Returns
    -------
    distributed.Client
        It becomes the active one.

    Examples
    --------
    >>> with am.connect() as client:
    ...     client.status
    'running'
    """
    path = connection_path(connection)
    address, security = read_connection(path)
    try:
        return Client(address, security=security, timeout=_CONNECT_TIMEOUT)
    except OSError as error:
        raise ConnectionError(
            f"the service in {path} does not answer at {address}; start it again with `am24 serve`"
        ) from error


class Job:
    """A submitted solve. ``Job(id)`` finds one again, from any client of its cluster.

    Examples
    --------
    >>> job = am.Job(am.submit("wine.csv", n_nonzero=3, scale=True).id)
    >>> job.result().components.nnz, job.status
    (3, 'finished')
    >>> job.cancel()  # too late to matter
    >>> job.forget()
    """

    def __init__(self, id: str, client: Any = None) -> None:
        self.id, self._client = str(id), _client(client)
        self._entry()

    @property
    def status(self) -> str:
        """waiting, running, finished, failed or cancelled."""
        return self._entry().status

    def result(self, timeout: float | None = None) -> Any:
        """Wait for the job, and return its result. Its error and its warnings are given here."""
        began = time.monotonic()
        with explaining_faults(self._client):
            while (entry := self._entry()).status in OPEN:
                if timeout is not None and time.monotonic() - began > timeout:
                    raise TimeoutError(f"job {self.id} is still running; wait for it again")
                await_workers(self._client, lambda: None)
                time.sleep(min(0.25, 0.02 + (time.monotonic() - began) / 10))
            if entry.status != "finished":
                raise cancellation(self.id) if entry.status == "cancelled" else self._error(entry)
            content, is_pickle = ask(self._client, "result", self.id)
        for message in entry.notices:
            notice(message)
        if is_pickle:
            return pickle.loads(content)  # type: ignore[no-any-return]
        with tempfile.TemporaryDirectory() as folder:
            (file := Path(folder, f"{self.id}.am24")).write_bytes(content)
            return load(file)

    def cancel(self) -> None:
        """Stop it within a second or so, if it has not finished."""
        ask(self._client, "update", self.id, status="cancelled", note="")

    def forget(self) -> None:
        """Cancel it, and drop it and its result from the cluster and from the record."""
        ask(self._client, "forget", self.id)
        self._client.unpublish_dataset(PREFIX + self.id)

    def _entry(self) -> Entry:
        with explaining_faults(self._client):
            entry: Entry | None = ask(self._client, "entry", self.id)
        if entry is None:
            raise ValueError(f"this cluster has no job {self.id!r}; `am24 jobs` lists those it has")
        return entry

    def _error(self, entry: Entry) -> Exception:
        """The task's own where it can be had, and otherwise its message."""
        published = self._client.get_dataset(PREFIX + self.id, default=None)
        with suppress(TimeoutError):
            if published and (error := published["future"].exception(timeout=5)):
                return error  # type: ignore[no-any-return]
        return OSError(entry.note)

    def __str__(self) -> str:
        return self.id

    def __repr__(self) -> str:
        return f"Job({self.id!r})"


def submit(
    A: Any,
    *,
    client: Any = None,
    output: PathLike | None = None,
    force: bool = False,
    reading: dict[str, Any] | None = None,
    **options: Any,
) -> Job:
    """Start `solve` on the cluster and return at once. A matrix given by path stays resident.

    ``client`` defaults to the active one, or else to `connect()`. The job saves its result to
    ``output``, if given. ``reading`` holds options of `open_matrix`, and ``options`` any of
    `solve`. With ``n_columns`` among them, they are those of `panel`, and the job gives a `Panel`.

    Returns
    -------
    Job
        Its ``result()`` waits for the solve.

    Examples
    --------
    >>> am.submit("wine.csv", n_nonzero=3, scale=True).result().components.nnz
    3
    """
    ReadOptions.of("submit", reading or {})
    options.pop("progress", None)
    order, entry = order_of(
        uuid4().hex[:8], A, (reading or {}) | options | {"output": output}, force
    )
    start(client := _client(client), order, entry)
    return Job(order.id, client)


def list_jobs(client: Any = None) -> pd.DataFrame:
    """The cluster's jobs, oldest first.

    Returns
    -------
    pandas.DataFrame
        A row for each job: id, status, input, seconds, passes, objective, the bytes of memory that
        it is expected to need, its restarts, and a note of why it waits or failed, or of a file
        that it could not write.

    Examples
    --------
    >>> am.submit("wine.csv", scale=True).id in set(am.list_jobs()["id"])
    True
    """
    client, rows = _client(client), []
    with explaining_faults(client):
        for entry, latest in ask(client, "listing"):
            progress = (latest.get(key) for key in ("seconds", "passes", "objective"))
            memory = entry.matrix_bytes + entry.driver_bytes or None
            note = entry.note or next((n for n in entry.notices if n.startswith(_UNWRITTEN)), "")
            rows.append(
                (entry.id, entry.status, entry.input, *progress, memory, entry.restarts, note)
            )
    return pd.DataFrame(rows, columns=_COLUMNS)


def release(A: PathLike | None = None, client: Any = None) -> list[str]:
    """Free the memory of a resident matrix, or of all. Returns the paths of those released.

    Examples
    --------
    >>> result = am.submit("wine.csv", scale=True).result()
    >>> len(am.release("wine.csv"))
    1
    """
    client = _client(client)
    with explaining_faults(client):
        return release_files(client, None if A is None else locate(A))


def _client(client: Any) -> Any:
    return client or active_client() or connect()
