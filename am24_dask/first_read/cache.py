"""A directory of first reads, which outlive the process and the cluster, and may be shared."""

import shutil
import socket
import time
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager, suppress
from dataclasses import dataclass
from functools import partial
from pathlib import Path
from uuid import uuid4

import locket

from ..core.column_choice import ColumnChoice
from ..support.config import as_size
from ..support.notices import notice
from ..tiles.base import PlacedTiles
from ..tiles.graphs import Keeper
from ..tiles.kept import KeptTiles
from .cache_format import OWN_FILES, TileFile, is_of_reading, read_statistics, write_statistics
from .contents import FirstRead, wants_copy
from .packed_copy import copy_bytes, stored_errors

_WRITER = f"writer-{socket.gethostname()}"
# Seconds after a draft's last file. Some file systems show a lock only on the writer's own node.
_ABANDONED = 600


class _StaleError(ValueError):
    pass


@dataclass(frozen=True)
class Cache:
    directory: Path
    key: str  # of the input's paths, and of how it is read
    stamp: str  # which changes when any of its files does

    def first_read(self, tiles: PlacedTiles, choice: ColumnChoice | None) -> tuple[FirstRead, Path]:
        """The one that is there, or else a new one; and its entry."""
        planned = tiles.layout
        for entry in (unusable := self._entries()):
            try:
                return self._open(entry, tiles), entry
            except (OSError, ValueError, KeyError, TypeError) as error:
                if isinstance(error, ConnectionError | TimeoutError | InterruptedError):
                    raise
                if is_of_reading(error) and not isinstance(error, PermissionError):
                    raise OSError(
                        f"cannot read the cache in {entry}: {error.__cause__ or error}. It may be "
                        "sound, so it stays; try again, or delete it"
                    ) from error
                notice(f"the cache in {entry} is made again: {_cause(error)}")
                if not isinstance(error, PermissionError):
                    _remove(entry)
                tiles.layout, tiles.checksums = planned, {}
        entry = self._write(tiles, choice, unusable)
        return self._open(entry, tiles), entry

    def _entries(self) -> list[Path]:
        found = self.directory.glob(f"am24-{self.key}-{'[0-9a-f]' * 16}")
        return sorted(e for e in found if any(OWN_FILES.fullmatch(f.name) for f in e.glob("*")))

    def _open(self, entry: Path, tiles: PlacedTiles) -> FirstRead:
        read, stamp = read_statistics(entry)
        if stamp != self.stamp or read.layout.shape != tiles.layout.shape:
            raise _StaleError("the input has changed since")
        read.lend_to(tiles)
        if wants_copy(tiles):
            files = {at: TileFile.at(entry, at, entry.name[-16:]) for at in read.layout.positions}
            in_memory = copy_bytes(tiles) <= tiles.room()[0]
            make = partial(TileFile.checked, in_memory=in_memory)
            kept = KeptTiles.of_values(tiles, files, make, copy_bytes(tiles) * in_memory)
            kept.fill()
            read.errors, read.copy = stored_errors(kept), kept.hand_over()
        return read

    def _write(self, tiles: PlacedTiles, choice: ColumnChoice | None, unusable: list[Path]) -> Path:
        """Under another name, until it is whole."""
        self.directory.mkdir(parents=True, exist_ok=True)  # it may have been deleted since
        self._check_room(tiles)
        entry = self.directory / f"am24-{self.key}-{(token := uuid4().hex[:16])}"
        draft = entry.with_name(f".{entry.name}.part")
        files = {at: TileFile.at(draft, at, token) for at in tiles.layout.positions}
        keepers = {at: [Keeper(file.write, lambda _: None)] for at, file in files.items()}
        draft.mkdir()
        try:
            with _locked(draft):
                read = FirstRead.made_with(tiles, keepers if wants_copy(tiles) else {}, choice)
                write_statistics(draft, read, self.stamp)
                (draft / _WRITER).unlink(missing_ok=True)
            for other in self._entries():  # of a process that began at about the same time
                with suppress(OSError, ValueError, KeyError):
                    if other not in unusable and read_statistics(other)[1] == self.stamp:
                        return other
            return draft.rename(entry)
        except OSError as error:
            if str(draft) not in str(error.filename) and not error.errno:
                raise
            raise OSError(
                f"cannot write the cache in {self.directory}: {error.strerror}; name a directory "
                "that has room, and that all workers see at that path"
            ) from error
        finally:
            _remove(draft)

    def _check_room(self, tiles: PlacedTiles) -> None:
        for draft in self.directory.glob(f".am24-{'[0-9a-f]' * 16}-{'[0-9a-f]' * 16}.part"):
            with suppress(OSError):
                if _is_abandoned(draft):
                    _remove(draft)
        needed, free = copy_bytes(tiles) * wants_copy(tiles), shutil.disk_usage(self.directory).free
        if needed > free:
            raise OSError(
                f"the cache needs {as_size(needed)}, but {self.directory} has {as_size(free)} "
                "free; name another directory"
            )


@contextmanager
def _locked(draft: Path) -> Iterator[None]:
    """The system frees the lock however the process ends. Some file systems have no locks."""
    with ExitStack() as stack:
        with suppress(OSError):
            stack.enter_context(locket.lock_file(draft / _WRITER))
        yield


def _is_abandoned(draft: Path) -> bool:
    is_quiet = time.time() - draft.stat().st_mtime > _ABANDONED
    for writer in draft.glob("writer-*"):
        try:
            with locket.lock_file(writer, timeout=0):
                return is_quiet or (writer.name == _WRITER and any(draft.glob("*tile-*")))
        except locket.LockError:
            return False
    return is_quiet


def _cause(error: Exception) -> str:
    if "format version" in str(error):
        return "it is of another version of am24-dask"
    if isinstance(error, PermissionError):
        return "it may not be read"
    return str(error) if isinstance(error, _StaleError) else "it is damaged"


def _remove(entry: Path) -> None:
    """Only the files that a cache has. If there are others, the directory stays."""
    with suppress(OSError):
        for file in () if entry.is_symlink() else list(entry.iterdir()):
            if OWN_FILES.fullmatch(file.name):
                file.unlink(missing_ok=True)
        entry.rmdir()
