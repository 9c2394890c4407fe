"""A packed tile on a GPU, and its `TileKernels`.

It has the codes of `packing`, but is always dense, and keeps no outliers apart. A column with one
is then coarse, which its error says.
"""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from ..core.arrays import Array, Floats, Ints, beside, namespace, to_host
from ..core.moments import Moments, Preparation
from ..core.rows import Rows
from ..core.variances import Variance
from . import cuda, dense_kernels, packed_kernels
from .centring import Centring
from .packing import GAP, Packed, with_gaps_fitted

_STRIP = 2**23  # entries that are decoded at a time, at most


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

    def on_host(self) -> Packed:
        tile = Packed.of_plink(to_host(self.codes), self.shape[0])  # for its spans
        tile = replace(tile, grid=self.grid, is_plink=self.is_plink)
        return with_gaps_fitted(tile, *self.at_gaps) if self.at_gaps else tile


def pack(tile: Array) -> PackedOnDevice:
    (n, p), xp = tile.shape, namespace(tile)
    codes, grid = xp.empty((p, n), dtype=xp.uint8), np.empty((p, 4))
    for columns in _spans(tile):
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
        errors = xp.sum((offsets - steps * step) ** 2, axis=1, keepdims=True)
        grid[columns] = to_host(xp.concat([low, step, errors, GAP * step], axis=1))
    return PackedOnDevice((n, p), codes, grid)


def strips(
    tile: PackedOnDevice, centring: Centring, factors: Any, dtype: Any
) -> Iterator[tuple[slice, Array]]:
    """(a − mean) × factor, with a row for each column."""
    xp, mean = namespace(tile.codes), 0.0 if centring.mean is None else centring.mean
    fill = np.full(tile.shape[1], np.nan) if centring.fill is None else centring.fill
    terms = np.array([tile.grid[:, 0] - mean, tile.grid[:, 1], fill - mean]) * factors
    base, step, gap = (beside(tile.codes, row[:, None].astype(dtype)) for row in terms)
    for columns in _spans(tile):
        codes = tile.codes[columns, :]
        codes = _allele_counts(codes)[:, : tile.shape[0]] if tile.is_plink else codes
        values = base[columns, :] + xp.astype(codes, dtype) * step[columns, :]
        at_gaps = gap[columns, :]
        if tile.at_gaps:
            design, effects = tile.at_gaps
            centre, factor = (
                np.broadcast_to(v, tile.shape[1])[columns, None] for v in (mean, factors)
            )
            predicted = beside(values, effects[columns]) @ beside(values, design).T
            at_gaps = xp.astype(
                (predicted - beside(values, centre)) * beside(values, factor), dtype
            )
        yield columns, xp.where(codes == GAP, at_gaps, values)


def moments(tile: PackedOnDevice, how: Preparation, weights: Floats | None = None) -> Moments:
    each = strips(tile, Centring(), 1.0, np.float32 if tile.is_plink else np.float64)
    return Moments.side_by_side([dense_kernels.moments(s.T, how, weights) for _, s in each])


def left_product(tile: PackedOnDevice, y: Array, centring: Centring) -> Array:
    xp, dtype, sizes = namespace(y), packed_kernels.precision(centring), _sizes(tile, centring)
    lengths = xp.maximum(xp.astype(xp.max(xp.abs(y), axis=1, keepdims=True), xp.float64), 1e-300)
    y = xp.astype(y / lengths, dtype)
    parts = [y @ strip.T for _, strip in strips(tile, centring, 1 / sizes, dtype)]
    return xp.concat(parts, axis=1) * beside(y, sizes) * lengths


def scores(tile: PackedOnDevice, x: Rows, centring: Centring) -> Array:
    columns, weights = x.compact()
    u = beside(tile.codes, np.zeros((len(x), tile.shape[0])))
    for some, strip in strips(take(tile, columns), centring[columns], 1.0, np.float64):
        u += beside(u, weights[:, some]) @ strip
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
    codes = namespace(tile.codes).take(tile.codes, beside(tile.codes, columns), axis=0)
    shape, at_gaps = (tile.shape[0], len(columns)), tile.at_gaps
    at_gaps = at_gaps and (at_gaps[0], at_gaps[1][columns])
    return PackedOnDevice(shape, codes, tile.grid[columns], tile.is_plink, at_gaps)


def host_array(tile: PackedOnDevice) -> Array:
    return packed_kernels.host_array(tile.on_host())


def entries(tile: PackedOnDevice) -> Iterator[tuple[Ints, Ints, Floats]]:
    return packed_kernels.entries(tile.on_host())


def _allele_counts(calls: Array) -> Array:
    """PLINK's codes 0, 1, 2 and 3 are 2, a gap, 1 and 0, from the low bits of a byte up."""
    xp, shifts = namespace(calls), beside(calls, np.arange(0, 8, 2, dtype=np.uint8))
    codes = xp.reshape((calls[:, :, None] >> shifts) & 3, (calls.shape[0], -1))
    high = codes >> 1
    return xp.where(codes == 1, GAP, 2 - high - (high & codes))


def _sizes(tile: PackedOnDevice, centring: Centring) -> Floats:
    """The order of each column's centred entries, by which float32 holds columns of any size."""
    mean = 0.0 if centring.mean is None else centring.mean
    gaps = 0.0 if centring.fill is None else np.abs(centring.fill - mean)
    return np.maximum(np.abs(tile.grid[:, 0] - mean) + tile.grid[:, 3] + gaps, 1e-150)  # type: ignore[no-any-return]


def _spans(tile: Any) -> list[slice]:
    """Tiles are cut to suit the card's memory, and a strip takes some twenty bytes an entry."""
    entries = min(_STRIP, getattr(tile, "codes", tile).nbytes // 4)
    p, width = tile.shape[1], max(16, entries // tile.shape[0])
    return [slice(left, min(left + width, p)) for left in range(0, p, width)]
