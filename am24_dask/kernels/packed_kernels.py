"""Kernels on one packed tile. The functions match those of `dense_kernels`.

A patch that fits the CPU's cache is decoded, already centred and filled, and given to BLAS. Each
column is first divided by its size, so that float32 holds columns of any size.
"""

from collections.abc import Iterator
from typing import Any

import numpy as np
from scipy import sparse

from ..core.arrays import Array, Floats, Ints
from ..core.moments import Moments, Preparation
from ..core.rows import Rows
from ..core.variances import Variance
from ..support.compiling import compiled
from . import dense_kernels, sparse_kernels
from .centring import Centring
from .dense_kernels import weighted_direction
from .held import add_products
from .packing import GAP, Packed

_PATCH, _HEIGHT = 2**18, 2048  # entries and rows; a decoded patch stays in the L2 cache
# Up to so many starts are multiplied as a few columns are decoded, and more by BLAS, which
# first copies what it is given.
_FEW_STARTS, _FEW_COLUMNS = 40, 12


def moments(tile: Packed, how: Preparation, weights: Floats | None = None) -> Moments:
    if tile.is_plink:
        return _moments_of_calls(tile, how, weights)
    if tile.is_sparse:
        return sparse_kernels.moments(as_csc(tile, Centring())[0].tocsr(), how, weights)
    each = np.ones(tile.shape[0]) if weights is None else weights
    whole_columns = patches(tile, Centring(), 1.0, np.float64, _FEW_COLUMNS, tile.shape[0])
    return dense_kernels.moments_of_columns((patch for _, _, patch in whole_columns), how, each)


def _moments_of_calls(tile: Packed, how: Preparation, weights: Floats | None) -> Moments:
    """From the weight of each kind of call."""
    each = np.ones(tile.shape[0]) if weights is None else weights
    tallies, alleles = _call_masses(tile.codes, tile.spans, each), np.arange(3.0)[:, None]
    masses, gaps = tallies[:3], tallies[3]
    count = masses.sum(axis=0)
    mean = (masses * alleles).sum(axis=0) / np.where(count > 0, count, 1)
    if not how.fill_missing:
        mean[gaps > 0] = np.nan
    spread = (masses * (alleles - mean) ** 2).sum(axis=0)
    absolute = (masses * np.abs(alleles - mean * how.center)).sum(axis=0)
    none = np.zeros((0, len(count)))
    return Moments(count, mean, spread, absolute, none, none)


def left_product(tile: Packed, y: Floats, centring: Centring) -> Floats:
    dtype, sizes = precision(centring), sizes_of(tile, centring)
    lengths: Any = 1.0
    if y.dtype != np.float32:  # else the driver has seen to its range
        lengths = np.maximum(np.maximum(y.max(axis=1), -y.min(axis=1)), 1e-300)[:, None]
    scaled = np.ascontiguousarray(y if y.dtype == np.float32 else y / lengths, dtype)
    if tile.is_sparse:
        v, (terms, rest) = (
            np.zeros((tile.shape[1], len(y)), dtype),
            _sparse_terms(tile, centring, 1 / sizes),
        )
        _sparse_product(tile.parts, terms, np.ascontiguousarray(scaled.T), v)
        return (v.T * (sizes * lengths)) - np.outer(y.sum(axis=1, dtype=float), rest)  # type: ignore[no-any-return]
    v = np.zeros((len(y), tile.shape[1]), dtype)
    if dtype == np.float32 and len(y) <= _FEW_STARTS:
        terms = _terms(tile, centring, 1 / sizes)
        _decoded_products(
            tile.parts, tile.is_sparse, tile.is_plink, terms, scaled, _height(tile), v
        )
    else:
        for rows, columns, patch in patches(tile, centring, 1 / sizes, dtype):
            v[:, columns] += scaled[:, rows] @ patch.T
    return v * sizes * lengths  # type: ignore[no-any-return]


