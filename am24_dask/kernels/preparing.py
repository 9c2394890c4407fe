"""What is done to a block of counts or genotypes on its way in. Sparse blocks stay sparse."""

from collections.abc import Callable
from typing import Any

import numpy as np
from scipy import sparse

from ..core.arrays import Array, Floats, Ints, beside, namespace, to_host
from ..support.native import loops
from . import cuda
from .blocks import assemble, is_sparse

NO_CALL = 1  # in PLINK's two bits, where 0, 2 and 3 stand for 2, 1 and 0 of the first allele
_CODES = np.array([3, 2, 0, NO_CALL], np.uint8)


def float_type(dtype: Any) -> Any:
    """float32 stays, as it does in scanpy. Counts become float64."""
    return np.dtype(np.float32 if np.dtype(dtype) in (np.float16, np.float32) else np.float64)


def row_sums(block: Any, power: int = 1) -> Floats:
    """Of the entries that are finite, so that a bad one stays in its own column. On the host."""
    with cuda.entered(block):
        tile = assemble([[block]], block.shape, None)
        if sparse.issparse(tile):
            sums = np.empty(tile.shape[0])
            loops.line_sums((tile.indptr, tile.indices, tile.data), power == 2, sums)
            return sums[:, None]

        def finite_powers(values: Array) -> Array:
            xp = namespace(values)
            return xp.astype(xp.where(xp.isfinite(values), values, 0), xp.float64) ** power

        powers = with_values(tile, finite_powers)
        return to_host(powers @ beside(_values(powers), np.ones((tile.shape[1], 1))))


def with_rows_scaled(block: Any, factors: Floats, dtype: Any) -> Any:
    """``factors`` is a column."""
    with cuda.entered(block):
        tile = assemble([[block]], block.shape, None)
        each = factors.astype(dtype)
        each = np.repeat(each[:, 0], np.diff(to_host(tile.indptr))) if is_sparse(tile) else each
        return with_values(tile, lambda values: _as(values, dtype) * beside(values, each))


def log1p(block: Any) -> Any:
    def logged(values: Array) -> Array:
        if namespace(values).any(values < 0):
            raise ValueError(
                "log1p is for counts, but the data has negative values; if it is scaled already, "
                "leave log1p out"
            )
        return namespace(values).log1p(_as(values, float_type(block.dtype)))

    with cuda.entered(block):
        return with_values(assemble([[block]], block.shape, None), logged)


def expm1(tile: Any, unit: float) -> Any:
    return with_values(
        tile, lambda values: namespace(values).expm1(unit * _as(values, float_type(tile.dtype)))
    )


def with_values(tile: Any, function: Callable[[Array], Array]) -> Any:
    """``function`` leaves 0 as it is. The tile is not changed."""
    if not is_sparse(tile):
        return function(tile)
    return type(tile)((function(tile.data), tile.indices, tile.indptr), shape=tile.shape)


def _values(tile: Any) -> Array:
    return tile.data if is_sparse(tile) else tile


def _as(values: Array, dtype: Any) -> Array:
    xp = namespace(values)
    return xp.astype(values, getattr(xp, np.dtype(dtype).name), copy=False)


def as_plink_calls(counts: Array) -> Array:
    """From variants × people, each 0, 1 or 2, or negative for no call, to four in a byte."""
    codes = np.zeros((len(counts), -(-counts.shape[1] // 4) * 4), np.uint8)
    codes[:, : counts.shape[1]] = _CODES[np.where(counts < 0, 3, counts)]
    return codes[:, ::4] | codes[:, 1::4] << 2 | codes[:, 2::4] << 4 | codes[:, 3::4] << 6


def calls_of_people(calls: Array, people: Ints) -> Array:
    """Some of the people of PLINK's bytes, packed again."""
    repacked = np.empty((len(calls), -(-len(people) // 4)), np.uint8)
    loops.repack_calls(calls, people, repacked)
    return repacked
