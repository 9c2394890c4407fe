"""Kernels on one dense tile, of any real dtype, on any array API device.

Casts and shifts are made a small patch at a time, so that the tile is never copied.
"""

from collections.abc import Iterable, Iterator
from dataclasses import replace
from math import isqrt
from typing import Any

import numpy as np
from array_api_compat import device

from ..core.arrays import Array, Floats, Ints, aligned_empty, beside, namespace, slices, to_host
from ..core.moments import Moments, Preparation
from ..core.rows import Rows, SparseRows
from ..core.variances import Variance
from ..support.native import loops
from .centring import Centring

_HOST_PATCH, _DEVICE_PATCH = 2**17, 2**24  # entries: within the L2 cache; enough to fill a GPU
_FEW_STARTS = 2  # for so few, casting the entries for BLAS costs more than the product
_COMPILED = np.float64, np.float32, np.int8, np.uint8, np.int16, np.uint16, np.int32, np.int64


def moments(tile: Array, how: Preparation, weights: Floats | None = None) -> Moments:
    direct = has_contiguous_rows(tile) and not how.fill_missing
    each = np.ones(tile.shape[0]) if weights is None else weights
    if not direct and isinstance(tile, np.ndarray):
        return moments_of_columns((patch for _, patch in whole_columns(tile)), how, each)
    if direct:
        first = tile[each.argmax()].astype(np.float64)
        sums = _sums_about(tile, each, first, False)
        found = Moments.about(first, np.full(len(first), each.sum()), *sums)
    else:
        found = _portable_moments(tile, how.fill_missing, each)
    if how.variance is Variance.L2:
        return found
    origin = found.mean * how.center
    if direct:
        return replace(found, absolute=_sums_about(tile, each, origin, True)[0])
    # A missing entry is filled with what is then subtracted, and so adds nothing.
    centring, xp = Centring(origin, origin if how.fill_missing else None), namespace(tile)
    absolute, each = _zeros(tile, tile.shape[1]), beside(tile, each)
    for rows, columns in _patches(tile):
        absolute[columns] += each[rows] @ xp.abs(centred(tile[rows, columns], centring[columns]))
    return replace(found, absolute=to_host(absolute))


def moments_of_columns(patches: Iterable[Floats], how: Preparation, weights: Floats) -> Moments:
    """A patch has some whole columns as its rows. They may have gaps."""
    sums = np.hstack([_column_sums(patch, how, weights) for patch in patches])
    count = sums[1] if how.fill_missing else np.full(sums.shape[1], weights.sum())
    return replace(Moments.about(sums[0], count, sums[2], sums[3]), absolute=sums[4])


def _portable_moments(tile: Array, skip_missing: bool, weights: Floats) -> Moments:
    xp, p, each = namespace(tile), tile.shape[1], beside(tile, weights)
    pivot = xp.astype(tile[int(weights.argmax()), :], xp.float64)
    if skip_missing and xp.any(xp.isnan(pivot)):
        heaviest = _zeros(tile, p)
        for rows, columns in _patches(tile):
            patch = xp.astype(tile[rows, columns], xp.float64)
            present = xp.astype(~xp.isnan(patch), xp.float64) * each[rows][:, None]
            top = xp.max(present, axis=0)
            entry = xp.max(xp.where(present == top, patch, -np.inf), axis=0)
            pivot[columns] = xp.where(top > heaviest[columns], entry, pivot[columns])
            heaviest[columns] = xp.where(top > heaviest[columns], top, heaviest[columns])
        pivot = xp.where(xp.isnan(pivot), 0.0, pivot)
    count, total, squares = (_zeros(tile, p) for _ in range(3))
    for rows, columns in _patches(tile):
        patch = xp.astype(tile[rows, columns], xp.float64)
        patch -= pivot[columns]
        if skip_missing:
            gaps = xp.isnan(patch)
            count[columns] += each[rows] @ xp.astype(~gaps, xp.float64)
            patch = xp.where(gaps, 0.0, patch)
        total[columns] += each[rows] @ patch
        patch *= patch
        squares[columns] += each[rows] @ patch
    present = to_host(count) if skip_missing else np.full(p, weights.sum())
    return Moments.about(to_host(pivot), present, to_host(total), to_host(squares))


