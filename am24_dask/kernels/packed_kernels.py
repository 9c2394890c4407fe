"""Kernels on one packed tile. They are its `TileKernels`.

A search multiplies the codes as integers, by a rounded Y. Otherwise a patch that fits the CPU's
cache is decoded, already centred and filled, and multiplied in floats. Each column is then first
divided by its size, so that float32 holds columns of any size.
"""

from collections.abc import Iterator
from typing import Any, NamedTuple

import numpy as np
from scipy import sparse

from ..core.arrays import Array, Floats, Ints, aligned_empty, starts_last
from ..core.moments import Moments, Preparation
from ..core.rows import DenseRows, Rows
from ..core.variances import Variance
from ..support.native import loops
from . import dense_kernels, sparse_kernels
from .centring import Y_ROUNDING, Centring
from .dense_kernels import weighted_direction
from .held import products
from .packing import Packed

_PATCH, _HEIGHT = 2**18, 2048  # entries and rows; a decoded patch stays in the L2 cache
_FEW_COLUMNS = 12  # that are decoded whole at a time


def moments(tile: Packed, how: Preparation, weights: Floats | None = None) -> Moments:
    each = np.ones(tile.shape[0]) if weights is None else weights
    if tile.is_plink:
        loops.call_masses(tile.for_loops, each, tallies := np.empty((4, tile.shape[1])))
        return moments_of_calls(tallies, how)
    if tile.is_sparse:
        return sparse_kernels.moments(as_csc(tile, Centring())[0].tocsr(), how, weights)
    whole_columns = patches(tile, Centring(), 1.0, np.float64, _FEW_COLUMNS, tile.shape[0])
    return dense_kernels.moments_of_columns((patch for _, _, patch in whole_columns), how, each)


def moments_of_calls(tallies: Floats, how: Preparation) -> Moments:
    """From the weights of the rows with no, one and two alleles, and with a gap."""
    masses, gaps, alleles = tallies[:3], tallies[3], np.arange(3.0)[:, None]
    count = masses.sum(axis=0)
    mean = (masses * alleles).sum(axis=0) / np.where(count > 0, count, 1)
    if not how.fill_missing:
        mean[gaps > 0] = np.nan
    spread = (masses * (alleles - mean) ** 2).sum(axis=0)
    absolute = (masses * np.abs(alleles - mean * how.center)).sum(axis=0)
    none = np.zeros((0, len(count)))
    return Moments(count, mean, spread, absolute, none, none)


def left_product(tile: Packed, y: Floats, centring: Centring) -> Floats:
    if centring.rounds_y and not tile.is_sparse:
        return _product_in_integers(tile, y, centring)
    dtype, sizes = precision(centring), sizes_of(tile, centring)
    lengths: Any = 1.0
    if y.dtype != np.float32:  # else the driver has seen to its range
        lengths = np.maximum(np.maximum(y.max(axis=1), -y.min(axis=1)), 1e-300)[:, None]
    scaled = np.ascontiguousarray(y if y.dtype == np.float32 else y / lengths, dtype)
    if tile.is_sparse:
        v, (terms, rest) = (
            np.empty((len(y), tile.shape[1])),
            sparse_terms(tile, centring, 1 / sizes),
        )
        loops.sparse_packed_products(tile.for_loops, terms, starts_last(scaled, dtype), v)
        return v * (sizes * lengths) - np.outer(y.sum(axis=1, dtype=float), rest)  # type: ignore[no-any-return]
    v = np.zeros((len(y), tile.shape[1]), dtype)
    for rows, columns, patch in patches(tile, centring, 1 / sizes, dtype):
        v[:, columns] += products(scaled[:, rows], patch)
    return v * sizes * lengths  # type: ignore[no-any-return]


class Rounded(NamedTuple):
    """Ŷ, whose rows are each a unit times whole numbers."""

    whole: Array
    units: Floats
    errors: Floats  # ‖y − ŷ‖

    @classmethod
    def of(cls, y: Floats, bits: int) -> "Rounded":
        found = cls(np.empty(y.shape, np.int16), np.empty(len(y)), np.empty(len(y)))
        loops.round_rows(y, bits, *found)
        return found

    def times(self, tile: Packed, centring: Centring, factors: Any = 1.0) -> Floats:
        v = np.empty((len(self.units), tile.shape[1]))
        terms = centring.terms(tile.shape[1], factors)
        loops.integer_products(tile.for_loops, terms, self.whole, self.units, v)
        return v


