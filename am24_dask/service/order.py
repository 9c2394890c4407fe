"""A job's task: it waits for memory, solves with a checkpoint, and delivers its result."""

import pickle
import time
from concurrent.futures import CancelledError
from contextlib import suppress
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np
from distributed import worker_client

from ..io.dataset import Dataset
from ..io.options import ReadOptions
from ..io.preparation import whole_of
from ..panel_result import Panel
from ..panels import PanelOptions, panel_of_source
from ..result import Result
from ..run.runtime import Runtime
from ..search.options import Options
from ..solver import solve_source
from ..support import config
from ..support.notices import notices_to, settled
from ..tiles.nodes import naming_the_node
from ..tiles.sources import source_of
from ..tiles.workers import memory_limits, room_for_tiles
from ..watching.board import announcer
from .record import CHECKPOINT, RESULT, private_folder
from .register import OPEN, ask

_BETWEEN_CHECKPOINTS = 3.0  # seconds, for a job that did not ask for any
_FOR_EACH_COLUMN = 200  # bytes of the driver's


@dataclass(frozen=True, repr=False)
class Order:
    """As an object, it keeps Dask from computing a lazy source as an argument."""

    id: str
    source: Any
    reading: ReadOptions
    options: Options
    typed: tuple[str, ...]  # the options that the user set
    checkpoint: Path | None
    cache: Path | None
    output: Path | None
    stamp: Any  # of the output, when the job was submitted
    folder: Path
    panel: PanelOptions | None = None  # if it is to choose one, and not to solve

    def __call__(self) -> None:
        with worker_client() as client, naming_the_node():
            entry = ask(client, "begin", self.id, stamp_of_file(self._checkpoint))
            if entry is None or entry.status not in OPEN:
                return
            try:
                self._run(client, entry.notices)
            except (CancelledError, ConnectionError):  # the cluster is going, and the job is not
                raise
            except Exception as error:
                ask(client, "update", self.id, status="failed", note=str(error))
                raise

    @property
    def _checkpoint(self) -> Path:
        return self.checkpoint or self.folder / CHECKPOINT

    def _run(self, client: Any, notices: list[str]) -> None:
        if stored := ask(client, "result", self.id):  # its worker died about as it was saving
            result = pickle.loads(stored[0])
        else:
            result = self._solve(client, notices)
            ask(client, "update", self.id, result=pickle.dumps(result), notices=notices)
        notices += self._deliver(result, is_repeat=bool(stored))
        ask(client, "update", self.id, status="finished", notices=notices)
        with suppress(OSError):
            (self.folder / CHECKPOINT).unlink(missing_ok=True)
            self.folder.rmdir()  # if no record is kept there

    def _solve(self, client: Any, notices: list[str]) -> Result | Panel:
        announce = announcer(client)

        def check() -> None:
            if (entry := ask(client, "entry", self.id)) is None or entry.status == "cancelled":
                raise cancellation(self.id)

        def listen(status: dict[str, Any]) -> None:
            announce(status | {"id": self.id})
            check()

        def wait_for_memory(data: Dataset) -> None:
            needs = _needs(whole_of(data), client)
            while not ask(client, "admit", self.id, str(data._paths or self.id), *needs):
                time.sleep(0.25)
            check()

        with suppress(OSError):  # saving the checkpoint will say so
            private_folder(private_folder(self.folder.parent) / self.folder.name)
        interval = 0.0 if self.checkpoint else _BETWEEN_CHECKPOINTS
        runtime = Runtime(
            client,
            False,
            self._checkpoint,
            listen,
            cache=self.cache,
            admission=wait_for_memory,
            checkpoint_interval=interval,
        )
        with notices_to(notices.append), settled(self.typed):
            if self.panel:
                return panel_of_source(self.source, self.reading, self.options, self.panel, runtime)
            return solve_source(self.source, self.reading, self.options, runtime)

    def _deliver(self, result: Result | Panel, is_repeat: bool) -> list[str]:
        """Never over a file that has come since the submission. Returns its notices."""
        output, notices = self.output, []
        if output and stamp_of_file(output) != self.stamp:
            output = None if is_repeat else output.with_stem(f"{output.stem}-{self.id}")
            if output:
                notices.append(
                    f"{self.output} changed while the job ran, so the result is in {output}"
                )
        is_recorded = (self.folder / "job.json").exists()
        for file in filter(None, [output, self.folder / RESULT if is_recorded else None]):
            try:
                result.save(file, force=True)
            except (OSError, ValueError) as error:
                notices.append(
                    f"the result was not saved to {file} ({error}); fetch it with `am24 jobs fetch "
                    f"{self.id} --output FILE`"
                )
        return notices


def _needs(data: Dataset, client: Any) -> tuple[int, int]:
    """Roughly, the bytes of the matrix or else of its copy, and those of the driver."""
    (n, p), source = data.shape, source_of(data._array, may_be_packed=True)
    room = config.resident_bytes(room_for_tiles(memory_limits(client)))
    copy = (
        0
        if source.packed
        else source.nbytes // (4 if source.sparse else np.dtype(data.dtype).itemsize)
    )
    held = source.nbytes + copy if source.nbytes <= room else min(copy, room)
    return int(held), min(config.column_bytes(), 24 * n * p) + _FOR_EACH_COLUMN * p


def stamp_of_file(path: Path | None) -> list[int] | None:
    try:
        return [(status := path.stat()).st_size, status.st_mtime_ns] if path else None
    except OSError:
        return None


def cancellation(name: str) -> InterruptedError:
    return InterruptedError(f"job {name} was cancelled; submit it again to get a result")