def fits_float32(tile: Array, integers_too: bool) -> bool:
    xp = namespace(tile)
    small_integers = xp.int8, xp.uint8, xp.int16, xp.uint16
    return bool(tile.dtype == xp.float32 or (integers_too and tile.dtype in small_integers))


def left_product(tile: Array, y: Array, centring: Centring) -> Array:
    """Y (A − mean) in float64, with the starts in the rows of Y: the faster order for BLAS."""
    xp = namespace(tile)
    early = centring if centring.shift_first else replace(centring, mean=None)
    as_stored = centring.fill is None and early.mean is None
    single = as_stored and centring.float32_ok and fits_float32(tile, integers_too=True)
    dtype = xp.float32 if single else xp.float64
    cast = xp.astype(y, dtype, copy=False)
    if as_stored and tile.dtype == dtype:
        v = xp.astype(cast @ tile, xp.float64, copy=False)
    elif early.mean is None and _suits_the_loop(tile, y.shape[0]):
        v, is_turned = np.zeros((len(y), tile.shape[1])), not has_contiguous_rows(tile)
        fill = np.full(tile.shape[1], np.nan) if centring.fill is None else centring.fill
        loops.add_left_products(tile.T if is_turned else tile, is_turned, y, fill, v)
    else:
        v = _zeros(tile, y.shape[0], tile.shape[1])
        for rows, columns in _patches(tile):
            patch = centred(tile[rows, columns], early[columns], dtype)
            v[:, columns] += xp.astype(cast[:, rows] @ patch, xp.float64, copy=False)
    if centring.mean is not None and early.mean is None:
        v -= xp.sum(y, axis=1, keepdims=True) * beside(tile, centring.mean)
    return v


def _suits_the_loop(tile: Array, n_starts: int) -> bool:
    is_large = isinstance(tile, np.ndarray) and tile.size > _HOST_PATCH
    return is_large and n_starts <= _FEW_STARTS and any(map(has_contiguous_rows, (tile, tile.T)))


def scores(tile: Array, x: Rows, centring: Centring) -> Array:
    """X (A − mean)ᵀ."""
    columns = x.support()
    scattered = isinstance(x, SparseRows) and x.width * 8 <= len(columns)
    # When each start has columns of its own, gathering them costs more than using them.
    if scattered and has_contiguous_rows(tile) and centring.fill is None:
        assert isinstance(x, SparseRows)
        mean = np.zeros(x.index.shape) if centring.mean is None else centring.mean[x.index]
        u = np.empty((len(tile), len(x)))
        loops.sparse_scores(tile, x.index, x.value, mean, u)
        return u.T
    weights = beside(tile, x.compact()[1])
    u = _zeros(tile, len(x), tile.shape[0])
    for rows, strip in _strips(tile, columns, centring):
        u[:, rows] = weights @ strip.T
    return u


def round_trip(
    tile: Array, x: Rows, centring: Centring, variance: Variance
) -> tuple[Floats, Floats]:
    """A row panel's share of the mass of u = Ax, and of Aᵀy before y is scaled."""
    mass, y = weighted_direction(scores(tile, x, centring), centring, variance)
    return mass, to_host(left_product(tile, y, centring))


def weighted_direction(u: Array, centring: Centring, variance: Variance) -> tuple[Floats, Array]:
    """The mass of some scores, and y with the rows' weights, before it is scaled."""
    y = variance.direction(u)
    y = y if centring.row_weights is None else y * beside(u, centring.row_weights)
    return to_host(namespace(u).vecdot(u, y)), y


def gram(tile: Array, columns: Ints, centring: Centring) -> Floats:
    """AᵀA on some columns."""
    total = _zeros(tile, len(columns), len(columns))
    for rows, strip in _strips(tile, columns, centring):
        if centring.row_weights is not None:
            strip *= beside(strip, np.sqrt(centring.row_weights[rows, None]))
        total += strip.T @ strip
    return to_host(total)


def take(tile: Array, columns: Ints) -> Array:
    """Some columns, as a tile of their own."""
    if isinstance(tile, np.ndarray) and not tile.flags.c_contiguous:
        return tile[:, columns]  # np.take would first copy all of it
    return namespace(tile).take(tile, beside(tile, columns), axis=1)


