"""Filling a store from start to end, in bounded memory."""

from collections.abc import Iterable, Iterator
from concurrent.futures import Future, ThreadPoolExecutor
from pathlib import Path
from typing import Any

import numpy as np
import zarr

from ...core.arrays import Array
from ..entries import Entries, as_csr
from .format import UNFINISHED, create_array

_SPARSE_CHUNK = 2**20  # entries
_BUCKET = 2**22  # entries that are sorted in memory at a time


class Appender:
    """Grows an array along its first axis. Whole chunks are written, while the next is filled."""

    def __init__(self, array: Any) -> None:
        self._array, self.length, self._filled = array, 0, 0
        self._buffer = self._new_buffer()
        self._pool = ThreadPoolExecutor(1)
        self._writing: Future[None] | None = None

    def __enter__(self) -> "Appender":
        return self

    def __exit__(self, error: type[BaseException] | None, *_: object) -> None:
        with self._pool:
            if error is None:
                self._flush()
                self._wait()

    def append(self, values: Array) -> None:
        while len(values):
            count = min(len(values), len(self._buffer) - self._filled)
            self._buffer[self._filled : self._filled + count], values = (
                values[:count],
                values[count:],
            )
            self._filled, self.length = self._filled + count, self.length + count
            if self._filled == len(self._buffer):
                self._flush()

    def _new_buffer(self) -> Array:
        return np.empty((self._array.chunks[0], *self._array.shape[1:]), self._array.dtype)

    def _flush(self) -> None:
        self._wait()
        if self._filled:
            self._writing = self._pool.submit(
                self._write, self._buffer[: self._filled], self.length
            )
            self._buffer, self._filled = self._new_buffer(), 0

    def _wait(self) -> None:
        if self._writing:
            self._writing.result()

    def _write(self, values: Array, end: int) -> None:
        self._array.resize((end, *self._array.shape[1:]))
        self._array[end - len(values) : end] = values


class OutOfOrderError(Exception):
    pass


def write_sparse(store: Path, shape: tuple[int, int], dtype: Any, parts: Iterable[Entries]) -> None:
    """From entries whose rows never go back."""
    attributes = {"encoding-type": "csr_matrix", "encoding-version": "0.1.0", "shape": list(shape)}
    zarr.create_group(store, attributes=attributes | UNFINISHED, overwrite=True)
    dtypes = {"data": dtype, "indices": np.int32, "indptr": np.int64}
    arrays = [create_array(store / n, (0,), (_SPARSE_CHUNK,), t, True) for n, t in dtypes.items()]
    with Appender(arrays[0]) as data, Appender(arrays[1]) as indices, Appender(arrays[2]) as indptr:

        def begin_rows(last: int, rows: Array) -> None:
            for first in range(indptr.length, last + 1, _SPARSE_CHUNK):
                new = np.arange(first, min(first + _SPARSE_CHUNK, last + 1), dtype=rows.dtype)
                indptr.append(data.length + np.searchsorted(rows, new))

        for rows, columns, values in parts:
            if len(rows):
                if rows[0] < indptr.length - 1 or (rows[1:] < rows[:-1]).any():
                    raise OutOfOrderError
                begin_rows(int(rows[-1]), rows)
                data.append(values)
                indices.append(columns)
        begin_rows(shape[0], np.zeros(0, np.int64))


def sorted_on_disk(
    parts: Iterable[Entries], shape: tuple[int, int], count: int, dtype: Any, scratch: Path
) -> Iterator[Entries]:
    """Entries in any order, dealt into files by ranges of rows, and each file sorted in memory."""
    height = max(1, -(-shape[0] // (count // _BUCKET + 1)))
    record = np.dtype([("rows", np.int32), ("columns", np.int32), ("values", dtype)])
    for part in parts:
        records = np.empty(len(part.rows), record)
        records["rows"], records["columns"], records["values"] = part
        records = records[np.argsort(part.rows // height, kind="stable")]
        buckets, starts = np.unique(records["rows"] // height, return_index=True)
        for bucket, piece in zip(buckets, np.split(records, starts[1:]), strict=False):
            with (scratch / str(bucket)).open("ab") as output:
                output.write(piece.data)
    for file in sorted(scratch.iterdir(), key=lambda file: int(file.name)):
        records, top = np.fromfile(file, record), int(file.name) * height
        file.unlink()
        part = Entries(records["rows"] - top, records["columns"], records["values"])
        block = as_csr([part], (height, shape[1]), dtype).tocoo()
        yield Entries(block.row + top, block.col, block.data)
