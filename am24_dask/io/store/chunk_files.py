"""Reading a dense store's chunks from their files, uncopied: four times as fast as through Zarr."""

import sys
from itertools import product
from pathlib import Path
from typing import Any

import google_crc32c
import numpy as np

from ...core.arrays import Ints
from ...kernels.checksums import Verified
from ..lazy_arrays import Held, StoredDense, read_lines

_RESIDUE = 0x48674BC7  # the CRC32C of anything that ends in its own
_PLAIN = ["bytes", "crc32c"]


class ChunkFiles(StoredDense):
    """A tile that is one chunk is the bytes of its file."""

    chunks_are_tiles = True

    def __init__(self, where: str, array: Any) -> None:
        super().__init__(where, Held(array))
        self.reads_columns = _codecs(array)[0]["name"] == "transpose"
        del self._opener  # it would travel with every task

    @staticmethod
    def can_read(where: str, array: Any) -> bool:
        codecs = _codecs(array)
        if codecs and list(codecs[0].get("configuration", {}).get("order", ())) == [1, 0]:
            codecs = codecs[1:]
        return (
            Path(where, "c").is_dir()
            and [codec["name"] for codec in codecs] == _PLAIN
            and codecs[0].get("configuration", {}).get("endian", sys.byteorder) == sys.byteorder
        )

    def __getitem__(self, key: tuple[slice, slice]) -> Any:
        rows, columns = (range(length)[part] for part, length in zip(key, self.shape, strict=True))
        if not (rows and columns):
            return np.empty((len(rows), len(columns)), self.dtype)
        height, width = self.chunks
        tops = range(rows[0] // height * height, rows[-1] + 1, height)
        lefts = range(columns[0] // width * width, columns[-1] + 1, width)
        alone = len(tops) == len(lefts) == 1
        block = np.empty(
            (0, 0) if alone else (len(rows), len(columns)),
            self.dtype,
            "F" if self.reads_columns else "C",
        )
        for top, left in product(tops, lefts):
            down, across = top - rows[0], left - columns[0]
            part = self._chunk(top // height, left // width)[
                max(-down, 0) : len(rows) - down, max(-across, 0) : len(columns) - across
            ]
            if alone:
                return part
            block[max(down, 0) : down + height, max(across, 0) : across + width] = part
        return block

    def files_of(self, columns: slice) -> list[Path]:
        across = range(columns.start // self.chunks[1], -(-columns.stop // self.chunks[1]))
        return [
            self._file(i, j) for i in range(-(-self.shape[0] // self.chunks[0])) for j in across
        ]

    def read_columns(self, rows: slice, columns: Ints) -> Any:
        """Some ascending columns of whole chunks, each from its own run of bytes."""
        (height, width), parts = self.chunks, []
        owners = columns // width
        for top in range(rows.start, rows.stop, height):
            lines = np.empty((len(columns), height), self.dtype)
            for j in np.unique(owners).tolist():
                own = slice(*owners.searchsorted((j, j + 1)))
                read_lines(self._file(top // height, j), 0, columns[own] - j * width, lines[own])
            parts.append(lines[:, : rows.stop - top])
        return np.hstack(parts).T

    def _file(self, i: int, j: int) -> Path:
        return Path(self._where, "c", str(i), str(j))

    def _chunk(self, i: int, j: int) -> Any:
        file, count = self._file(i, j), self.chunks[0] * self.chunks[1]
        # NumPy's arrays get huge pages, and bytes do not. Asking the system to fetch the next file
        # meanwhile made a read a quarter slower.
        content = Verified(count * self.dtype.itemsize + 4, np.uint8)
        try:
            with file.open("rb") as opened:
                is_whole = opened.readinto(content.data) == len(content) and not opened.read(1)
        except FileNotFoundError:
            raise FileNotFoundError(
                f"{file} is gone: the data changed while it was being read; convert it again"
            ) from None
        if not is_whole or google_crc32c.value(content) != _RESIDUE:
            raise OSError(
                f"cannot read {file}: its checksum is wrong, so it is damaged; convert it again"
            )
        content.crc = int.from_bytes(content[-4:].tobytes())
        return np.ndarray(
            self.chunks, self.dtype, content, order="F" if self.reads_columns else "C"
        )


def _codecs(array: Any) -> Any:
    return array.metadata.to_dict().get("codecs", ())
