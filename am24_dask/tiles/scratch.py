"""Values that are kept on the local disk, in files without a name.

The system frees such a file when it is closed, so none is left behind, however a process ends.
"""

import mmap
import pickle
import shutil
import socket
import sys
import tempfile
import threading
import weakref
from abc import ABC, abstractmethod
from pathlib import Path
from typing import Any
from uuid import uuid4

import dask

from ..support.importing import distributed

_ALIGNMENT = 64
_SPARE = 0.1  # of the free space is left for others
_files: "weakref.WeakValueDictionary[str, _File]" = weakref.WeakValueDictionary()
_lock = threading.Lock()


class ScratchError(OSError):
    """Something could not be kept."""


def directory() -> str:
    try:
        if "distributed" in sys.modules:
            return str(distributed.get_worker().local_directory)
    except ValueError:  # this is no worker
        pass
    return str(dask.config.get("temporary-directory", None) or tempfile.gettempdir())


def free_scratch() -> tuple[str, float]:
    """What tells this process's scratch disk from all others, and the bytes that it can take."""
    try:
        disk, free = Path(directory()).stat().st_dev, shutil.disk_usage(directory()).free
    except OSError:
        return "", 0.0
    return f"{socket.gethostname()} {disk}", (1 - _SPARE) * free


def spill(value: Any, name: str, key: str | None = None) -> "Spilled | ScratchError":
    """Values of one name share a file. An error is returned, so that the pass can go on.

    A value that is in the file already, under this key, is not written again.
    """
    key = key or uuid4().hex
    buffers: list[pickle.PickleBuffer] = []
    header = pickle.dumps(value, 5, buffer_callback=buffers.append)
    try:
        with _lock:
            file = _files.get(name) or _files.setdefault(name, _File())
            if key not in file.places:
                file.places[key] = file.append(buffers)
            return Spilled(name, key, file, header)
    except OSError as error:
        return ScratchError(f"{error.strerror} in {directory()}")


def discard(name: str) -> None:
    """Close this process's file now, and not when the last of its values is dropped."""
    with _lock:
        if file := _files.pop(name, None):
            file.close()


class _File:
    def __init__(self) -> None:
        self.opened = tempfile.TemporaryFile(buffering=0, prefix="am24-", dir=directory())  # noqa: SIM115
        self.close, self._length = weakref.finalize(self, self.opened.close), 0
        self.places: dict[str, tuple[int, list[slice]]] = {}

    def append(self, buffers: list[pickle.PickleBuffer]) -> tuple[int, list[slice]]:
        """Returns where they begin, and the place of each from there."""
        start, spans, end = _rounded_up(self._length, mmap.ALLOCATIONGRANULARITY), [], 0
        for content in (buffer.raw() for buffer in buffers):
            self.opened.seek(start + (first := _rounded_up(end, _ALIGNMENT)))
            spans.append(slice(first, end := first + len(content)))
            while len(content):
                content = content[self.opened.write(content) :]
        self.opened.seek(start + end)
        self._length = start + end + self.opened.write(b"\0")  # so that all can be mapped
        return start, spans


class OnDisk(ABC):
    """What stands for a kept value that is not in memory."""

    @abstractmethod
    def load(self) -> Any: ...


class Spilled(OnDisk):
    def __init__(self, name: str, key: str, file: _File, header: bytes) -> None:
        self._name, self._key, self._file, self._header = name, key, file, header
        self._start, self._spans = file.places[key]

    def load(self) -> Any:
        """Mapped, so that only the pages that are used are read, and only while they are."""
        length, descriptor = self._spans[-1].stop if self._spans else 1, self._file.opened.fileno()
        mapped = mmap.mmap(descriptor, length or 1, access=mmap.ACCESS_COPY, offset=self._start)
        buffers = [memoryview(mapped)[span] for span in self._spans]
        return pickle.loads(self._header, buffers=buffers)

    def __reduce__(self) -> tuple[Any, ...]:
        """On another worker it goes to that one's disk. On its own, it finds its place again."""
        return spill, (self.load(), self._name, self._key)


def _rounded_up(length: int, unit: int) -> int:
    return -(-length // unit) * unit