def write_columns(tile: Array, terms: Floats, out: Array, slots: Ints) -> None:
    """Put each column of a NumPy array, prepared by `Centring.terms`, in its slot of ``out``."""
    if tile.dtype == np.longdouble:
        tile = tile.astype(np.float64)
    has_columns_as_rows = abs(tile.strides[0]) < abs(tile.strides[1])
    stored = tile.T if has_columns_as_rows else tile
    loops.write_columns(stored, has_columns_as_rows, terms, slots, out)


def whole_columns(tile: Array) -> Iterator[tuple[slice, Array]]:
    """Of a NumPy array, as the rows of patches. A patch is read-only, and lasts until the next."""
    (n, p), width = tile.shape, max(1, _HOST_PATCH // tile.shape[0] // 16) * 16
    dtype = np.float32 if fits_float32(tile, integers_too=True) else np.float64
    if tile.dtype == dtype and tile.flags.f_contiguous and tile.flags.aligned:
        yield from ((columns, tile.T[columns]) for columns in slices(p, 16 * width))
        return
    memory, slots = aligned_empty((min(width, p), n), dtype), np.arange(width)
    terms = Centring().terms(len(memory))
    for columns in slices(p, width):
        count = columns.stop - columns.start
        write_columns(tile[:, columns], terms[:, :count], memory, slots[:count])
        yield columns, memory[:count]


def are_all(columns: Ints, tile: Any) -> bool:
    return len(columns) == tile.shape[1] and bool((np.diff(columns) == 1).all())


def host_array(tile: Array) -> Array:
    return to_host(tile)


def entries(tile: Array) -> Iterator[tuple[Ints, Ints, Floats]]:
    """Rows, columns and values that broadcast together, on the host, a patch at a time."""
    for rows, columns in _patches(tile):
        values = to_host(tile[rows, columns]).astype(np.float64)
        yield np.r_[rows][:, None], np.r_[columns], values


def centred(patch: Array, centring: Centring, dtype: Any = None) -> Array:
    xp = namespace(patch)
    patch = xp.astype(patch, xp.float64 if dtype is None else dtype)
    if centring.fill is not None:
        patch = xp.where(xp.isnan(patch), beside(patch, centring.fill), patch)
    if centring.mean is not None:
        patch -= beside(patch, centring.mean)
    return patch


def _patches(tile: Array) -> Iterator[tuple[slice, slice]]:
    (n, p), size = tile.shape, _patch_size(tile)
    height = min(n, max(size // p, 2 * isqrt(size)))
    for columns in slices(p, size // height):
        for rows in slices(n, height):
            yield rows, columns


def _strips(tile: Array, columns: Ints, centring: Centring) -> Iterator[tuple[slice, Array]]:
    """Some columns, centred, a few rows at a time."""
    centring, whole = centring[columns], are_all(columns, tile)
    height = max(min(len(columns), 1024), 4 * _patch_size(tile) // max(1, len(columns)), 64)
    for rows in slices(tile.shape[0], height):
        yield rows, centred(tile[rows, :] if whole else take(tile[rows, :], columns), centring)


def _patch_size(tile: Array) -> int:
    return _HOST_PATCH if isinstance(tile, np.ndarray) else _DEVICE_PATCH


def _zeros(tile: Array, *shape: int) -> Array:
    xp = namespace(tile)
    return xp.zeros(shape, dtype=xp.float64, device=device(tile))


def has_contiguous_rows(tile: Array) -> bool:
    """And a dtype that the compiled loops take without a copy."""
    if not (isinstance(tile, np.ndarray) and tile.dtype in _COMPILED and tile.flags.aligned):
        return False
    return bool(tile.strides[1] == tile.itemsize and tile.strides[0] > 0)


def _sums_about(tile: Array, weights: Floats, origin: Floats, of_sizes: bool) -> Floats:
    sums = np.zeros((2, len(origin)))
    loops.sums_about(tile, weights, origin, of_sizes, sums)
    return sums


def _column_sums(patch: Floats, how: Preparation, weights: Floats) -> Floats:
    sums, is_l1 = np.empty((5, len(patch))), how.variance is Variance.L1
    loops.column_sums(patch, weights, how.fill_missing, is_l1, how.center, sums)
    return sums
