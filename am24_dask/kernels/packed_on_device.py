"""A packed tile on a GPU, and its `TileKernels`.

It has the codes of `packing`, but is always dense, and keeps no outliers apart. A column with one
is then coarse, which its error says.
"""

from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace
from typing import Any, NamedTuple

import numpy as np

from ..core.arrays import Array, Floats, Ints, beside, namespace, to_host
from ..core.moments import Moments, Preparation
from ..core.rows import Rows
from ..core.variances import Variance
from . import cuda, dense_kernels, packed_kernels
from .centring import Centring
from .packing import GAP, Packed, with_gaps_fitted

_WITH_TEMPORARIES = 32  # bytes for an entry of a strip, on which array operations work
_LARGEST_STRIP = 2**31  # bytes; enough to fill any card, and CuPy keeps what it has once taken
_ENTRIES_A_THREAD = 8  # that share the reading of their column's terms


@dataclass(frozen=True)
class PackedOnDevice:
    shape: tuple[int, int]
    codes: Array  # uint8, with a row for each column
    grid: Floats  # on the host, as in `Packed`
    is_plink: bool = False
    at_gaps: tuple[Floats, Floats] | None = None  # the design and the effects of `gaps.fitted`

    dtype = np.dtype(np.float32)

    @classmethod
    def of_plink(cls, tile: Packed) -> "PackedOnDevice":
        return cls(tile.shape, cuda.upload(tile.codes.reshape(tile.shape[1], -1)), tile.grid, True)

    def __sizeof__(self) -> int:
        return int(self.codes.nbytes)

    def take(self, columns: Ints | slice) -> "PackedOnDevice":
        index = columns if isinstance(columns, slice) else beside(self.codes, columns)
        codes, at_gaps = self.codes[index], self.at_gaps
        at_gaps = at_gaps and (at_gaps[0], at_gaps[1][columns])
        shape = self.shape[0], len(codes)
        return PackedOnDevice(shape, codes, self.grid[columns], self.is_plink, at_gaps)

    def on_host(self) -> Packed:
        tile = Packed.of_plink(to_host(self.codes), self.shape[0])  # for its spans
        tile = replace(tile, grid=self.grid, is_plink=self.is_plink)
        return with_gaps_fitted(tile, *self.at_gaps) if self.at_gaps else tile


def pack(tile: Array) -> PackedOnDevice:
    (n, p), xp = tile.shape, namespace(tile)
    codes, grid = xp.empty((p, n), dtype=xp.uint8), np.empty((p, 4))
    for columns in _spans(tile.shape, 2 * _WITH_TEMPORARIES):
        values = xp.astype(tile[:, columns].T, xp.float64)
        gaps = xp.isnan(values)
        low = xp.min(xp.where(gaps, np.inf, values), axis=1, keepdims=True)
        low = xp.where(xp.isfinite(low), low, 0.0)
        offsets = xp.where(gaps, 0.0, values - low)
        span = xp.max(offsets, axis=1, keepdims=True)
        has_fractions = xp.any(~gaps & (values != xp.rint(values)), axis=1, keepdims=True)
        step = xp.where(
            has_fractions | (span >= GAP) | (span == 0), xp.maximum(span / (GAP - 1), 1e-300), 1.0
        )
        steps = xp.rint(offsets / step)
        codes[columns, :] = xp.astype(xp.where(gaps, GAP, steps), xp.uint8)
        # An entry that is tiny beside the offset is lost in ``offsets``.
        lost = xp.where(gaps, 0.0, values - (low + offsets))
        errors = xp.sum((offsets - steps * step + lost) ** 2, axis=1, keepdims=True)
        grid[columns] = to_host(xp.concat([low, step, errors, GAP * step], axis=1))
    return PackedOnDevice((n, p), codes, grid)


