"""Kernels on one CSR tile, of SciPy or CuPy. Zeros are never filled in.

They are its `TileKernels`.
"""

from collections.abc import Iterator
from dataclasses import replace
from typing import Any

import numpy as np

from ..core.arrays import Array, Floats, Ints, aligned_empty, beside, namespace, to_host
from ..core.moments import Moments, Preparation
from ..core.rows import Rows
from ..core.variances import Variance
from ..support.native import loops
from . import dense_kernels
from .centring import Centring

_STRIP = 2**21  # entries of the few columns that are made dense at a time
_DENSE_ENOUGH = 0.15
_FEW_ZEROS = 1e-3  # of a column's weight; with more, plain sums lose at most three digits


def moments(tile: Any, how: Preparation, weights: Floats | None = None) -> Moments:
    csr, (n, p) = (tile.indptr, tile.indices, tile.data), tile.shape
    entry_sums = _entry_sums if isinstance(tile.data, np.ndarray) else _entry_sums_on_device
    each, mass = np.ones(n) if weights is None else weights, n if weights is None else weights.sum()
    heaviest, pivot = int(each.argmax()), np.zeros(p)
    entries = slice(*to_host(tile.indptr[heaviest : heaviest + 2]))
    pivot[to_host(tile.indices[entries])] = to_host(tile.data[entries])
    is_gap = np.isnan(pivot) & how.fill_missing
    sums = entry_sums(csr, each, pivot := np.where(is_gap, 0, pivot), how.fill_missing)
    has_zeros = sums[0] < np.count_nonzero(each)
    zeros = np.maximum(mass - sums[1], 0) * has_zeros
    if weights is not None and (zeros[has_zeros] < _FEW_ZEROS * mass).any():
        # Their weight is a difference of nearly equal sums, which is exact for the coarse parts.
        coarse = (weights + 2 * mass) - 2 * mass
        parts = (w.sum() - entry_sums(csr, w, pivot, False)[1] for w in (coarse, weights - coarse))
        zeros = np.maximum(sum(parts), 0) * has_zeros
    # Only a column with hardly any zeros can be constant or far from 0, and so must have a pivot.
    if (lacks_pivot := is_gap & (zeros < _FEW_ZEROS * sums[2])).any():
        pivot = np.where(lacks_pivot, sums[6], pivot)
        sums = entry_sums(csr, each, pivot, how.fill_missing)
    count = zeros + sums[2] if how.fill_missing else np.full(p, float(mass))
    found = Moments.about(pivot, count, sums[3] - zeros * pivot, sums[4] + zeros * pivot**2)
    if how.variance is Variance.L2:
        return found
    origin = found.mean * how.center
    absolute = entry_sums(csr, each, origin, how.fill_missing)[5]
    return replace(found, absolute=absolute + zeros * np.abs(origin))


def _entry_sums_on_device(
    csr: tuple[Array, Array, Array], weights: Floats, origin: Floats, skips_gaps: bool
) -> Floats:
    """As `_entry_sums`. The heaviest entries are found only if there are gaps."""
    (indptr, columns, values), sums = csr, np.zeros((7, len(origin)))
    xp = namespace(values)
    if (weights == 1).all():  # nothing of the tile's size need go to the card
        each = xp.ones(len(values))
    else:
        each = beside(values, np.repeat(weights, np.diff(to_host(indptr))))

    def added(terms: Array) -> Floats:
        return to_host(xp.bincount(columns, terms, len(origin))) if len(columns) else 0 * origin

    sums[0], sums[1] = added((each > 0) * 1.0), added(each)
    if skips_gaps and xp.any(is_gap := xp.isnan(values)):
        columns, values, each = columns[~is_gap], values[~is_gap], each[~is_gap]
        order = xp.argsort(each, stable=True)
        order = order[xp.argsort(columns[order], stable=True)]
        counts = added(None).astype(np.intp)
        sums[6, counts > 0] = to_host(values[order[beside(order, counts.cumsum()[counts > 0] - 1)]])
    offsets = values - beside(values, origin)[columns]
    sums[2], sums[3] = added(each), added(each * offsets)
    sums[4], sums[5] = added(each * offsets * offsets), added(each * xp.abs(offsets))
    return sums


def left_product(tile: Any, y: Array, centring: Centring) -> Array:
    tile = filled(tile, centring)
    if len(y) == 1 and isinstance(tile.data, np.ndarray) and tile.format == "csr":
        # SciPy would first copy the entries to float64, which takes longer than the sum.
        csr, v = (tile.indptr, tile.indices, tile.data), np.zeros((1, tile.shape[1]))
        loops.add_lines(csr, np.arange(y.shape[1])[None, :], y, v)
    else:
        v = (tile.T @ y.T).T
    if centring.mean is not None:
        v -= y.sum(axis=1, keepdims=True) * beside(y, centring.mean)
    return v


def scores(tile: Any, x: Rows, centring: Centring) -> Array:
    columns, weights = x.compact()
    narrow, weights = take(tile, columns), beside(tile.data, weights)
    u = (filled(narrow, centring[columns]) @ weights.T).T
    if centring.mean is not None:
        u -= (weights @ beside(u, centring.mean[columns]))[:, None]
    return u


