"""The scheduler's register of jobs. Its methods run there, one at a time."""

from contextlib import suppress
from dataclasses import replace
from pathlib import Path
from typing import Any

from distributed import SchedulerPlugin

from ..support.config import as_size
from ..tiles.workers import room_for_tiles
from ..watching.board import TOPIC
from .record import RESULT, Entry, remove_entry, write_entry

PREFIX = "am24-job-"  # of the published dataset that keeps a job's task alive
OPEN = "waiting", "running"
_MOST_IDLE_RESTARTS = 3
_KEPT = "seconds", "passes", "objective", "stage"


def ask(client: Any, method: str, *arguments: Any, **options: Any) -> Any:
    return client.run_on_scheduler(_answer, method, arguments, options)


def _answer(method: str, arguments: Any, options: Any, dask_scheduler: Any) -> Any:
    if Register.name not in dask_scheduler.plugins:
        dask_scheduler.add_plugin(Register(dask_scheduler))
    return getattr(dask_scheduler.plugins[Register.name], method)(*arguments, **options)


class Register(SchedulerPlugin):  # type: ignore[misc]
    name = "am24-register"

    def __init__(self, scheduler: Any) -> None:
        self._scheduler, self._entries = scheduler, dict[str, Entry]()
        self._folder: Path | None = None  # of the record, which only `am24 serve` keeps
        self._latest: dict[str, dict[str, Any]] = {}  # each job's status, until it is forgotten

    def log_event(self, topic: str, status: Any) -> None:
        if topic == TOPIC and status["id"] in self._entries:
            self._latest[status["id"]] = {name: status[name] for name in _KEPT if name in status}

    def record_in(self, folder: Path | None) -> None:
        """None as the service stops, since its jobs then end through no fault of their own."""
        self._folder = folder

    def add(self, entry: Entry, otherwise: Path) -> str:
        """Returns the job's directory, which is in ``otherwise`` if no record is kept."""
        entry.folder = entry.folder or str((self._folder or otherwise) / entry.id)
        self._entries[entry.id] = entry
        self._write(entry)
        return entry.folder

    def entry(self, id: str) -> Entry | None:
        """Without its result."""
        if (entry := self._entries.get(id)) is None:
            return None
        if entry.status in OPEN and (error := self._error_of(id)):
            self.update(id, status="failed", note=error)
        return replace(entry, result=None, order=None)

    def listing(self) -> list[tuple[Entry | None, dict[str, Any]]]:
        """Each job with its latest progress, oldest first."""
        names = sorted(self._entries, key=lambda name: self._entries[name].submitted)
        return [(self.entry(name), self._latest.get(name, {})) for name in names]

    def result(self, id: str) -> tuple[bytes, bool] | None:
        """Its bytes, and whether they are a pickle. After a restart they are those of its file."""
        entry = self._entries[id]
        if entry.result is None and entry.status == "finished":
            return Path(entry.folder, RESULT).read_bytes(), False
        return None if entry.result is None else (entry.result, True)

    def update(self, id: str, **changes: Any) -> None:
        """A job that is over stays as it ended."""
        if (entry := self._entries.get(id)) and entry.status in OPEN:
            vars(entry).update(changes)
            self._write(entry)

    def forget(self, id: str) -> None:
        self._latest.pop(id, None)
        if entry := self._entries.pop(id, None):
            remove_entry(entry)

    def begin(self, id: str, progress: Any) -> Entry | None:
        """Count a run of the job. ``progress`` is the stamp of its checkpoint."""
        if (entry := self._entries.get(id)) and entry.status in OPEN and entry.result is None:
            idle = (entry.idle_restarts + 1) * (entry.has_begun and progress == entry.progress)
            was_running = entry.status == "running"
            counts = {"restarts": entry.restarts + 1, "idle_restarts": idle} if was_running else {}
            self.update(id, has_begun=True, progress=progress, **counts)
            if entry.idle_restarts >= _MOST_IDLE_RESTARTS:
                self.update(id, status="failed", note=self._stuck(entry))
        return self.entry(id)

    def admit(self, id: str, matrix: str, matrix_bytes: int, driver_bytes: int) -> bool:
        """In the order of submission, as memory allows. A job that is alone always runs."""
        if (entry := self._entries.get(id)) is None or entry.status != "waiting":
            return True
        entry.matrix, entry.matrix_bytes, entry.driver_bytes = matrix, matrix_bytes, driver_bytes
        others = [e for name in self._entries if name != id and (e := self.entry(name))]
        running = [other for other in others if other.status == "running"]
        ahead = [o for o in others if o.status == "waiting" and o.submitted < entry.submitted]
        together = [entry, *running]
        needed = sum({one.matrix: one.matrix_bytes for one in together}.values())
        needed += sum(one.driver_bytes for one in together)
        limits = [
            worker.memory_limit or float("inf") for worker in self._scheduler.workers.values()
        ]
        if ahead or (running and needed > room_for_tiles(limits)):
            size, first = as_size(matrix_bytes + driver_bytes), (ahead[::-1] or running)[0]
            entry.note = f"needs {size}, and waits for job {first.id}"
            return False
        self.update(id, status="running", note="")
        return True

    def _error_of(self, id: str) -> str | None:
        task = self._scheduler.tasks.get(("am24-job", id))
        if getattr(task, "state", None) != "erred":
            return None
        return "its workers died again and again, most likely for lack of memory; give them more"

    def _stuck(self, entry: Entry) -> str:
        latest = self._latest.get(entry.id, {})
        where = (
            f"after {latest['seconds']:.0f} s of {latest.get('stage', 'the first read')}"
            if latest
            else "at once"
        )
        return (
            f"job {entry.id} lost its worker {entry.idle_restarts} times in a row without getting "
            f"to a new checkpoint, the last time {where}. Give the workers a longer walltime or "
            "more memory, or use more of them"
        )

    def _write(self, entry: Entry) -> None:
        if self._folder:
            with suppress(OSError):  # the job itself will say so, when it cannot save either
                write_entry(entry)
