"""Every call that the solver makes to CuPy by name. Other code goes through the array API."""

import socket
import threading
from concurrent.futures import ThreadPoolExecutor
from contextlib import AbstractContextManager, nullcontext, suppress
from functools import cache
from pathlib import Path
from typing import Any

import numpy as np
from array_api_compat import is_cupy_array

from ..support.extras import require

_SPARE = 2**27  # bytes, for the working sets and the products beside an uploaded matrix
SOURCE = Path(__file__).with_name("on_card.cu")
THREADS = 3  # of the host, for each card: while one runs kernels, the others read and upload
_BLOCK, _MOST_BLOCKS = 256, 65_535  # threads; blocks along y
_PINNED = 2**24  # bytes at a time; CuPy keeps pinned memory, and Dask cannot spill it
_WORTH_A_STREAM = 2**16  # bytes


def unusable(cause: object) -> ValueError:
    return ValueError(
        f'a CUDA GPU was asked for, but none is usable; give --device cpu (device="cpu"): {cause}'
    )


def card() -> tuple[str, int]:
    """What tells this process's GPU from all others, and the bytes that can be had on it."""
    try:
        cupy = require("cupy", "gpu")
        device, cached = cupy.cuda.Device(), cupy.get_default_memory_pool().free_bytes()
        return f"{socket.gethostname()} {device.pci_bus_id}", int(device.mem_info[0] + cached)
    except (ImportError, RuntimeError) as error:
        raise unusable(error) from error


def entered(value: Any) -> AbstractContextManager[Any]:
    """CuPy computes on the current device, which need not be the one that holds an array."""
    if isinstance(value, dict | tuple | list):
        members = value.values() if isinstance(value, dict) else value
        found = (entered(member) for member in members)
        return next((one for one in found if not isinstance(one, nullcontext)), nullcontext())
    is_sparse = type(value).__module__.startswith("cupyx")
    array = value.data if is_sparse else getattr(value, "codes", value)
    if not is_cupy_array(array):
        return nullcontext()
    _set_up_cublas(array.device.id, threading.get_ident())
    # A Device of its own, since threads must not share one as a context.
    return type(array.device)(array.device.id)  # type: ignore[no-any-return]


@cache
def _set_up_cublas(number: int, thread: int) -> None:
    """For each thread it takes memory outside CuPy's pool, which may have kept all that is free."""
    cupy = require("cupy", "gpu")
    with cupy.cuda.Device(number) as device:
        cupy.get_default_memory_pool().free_all_blocks()
        _ = device.cublas_handle


def sparse_library() -> Any:
    return require("cupyx.scipy.sparse", "gpu")


def sparse_dtype(dtype: Any) -> Any:
    """cuSPARSE has no integer matrices."""
    return np.result_type(dtype, np.float32)


def upload(tile: Any) -> Any:
    if isinstance(tile, np.ndarray):
        return _copied(tile, tile.dtype.newbyteorder("="))
    index = np.int32 if max(tile.nnz, *tile.shape) < 2**31 else np.int64
    parts = zip(
        (tile.data, tile.indices, tile.indptr),
        (sparse_dtype(tile.dtype), index, index),
        strict=True,
    )
    return _csr(
        tuple(_copied(part, dtype) for part, dtype in parts),
        tile.shape,
        True,
    )


def _copied(array: Any, dtype: Any) -> Any:
    """On a stream of its own, so that other threads' kernels run meanwhile."""
    cupy = require("cupy", "gpu")
    if array.nbytes < _WORTH_A_STREAM:
        return cupy.asarray(array.astype(dtype, copy=False))
    if array.flags.f_contiguous and not array.flags.c_contiguous:
        return _copied(array.T, dtype).T
    there, stream = cupy.empty(array.shape, dtype), cupy.cuda.Stream(non_blocking=True)
    count = min(len(array), max(1, _PINNED * len(array) // there.nbytes))
    pinned = require("cupyx", "gpu").empty_pinned((count, *array.shape[1:]), dtype)
    # The pool may have given out memory that a kernel in the queue has yet to read.
    stream.wait_event(cupy.cuda.get_current_stream().record())
    for top in range(0, len(array), count):
        part = pinned[: len(array) - top]
        part[...] = array[top : top + count]
        there[top : top + count].set(part, stream)
        stream.synchronize()
    return there


def empty(shape: tuple[int, ...], dtype: Any) -> Any:
    return require("cupy", "gpu").empty(shape, dtype)


def launch(name: str, n_items: int, n_threads: int, *arguments: Any) -> None:
    """A kernel of `SOURCE`, with about so many threads for each item. Host arrays are uploaded."""
    cupy = require("cupy", "gpu")

    def passed(argument: Any) -> Any:
        if isinstance(argument, np.ndarray):
            return cupy.asarray(np.ascontiguousarray(argument))
        return cupy.ascontiguousarray(argument) if is_cupy_array(argument) else np.int64(argument)

    if n_items and n_threads:
        grid = int(n_items), min(-(-int(n_threads) // _BLOCK), _MOST_BLOCKS)
        _module().get_function(name)(grid, (_BLOCK,), tuple(map(passed, arguments)))


@cache
def _module() -> Any:
    """NVRTC compiles it for each card at its first use there, and CuPy keeps that on disk."""
    return require("cupy", "gpu").RawModule(code=SOURCE.read_text(), options=("--std=c++17",))


@cache
def threads_on(number: int, process: int) -> ThreadPoolExecutor:
    """Any others would begin on the first card. They are kept, since each sets up cuBLAS."""
    device = require("cupy", "gpu").cuda.Device(number)
    return ThreadPoolExecutor(THREADS, "am24", device.use)


def on_card(number: int | None) -> AbstractContextManager[Any] | None:
    """None if there is none: a driver that does a worker's task may have no card."""
    try:
        if number is not None:
            with (device := require("cupy", "gpu").cuda.Device(number)):
                return device  # type: ignore[no-any-return]
    except (ImportError, RuntimeError):
        pass
    return None


def current_card() -> int:
    return int(require("cupy", "gpu").cuda.Device().id)


class Uploaded:
    """An array that goes to a card when it is first used, in any process, if there is room."""

    def __init__(self, values: Any, card: int | None) -> None:
        self.values, self._card = values, card

    @property
    def is_for_a_card(self) -> bool:
        return self._card is not None or not isinstance(self.values, np.ndarray)

    def get(self) -> Any:
        if (number := self._card) is not None:
            self._card = None
            # A driver that does a worker's errand may have no card.
            with (
                suppress(ValueError, RuntimeError, MemoryError),
                require("cupy", "gpu").cuda.Device(number),
            ):
                if 4 * self.values.nbytes + _SPARE < card()[1]:
                    self.values = upload(self.values)
        return self.values


def row_panel(matrix: Any, rows: slice) -> Any:
    """Some rows of a CSR matrix, uncopied."""
    ends = matrix.indptr[rows.start : rows.stop + 1]
    entries = slice(int(ends[0]), int(ends[-1]))
    parts = matrix.data[entries], matrix.indices[entries], ends - entries.start
    return _csr(parts, (rows.stop - rows.start, matrix.shape[1]), matrix.has_canonical_format)


def _csr(parts: tuple[Any, ...], shape: tuple[int, int], is_canonical: bool) -> Any:
    matrix = sparse_library().csr_matrix(parts, shape=shape)
    matrix.has_canonical_format = is_canonical
    return matrix