def round_trip(tile: Any, x: Rows, centring: Centring, variance: Variance) -> tuple[Floats, Floats]:
    if centring.shift_first or not isinstance(tile.data, np.ndarray):
        mass, y = dense_kernels.weighted_direction(scores(tile, x, centring), centring, variance)
        return mass, to_host(left_product(tile, y, centring))
    tile, (columns, weights) = filled(tile, centring), x.compact()
    mean = np.zeros(tile.shape[1]) if centring.mean is None else centring.mean
    mass, v = np.zeros(len(x)), np.zeros((tile.shape[1], len(x)))
    loops.touched_rows_trip(
        (tile.indptr, tile.indices, tile.data),
        _slots(tile, columns),
        weights.T,
        -weights @ mean[columns],
        mean,
        _row_weights(tile, centring),
        variance is Variance.L1,
        mass,
        v,
    )
    return mass, v.T


def gram(tile: Any, columns: Ints, centring: Centring) -> Floats:
    narrow, centring = take(tile, columns), centring[columns]
    is_on_host = isinstance(tile.data, np.ndarray)
    if centring.shift_first or not is_on_host or not has_few_pairs(narrow.nnz, narrow.shape):
        return _gram_by_strips(narrow, centring)
    narrow, weights = filled(narrow, centring), _row_weights(tile, centring)
    csr = narrow.indptr, narrow.indices, narrow.data
    products, totals = pair_sums(csr, len(columns), len(columns), weights)
    if centring.mean is not None:
        half = totals - weights.sum() / 2 * centring.mean
        products -= np.c_[half, centring.mean] @ np.array([centring.mean, half])
    return products


def has_few_pairs(n_entries: int, shape: tuple[int, int]) -> bool:
    """Whether AᵀA is quicker pair by pair than through BLAS."""
    return n_entries < _DENSE_ENOUGH * shape[0] * shape[1]


def _gram_by_strips(narrow: Any, centring: Centring) -> Floats:
    """Summed where the tile is, so that one matrix comes back from a device."""
    (n, m), total = narrow.shape, 0.0
    for top in range(0, n, height := max(1, _STRIP // m)):
        strip = dense_kernels.centred(narrow[top : top + height].toarray(), centring)
        if centring.row_weights is not None:
            strip *= beside(strip, np.sqrt(centring.row_weights[top : top + height, None]))
        total = total + strip.T @ strip
    return to_host(total)


def take(tile: Any, columns: Ints) -> Any:
    """The tile itself, if all its columns are wanted."""
    if dense_kernels.are_all(columns, tile):
        return tile
    if not isinstance(tile.data, np.ndarray) or (np.diff(columns) <= 0).any():
        return tile[:, beside(tile.data, columns)]
    slots = _slots(tile, columns)  # SciPy would go through the entries twice
    edges, entries = loops.entries_at((tile.indptr, tile.indices, tile.data), slots >= 0)
    parts = tile.data[entries], slots[tile.indices[entries]], edges.astype(tile.indptr.dtype)
    return type(tile)(parts, shape=(tile.shape[0], len(columns)))


def host_array(tile: Any) -> Array:
    return to_host(tile.toarray())


def entries(tile: Any) -> Iterator[tuple[Ints, Ints, Floats]]:
    rows = np.repeat(np.arange(tile.shape[0]), np.diff(to_host(tile.indptr)))
    for start in range(0, len(rows), _STRIP):
        part = slice(start, start + _STRIP)
        yield rows[part], to_host(tile.indices[part]), to_host(tile.data[part]).astype(np.float64)


def filled(tile: Any, centring: Centring) -> Any:
    if centring.fill is None:
        return tile
    xp = namespace(tile.data)
    data = xp.where(xp.isnan(tile.data), beside(tile.data, centring.fill)[tile.indices], tile.data)
    return type(tile)((data, tile.indices, tile.indptr), shape=tile.shape)


def _row_weights(tile: Any, centring: Centring) -> Floats:
    return np.ones(tile.shape[0]) if centring.row_weights is None else centring.row_weights


def _slots(tile: Any, columns: Ints) -> Array:
    """Each column's place in ``columns``, or −1."""
    slots = np.full(tile.shape[1], -1, np.int32)
    slots[columns] = np.arange(len(columns))
    return slots


def _entry_sums(
    csr: tuple[Array, Array, Array], weights: Floats, origin: Floats, skips_gaps: bool
) -> Floats:
    """A row for each of the sums of `loops.entry_sums`."""
    sums = aligned_empty((len(origin), 8), float)  # each column's are one line of the cache
    sums.fill(0)
    loops.entry_sums(csr, weights, origin, skips_gaps, sums)
    return sums.T


def pair_sums(
    csr: tuple[Array, Array, Array], first: int, p: int, weights: Floats
) -> tuple[Floats, Floats]:
    """The ``first`` rows of AᵀA, and those columns' sums."""
    products, totals = np.zeros((first, p)), np.zeros(first)
    loops.add_pair_sums(csr, weights, products, totals)
    return products, totals