def scores(tile: Packed, x: Rows, centring: Centring) -> Floats:
    columns, weights = x.compact()
    tile, centring = tile.take(columns), centring[columns]
    if tile.is_sparse:
        terms, rest = _sparse_terms(tile, centring, 1.0)
        u = np.zeros((len(x), tile.shape[0]))
        _sparse_scores(tile.parts, terms, weights, u)
        return u - (weights @ rest)[:, None]  # type: ignore[no-any-return]
    dtype, sizes = precision(centring), sizes_of(tile, centring)
    weights = weights * sizes
    lengths = np.abs(weights).max(axis=1, keepdims=True, initial=1e-300)
    weights, u = (weights / lengths).astype(dtype), np.zeros((len(x), tile.shape[0]), dtype)
    is_scattered = np.count_nonzero(weights) < weights.size / 8
    for rows, some, patch in patches(tile, centring, 1 / sizes, dtype):
        if is_scattered:
            _add_scores(weights, some.start, patch, rows.start, u)
        else:
            u[:, rows] += weights[:, some] @ patch
    return u * lengths  # type: ignore[no-any-return]


def round_trip(
    tile: Packed, x: Rows, centring: Centring, variance: Variance
) -> tuple[Floats, Floats]:
    mass, y = weighted_direction(scores(tile, x, centring), centring, variance)
    return mass, left_product(tile, y, centring)


def gram(tile: Packed, columns: Ints, centring: Centring) -> Floats:
    tile, centring = tile.take(columns), centring[columns]
    if tile.is_sparse and sparse_kernels.has_few_pairs(int(tile.spans[:, 1].sum()), tile.shape):
        values, rest = as_csc(tile, centring)
        shifted = Centring(rest, row_weights=centring.row_weights)
        return sparse_kernels.gram(values.tocsr(), np.arange(len(columns)), shifted)
    dtype, sizes = precision(centring), sizes_of(tile, centring)
    total = np.zeros((len(columns),) * 2)
    for rows, _, patch in patches(tile, centring, 1 / sizes, dtype, len(columns)):
        if centring.row_weights is not None:
            patch *= np.sqrt(centring.row_weights[rows]).astype(dtype)
        total += patch @ patch.T
    return total * np.outer(sizes, sizes)


def take(tile: Packed, columns: Ints) -> Packed:
    return tile.take(columns)


def host_array(tile: Packed) -> Array:
    found = np.empty(tile.shape[::-1], np.float32 if tile.is_plink else np.float64)
    for rows, columns, patch in patches(tile, Centring(), 1.0, np.float64):
        found[columns, rows] = patch
    return found.T


def entries(tile: Packed) -> Iterator[tuple[Ints, Ints, Floats]]:
    for rows, columns, patch in patches(tile, Centring(), 1.0, np.float64):
        yield np.r_[rows], np.r_[columns][:, None], patch


