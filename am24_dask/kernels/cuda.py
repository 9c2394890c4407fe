"""Every call that the solver makes to CuPy by name. The kernels go through the array API."""

import socket
from contextlib import AbstractContextManager, nullcontext, suppress
from typing import Any

import numpy as np
from array_api_compat import is_cupy_array

from ..support.extras import require

_SPARE = 2**27  # bytes, for the working sets and the products beside an uploaded matrix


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
    # A Device of its own, since threads must not share one as a context.
    return type(array.device)(array.device.id) if is_cupy_array(array) else nullcontext()


def sparse_library() -> Any:
    return require("cupyx.scipy.sparse", "gpu")


def sparse_dtype(dtype: Any) -> Any:
    """cuSPARSE has no integer matrices."""
    return np.result_type(dtype, np.float32)


def upload(tile: Any) -> Any:
    cupy = require("cupy", "gpu")
    if isinstance(tile, np.ndarray):
        return cupy.asarray(tile.astype(tile.dtype.newbyteorder("="), copy=False))
    index = np.int32 if max(tile.nnz, *tile.shape) < 2**31 else np.int64
    parts = zip(
        (tile.data, tile.indices, tile.indptr),
        (sparse_dtype(tile.dtype), index, index),
        strict=True,
    )
    return _csr(
        tuple(cupy.asarray(part.astype(dtype, copy=False)) for part, dtype in parts),
        tile.shape,
        True,
    )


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
