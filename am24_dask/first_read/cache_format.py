"""A first read on disk. This is version 1 of the cache.

An entry is a directory, ``am24-KEY-TOKEN``. KEY is a hash of the input's paths and of how it is
read, and TOKEN is random. In it are:

- ``first-read.npz``, an `Archive`. Its header has the input's ``stamp``, the ``layout`` of the
  tiles, their ``checksums``, and ``narrow``, ``epsilon`` and ``fingerprint`` as in `Survey`. Its
  arrays are the columns' statistics, and the ``columns`` that were chosen by them, if any were.
- ``tile-I-J`` for each tile of the packed copy, unless the input is its own copy. It is seven .npy
  arrays in a row: the rows, the columns, whether it is sparse and a CRC-32; and then `_PARTS`. The
  CRC also covers TOKEN and the file's name, so a tile cannot pass for another.

While it is being written, it is ``.am24-KEY-TOKEN.part``, and its writer holds a lock on the file
``writer-HOST`` in it.
"""

import errno
import mmap
import re
import zlib
from dataclasses import astuple, dataclass, fields
from math import prod
from pathlib import Path
from typing import Any

import numpy as np

from ..core.moments import Moments
from ..kernels.checksums import Checksum
from ..kernels.packing import Packed, pack
from ..kernels.surveying import Survey
from ..support.archive import Archive
from ..support.files import replacing
from ..tiles.layout import Layout, Position
from ..tiles.scratch import OnDisk, ScratchError
from .contents import FirstRead

ARCHIVE, STATISTICS = Archive("cache", 1), "first-read.npz"
OWN_FILES = re.compile(r"\.?(first-read\.npz|tile-\d+-\d+|writer-.*)(\.[0-9a-f]{8}\.part)?")
_PARTS = "grid", "spans", "outliers", "outlier_rows", "rows", "codes"  # so that each is aligned


def write_statistics(entry: Path, read: FirstRead, stamp: str) -> None:
    header = {
        "stamp": stamp,
        "layout": astuple(read.layout),
        "checksums": [[*at, *found] for at, found in read.checksums.items()],
        "narrow": read.survey.narrow,
        "epsilon": read.survey.epsilon,
        "fingerprint": read.survey.fingerprint,
    }
    chosen = {} if read.columns is None else {"columns": read.columns}
    ARCHIVE.write(entry / STATISTICS, header, vars(read.survey.moments) | chosen)


def read_statistics(entry: Path) -> tuple[FirstRead, str]:
    """Without its copy, and with the stamp of the input."""
    header, arrays = ARCHIVE.read(entry / STATISTICS)
    rows, columns, tall = header["layout"]
    moments = Moments(*(arrays[field.name] for field in fields(Moments)))
    found = Survey({0: moments}, header["narrow"], header["epsilon"], header.get("fingerprint", 0))
    checksums = {(i, j): Checksum(*numbers) for i, j, *numbers in header["checksums"]}
    layout = Layout(tuple(rows), tuple(columns), tall)
    return FirstRead(layout, found, checksums, arrays.get("columns")), header["stamp"]


class LostTileError(ScratchError):
    """A file of the cache has gone while it was in use."""


def is_of_reading(error: BaseException | None) -> bool:
    """Whether the system failed to read a file, as opposed to its being absent or damaged."""
    if isinstance(error, OSError) and error.errno not in (
        None,
        errno.ENOENT,
        errno.EINVAL,
        errno.EISDIR,
    ):
        return True
    return error is not None and is_of_reading(error.__cause__)


@dataclass(frozen=True)
class TileFile(OnDisk):
    path: Path
    token: str

    @classmethod
    def at(cls, entry: Path, position: Position, token: str) -> "TileFile":
        return cls(entry / "tile-{}-{}".format(*position), token)

    def write(self, tile: Any) -> None:
        packed = pack(tile)
        facts = np.array([*packed.shape, packed.is_sparse, self._crc(packed)], np.int64)
        with replacing(self.path) as draft, draft.open("wb") as file:
            for part in (facts, *(getattr(packed, name) for name in _PARTS)):
                # np.save would not say why a write fell short.
                part = np.ascontiguousarray(part)
                np.lib.format.write_array_header_1_0(
                    file, np.lib.format.header_data_from_array_1_0(part)
                )
                file.write(part.reshape(-1).view(np.uint8).data)

    def load(self) -> Packed:
        """Mapped, so that only the pages that are used are read."""
        try:
            return self._read(is_mapped=True)[0]
        except OSError as error:
            raise LostTileError(f"{self.path} cannot be read any more: {error.strerror}") from None

    def checked(self, in_memory: bool) -> "Packed | TileFile | ScratchError":
        """An error of reading is raised, since the file may be sound."""
        try:
            packed, crc = self._read(is_mapped=not in_memory)
            if crc == self._crc(packed):
                return packed if in_memory else self
        except Exception as error:
            if is_of_reading(error):
                raise
        return ScratchError(f"{self.path.name} is damaged or lost")

    def _read(self, is_mapped: bool) -> tuple[Packed, int]:
        arrays = []
        with self.path.open("rb") as file:
            mapped = mmap.mmap(file.fileno(), 0, access=mmap.ACCESS_COPY)
            for _ in range(1 + len(_PARTS)):
                np.lib.format.read_magic(file)
                shape, _, dtype = np.lib.format.read_array_header_1_0(file)
                array = np.frombuffer(mapped, dtype, prod(shape), file.tell()).reshape(shape)
                arrays.append(array if is_mapped else array.copy())
                file.seek(array.nbytes, 1)
        (n, p, is_sparse, crc), parts = (
            arrays[0].tolist(),
            dict(zip(_PARTS, arrays[1:], strict=True)),
        )
        return Packed((n, p), is_sparse=bool(is_sparse), is_plink=False, **parts), crc

    def _crc(self, packed: Packed) -> int:
        forms = [(part.dtype.str, part.shape) for part in packed.parts]
        facts = self.token, self.path.name, tuple(map(int, packed.shape)), packed.is_sparse, forms
        crc = zlib.crc32(repr(facts).encode())
        for part in packed.parts:
            crc = zlib.crc32(np.ascontiguousarray(part).data, crc)
        return crc