def patches(
    tile: Packed,
    centring: Centring,
    factors: Any,
    dtype: Any,
    width: int | None = None,
    height: int | None = None,
) -> Iterator[tuple[slice, slice, Array]]:
    """(a − mean) × factor, with a row for each column. Each patch overwrites the one before."""
    (n, p), parts, terms = tile.shape, tile.parts, _terms(tile, centring, factors)
    height = height or _height(tile)
    width = max(1, min(p, width or _PATCH // height))
    memory = np.empty(width * height, dtype)
    for left in range(0, p, width):
        columns = slice(left, min(left + width, p))
        for top in range(0, n, height):
            rows = slice(top, min(top + height, n))
            shape = columns.stop - left, rows.stop - top
            patch = memory[: shape[0] * shape[1]].reshape(shape)
            _decode(parts, tile.is_sparse, tile.is_plink, terms, left, top, patch)
            yield rows, columns, patch


def as_csc(tile: Packed, centring: Centring) -> tuple[Any, Floats]:
    """A sparse tile's stored entries, and what is still to be subtracted from each column."""
    terms, rest = _sparse_terms(tile, centring, 1.0)
    edges = np.r_[0, np.cumsum(tile.spans[:, 1])].astype(np.int32)
    values, rows = np.empty(edges[-1]), np.empty(edges[-1], np.int32)
    _decode_entries(tile.parts, terms, values, rows)
    return sparse.csc_array((values, rows, edges), shape=tile.shape), rest


def sizes_of(tile: Packed, centring: Centring) -> Floats:
    """The order of the size of each column's centred entries."""
    mean = 0.0 if centring.mean is None else centring.mean
    sizes = np.abs(tile.grid[:, 0] - mean) + tile.grid[:, 3] + np.abs(mean) * _has_zeros(tile)
    sizes += 0.0 if centring.fill is None else np.abs(centring.fill - mean)
    return np.maximum(sizes, 1e-150)  # type: ignore[no-any-return]


def _height(tile: Packed) -> int:
    """Of patches: even shares of the rows, in whole bytes of genotypes."""
    count = -(-tile.shape[0] // _HEIGHT)
    return -(-tile.shape[0] // (4 * count)) * 4


def _has_zeros(tile: Packed) -> Any:
    return tile.is_sparse & (tile.spans[:, 1] < tile.shape[0])


def precision(centring: Centring) -> Any:
    return np.float32 if centring.float32_ok else np.float64


def _terms(tile: Packed, centring: Centring, factors: Any) -> Floats:
    """For each column: what is subtracted, what stands in for a gap, and the factor."""
    terms = np.empty((tile.shape[1], 3))
    terms[:, 0] = 0.0 if centring.mean is None else centring.mean
    terms[:, 1] = np.nan if centring.fill is None else centring.fill
    terms[:, 2] = factors
    return terms


def _sparse_terms(tile: Packed, centring: Centring, factors: Any) -> tuple[Floats, Floats]:
    """Only a column without zeros can be far from 0. The others are centred after the product."""
    terms = _terms(tile, centring, factors)
    rest = terms[:, 0] * _has_zeros(tile)
    terms[:, 0] -= rest
    return terms, rest


@compiled()
def _allele_counts(calls: Array, counts: Array) -> None:
    """PLINK's codes 0, 1, 2 and 3 are 2, a gap, 1 and 0. Each byte becomes four, in one word."""
    ones = np.uint32(0x01010101)
    for k in range(len(calls)):
        byte = np.uint32(calls[k])
        spread = np.uint32(byte | byte << 6 | byte << 12 | byte << 18)
        low, high = np.uint32(spread & ones), np.uint32(spread >> 1 & ones)
        counts[k] = np.uint32(2 * ones - high - (high & low)) | np.uint32((low & ~high) * GAP)


@compiled("reassoc")
def _call_masses(codes: Array, spans: Ints, weights: Floats) -> Floats:
    """The weight of the rows with 0, 1 and 2 alleles, and the number of gaps."""
    masses, words = np.zeros((4, len(spans))), np.empty(len(weights) // 4 + 1, np.uint32)
    counts, heaviest = words.view(np.uint8)[: len(weights)], weights.max()
    is_used, is_any = (weights > 0).view(np.uint8), np.ones(len(weights), np.uint8)
    is_even = ((weights == heaviest) | (weights == 0)).all()  # then counting will do
    for j in range(len(spans)):
        _allele_counts(codes[spans[j, 0] : spans[j, 0] + spans[j, 1]], words)
        for kind in range(4):
            wanted, mass, rows = np.uint8(kind if kind < 3 else GAP), 0.0, np.int32(0)
            if is_even or kind == 3:
                counted = is_used if kind < 3 else is_any
                for i in range(len(counts)):
                    rows = np.int32(rows + (np.uint8(counts[i] == wanted) & counted[i]))
                mass = rows * (heaviest if kind < 3 else 1.0)
            else:
                for i in range(len(counts)):
                    mass += weights[i] if counts[i] == wanted else 0.0
            masses[kind, j] = mass
    return masses


@compiled("contract")
def _decode_run(codes: Array, grid: Floats, terms: Floats, out: Array) -> None:
    number = out.dtype.type
    base, step = number((grid[0] - terms[0]) * terms[2]), number(grid[1] * terms[2])
    gap = number((terms[1] - terms[0]) * terms[2])
    for i in range(len(codes)):
        value = base + number(codes[i]) * step
        out[i] = gap if codes[i] == GAP else value


@compiled()
def _decode_stored(parts: Any, terms: Floats, j: int, first: int, last: int, out: Array) -> None:
    """A run of the stored entries of a sparse column."""
    codes, rows, outlier_rows, outliers, spans, grid = parts
    _decode_run(codes[first:last], grid[j], terms[j], out)
    for k in range(spans[j, 2], spans[j, 2] + spans[j, 3]):
        place = _first_from(rows, first, last, outlier_rows[k])
        if place < last and rows[place] == outlier_rows[k]:
            out[place - first] = (outliers[k] - terms[j, 0]) * terms[j, 2]


@compiled()
def _first_from(rows: Array, first: int, last: int, row: int) -> int:
    while first < last:
        middle = (first + last) // 2
        first, last = (middle + 1, last) if rows[middle] < row else (first, middle)
    return first


@compiled()
def _decode(
    parts: Any, is_sparse: bool, is_plink: bool, terms: Floats, left: int, top: int, patch: Array
) -> None:
    (codes, rows, outlier_rows, outliers, spans, grid), height = parts, patch.shape[1]
    words, stored = np.empty(height // 4 + 1, np.uint32), np.empty(height, patch.dtype)
    for j in range(left, left + len(patch)):
        out, first = patch[j - left], spans[j, 0]
        if is_plink:
            _allele_counts(codes[first + top // 4 : first + (top + height + 3) // 4], words)
            _decode_run(words.view(np.uint8)[:height], grid[j], terms[j], out)
        elif is_sparse:
            last = _first_from(rows, first, first + spans[j, 1], top + height)
            first = _first_from(rows, first, last, top)
            _decode_stored(parts, terms, j, first, last, stored)
            zero, own = patch.dtype.type(-terms[j, 0] * terms[j, 2]), rows[first:last]
            for i in range(height):
                out[i] = zero
            for k in range(len(own)):
                out[np.uintp(own[k] - top)] = stored[k]
        else:
            _decode_run(codes[first + top : first + top + height], grid[j], terms[j], out)
            for k in range(spans[j, 2], spans[j, 2] + spans[j, 3]):
                if top <= outlier_rows[k] < top + height:
                    out[outlier_rows[k] - top] = (outliers[k] - terms[j, 0]) * terms[j, 2]


@compiled()
def _decoded_products(
    parts: Any, is_sparse: bool, is_plink: bool, terms: Floats, y: Array, height: int, v: Array
) -> None:
    memory, (n, p) = np.empty(_FEW_COLUMNS * height, np.float32), (y.shape[1], v.shape[1])
    for top in range(0, n, height):
        for left in range(0, p, _FEW_COLUMNS):
            shape = min(_FEW_COLUMNS, p - left), min(height, n - top)
            patch = memory[: shape[0] * shape[1]].reshape(shape)
            _decode(parts, is_sparse, is_plink, terms, left, top, patch)
            add_products(y, top, patch, v, left)


@compiled()
def _decode_entries(parts: Any, terms: Floats, values: Floats, rows: Array) -> None:
    spans, filled = parts[4], 0
    for j in range(len(spans)):
        first, count = spans[j, 0], spans[j, 1]
        _decode_stored(parts, terms, j, first, first + count, values[filled:])
        source, target = parts[1][first : first + count], rows[filled:]
        for k in range(count):
            target[k] = source[k]
        filled += count


@compiled()
def _sparse_product(parts: Any, terms: Floats, down: Array, v: Array) -> None:
    spans, stored = parts[4], np.empty(len(down), v.dtype)
    for j in range(len(spans)):
        first, count = spans[j, 0], spans[j, 1]
        _decode_stored(parts, terms, j, first, first + count, stored)
        sparse_kernels.add_rows(stored, parts[1][first : first + count], down, v[j])


@compiled("contract")
def _sparse_scores(parts: Any, terms: Floats, weights: Floats, u: Floats) -> None:
    spans, stored = parts[4], np.empty(u.shape[1])
    for j in range(len(spans)):
        first, count = spans[j, 0], spans[j, 1]
        _decode_stored(parts, terms, j, first, first + count, stored)
        rows = parts[1][first : first + count]
        for start in range(len(u)):
            weight, total = weights[start, j], u[start]
            for k in range(count if weight != 0 else 0):
                total[rows[k]] += weight * stored[k]


@compiled("contract")
def _add_scores(weights: Array, left: int, patch: Array, top: int, u: Array) -> None:
    """When each start has columns of its own, BLAS would multiply mostly zeros."""
    for start in range(len(u)):
        total = u[start, top:]
        for j in range(len(patch)):
            weight, column = weights[start, left + j], patch[j]
            for i in range(len(column) if weight != 0 else 0):
                total[i] += weight * column[i]