def _product_in_integers(tile: Packed, y: Floats, centring: Centring) -> Floats:
    """Where y is peaked, 16 bits leave too much of it, and that rest is multiplied too."""
    rounded = Rounded.of(y, 16)
    v = rounded.times(tile, centring)
    if (peaked := rounded.errors > Y_ROUNDING * np.sqrt(np.vecdot(y, y))).any():
        rest = y[peaked] - rounded.units[peaked, None] * rounded.whole[peaked]
        v[peaked] += Rounded.of(rest, 16).times(tile, centring)
    return v


def scores(tile: Packed, x: Rows, centring: Centring) -> Floats:
    columns, weights = x.compact()
    if not isinstance(x, DenseRows):
        tile, centring = tile.take(columns), centring[columns]
    sizes = sizes_of(tile, centring)
    scaled = weights * sizes
    lengths = np.abs(scaled).max(axis=1, keepdims=True, initial=1e-300)
    is_scattered = np.count_nonzero(weights) < weights.size / 8
    if tile.is_sparse:
        terms, rest = sparse_terms(tile, centring, 1 / sizes)
    else:
        terms, rest = centring.terms(len(columns), 1 / sizes), np.zeros(len(columns))
    # Sparse columns are centred after the product, and a few of them then cancel to fewer digits.
    dtype = np.float64 if tile.is_sparse and not isinstance(x, DenseRows) else precision(centring)
    add_scores = loops.add_packed_scores if is_scattered else loops.add_dense_scores
    add_scores(
        tile.for_loops, terms, scaled / lengths, u := np.zeros((len(x), tile.shape[0]), dtype)
    )
    return u * lengths - (weights @ rest)[:, None]  # type: ignore[no-any-return]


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
    (n, p), parts, terms = tile.shape, tile.for_loops, centring.terms(tile.shape[1], factors)
    height = height or _height(tile)
    width = max(1, min(p, width or _PATCH // height))
    memory, slots = aligned_empty((width, height), dtype).reshape(-1), np.arange(width)
    for left in range(0, p, width):
        columns = slice(left, min(left + width, p))
        for top in range(0, n, height):
            rows = slice(top, min(top + height, n))
            shape = columns.stop - left, rows.stop - top
            patch = memory[: shape[0] * shape[1]].reshape(shape)
            loops.decode(parts, terms, left, top, slots[: len(patch)], patch)
            yield rows, columns, patch


def as_csc(tile: Packed, centring: Centring) -> tuple[Any, Floats]:
    """A sparse tile's stored entries, and what is still to be subtracted from each column."""
    terms, rest = sparse_terms(tile, centring, 1.0)
    edges = np.r_[0, np.cumsum(tile.spans[:, 1])].astype(np.int32)
    values, rows = np.empty(edges[-1]), np.empty(edges[-1], np.int32)
    loops.decode_entries(tile.for_loops, terms, values, rows)
    return sparse.csc_array((values, rows, edges), shape=tile.shape), rest


def sizes_of(tile: Packed, centring: Centring) -> Floats:
    """The order of the size of each column's centred entries."""
    mean = 0.0 if centring.mean is None else centring.mean
    sizes = np.abs(tile.grid[:, 0] - mean) + tile.grid[:, 3] + np.abs(mean) * _has_zeros(tile)
    sizes += 0.0 if centring.fill is None else np.abs(centring.fill - mean)
    return np.maximum(sizes, 1e-150)  # type: ignore[no-any-return]


def _height(tile: Packed) -> int:
    """Of patches: even shares of the rows, in whole vectors of genotypes."""
    count = -(-tile.shape[0] // _HEIGHT)
    return -(-tile.shape[0] // (16 * count)) * 16


def _has_zeros(tile: Packed) -> Any:
    return tile.is_sparse & (tile.spans[:, 1] < tile.shape[0])


def precision(centring: Centring) -> Any:
    return np.float32 if centring.float32_ok else np.float64


def sparse_terms(tile: Packed, centring: Centring, factors: Any) -> tuple[Floats, Floats]:
    """Only a column without zeros can be far from 0. The others are centred after the product."""
    terms = centring.terms(tile.shape[1], factors)
    rest = terms[0] * _has_zeros(tile)
    terms[0] -= rest
    return terms, rest