def strips(
    tile: PackedOnDevice, centring: Centring, factors: Any, dtype: Any, is_alone: bool = False
) -> Iterator[tuple[slice, Array]]:
    """(a − mean) × factor, with a row for each column.

    A strip ``is_alone`` if its user makes no temporaries of its size, and is then wider.
    """
    n, kernel = tile.shape[0], f"decode_{np.dtype(dtype).name}"
    for_kernels = _for_kernels(tile, centring, factors)
    for some in _spans(tile.shape, np.dtype(dtype).itemsize if is_alone else _WITH_TEMPORARIES):
        values = cuda.empty((some.stop - some.start, n), dtype)
        cuda.launch(kernel, len(values), -(-n // _ENTRIES_A_THREAD), *for_kernels(some), values)
        yield some, values


def bucket_sums(
    tile: PackedOnDevice, members: Ints, signs: Floats, centring: Centring, factors: Floats
) -> Array:
    """As `sketching.bucket_sums`. Each bucket has a row of ``members``, and of their ``signs``."""
    sums = cuda.empty((tile.shape[1], len(members)), np.float32)
    buckets = members.T.astype(np.int32), signs.T.astype(np.float32), *members.T.shape
    columns = _for_kernels(tile, centring, factors)(slice(None))
    cuda.launch("fold", *sums.shape, *columns, *buckets, sums)
    return sums


def _for_kernels(
    tile: PackedOnDevice, centring: Centring, factors: Any
) -> Callable[[slice], tuple[Any, ...]]:
    """What a CUDA kernel takes for (a − mean) × factor of some columns."""
    (n, p), mean = tile.shape, 0.0 if centring.mean is None else centring.mean
    fill = 0.0 if tile.at_gaps else np.nan if centring.fill is None else centring.fill
    design, effects = tile.at_gaps or (np.zeros((n, 0)), np.zeros((p, 0)))
    terms = np.empty((p, 3))
    for k, term in enumerate((tile.grid[:, 0] - mean, tile.grid[:, 1], fill - mean)):
        np.multiply(term, factors, out=terms[:, k])
    scaled = effects * np.broadcast_to(factors, p)[:, None]
    there, design, scaled = (beside(tile.codes, part) for part in (terms, design, scaled))
    q = effects.shape[1]
    return lambda some: (
        tile.codes[some, :],
        tile.is_plink,
        n,
        there[some, :],
        design,
        scaled[some, :],
        q,
    )


def moments(tile: PackedOnDevice, how: Preparation, weights: Floats | None = None) -> Moments:
    if tile.is_plink and not tile.at_gaps:
        (n, p), masses = tile.shape, cuda.empty((4, tile.shape[1]), float)
        each = np.ones(n) if weights is None else weights.astype(float)
        cuda.launch("call_masses", 1, p, tile.codes, n, p, each, masses)
        return packed_kernels.moments_of_calls(to_host(masses), how)
    decoded = strips(tile, Centring(), 1.0, np.float64)
    return Moments.side_by_side([dense_kernels.moments(s.T, how, weights) for _, s in decoded])


class Scaled(NamedTuple):
    """A product, whose rows and columns are still to be multiplied by their factors."""

    products: Array
    of_starts: Floats
    of_columns: Floats


def scaled_product(tile: PackedOnDevice, y: Floats, centring: Centring) -> Scaled:
    """Two launches: one decodes, and cuBLAS multiplies."""
    dtype, sizes = packed_kernels.precision(centring), _sizes(tile, centring)
    lengths = np.abs(y).max(axis=1).astype(np.float64).clip(1e-300)
    there = beside(tile.codes, (y / lengths[:, None]).astype(dtype))
    parts = [there @ strip.T for _, strip in strips(tile, centring, 1 / sizes, dtype, True)]
    whole = parts[0] if len(parts) == 1 else namespace(there).concat(parts, axis=1)
    return Scaled(whole, lengths, sizes)


def left_product(tile: PackedOnDevice, y: Array, centring: Centring) -> Array:
    v, lengths, sizes = scaled_product(tile, to_host(y), centring)
    return v * beside(v, sizes) * beside(v, lengths[:, None])


def scores(tile: PackedOnDevice, x: Rows, centring: Centring) -> Array:
    columns, weights = x.compact()
    u = beside(tile.codes, np.zeros((len(x), tile.shape[0])))
    if not dense_kernels.are_all(columns, tile):
        tile, centring = tile.take(columns), centring[columns]
    weights = beside(u, weights)
    for some, strip in strips(tile, centring, 1.0, np.float64, is_alone=True):
        u += weights[:, some] @ strip
    return u


def round_trip(
    tile: PackedOnDevice, x: Rows, centring: Centring, variance: Variance
) -> tuple[Floats, Floats]:
    mass, y = dense_kernels.weighted_direction(scores(tile, x, centring), centring, variance)
    return mass, to_host(left_product(tile, y, centring))


def gram(tile: PackedOnDevice, columns: Ints, centring: Centring) -> Floats:
    each = strips(take(tile, columns), centring[columns], 1.0, np.float64)
    block = namespace(tile.codes).concat([strip for _, strip in each], axis=0)
    if centring.row_weights is not None:
        block *= beside(block, np.sqrt(centring.row_weights))
    return to_host(block @ block.T)


def take(tile: PackedOnDevice, columns: Ints) -> PackedOnDevice:
    return tile.take(columns)


def host_array(tile: PackedOnDevice) -> Array:
    return packed_kernels.host_array(tile.on_host())


def entries(tile: PackedOnDevice) -> Iterator[tuple[Ints, Ints, Floats]]:
    return packed_kernels.entries(tile.on_host())


def _sizes(tile: PackedOnDevice, centring: Centring) -> Floats:
    """The order of each column's centred entries, by which float32 holds columns of any size."""
    mean = 0.0 if centring.mean is None else centring.mean
    gaps = 0.0 if centring.fill is None else np.abs(centring.fill - mean)
    return np.maximum(np.abs(tile.grid[:, 0] - mean) + tile.grid[:, 3] + gaps, 1e-150)  # type: ignore[no-any-return]


def _spans(shape: tuple[int, int], bytes_an_entry: int) -> list[slice]:
    """Of the columns that are decoded at a time. A thread holds a strip as it makes the next."""
    room = min(cuda.card()[1] // (4 * cuda.THREADS), _LARGEST_STRIP)
    p, width = shape[1], max(16, room // (bytes_an_entry * shape[0]))
    return [slice(left, min(left + width, p)) for left in range(0, p, width)]
