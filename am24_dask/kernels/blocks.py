"""Turning whatever a source yields into a tile that the kernels can take."""

import re
from typing import Any, NamedTuple

import numpy as np
from array_api_compat import is_array_api_obj, is_cupy_array, is_pydata_sparse_array
from scipy import sparse

from ..core.arrays import Array, Floats, Ints, beside, namespace, to_host
from ..support.native import loops
from . import cuda, dense_kernels, packed_kernels, packed_on_device, sparse_kernels
from .centring import Centring
from .packed_on_device import PackedOnDevice
from .packing import Packed
from .protocol import TileKernels


class Piece(NamedTuple):
    """Some columns of one tile, as it stores them."""

    rows: slice
    columns: Ints
    tile: Any


def is_sparse(block: Any) -> bool:
    return hasattr(block, "tocsr")


def is_on_cuda(block: Any) -> bool:
    return bool(is_cupy_array(block)) or type(block).__module__.startswith("cupyx")


def kernels(tile: Any) -> TileKernels:
    if isinstance(tile, Packed):
        return packed_kernels
    if isinstance(tile, PackedOnDevice):
        return packed_on_device
    return sparse_kernels if is_sparse(tile) else dense_kernels


def beside_tile(tile: Any, values: Array) -> Array:
    """As the tile's kernels take them. Those of a packed tile first scale them on the host."""
    if isinstance(tile, Packed | PackedOnDevice):
        return values
    return beside(tile.data if is_sparse(tile) else tile, values)


def stored_bytes(block: Any) -> int:
    if is_sparse(block):
        return int(block.nnz * (block.dtype.itemsize + 4) + 4 * block.shape[0])
    return int(block.size * getattr(block.dtype, "itemsize", 8))


def epsilon_of(tile: Any) -> float:
    """The relative rounding of its entries. Integers have none, and half floats count as exact."""
    return {"float32": 2.0**-23, "float64": 2.0**-52}.get(
        re.sub(r".*\.", "", getattr(tile.dtype, "name", str(tile.dtype))), 0.0
    )


def check_dtype(dtype: Any) -> None:
    if isinstance(dtype, np.dtype) and dtype.kind not in "biuf":
        way_out = "take its real part or its modulus" if dtype.kind == "c" else "convert it first"
        kind = "complex" if dtype.kind == "c" else "not numeric"
        raise ValueError(f"the matrix is {kind} (dtype {dtype}); it must be real, so {way_out}")


def assemble(blocks: list[list[Any]], shape: tuple[int, int], device: str | None) -> Any:
    """One tile from a grid of adjacent blocks. The blocks are believed, not what was declared."""
    with cuda.entered(blocks):
        blocks = [[_normalized(block) for block in row] for row in blocks]
        tile = blocks[0][0] if len(blocks) == len(blocks[0]) == 1 else _joined(blocks)
    if tuple(tile.shape) != shape:
        raise ValueError(
            f"a block has shape {tile.shape} where the array declares {shape}; correct its chunks"
        )
    if device == "cuda" and not is_on_cuda(tile):
        return cuda.upload(tile if is_sparse(tile) else to_host(tile))
    if device == "cpu" and not (isinstance(tile, np.ndarray) or sparse.issparse(tile)):
        return _normalized(tile.get()) if is_sparse(tile) else to_host(tile)
    return tile


def host_matrix(array: Any) -> Array:
    """All of a matrix of any kind, as a NumPy array."""
    if hasattr(array, "chunks"):
        array = array.compute() if hasattr(array, "compute") else array[:, :]
    with cuda.entered(array):
        tile = _normalized(array)
        return kernels(tile).host_array(tile)


def unmasked(block: Any) -> Any:
    """With NaN for what is masked."""
    check_dtype(block.dtype)
    return np.ma.filled(block.astype(np.result_type(block.dtype, np.float32)), np.nan)


def _normalized(block: Any) -> Any:
    if is_sparse(block):
        return _canonical_csr(block)
    if isinstance(block, np.ma.MaskedArray):
        block = unmasked(block)
    if isinstance(block, np.ndarray) or not is_array_api_obj(block):
        block = np.asarray(block)
    elif block.dtype in (namespace(block).complex64, namespace(block).complex128):
        check_dtype(np.dtype(complex))
    check_dtype(block.dtype)
    return block


def _canonical_csr(block: Any) -> Any:
    check_dtype(block.dtype)
    if is_pydata_sparse_array(block) or block.format != "csr":
        block = block.tocsr()
    if not block.has_canonical_format:
        block = block.copy()  # it may be the caller's own
        block.sum_duplicates()
    if block.dtype.char in "?g":
        return block.astype(np.float32 if block.dtype == bool else np.float64)
    return block


def _joined(blocks: list[list[Any]]) -> Any:
    first = blocks[0][0]
    if any(is_sparse(block) for row in blocks for block in row):
        library = cuda.sparse_library() if is_on_cuda(first) else sparse
        grid = [[library.csr_matrix(block) for block in row] for row in blocks]
        return library.vstack([library.hstack(row, "csr") for row in grid], "csr")
    if isinstance(first, np.ndarray):
        return np.block(blocks)
    xp = namespace(first)
    return xp.concat([xp.concat(row, axis=1) for row in blocks], axis=0)


def narrow_tile(tile: Any, columns: Ints) -> Any:
    """Some ascending columns, as a tile of their own."""
    return tile if len(columns) == tile.shape[1] else kernels(tile).take(tile, columns)


def on_host(tile: Any) -> Any:
    """The same tile, fit to be sent to the driver."""
    if isinstance(tile, Packed):
        return tile.compacted()
    if isinstance(tile, PackedOnDevice):
        return tile.on_host()
    if is_sparse(tile):
        return tile if sparse.issparse(tile) else tile.get()
    return to_host(tile)


def write_columns(tile: Any, centring: Centring, factors: Floats, out: Array, slots: Ints) -> None:
    """Put (a − mean) × factor, for each column of a tile on the host, in its slot of ``out``."""
    terms = centring.terms(tile.shape[1], factors)
    if isinstance(tile, Packed):
        loops.decode(tile.for_loops, terms, 0, 0, slots, out)
    else:
        dense_kernels.write_columns(tile.toarray() if is_sparse(tile) else tile, terms, out, slots)
